"""method="auto": a warm start goes straight to the finish, and anything else to the search."""

from __future__ import annotations

import numpy as np

from .._core.native import Core
from .._model.options import Options
from .._model.problem import Problem, model_of
from .._model.result import Result
from .._rewrites.scaling import ScaledModel
from .._rewrites.units import natural_units
from .._support.inputs import Vector
from .equilibrium import Equilibrium, is_square
from .finish import finish, resume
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
        model.load(run.p, run.bounds)
        if warm_start is not None:
            judged = finish(run, core, resume(core, warm_start), None, WARM)
            if judged and judged.certificate.b_stationary:
                return run.solved(Search(self.tools, run, x0).second_look(judged))
        start = run.start(x0)
        if warm_start is None and not np.array_equal(x0, run.model.x0):
            model.load(run.p, run.bounds, natural_units(run.model, start, run.p, run.bounds))
        if not run.model.has_objective and is_square(model):
            return Equilibrium(core, run, start).result()
        return Search(self.tools, run, start).result()
