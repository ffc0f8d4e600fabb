"""method="auto": a warm start goes straight to the finish, and anything else to the search."""

from __future__ import annotations

import numpy as np

from .._model.options import Options
from .._model.problem import Problem, model_of
from .._model.result import Result
from .._rewrites.scaling import ScaledModel
from .._rewrites.units import natural_units
from .._support.inputs import Vector
from . import lm_plan
from .finish import Finisher
from .paths import Paths
from .run import Run
from .saddles import Saddles
from .scholtes import Scholtes
from .search import Search, Tools


class Auto:
    def __init__(self, problem: Problem, options: Options) -> None:
        self.model = model = ScaledModel(model_of(problem))
        self.tools = Tools(Paths(model), Finisher(model, options), Saddles(model), Scholtes(problem, options))

    def solve(self, run: Run, x0: Vector, warm_start: Result | None) -> Result:
        model, finisher = self.model, self.tools.finisher
        model.load(run.p, run.bounds)
        if warm_start is not None:
            judged = finisher.finish(run, finisher.resume(warm_start), None, lm_plan.FINISH)
            if judged and judged.certificate.b_stationary:
                return run.solved(Search(self.tools, run, x0).second_look(judged))
        start = run.start(x0)
        if warm_start is None and not np.array_equal(x0, run.model.x0):
            model.load(run.p, run.bounds, natural_units(run.model, start, run.p, run.bounds))
        return Search(self.tools, run, start).result()
