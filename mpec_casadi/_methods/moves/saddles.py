"""Ways out of a point at which the objective, or the violation, is flat but not least."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..._backends.curvature import Curvature, Limits
from ..._numerics.box import probe_step
from ..._numerics.sparse import scatter
from ..._rewrites.scaling import Branch, Estimate, ScaledModel
from ..._support.inputs import Indices, Vector

ACTIVE = 1e-7  # the gap, in the scaled problem, at which a bound limits the way out
PULLING = 1e-9  # the multiplier that holds it
LENGTHS = (1.0, 0.1, 0.01)  # of the steps that are tried, in the scaled problem


class Saddles:
    def __init__(self, model: ScaledModel) -> None:
        self.model = model

    @cached_property
    def _curvature(self) -> Curvature:
        return Curvature(self.model.hessian_pattern, self.model.jacobian_pattern)

    def downhill(self, point: Estimate, biactive: Indices) -> tuple[Vector, Branch] | None:
        """From a stationary point, a step along which the Lagrangian curves downward, and the branch that it is on."""
        model, (x, y) = self.model, point
        if self._curvature.is_plainly_convex(hessian := model.hessian(x, y)):
            return None
        f, c, gradient, jacobian = model.first(x)
        multipliers = np.append(gradient + model.jacobian_pattern.transposed_times(jacobian, y), y)
        pulling = np.abs(multipliers) > PULLING
        idle_G, idle_H = (~pulling[model.n :][rows][biactive] for rows in (model.rows.G, model.rows.H))
        branch, H = model.nearest_branch(c), c[model.rows.H]
        side = np.where(H - model.lbH < model.ubH - H, -1, 1)[biactive]
        # Only a side with no multiplier can leave at no cost. Where both have none, each gets its turn.
        for frees_G in (idle_G & ~idle_H, idle_G)[: 1 + (idle_G & idle_H).any()]:
            branch[biactive] = side * frees_G
            floor, ceiling = self._active(x, c, branch)
            held = (floor | ceiling) & pulling
            d = self._curvature.direction(hessian, jacobian, Limits(floor | held, ceiling | held))
            if d is None:
                continue
            for length in LENGTHS[1:]:
                trial = np.clip(x + length * d, model.floor, model.ceiling)
                f_there, c_there = model.values(trial)
                if f_there - f + y @ (c_there - c) < multipliers[: model.n] @ (trial - x):
                    break
            return trial, branch
        return None

    def less_violated(self, x: Vector) -> Vector | None:
        """From a point at which the violation is flat, one at which it is smaller. None at a local minimum."""
        model, (_, c, _, jacobian) = self.model, self.model.first(x)
        J, branch = model.jacobian_pattern, model.nearest_branch(c)
        lower, upper = model.branch_bounds(branch)
        excess = c - np.clip(c, lower, upper)
        violated = np.abs(excess) > ACTIVE
        floor, ceiling = self._active(x, c, branch)
        held = np.append(np.abs(J.transposed_times(jacobian, excess)) > ACTIVE, np.zeros(model.m, bool)) & (
            floor | ceiling
        )
        floor[model.n :] = ceiling[model.n :] = False
        limits, penalised = Limits(floor | held, ceiling | held), violated | (lower == upper)
        d = self._curvature.direction(model.hessian(x, excess, 0.0), jacobian, limits, penalised)
        if d is None:  # a row such as x⁴ ≥ 1 has neither slope nor curvature at 0
            flat = violated & (J.times(np.abs(jacobian), np.ones(model.n)) < ACTIVE**0.5)
            d = probe_step(
                x, model.floor, model.ceiling, np.sign(scatter(J.columns, flat[J.rows].astype(float), model.n))
            )
        for length in (sign * length for length in LENGTHS for sign in (1, -1) if d.any()):
            trial = np.clip(x + length * d, model.floor, model.ceiling)
            c = model.values(trial)[1]
            if np.sum((c - np.clip(c, lower, upper)) ** 2) < (1 - 1e-6) * (excess @ excess):
                return trial
        return None

    def _active(self, x: Vector, c: Vector, branch: Branch) -> Limits:
        model, (lower, upper) = self.model, self.model.branch_bounds(branch)
        values = np.append(x, c)
        return Limits(
            values - np.append(model.floor, lower) <= ACTIVE, np.append(model.ceiling, upper) - values <= ACTIVE
        )
