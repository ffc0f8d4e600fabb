"""The conditions of one branch, made smooth, soft and locally convex, which gives LM a path from far away.

With ψ(a) = (a + √(a² + 4τ)) / 2, a smooth clip is  P(s) = s + ψ(lower − s) − ψ(s − upper).  With L = weight·f + yᵀc:

    x − P(x − ∇L − ρ (x − anchor)) = 0,        (c − D y) − P(c − D y + y) = 0.

τ puts each multiplier times its gap at τ, as on an interior path. D turns each row into a quadratic penalty, so
every branch is feasible, and a pair that would rather be on its other side drifts there. LM is as content with a
maximum as with a minimum, and ρ favours minima. The weight sizes the multipliers against the gaps.
With τ = D = ρ = 0 and weight 1, this is the piecewise system.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._rewrites.scaling import Branch
from .._support.inputs import Vector
from .piecewise import PiecewiseSystem


class Smoothing(NamedTuple):
    tau: float
    row_softness: float
    pair_softness: float
    rho: float
    weight: float


class SmoothedSystem(PiecewiseSystem):
    def smooth(self, branch: Branch | None, smoothing: Smoothing, anchor: Vector, rows_active: bool = False) -> None:
        """Call this before each run. With no branch, the pairs keep only the bounds that all branches share.

        With `rows_active`, each row of g is held at the bound that is nearer at the anchor.
        """
        self.hold(branch)
        model, self._smoothing, self._anchor = self.model, smoothing, anchor
        lower, upper = self._fixed or (model.lower, model.upper)
        if rows_active:
            c = model.values(anchor)[1]
            nearer = np.where(c - lower < upper - c, lower, upper)
            held = np.isfinite(nearer) & (np.arange(model.m) < model.rows.g.stop)
            lower, upper = np.where(held, nearer, lower), np.where(held, nearer, upper)
        self._low, self._high = np.concatenate([model.lbx, lower]), np.concatenate([model.ubx, upper])
        # W keeps the multipliers' signs, as the paper's does, so that LM cannot trade a wrong sign for a smaller ‖F‖.
        self.lower[model.n :] = np.where(lower > -np.inf, -np.inf, 0.0)
        self.upper[model.n :] = np.where(upper < np.inf, np.inf, 0.0)
        self._softness = np.full(model.m, smoothing.pair_softness)
        self._softness[: model.rows.G.start] = smoothing.row_softness

    def residual(self, w: Vector) -> Vector:
        model, (tau, _, _, rho, weight) = self.model, self._smoothing
        x, y = self._x, self._y = w[: model.n], w[model.n :]
        _, c, gradient, self._jacobian = model.first(x)
        slope = (
            weight * gradient + model.jacobian_pattern.transposed_times(self._jacobian, y) + rho * (x - self._anchor)
        )
        inside = np.concatenate([slope, -y])
        s = np.concatenate([x, c - self._softness * y]) - inside
        (below, below_slope), (above, above_slope) = _ramp(self._low - s, tau), _ramp(s - self._high, tau)
        self._clipped = below_slope + above_slope  # 1 − P′
        return inside - below + above

    def jacobian(self) -> Vector:
        n, clipped, (_, _, _, rho, weight) = self.model.n, self._clipped, self._smoothing
        hessian = weight * self.model.hessian(self._x, self._y / weight)
        shares = np.concatenate([1 - clipped[:n], clipped[n:]])
        diagonal = np.concatenate([clipped[:n] + rho * shares[:n], shares[n:] * (1 - self._softness) - 1])
        entries = np.concatenate([hessian, hessian[self._mirrored], self._jacobian, self._jacobian])
        return np.concatenate([entries * shares[self._derivative_rows], diagonal])


def _ramp(a: Vector, tau: float) -> tuple[Vector, Vector]:
    """ψ and its slope. Both are 0 at a = −∞."""
    root = np.sqrt(a * a + 4 * tau)
    value = np.maximum(a, 0.0) + 2 * tau / (root + np.abs(a))
    return value, value / root
