"""The problem as the iterations see it: min f(x) with rows c = (g, h, G, H), each scaled to a moderate gradient.

    f̂ = σ f,    ĉᵢ = sᵢ cᵢ,    xⱼ = dⱼ x̂ⱼ,    so the user's multipliers are  yᵢ = sᵢ ŷᵢ / σ.

The factors come from the problem's own start, so an answer never depends on earlier solves. They are
powers of two, so scaling rounds nothing.

A *branch* says for each pair which side is held: −1 for H = lbH, 1 for H = ubH, and 0 for G = 0. On a branch
the MPEC is an ordinary NLP, which differs from every other branch only in the bounds of its rows.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._model.model import Bounds, Model
from .._numerics.buffered import Buffered
from .._support.errors import MpecError
from .._support.inputs import Vector
from .factors import choose_factors

Branch = NDArray[np.int_]
OPEN = 2  # in a branch: this pair has not chosen, and keeps only the bounds that all its sides share


class Estimate(NamedTuple):
    """A point and the multipliers of the rows c, in CasADi's signs. Both are scaled."""

    x: Vector
    y: Vector


class ScaledModel:
    """Evaluates the scaled problem at the parameters last given to `load`. Each thread needs its own."""

    def __init__(self, model: Model) -> None:
        derivatives = model.derivatives
        self.source, self.rows = model, model.rows
        self.jacobian_pattern, self.hessian_pattern = derivatives.jacobian_pattern, derivatives.hessian_pattern
        self.m, self.n = self.jacobian_pattern.shape
        self._values = Buffered(derivatives.values)
        self._x, self.p = self._values.inputs
        self._first = Buffered(derivatives.first, self._values.inputs)
        self._hessian = Buffered(derivatives.hessian, self._values.inputs)
        self.scales, self.x_scale = self._choose_scales()
        self.objective_scale, self.row_scale = float(self.scales[0]), self.scales[1:]
        J, W, d = self.jacobian_pattern, self.hessian_pattern, self.x_scale
        self.gradient_scale = self.objective_scale * d
        self.jacobian_scale, self.hessian_scale = self.row_scale[J.rows] * d[J.columns], d[W.rows] * d[W.columns]
        self._hessian.inputs[2][0] = self.objective_scale
        self._loaded: Bounds | None = None

    def load(self, p: Vector, bounds: Bounds) -> None:
        """Sets `lower` and `upper`, the bounds of the rows when the pairs' products are left out."""
        self.p[:] = p
        if self._loaded is not None and bounds.lbx is self._loaded.lbx:
            return
        self._loaded, self.lbx, self.ubx = bounds, bounds.lbx / self.x_scale, bounds.ubx / self.x_scale
        self.lower, self.upper = (self.row_scale * bound for bound in bounds.rows(self.source.sizes["h"]))
        self.lbH, self.ubH = self.lower[self.rows.H], self.upper[self.rows.H]
        self._ranged = self.lbH < self.ubH

    def values(self, x: Vector) -> tuple[float, Vector]:
        np.multiply(x, self.x_scale, out=self._x)
        values = self._values()[0] * self.scales
        return values[0], values[1:]

    def first(self, x: Vector) -> tuple[float, Vector, Vector, Vector]:
        """f, c, ∇f and the entries of the Jacobian of c."""
        np.multiply(x, self.x_scale, out=self._x)
        values, gradient, jacobian = self._first()
        values = values * self.scales
        return values[0], values[1:], gradient * self.gradient_scale, jacobian * self.jacobian_scale

    def hessian(self, x: Vector, y: Vector) -> Vector:
        """The entries of the upper triangle of ∇²(f + yᵀc)."""
        np.multiply(x, self.x_scale, out=self._x)
        np.multiply(y, self.row_scale, out=self._hessian.inputs[2][1:])
        return self._hessian()[0] * self.hessian_scale

    def scaled(self, x: Vector, y: Vector) -> Estimate:
        return Estimate(x / self.x_scale, y * self.objective_scale / self.row_scale)

    def unscaled(self, estimate: Estimate) -> tuple[Vector, Vector]:
        """The user's x and multipliers."""
        return estimate.x * self.x_scale, estimate.y * self.row_scale / self.objective_scale

    def nearest_branch(self, c: Vector, lean: Vector | float = 0.0) -> Branch:
        """The branch that the rows are closest to. A positive `lean` favours larger H over larger G."""
        test = c[self.rows.H] - c[self.rows.G] + lean
        return np.where(test < self.lbH, -1, test > self.ubH)

    def branch_bounds(self, branch: Branch) -> tuple[Vector, Vector]:
        lower, upper = self.lower.copy(), self.upper.copy()
        at_lower, at_upper = branch < 0, branch > 0
        lower[self.rows.G] = np.where(self._ranged & ~at_upper, 0.0, -np.inf)
        upper[self.rows.G] = np.where(self._ranged & ~at_lower, 0.0, np.inf)
        lower[self.rows.H] = np.where(at_upper, self.ubH, self.lbH)
        upper[self.rows.H] = np.where(at_lower, self.lbH, self.ubH)
        return lower, upper

    def node_bounds(self, branch: Branch) -> tuple[Vector, Vector]:
        """As `branch_bounds`, but pairs may be OPEN."""
        chosen = np.concatenate([np.ones(self.rows.G.start, bool), branch != OPEN, branch != OPEN])
        lower, upper = self.branch_bounds(branch)
        return np.where(chosen, lower, self.lower), np.where(chosen, upper, self.upper)

    def _choose_scales(self) -> tuple[Vector, Vector]:
        """(σ, s) and d."""
        model = self.source
        self.p[:] = 1.0 if model.p0 is None else model.p0
        try:
            lower, upper = model.bounds(self.p)[:2]
        except MpecError:  # only the stand-in for missing parameters can cross the bounds
            lower, upper = np.full(self.n, -np.inf), np.full(self.n, np.inf)
        return choose_factors(self._slopes, self.jacobian_pattern, model.x0, lower, upper)

    def _slopes(self, user_x: Vector) -> tuple[Vector, Vector]:
        self._x[:] = user_x
        _, gradient, jacobian = self._first()
        return np.abs(gradient), np.abs(jacobian)
