"""Move a solution that leans on the feasibility tolerance back onto its active constraints.

A row such as x² ≤ 0 is met to 1e-6 at x = 1e-3, and a huge multiplier then makes that point stationary. The sign
is a product of multipliers and violation that is not small. LM on the active rows alone removes the error.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._backends.lm.iteration import Steering
from ..._backends.lm.steps import ProjectedStep
from ..._model.multipliers import row_multipliers
from ..._rewrites.scaling import ScaledModel
from ..._rewrites.units import units_of
from ..._support.inputs import Vector
from ..run import Judged, Run

LEANING = 1e-7  # the relative change of the objective that the violation may account for
MISLEADING = 1e-5  # a relative error of the objective that matters more than a proof of B-stationarity
ROUNDING = 1e-14  # of a scaled row
AT_BOUND = 1e-7  # a variable this near its bound stays where it is: a step that the bound cut short would be of no use
STEERING = Steering(tolerance=1e-14, max_iterations=30, eta=1e-6, patience=2, progress=0.5, memory=1)


class ActiveRows:
    """c(x) = its bound, for the rows that are violated, or whose multiplier exceeds their gap.

    Variables at a bound stay there."""

    def __init__(self, model: ScaledModel, x: Vector, y: Vector) -> None:
        self._model, self.pattern, self.lower, self.upper = model, model.jacobian_pattern, model.floor, model.ceiling
        c = model.values(x)[1]
        lower, upper = model.branch_bounds(model.nearest_branch(c))
        nearest = np.where(c - lower < upper - c, lower, upper)
        held = np.abs(y) > np.abs(c - nearest)
        self._limits = np.where(held, nearest, lower), np.where(held, nearest, upper)
        self._movable = (np.minimum(x - model.floor, model.ceiling - x) > AT_BOUND)[self.pattern.columns]

    def residual(self, w: Vector) -> Vector:
        _, c, _, jacobian = self._model.first(w)
        lower, upper = self._limits
        self._jacobian = jacobian * self._movable * ((c <= lower) | (c >= upper))[self.pattern.rows]
        return c - np.clip(c, lower, upper)

    def jacobian(self) -> Vector:
        return self._jacobian


def caveat(model: ScaledModel, judged: Judged) -> str:
    """A warning for a point whose objective still owes much to the tolerance, or else nothing."""
    if (gain := _leaning(model, judged, ROUNDING)) <= MISLEADING * _size(model, judged):
        return ""
    return (
        f"Its multipliers are so large that the remaining violation may be worth {gain:.0e} of the objective: "
        "the exact solution may have none."
    )


def _leaning(model: ScaledModel, judged: Judged, least: float = 0.0) -> float:
    """What the violation may be worth: the largest product of a row's, or else of `least`, with its multiplier."""
    found = judged.certificate
    if not found.violation or found.stationarity is None or not model.source.has_objective:
        return 0.0
    x, y = model.scaled(judged.x, row_multipliers(found))
    most = np.abs(y) @ np.maximum(found.violation * model.row_scale, least) / model.objective_scale
    if most <= 1e-3 * LEANING * _size(model, judged):
        return 0.0
    c = model.values(x)[1]
    excess = np.abs(c - np.clip(c, *model.branch_bounds(model.nearest_branch(c))))
    return float((np.abs(y) * np.where(excess > ROUNDING, excess, least)).max(initial=0.0)) / model.objective_scale


def _size(model: ScaledModel, judged: Judged) -> float:
    return max(abs(judged.certificate.objective), 1 / model.objective_scale)


def projected(run: Run, model: ScaledModel, x: Vector, y: Vector) -> Vector:
    """The nearest point on the rows that are violated or have a multiplier, in the certificate's own sizes."""
    point, units = run.certifier.point(x, run.p, run.bounds), model.units
    if point.state.violation == np.inf:
        return x
    model.load(run.p, run.bounds, units_of(run.model, x, run.p, run.bounds, point.size.copy()))
    try:
        return _onto_rows(run, model, *model.scaled(x, y))
    finally:
        model.load(run.p, run.bounds, units)


def _onto_rows(run: Run, model: ScaledModel, x: Vector, y: Vector) -> Vector:
    equations = ActiveRows(model, x, y)
    step = ProjectedStep(equations.pattern)

    def onward(x: Vector, iterations: int) -> Vector:
        steering = replace(STEERING, max_iterations=iterations)
        return run.iterate("polish", equations, step, x, steering, model.x_scale).w

    # At a double root, as that of x² ≤ 0, each step only halves the error. So a step twice as long ends it.
    x = onward(before := onward(x, 3), 1)
    doubled = np.clip(2 * x - before, model.floor, model.ceiling)
    if np.linalg.norm(equations.residual(doubled)) < 0.1 * np.linalg.norm(equations.residual(x)):
        x = doubled
    return onward(x, STEERING.max_iterations) * model.x_scale


def project(run: Run, model: ScaledModel, x: Vector, y: Vector) -> Judged:
    return run.judge(projected(run, model, x, y), y)


def polish(run: Run, model: ScaledModel, judged: Judged) -> Judged:
    """A more accurate stationary point, which need not be B-stationary, or else `judged` itself."""
    x, _, found = judged[:3]
    if not (gain := _leaning(model, judged)) or gain <= LEANING * (size := _size(model, judged)):
        return judged
    better = project(run, model, x, row_multipliers(found))
    if not (better.certificate.stationary and better.certificate.violation < found.violation):
        return judged
    # Where a row's gradient vanishes, the true minimiser may well have a linearised descent direction.
    as_good = better.certificate.b_stationary or not found.b_stationary
    return better if as_good or abs(better.certificate.objective - found.objective) > MISLEADING * size else judged
