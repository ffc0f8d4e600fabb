"""The stationarity conditions with min() in place of the paper's products, which needs no slacks.

The unknowns are w = (x, y), with y the multipliers of the scaled rows c, and L = f + yᵀc:

    x − clip(x − ∇L, lbx, ubx) = 0,        c − clip(c + y, lower, upper) = 0.

The rows' bounds are those of a branch. If it is fixed, the solutions are that branch's KKT points, which are
weakly stationary. If it follows w, with ties between G and H going to the side with the larger multiplier,
they are the solutions of the paper's S system. A product a·b has a zero gradient at a = b = 0, where LM
slows to a linear rate. min(a, b) has none, and one step can move it from a = 0 to b = 0.
"""

from __future__ import annotations

import numpy as np

from .._numerics.sparse import Pattern
from .._rewrites.scaling import Branch, ScaledModel
from .._support.inputs import Vector

TIE = 1e-7  # the weight of the multipliers in the choice of branch: enough to break ties only


class PiecewiseSystem:
    """F(w) = 0 on a box, in the form that LM takes. `jacobian` is that of the last `residual`."""

    def __init__(self, model: ScaledModel) -> None:
        self.model = model
        n, size = model.n, model.n + model.m
        J, W = model.jacobian_pattern, model.hessian_pattern
        self._mirrored = np.flatnonzero(W.rows != W.columns)
        every = np.arange(size)
        rows = np.concatenate([W.rows, W.columns[self._mirrored], J.columns, n + J.rows, every])
        columns = np.concatenate([W.columns, W.rows[self._mirrored], n + J.rows, J.columns, every])
        self.pattern = Pattern(rows, columns, (size, size))
        self._derivative_rows = rows[:-size]
        self._signs = np.concatenate([np.ones(n), -np.ones(model.m)])
        self.lower, self.upper = np.full(size, -np.inf), np.full(size, np.inf)
        self._fixed: tuple[Vector, Vector] | None = None

    def hold(self, branch: Branch | None) -> None:
        """Keep to one branch, or with None let it follow w. Call this before each run."""
        model = self.model
        self.lower[: model.n], self.upper[: model.n] = model.floor, model.ceiling
        self._fixed = None if branch is None else model.branch_bounds(branch)

    def residual(self, w: Vector) -> Vector:
        model = self.model
        x, y = self._x, self._y = w[: model.n], w[model.n :]
        _, c, gradient, self._jacobian = model.first(x)
        slope = gradient + model.jacobian_pattern.transposed_times(self._jacobian, y)
        lower, upper = self._fixed or model.branch_bounds(
            model.nearest_branch(c, TIE * (y[model.rows.H] - y[model.rows.G]))
        )
        # Each row is the median of its distances from the two bounds and its multiplier term.
        inside = np.concatenate([slope, -y])
        from_lower = np.concatenate([x - model.lbx, c - lower])
        from_upper = np.concatenate([x - model.ubx, c - upper])
        self._uses_derivatives = (from_upper < inside) & (inside < from_lower)
        self._uses_derivatives[model.n :] ^= True
        return np.maximum(np.minimum(inside, from_lower), from_upper) + 0.0 * (c.sum() + slope.sum())

    def jacobian(self) -> Vector:
        hessian, kept = self.model.hessian(self._x, self._y), self._uses_derivatives
        entries = np.concatenate([hessian, hessian[self._mirrored], self._jacobian, self._jacobian])
        return np.concatenate([np.where(kept[self._derivative_rows], entries, 0.0), self._signs * ~kept])
