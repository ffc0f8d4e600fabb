"""The finish: LM on the piecewise stationarity system, from a point that is already near a solution."""

from __future__ import annotations

import numpy as np

from .._core.lm.iteration import Steering
from .._core.lm.steps import ProjectedStep, Step, choose_step
from .._core.piecewise import PiecewiseSystem
from .._model.multipliers import row_multipliers
from .._model.options import Options
from .._model.result import Result
from .._rewrites.scaling import Branch, Estimate, ScaledModel
from .lm_plan import REFINE, WORTH_JUDGING
from .run import TIDY, Judged, Run

# Nearly undamped and quick to give up: it is Newton's method on a guessed active set. A step that changes the
# set often raises ‖F‖ before the next one ends it, hence the leeway.
NEWTON = Steering(tolerance=1e-11, max_iterations=25, eta=1e-8, patience=3, progress=0.5, memory=3, leeway=1e3)


class Finisher:
    """With `own_multipliers`, the certificate checks only LM's multipliers, and searches for no others."""

    def __init__(self, model: ScaledModel, options: Options, own_multipliers: bool = False) -> None:
        self.model, self.system, self._own_multipliers = model, PiecewiseSystem(model), own_multipliers
        pattern, solver = self.system.pattern, options.qp_solver
        self.step: Step = ProjectedStep(pattern) if solver == "auto" else choose_step(pattern, solver, False, None)

    def distance(self, estimate: Estimate) -> float:
        """The largest residual of the system at the estimate."""
        self.system.hold(None)
        return float(np.abs(self.system.residual(np.concatenate(estimate))).max())

    def finish(self, run: Run, start: Estimate, branch: Branch | None, steering: Steering = NEWTON) -> Judged | None:
        """The certified point that LM converges to on a branch, or with None on any. None if it does not converge."""
        model, n = self.model, self.model.n
        self.system.hold(branch)
        outcome = run.iterate("lm", self.system, self.step, np.concatenate(start), steering, model.x_scale)
        if not outcome.norm <= WORTH_JUDGING:
            return None
        x, y = model.unscaled(Estimate(outcome.w[:n], outcome.w[n:]))
        judged = run.try_out(x if self._own_multipliers else run.snapped(x, TIDY), y)
        if judged.certificate.stationarity == "S":
            return run.keep(judged)
        if judged.certificate.stationarity is None:  # large rows and small slopes need more digits than are usual
            outcome = run.iterate("lm", self.system, self.step, outcome.w, REFINE, model.x_scale)
        return self.judge(run, Estimate(outcome.w[:n], outcome.w[n:]))

    def judge(self, run: Run, estimate: Estimate) -> Judged:
        x, y = self.model.unscaled(estimate)
        return run.judge(x if self._own_multipliers else run.snapped(x, 1e-15), y, not self._own_multipliers)

    def resume(self, earlier: Result) -> Estimate:
        """An earlier result as a start, within today's bounds."""
        x, y = self.model.scaled(earlier.x, row_multipliers(earlier))
        return Estimate(np.minimum(np.maximum(x, self.model.floor), self.model.ceiling), y)
