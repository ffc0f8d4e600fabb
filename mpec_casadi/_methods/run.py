"""The record of one solve: its limits, its stages, the best point seen, and the Result at the end."""

from __future__ import annotations

import math
import time
from types import TracebackType
from typing import NamedTuple

import numpy as np

from .._certificate.certificate import Certificate, Certifier
from .._core.lm.equations import Equations
from .._core.lm.iteration import Outcome, Steering, globalised
from .._core.lm.steps import OutOfTime, Step
from .._model.multipliers import Multipliers, split_multipliers
from .._model.options import Options
from .._model.problem import Problem
from .._model.result import Result, Stage, Status
from .._numerics.box import probe_point, push_inside
from .._support.inputs import Vector
from .._support.interrupt import raise_if_interrupted

SEARCH_LPS = 50  # for M or C multipliers. Past that a solve reports the weaker class; `certify` searches on.
NO_GAIN, SMALL_OBJECTIVE = 1e-9, 1e-3  # a change is rounding below the first, relative to f or else the second
START_MARGINS = (1e-2, 0.25)  # how far inside its bounds an undefined start is moved, relative to their size


class Stop(Exception):
    """Ends a solve from anywhere, with the best point seen."""

    def __init__(self, status: Status, reason: str) -> None:
        super().__init__(reason)
        self.status, self.reason = status, reason


class Judged(NamedTuple):
    """A point, a method's own multipliers for the user's rows, and the certificate."""

    x: Vector
    y: Vector | None
    certificate: Certificate

    @property
    def strength(self) -> int:
        return [None, "W", "C", "M", "S"].index(self.certificate.stationarity)


class Run:
    def __init__(self, problem: Problem, certifier: Certifier, options: Options, p: Vector, started: float) -> None:
        self.problem, self.model, self.certifier, self.options = problem, certifier.model, certifier, options
        self.p, self.bounds = p, self.model.bounds(p)
        self.started, self.deadline = started, started + (options.time_limit or math.inf)
        self.history: list[Stage] = []
        self.iterations = 0
        self.iteration_limit = options.max_iterations or math.inf
        self._unranked: list[Vector] = []
        self._judged: list[Judged] = []
        if options.verbose:
            print(f"{'stage':10}{'iter':>6}{'objective':>18}{'violation':>11}{'residual':>11}{'seconds':>9}")

    def start(self, x: Vector) -> Vector:
        """x within its bounds, and further inside if a function is undefined there."""
        lower, upper = self.bounds.lbx, self.bounds.ubx
        x = np.clip(x, lower, upper)
        self.offer(x)
        self.check_limits()
        if not (fault := self.certifier.undefined(x, self.p)):
            return x
        trials = []
        for low, high in ((lower, upper), self.certifier.implied_bounds(x, self.p, self.bounds)):
            trials += [push_inside(x, low, high, margin) for margin in START_MARGINS]
            trials.append(np.where(np.isfinite(high - low), (low + high) / 2, push_inside(x, low, high, 2.0)))
        if fault.startswith("the derivative"):  # a cusp, such as that of a norm at 0, is left by any small step
            trials.append(probe_point(trials[0], lower, upper, 1e-2))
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
        if time.perf_counter() > self.deadline:
            raise Stop(Status.TIME_LIMIT, f"The time limit of {self.options.time_limit:g} s was reached.")
        if self.iterations >= self.iteration_limit:
            raise Stop(Status.ITERATION_LIMIT, f"The limit of {self.iteration_limit} iterations was reached.")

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
            self._unranked = [min(self._unranked, key=self._rank)]

    def is_feasible(self, x: Vector) -> bool:
        return self.certifier.measure(x, self.p, self.bounds)[1] <= self.options.tolerance

    def judge(self, x: Vector, y: Vector | None, search: bool = True) -> Judged:
        """Without `search`, only the multipliers `y` are checked."""
        deadline = self.deadline if search else -math.inf
        judged = Judged(x, y, self.certifier.certify(x, self.p, self.bounds, y, deadline, SEARCH_LPS))
        self._judged.append(judged)
        self.record(Stage("certify", 0, judged.certificate.message))
        return judged

    def gain(self, old: Judged, new: Judged) -> float:
        """How much better the new objective is, or 0 if rounding could explain the difference."""
        before, after = old.certificate.objective, new.certificate.objective
        gain = self.model.sign * (before - after)
        return gain if abs(gain) > NO_GAIN * max(abs(before), SMALL_OBJECTIVE) else 0.0

    def record(self, stage: Stage) -> None:
        self.history.append(stage)
        if self.options.verbose:
            print(f"{stage.name:10}{'':6}  {stage.outcome}")

    def best(self) -> Judged:
        """The lowest feasible point seen, or else the least violated."""
        _, index = min((self._rank(x), i) for i, x in enumerate([j.x for j in self._judged] + self._unranked))
        if index < len(self._judged):
            return self._judged[index]
        return self.judge(self._unranked[index - len(self._judged)], None)

    def failure(self, stop: Stop) -> Result:
        best = self.best()
        status = Status.STALLED if stop.status is Status.INFEASIBLE and best.certificate.feasible else stop.status
        reason = stop.reason if status is stop.status else "No stationary point was found."
        return self.result(best, status, f"{reason} {best.certificate.message}")

    def solved(self, judged: Judged, remark: str = "") -> Result:
        return self.result(judged, Status.SOLVED, f"{judged.certificate.message} {remark}".strip())

    def result(self, judged: Judged, status: Status, message: str) -> Result:
        x, y, found = judged
        if found.lam_x is None:
            rows = np.zeros(self.model.rows.H.stop) if y is None else y
            multipliers = split_multipliers(self.model.rows, Multipliers(np.zeros(x.size), rows))
        else:
            multipliers = found.lam_x, found.lam_g, found.lam_h, found.u, found.v  # type: ignore[assignment]
        if self.options.verbose:
            print(f"{status}: {message}")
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

    def _rank(self, x: Vector) -> tuple[float, float]:
        objective, violation = self.certifier.measure(x, self.p, self.bounds)
        return (violation, 0.0) if violation > self.options.tolerance else (0.0, objective)


class StageLog:
    """A context that records one stage. Call it with each iterate, which must begin with x, and its residual."""

    def __init__(self, run: Run, name: str, x_scale: Vector | float) -> None:
        self.run, self.name, self.outcome, self._scale = run, name, "stopped", x_scale
        self._residuals: list[float] = []
        self._last: Vector | None = None

    def __enter__(self) -> StageLog:
        self.run.check_limits()
        return self

    def __call__(self, w: Vector, residual: float) -> None:
        run = self.run
        run.check_limits()
        run.iterations += 1
        self._residuals.append(float(residual))
        self._last = w[: run.model.x0.size]
        if run.options.verbose:
            objective, violation = run.certifier.measure(self._last * self._scale, run.p, run.bounds)
            objective *= run.model.sign
            figures = f"{objective:18.9g}{violation:11.2e}{residual:11.2e}{time.perf_counter() - run.started:9.3f}"
            print(f"{self.name:10}{run.iterations:6}{figures}")

    def __exit__(self, kind: object, error: object, traceback: TracebackType | None) -> None:
        if self._last is not None:
            self.run.offer(self._last * self._scale)
        self.run.record(Stage(self.name, len(self._residuals), self.outcome, tuple(self._residuals)))
        if isinstance(error, OutOfTime):
            raise Stop(Status.TIME_LIMIT, "The next step would overrun the time limit.") from None
