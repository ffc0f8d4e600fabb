"""method="auto": a warm start goes straight to the finish, and anything else to the search."""

from __future__ import annotations

import numpy as np

from .._backends.native import Core
from .._model.options import Options
from .._model.problem import Problem, model_of
from .._model.result import Result, Status
from .._rewrites.scaling import ScaledModel
from .._rewrites.units import Scaling, units_at
from .._support.inputs import Vector
from .literature.scholtes import Scholtes
from .moves.descent import from_feasible
from .moves.finish import certified, converge, resume
from .moves.saddles import Saddles
from .plan import Attempt, Start, Way, first_scaling
from .run import Run
from .schedules import CLOSE_BY, WARM
from .search import conclude, improve, search
from .trail import Tools, Trail

NEAREST = Attempt("", Way.DESCEND, Start.GIVEN, Scaling.MEASURED, CLOSE_BY)


class Auto:
    def __init__(self, problem: Problem, options: Options) -> None:
        self.model = model = ScaledModel(model_of(problem))
        self.tools = Tools(Core(model), Saddles(model), Scholtes(problem, options))

    def solve(self, run: Run, x0: Vector, warm_start: Result | None) -> Result:
        if warm_start is not None and (result := self._solve_warm(run, x0, warm_start)):
            return result
        is_other = warm_start is None and x0 is not run.model.x0 and not np.array_equal(x0, run.model.x0)
        return search(Trail(self.tools, run, run.start(x0), is_other))

    def descend(self, run: Run, x: Vector) -> Result:
        """To the stationary point that is nearest to a nearly feasible x."""
        trail = Trail(self.tools, run, run.start(x))
        with trail.attempting(NEAREST, trail.x0):
            trail.keep(improve(trail, from_feasible(trail, NEAREST, trail.x0)))
        return conclude(trail)

    def _solve_warm(self, run: Run, x0: Vector, earlier: Result) -> Result | None:
        core, run.units = self.tools.core, units_at(run.model, run.p, run.bounds, first_scaling(run.model, run.bounds))
        self.model.load(run.p, run.bounds, run.units)
        if (point := converge(run, core, resume(core, earlier), None, WARM)) is None:
            return None
        if not (judged := certified(run, core, point, None)).certificate.b_stationary:
            return None
        if (judged.is_minimum or not run.model.has_objective) and run.better_start(judged) is None:
            return run.result(judged, Status.SOLVED, judged.certificate.message)
        trail = Trail(self.tools, run, run.start(x0))
        trail.keep(improve(trail, [judged]))
        trail.budget = 0  # a warm start follows its own minimum
        return search(trail)
