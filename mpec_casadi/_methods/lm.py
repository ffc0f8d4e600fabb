"""method="lm": the core alone, with no NLP or LP solver to guide it. Generated C runs the same code."""

from __future__ import annotations

import numpy as np

from .._backends.lm.iteration import STALLED_ADVICE
from .._backends.native import Core, Strategy
from .._certificate.smoothness import may_jump
from .._model.options import Options
from .._model.problem import Problem, model_of, origin_of
from .._model.result import Result, Status
from .._rewrites.scaling import Estimate, ScaledModel
from .._rewrites.units import Scaling, units_at
from .._support.inputs import Vector
from .moves.finish import resume
from .plan import embedded
from .run import Judged, Run, Stop

SCALINGS = (Scaling.FITTED, Scaling.EQUILIBRATED)


class LevenbergMarquardt:
    def __init__(self, problem: Problem, options: Options) -> None:
        self.core = Core(model := ScaledModel(model_of(problem), embedded=True))
        self.strategy = Strategy(
            self.core, embedded(model.source), options, origin_of(problem).kinks, may_jump(model.source)
        )

    def solve(self, run: Run, x0: Vector, warm_start: Result | None) -> Result:
        model = self.core.model
        for count, scaling in enumerate(SCALINGS):
            run.units = units_at(run.model, run.p, run.bounds, scaling)
            model.load(run.p, run.bounds, run.units)
            found = self._run(run, resume(self.core, warm_start), is_warm=True) if warm_start and not count else None
            if found := found or self._run(run, model.scaled(run.start(x0), np.zeros(model.m)), is_warm=False):
                return run.solved(found)
        run.check_limits()
        raise Stop(Status.STALLED, f"LM found no stationary point; method='auto' may. {STALLED_ADVICE}")

    def _run(self, run: Run, start: Estimate, is_warm: bool) -> Judged | None:
        with run.stage("lm", self.core.model.x_scale) as log:
            point, sufficed = self.strategy.solve(log, start, is_warm)
            log.outcome = "failed" if is_warm and not sufficed else "ended"
        judged = run.judge(*self.core.model.unscaled(point))
        accepted = judged.certificate.stationary and (sufficed if is_warm else run.better_start(judged) is None)
        return judged if accepted else None
