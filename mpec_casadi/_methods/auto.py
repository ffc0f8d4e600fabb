"""method="auto": a warm start goes straight to the finish, and anything else to the search."""

from __future__ import annotations

import numpy as np

from .._core.native import Core
from .._model.options import Options
from .._model.problem import Problem, model_of
from .._model.result import Result, Status
from .._rewrites.scaling import ScaledModel
from .._rewrites.units import natural_units
from .._support.inputs import Vector
from .equilibrium import Equilibrium, is_square
from .finish import certified, converge, resume
from .plan import WARM
from .run import Run
from .saddles import Saddles
from .scholtes import Scholtes
from .search import Search, Tools


class Auto:
    def __init__(self, problem: Problem, options: Options) -> None:
        self.model = model = ScaledModel(model_of(problem))
        self.tools = Tools(Core(model), Saddles(model), Scholtes(problem, options))

    def solve(self, run: Run, x0: Vector, warm_start: Result | None) -> Result:
        model, core = self.model, self.tools.core
        model.load(run.p, run.bounds, run.units)
        if warm_start is not None and (result := self._solve_warm(run, x0, warm_start)):
            return result
        start = run.start(x0)
        if warm_start is None and x0 is not run.model.x0 and not np.array_equal(x0, run.model.x0):
            model.load(run.p, run.bounds, natural_units(run.model, start, run.p, run.bounds))
        if not run.model.has_objective and is_square(model):
            return Equilibrium(core, run, start).result()
        return Search(self.tools, run, start).result()

    def descend(self, run: Run, x: Vector) -> Result:
        """To the stationary point that is nearest to a nearly feasible x."""
        self.model.load(run.p, run.bounds, run.units)
        return Search(self.tools, run, run.start(x)).nearest()

    def _solve_warm(self, run: Run, x0: Vector, earlier: Result) -> Result | None:
        core = self.tools.core
        if (point := converge(run, core, resume(core, earlier), None, WARM)) is None:
            return None
        if not (judged := certified(run, core, point, None)).certificate.b_stationary:
            return None
        if (judged.is_minimum or not run.model.has_objective) and run.better_start(judged) is None:
            return run.result(judged, Status.SOLVED, judged.certificate.message)
        return run.solved(Search(self.tools, run, x0).second_look(judged))
