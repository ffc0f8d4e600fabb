"""method="global": SCIP proves the bound, and our own solves find, finish and certify the points.

SCIP starts from our local solution. If a short search does not end, random starts look for a better one before it goes
on. Its own points meet only its relative tolerances, so each is finished here.
"""

from __future__ import annotations

import math
import time

import numpy as np

from .._core.scip.expressions import Inexpressible
from .._core.scip.program import Program
from .._model.options import Options
from .._model.problem import Problem
from .._model.result import Result, Status
from .._numerics.box import random_points
from .._rewrites.units import natural_units
from .._support.inputs import Vector
from .auto import Auto
from .branching import branch_locally
from .incumbent import GAP, LEANING, Incumbent
from .proof import proven_gap, with_bound
from .run import Run, Stop
from .search import OUTGROWN

FIRST_NODES, STARTS = 1000, 20
PATIENCE = 20_000  # nodes without a better point, after which an infinite bound is given up
SHARE, RESERVE = 0.25, 0.05  # of the time that is left: for each early step, and for finishing SCIP's last point
POINTS = 3  # of SCIP's best, of which the later ones count only if the earlier cannot be finished
REMOTE = 1e3  # a bound this many times further than the objective may only mark where SCIP's numbers give out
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
        if bound > self.best.value + LEANING * self.best.size:
            bound, self.cause = -math.inf, "SCIP's bound is beaten by this point, so its arithmetic has failed"
        elif not self.run.model.has_objective:
            bound = self.best.value
        elif self.best.value - bound > REMOTE * self.best.size and self.program and self.program.unbounded_variables:
            bound = -math.inf
        status = Status.SOLVED if found.stationary else Status.STALLED
        if limit and not (limit.status is Status.TIME_LIMIT and found.b_stationary):
            status = limit.status
        result = self.run.result(judged, status, f"{limit.reason if limit else ''} {found.message}".strip())
        allowed = proven_gap(self.run.model) * self.best.size
        return with_bound(result, self.run.model.sign, bound, allowed, self.cause or self._why_unbounded())

    def _search(self, warm_start: Result | None) -> None:
        run, best, bounds = self.run, self.best, self.run.bounds
        for j in run.model.integers[(np.ceil(bounds.lbx) > np.floor(bounds.ubx))[run.model.integers]].tolist():
            raise Stop(Status.INFEASIBLE, f"No whole number lies within the bounds of {run.model.name('x', j)}.", True)
        # With integers held at a guess, a failure says little, so it must not take long.
        with best.within(*((SHARE / 2, 1000) if run.model.integers.size else (1.0,))):
            best.solve_from(self.x0, warm_start)
        if best.judged and not run.model.has_objective:
            return
        units = run.units
        if best.judged and (np.abs(best.judged.x) > OUTGROWN * units.x).any():
            units = natural_units(run.model, best.judged.x, run.p, bounds)
        try:
            self.program = program = Program(run.model, run.p, bounds, units, best.size)
        except Inexpressible as missing:
            self.cause = f"SCIP cannot express {missing}"
            self._try_starts()
            branch_locally(best, self.x0)
            return
        self._branch(program, FIRST_NODES, SHARE, GAP)
        if program.status not in ("optimal", "gaplimit", "infeasible") or (program.nodes and not best.judged):
            self._try_starts()
        while program.status in _OPEN:
            self._branch(program, math.inf, 1 - RESERVE, proven_gap(run.model) / 2)
            if program.status == "timelimit":
                raise run.out_of_time()
        if program.status == "unbounded" and best.judged and not program.is_curved:
            raise Stop(Status.UNBOUNDED, "The objective improves without bound on a feasible branch. Add bounds.")

    def _branch(self, program: Program, nodes: float, share: float, gap: float) -> None:
        run, best, now = self.run, self.best, time.perf_counter()
        if best.judged:
            program.offer(best.judged.x)
        stall = PATIENCE if program.bound == -math.inf and best.judged else -1
        with run.stage("nodes") as log:
            before, until = program.nodes, now + share * (run.deadline - now)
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
        if self.program and self.program.status == "infeasible":
            return Stop(Status.INFEASIBLE, "Every branch is proven infeasible.", proven=True)
        if self.best.failure and self.best.failure.status is Status.EVALUATION_ERROR:
            return self.best.failure
        if self.program is None and self.best.failure and self.best.failure.status is Status.INFEASIBLE:
            return Stop(Status.INFEASIBLE, f"Every branch is locally infeasible. That is not proven: {self.cause}.")
        return Stop(Status.STALLED, "No point was found that meets the tolerance, and none is proven not to exist.")
