"""Find a point of a model with no objective, or prove that it has none, by the shortest way. For conflicts."""

from __future__ import annotations

from ..._model.options import Options
from ..._model.problem import Problem
from ..._model.result import Result
from ..._rewrites.scaling import ScaledModel
from ..._support.inputs import Vector
from ..moves.infeasible import branch_search
from ..run import Run


class Refute:
    def __init__(self, problem: Problem, options: Options) -> None:
        self._problem, self._options = problem, options

    def solve(self, run: Run, x0: Vector, warm_start: Result | None) -> Result:
        if run.model.is_affine and run.model.rows.H.stop and not run.model.integers.size:
            (model := ScaledModel(run.model)).load(run.p, run.bounds)
            if found := branch_search(run, model):
                return run.solved(found)
        from .globally import Global

        return Global(self._problem, self._options).solve(run, x0, warm_start)
