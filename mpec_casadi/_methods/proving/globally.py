"""method="global": SCIP proves the bound, and our own solves find, finish and certify the points.

SCIP starts from our local solution. If a short search does not end, random starts look for a better one before it goes
on. Its own points meet only its relative tolerances, so each is finished here. Its bound counts only if the model stays
within SCIP's range of numbers. Otherwise it is one more way to find points.
"""

from __future__ import annotations

import math
import time

import numpy as np

from ..._backends.scip.expressions import Inexpressible
from ..._backends.scip.program import Program
from ..._model.options import Options
from ..._model.problem import Problem
from ..._model.result import Result, Status
from ..._numerics.box import random_points
from ..._rewrites.units import Scaling
from ..._support.inputs import Vector
from ..auto import Auto
from ..moves.unbounded import claim_unbounded
from ..run import Run, Stop
from .branching import branch_locally
from .frames import AT_A_SOLUTION, AT_A_START, frame_at
from .incumbent import GAP, LEANING, Incumbent
from .proof import proven_gap, with_bound

FIRST_NODES, STARTS = 1000, 20
PATIENCE = 20_000  # nodes without a better point, after which an infinite bound is given up
SHARE, RESERVE = 0.25, 0.05  # of the time that is left: for each early step, and for finishing SCIP's last point
LOCAL_TREE = 5000  # iterations, where SCIP has searched but cannot be trusted
POINTS = 3  # of SCIP's best, of which the later ones count only if the earlier cannot be finished
DEPTH, FLOORS = 1e3, 5  # SCIP's floor is this many times the objective's size below 0, and is lowered so often
_OPEN = ("unknown", "timelimit", "totalnodelimit")


class Global:
    def __init__(self, problem: Problem, options: Options) -> None:
        self.auto = Auto(problem, options)

    def solve(self, run: Run, x0: Vector, warm_start: Result | None) -> Result:
        return _Search(self.auto, run, x0).result(warm_start)


class _Search:
    def __init__(self, auto: Auto, run: Run, x0: Vector) -> None:
        self.run, self.x0, self.best = run, x0, Incumbent(auto, run)
        self.program: Program | None = None
        self.cause = ""  # why there is no bound
        self.bound = -math.inf  # from earlier programs
        self._spent: list[Scaling] = []  # in which SCIP's points were not the model's
        self._has_tried_starts = False

    def result(self, warm_start: Result | None) -> Result:
        limit = None
        try:
            self._search(warm_start)
        except Stop as stop:
            if stop.status not in (Status.TIME_LIMIT, Status.ITERATION_LIMIT) or self.best.judged is None:
                raise
            limit = stop
        if (judged := self.best.judged) is None:
            raise self._failure()
        found, bound = judged.certificate, self.program.bound if self.program else -math.inf
        if not self.run.model.has_objective:
            bound = self.best.value
        elif bound > -math.inf and self._is_doubtful():
            bound = -math.inf
        if self.bound <= self._ceiling:
            bound = max(bound, self.bound)
        status = Status.SOLVED if found.stationary else Status.STALLED
        if limit and not (limit.status is Status.TIME_LIMIT and found.b_stationary):
            status = limit.status
        result = self.run.result(judged, status, f"{limit.reason if limit else ''} {found.message}".strip())
        allowed = proven_gap(self.run.model) * self.best.size
        with_bound(result, self.run.model.sign, bound, allowed, self.cause or self._why_unbounded())
        if result.proven and found.stationary:  # whatever ended the search
            result.status = Status.SOLVED
        return result

    def _search(self, warm_start: Result | None) -> None:
        run, best, bounds = self.run, self.best, self.run.bounds
        for j in run.model.integers[(np.ceil(bounds.lbx) > np.floor(bounds.ubx))[run.model.integers]].tolist():
            raise Stop(Status.INFEASIBLE, f"No whole number lies within the bounds of {run.model.name('x', j)}.", True)
        # With integers held at a guess, a failure says little, so it must not take long.
        with best.within(*((SHARE / 2, 1000) if run.model.integers.size else (1.0,))):
            best.solve_from(self.x0, warm_start)
        if best.judged and not run.model.has_objective:
            return
        if best.judged is None:
            best.measure_at(np.clip(self.x0, bounds.lbx, bounds.ubx))
        lows: list[Vector] = []  # the points at which SCIP has met its floor
        while len(lows) < FLOORS and (program := self._build()):
            self._prove(program)
            if best.judged and best.value <= 0.999 * program.floor:
                lows.append(best.judged.x)
                claim_unbounded(run, lows)
                self._spent.pop()
            elif self._is_doubtful():
                break
            elif program.status != "error" and self._is_closed(program.bound):
                return
            else:
                self.bound = max(self.bound, program.bound)
        self._try_starts()
        if self.program is None or best.judged is None or run.model.integers.size:
            with best.within(1.0, math.inf if self.program is None else LOCAL_TREE):
                branch_locally(best, self.x0)

    def _is_closed(self, bound: float) -> bool:
        """Whether other units would gain nothing."""
        if self.best.judged is None:
            return bound == math.inf
        return bound == -math.inf or bound >= self.best.value - proven_gap(self.run.model) * self.best.size

    def _build(self) -> Program | None:
        """In the next units that suit SCIP's numbers, or else in the first that it can take."""
        run, best, chosen = self.run, self.best, None
        x, scalings = (best.judged.x, AT_A_SOLUTION) if best.judged else (self.x0, AT_A_START)
        for scaling in [one for one in scalings if one not in self._spent]:
            try:
                program = Program(
                    run.model, run.p, run.bounds, frame_at(run, x, scaling), best.size, -DEPTH * best.size
                )
            except Inexpressible as missing:
                self.cause = f"SCIP cannot express {missing}"
                continue
            if not (program.has_odd_factors and program.doubt(self._ceiling)):
                chosen = program, scaling
                break
            chosen = chosen or (None if self._spent else (program, scaling))
        if chosen is None:
            return None
        self.program, self.cause = chosen[0], ""
        self._spent.append(chosen[1])
        return self.program

    @property
    def _ceiling(self) -> float:
        return self.best.value + LEANING * self.best.size

    def _is_doubtful(self) -> bool:
        """Whether SCIP's word may not hold for the model. `cause` then says why."""
        assert self.program
        if self.best.judged and self.program.bound > self._ceiling:
            self.cause = (
                self.program.doubt(self._ceiling)
                or "SCIP's bound is beaten by this point, so its arithmetic has failed"
            )
        else:
            self.cause = self.program.doubt(self._ceiling)
        return bool(self.cause)

    def _prove(self, program: Program) -> None:
        self._branch(program, FIRST_NODES, SHARE, GAP)
        if program.status not in ("optimal", "gaplimit", "infeasible") or (program.nodes and not self.best.judged):
            self._try_starts()
        while program.status in _OPEN:
            self._branch(program, math.inf, 1 - RESERVE, proven_gap(self.run.model) / 2)
            if program.status == "timelimit":
                raise self.run.out_of_time()

    def _branch(self, program: Program, nodes: float, share: float, gap: float) -> None:
        run, best, now = self.run, self.best, time.perf_counter()
        if best.judged:
            program.offer(best.judged.x)
        stall = PATIENCE if program.bound == -math.inf and best.judged else -1
        with run.stage("nodes") as log:
            before, until = program.nodes, now + (1.0 if run.is_counted else share) * (run.deadline - now)
            try:
                program.solve(min(nodes, log.room), stall, until, gap * best.size, log.check)
            finally:
                run.iterations += program.nodes - before
            log.outcome = f"SCIP ended with {program.status} after {program.nodes} nodes"
        if program.status == "stallnodelimit" and program.bound > -math.inf:
            program.status = "unknown"
        for value, x in program.points(POINTS):
            settled = best.judged is not None and best.judged.certificate.stationary
            if settled and value >= best.value - GAP * best.size:
                break
            best.finish(x)
            if value < best.value - LEANING * best.size:
                best.offer(run.judge(x, None))
                with best.within(SHARE):
                    best.solve_from(x)

    def _try_starts(self) -> None:
        run, best = self.run, self.best
        if self._has_tried_starts:
            return
        self._has_tried_starts = True
        patience, rng = (
            300 + 4 * min(run.iterations - (self.program.nodes if self.program else 0), 1000),
            np.random.default_rng(run.options.seed),
        )
        with best.within(SHARE):
            for x in random_points(rng, self.x0, run.bounds.lbx, run.bounds.ubx, run.units.x, STARTS):
                with best.within(1.0, patience):
                    best.solve_from(x)

    def _why_unbounded(self) -> str:
        if self.program is None or self.program.status in ("unknown", "abandoned"):
            return "the search had no time to find a bound"
        if self.program.status == "error":
            return "SCIP failed on this model"
        if not (names := [self.run.model.name("x", j) for j in self.program.unbounded_variables[:5]]):
            return "no finite bound was found"
        return f"no finite bound was found, as nonlinear terms hold variables with no bounds: {', '.join(names)}"

    def _failure(self) -> Stop:
        if self.program and self.program.status == "infeasible" and not self._is_doubtful():
            return Stop(Status.INFEASIBLE, "Every branch is proven infeasible.", proven=True)
        if self.best.failure and self.best.failure.status is Status.EVALUATION_ERROR:
            return self.best.failure
        if self.cause and self.best.failure and self.best.failure.status is Status.INFEASIBLE:
            return Stop(Status.INFEASIBLE, f"Every branch is locally infeasible. That is not proven: {self.cause}.")
        return Stop(Status.STALLED, "No point was found that meets the tolerance, and none is proven not to exist.")
