"""The record of one solve: its limits, its stages, the best point seen, and the Result at the end."""

from __future__ import annotations

import functools
import math
import time
from collections.abc import Sequence
from types import TracebackType
from typing import NamedTuple

import numpy as np

from .._backends.lm.equations import Equations
from .._backends.lm.iteration import Outcome, Steering, globalised
from .._backends.lm.steps import OutOfTime, Step
from .._certificate.certificate import Certificate
from .._certificate.certifier import Certifier
from .._model.members import Member
from .._model.multipliers import Multipliers, row_multipliers, split_multipliers
from .._model.options import Options
from .._model.problem import Problem
from .._model.result import Result, Stage, Status
from .._numerics.box import probe_step, push_inside
from .._rewrites.units import Units, units_at
from .._support.display import say
from .._support.inputs import Vector
from .._support.interrupt import raise_if_interrupted
from .._support.once import once
from .._support.progress import Progress

SEARCH_LPS = 50  # for M or C multipliers. Past that a solve reports the weaker class; `certify` searches on.
VERDICT_SHARE = 0.5  # of the time that is left, for the programs of one verdict
# A change is rounding below the first, relative to f or else to the second times the objective's natural size
NO_GAIN, SMALL_OBJECTIVE = 1e-9, 1e-5
TIDY = 1e-9  # how near its bound, or 0, a variable of the answer is moved onto it, relative to its size
BLURRED = 1e12  # the size of x from which it may meet a row by rounding alone
START_MARGINS = (1e-2, 0.25)  # how far inside its bounds an undefined start is moved, relative to their size


class Stop(Exception):
    """Ends a solve from anywhere, with the best point seen."""

    def __init__(self, status: Status, reason: str, proven: bool = False, suspects: Sequence[Member] = ()) -> None:
        super().__init__(reason)
        self.status, self.reason, self.proven, self.suspects = status, reason, proven, suspects


class Judged(NamedTuple):
    """A point, a method's own multipliers for the user's rows, and the certificate."""

    x: Vector
    y: Vector | None
    certificate: Certificate
    is_minimum: bool = False  # the method has seen that it is no saddle

    @property
    def strength(self) -> int:
        return [None, "W", "C", "M", "S"].index(self.certificate.stationarity) + 5 * bool(self.certificate.b_stationary)


@functools.lru_cache(maxsize=16)
def _certified(message: str) -> Stage:
    return Stage("certify", 0, message)


class Run:
    def __init__(self, problem: Problem, certifier: Certifier, options: Options, p: Vector, started: float) -> None:
        self.problem, self.model, self.certifier, self.options = problem, certifier.model, certifier, options
        self.p, self.bounds = p, self.model.bounds(p)
        self.started, self.deadline = started, started + (options.time_limit or math.inf)
        self.history: list[Stage] = []
        self.iterations = 0
        self.iteration_limit = options.max_iterations or math.inf
        self.is_counted = False  # its steps get shares of the iterations, and not of the time
        self._unranked: list[Vector] = []
        self._judged: list[Judged] = []
        self._start: Vector | None = None
        self.suspects: Sequence[Member] = ()  # of an infeasibility
        self.progress = Progress(started)
        self.current: StageLog | None = None
        if options.verbose:
            print(f"{'stage':10}{'iter':>6}{'objective':>18}{'violation':>11}{'residual':>11}{'seconds':>9}")

    @once
    def units(self) -> Units:
        """Those of the current attempt, which sets them. Until then, the fitted ones."""
        return units_at(self.model, self.p, self.bounds)

    @property
    def seconds_left(self) -> float:
        return self.deadline - time.perf_counter()

    def begin(self, x: Vector) -> None:
        """Note the caller's start, which no answer may be worse than."""
        self._start = np.minimum(np.maximum(x, self.bounds.lbx), self.bounds.ubx)
        self._unranked.append(self._start)

    def better_start(self, judged: Judged | None) -> Vector | None:
        """The caller's start, if it is feasible and better by more than its own violation could be worth."""
        if self._start is None or judged is None:
            return self._start if self._start is not None and self.is_feasible(self._start) else None
        objective, violation = self.certifier.measure(self._start, self.p, self.bounds)
        found = judged.certificate
        loss = self.model.sign * found.objective - objective
        if violation > self.options.tolerance or loss <= self._rounding(objective):
            return None
        if found.stationarity and loss <= 2 * self._worth_of_violation(self._start, row_multipliers(found)):
            return None
        return self._start if self.is_feasible(self._start) else None

    def _worth_of_violation(self, x: Vector, y: Vector) -> float:
        excess = (point := self.certifier.point(x, self.p, self.bounds)).excesses()[1, x.size :]
        return float(np.abs(y) @ (np.append(excess, excess[self.model.rows.G]) * point.allowed[x.size :]))

    def start(self, x: Vector) -> Vector:
        """x within its bounds, and further inside if a function is undefined there."""
        lower, upper = self.bounds.lbx, self.bounds.ubx
        x = np.minimum(np.maximum(x, lower), upper)
        self.offer(x)
        self.check_limits()
        if not (fault := self.certifier.undefined(x, self.p)):
            return x
        trials, sizes = [], self.units.x
        for low, high in ((lower, upper), self.certifier.implied_bounds(x, self.p, self.bounds, sizes)):
            trials += [push_inside(x, low, high, margin, sizes) for margin in START_MARGINS]
            trials.append(np.where(np.isfinite(high - low), (low + high) / 2, push_inside(x, low, high, 2.0, sizes)))
        if fault.startswith("the derivative"):  # a cusp, such as that of a norm at 0, is left by any small step
            trials.append(trials[0] + probe_step(trials[0], lower, upper, 1e-2 * sizes))
        for trial in trials:
            if not self.certifier.undefined(trial, self.p):
                self.offer(trial)
                return trial
        raise Stop(
            Status.EVALUATION_ERROR,
            f"At the start {fault}, also after moving into the bounds. Give an x0 or bounds that keep it defined.",
        )

    def check_limits(self) -> None:
        raise_if_interrupted()
        if self.progress.is_due(now := time.perf_counter()):
            self._show_progress(now)
        if now > self.deadline:
            raise self.out_of_time()
        if self.iterations >= self.iteration_limit:
            raise Stop(Status.ITERATION_LIMIT, f"The limit of {self.iteration_limit} iterations was reached.")

    def out_of_time(self) -> Stop:
        limit = self.options.time_limit or self.deadline - self.started
        return Stop(Status.TIME_LIMIT, f"The time limit of {limit:g} s was reached.")

    def _show_progress(self, now: float) -> None:
        text, x = f"{now - self.started:.0f} s  ", self.current.point if self.current else None
        if x is None or self.current is None:
            return self.progress.show(text + (self.current.name if self.current else "building derivatives"))
        objective, violation = self.certifier.measure(x, self.p, self.bounds)
        text += f"{self.current.name}, iteration {self.iterations}: violation {violation:.1e}"
        return self.progress.show(text + f", objective {self.model.sign * objective:.7g}" * self.model.has_objective)

    def stage(self, name: str, x_scale: Vector | float = 1.0) -> StageLog:
        """`x_scale` turns the stage's x into the user's."""
        return StageLog(self, name, x_scale)

    def iterate(
        self, name: str, equations: Equations, step: Step, w: Vector, steering: Steering, x_scale: Vector | float
    ) -> Outcome:
        """Globalised LM, as a stage."""
        step.deadline = self.deadline
        with self.stage(name, x_scale) as log:
            outcome = globalised(equations, step, w, log, steering)
            log.outcome = outcome.reason
        return outcome

    def offer(self, x: Vector) -> None:
        """Keep x as a candidate for the best point. It is evaluated only if the solve fails."""
        self._unranked.append(x)
        if len(self._unranked) > 16:
            self._unranked = [min(self._unranked, key=self.rank)]

    def has_feasible_point(self) -> bool:
        feasible = (judged.x for judged in self._judged if judged.certificate.feasible)
        return not all(map(self._is_lost, feasible)) or self.better_start(None) is not None

    def is_feasible(self, x: Vector) -> bool:
        return self.certifier.is_feasible(x, self.p, self.bounds)

    def is_plainly_feasible(self, x: Vector) -> bool:
        """Far enough out, rows that contradict each other hold by rounding. So their constants must still show."""
        if not self.is_feasible(x):
            return False
        point, limits = self.certifier.point(x, self.p, self.bounds), self.model.row_bounds(self.bounds)
        rounding = 1e-15 * point.pattern.times(np.abs(point.jacobian), np.abs(x))
        blur = np.abs(point.c - np.clip(point.c, *limits)) + rounding
        constants = np.abs(point.first(0 * x)[0][1:] - np.array(limits)).min(axis=0)
        room = np.minimum(point.c - limits[0], limits[1] - point.c)
        return not ((constants > 1e-9) & (blur > 1e-3 * np.maximum(constants, room))).any()

    def _is_lost(self, x: Vector) -> bool:
        return bool(np.abs(x).max() > BLURRED) and not self.is_plainly_feasible(x)

    def snapped(self, x: Vector, within: float) -> Vector:
        """x, with each entry that is this near 0 or a bound, relative to its size, exactly there."""
        return self.certifier.gauge.snapped(x, self.p, self.bounds, self.units.x, within)

    def judge(self, x: Vector, y: Vector | None, search: bool = True) -> Judged:
        """Without `search`, only the multipliers `y` are checked."""
        return self.keep(self.try_out(x, y, search))

    def try_out(self, x: Vector, y: Vector | None, search: bool = False) -> Judged:
        """As `judge`, but off the record."""
        deadline = self.deadline - (1 - VERDICT_SHARE) * self.seconds_left if self.deadline < math.inf else math.inf
        found = self.certifier.certify(x, self.p, self.bounds, y, deadline if search else -math.inf, SEARCH_LPS)
        return Judged(found.x, y, found)

    def keep(self, judged: Judged) -> Judged:
        self._judged.append(judged)
        self.record(_certified(judged.certificate.message))
        return judged

    def gain(self, old: Judged, new: Judged) -> float:
        """How much better the new objective is, or 0 if rounding could explain the difference."""
        before, after = old.certificate.objective, new.certificate.objective
        gain = self.model.sign * (before - after)
        return gain if abs(gain) > self._rounding(before) else 0.0

    def _rounding(self, objective: float) -> float:
        return NO_GAIN * max(abs(objective), SMALL_OBJECTIVE * self.units.functions[0])

    def record(self, stage: Stage) -> None:
        self.history.append(stage)
        if self.options.verbose:
            say(f"{stage.name:10}{'':6}  {stage.outcome}")

    def best(self) -> Judged:
        """The lowest feasible point seen, or else the least violated."""
        _, index = min((self.rank(x), i) for i, x in enumerate([j.x for j in self._judged] + self._unranked))
        if index < len(self._judged):
            return self._judged[index]
        return self.judge(self._unranked[index - len(self._judged)], None)

    def failure(self, stop: Stop) -> Result:
        if stop.status in (Status.TIME_LIMIT, Status.ITERATION_LIMIT):
            certified = [
                j for j in self._judged if j.certificate.stationary and j.certificate.b_stationary is not False
            ]
            best = min(certified, key=lambda j: self.model.sign * j.certificate.objective, default=None)
            if best and self.better_start(best) is None:
                return self.solved(best, f"{stop.reason} That ended only the search for a better point.")
        # The certificate would need what there was no time to build.
        if stop.status is Status.TIME_LIMIT and not self.certifier.is_ready:
            return self.result(self._unjudged(), stop.status, f"{stop.reason} The set-up was not yet done.")
        best = self.best()
        if (
            best.certificate.b_stationary
            and stop.status in (Status.STALLED, Status.INFEASIBLE)
            and not self.model.has_objective
        ):
            return self.solved(best)
        status = Status.STALLED if stop.status is Status.INFEASIBLE and best.certificate.feasible else stop.status
        reason = stop.reason if status is stop.status else "No stationary point was found."
        result = self.result(best, status, f"{reason} {best.certificate.message}")
        result.proven, self.suspects = stop.proven and status is stop.status, stop.suspects
        return result

    def _unjudged(self) -> Judged:
        x = self._unranked[0]
        objective, violation = self.certifier.measure(x, self.p, self.bounds)
        return Judged(x, None, Certificate(x, self.model.sign * objective, violation, False, "", b_stationary=None))

    def tidied(self, judged: Judged) -> Judged:
        """With variables exactly at the bounds that they are at, if the verdict there is the same."""
        x, found = self.snapped(judged.x, TIDY), judged.certificate
        if (x == judged.x).all():
            return judged
        y = row_multipliers(found)
        tidy = self.certifier.certify(x, self.p, self.bounds, y, self.deadline, SEARCH_LPS)
        same = (tidy.stationarity, tidy.b_stationary) == (found.stationarity, found.b_stationary)
        return Judged(tidy.x, y, tidy) if same else judged

    def solved(self, judged: Judged, remark: str = "") -> Result:
        judged = self.tidied(judged)
        return self.result(judged, Status.SOLVED, f"{judged.certificate.message} {remark}".strip())

    def result(self, judged: Judged, status: Status, message: str) -> Result:
        x, y, found = judged[:3]
        if found.lam_x is None:
            rows = np.zeros(self.model.rows.H.stop) if y is None else y
            multipliers = split_multipliers(self.model.rows, Multipliers(np.zeros(x.size), rows))
        else:
            multipliers = found.lam_x, found.lam_g, found.lam_h, found.u, found.v  # type: ignore[assignment]
        if self.options.verbose:
            say(f"{status}: {message}")
        return Result(
            status,
            x.copy(),
            found.objective,
            found.violation,
            found.stationarity,
            found.b_stationary,
            *multipliers,
            self.iterations,
            tuple(self.history),
            message,
            self.p.copy(),
            self.options.method,
            time.perf_counter() - self.started,
            names=self.problem.names,
            problem=self.problem,
        )

    def rank(self, x: Vector) -> tuple[float, float]:
        objective, violation = self.certifier.measure(x, self.p, self.bounds)
        if violation < math.inf and self._is_lost(x):
            return max(violation, BLURRED), 0.0
        return (0.0, objective) if violation <= self.options.tolerance and self.is_feasible(x) else (violation, 0.0)


class StageLog:
    """A context that records one stage. Call it with each iterate, which must begin with x, and its residual."""

    def __init__(self, run: Run, name: str, x_scale: Vector | float) -> None:
        self.run, self.name, self.outcome, self._scale = run, name, "stopped", x_scale
        self._residuals: list[float] = []
        self._last: Vector | None = None

    def __enter__(self) -> StageLog:
        self.run.check_limits()
        self.run.current = self
        return self

    @property
    def point(self) -> Vector | None:
        """The user's x at the last iterate."""
        return None if self._last is None else self._last * self._scale

    @property
    def room(self) -> float:
        return self.run.iteration_limit - self.run.iterations

    @property
    def wants_each(self) -> bool:
        return self.run.options.verbose

    def check(self) -> None:
        self.run.check_limits()

    def __call__(self, w: Vector, residual: float) -> None:
        self.check()
        self.extend(w[: self.run.model.x0.size], [float(residual)])

    def count(self, residual: float) -> None:
        """An iteration that has no point to show."""
        self.check()
        self.run.iterations += 1
        self._residuals.append(residual)

    def extend(self, x: Vector, errors: list[float]) -> None:
        run = self.run
        run.iterations += len(errors)
        self._residuals += errors
        self._last = x
        if run.options.verbose:
            objective, violation = run.certifier.measure(x * self._scale, run.p, run.bounds)
            objective *= run.model.sign
            figures = f"{objective:18.9g}{violation:11.2e}{errors[-1]:11.2e}{time.perf_counter() - run.started:9.3f}"
            print(f"{self.name:10}{run.iterations:6}{figures}")

    def __exit__(self, kind: object, error: object, traceback: TracebackType | None) -> None:
        if (x := self.point) is not None:
            self.run.offer(x)
        self.run.record(Stage(self.name, len(self._residuals), self.outcome, tuple(self._residuals)))
        if isinstance(error, OutOfTime):
            raise Stop(Status.TIME_LIMIT, "The next step would overrun the time limit.") from None
