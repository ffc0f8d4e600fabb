"""The problem as the iterations see it: min f(x) with rows c = (g, h, G, H), in their natural units.

    f̂ = σ f,    ĉᵢ = sᵢ cᵢ,    xⱼ = dⱼ x̂ⱼ,    so the user's multipliers are  yᵢ = sᵢ ŷᵢ / σ.

The factors come from the start and the parameters, so an answer never depends on earlier solves.

A *branch* says for each pair which side is held: −1 for H = lbH, 1 for H = ubH, and 0 for G = 0. On a branch
the MPEC is an ordinary NLP, which differs from every other branch only in the bounds of its rows.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._model.derivatives import Buffer
from .._model.model import Bounds, Model
from .._numerics.box import push_inside
from .._numerics.sparse import Pattern
from .._support.inputs import Vector
from .._support.once import once
from .domain import HAIR, find_edges, implied_bounds
from .units import Units, units_at

OBJECTIVE_SIZE = 3.0  # above the rows' 1, so that f outweighs the first barrier

Box = tuple[Vector, Vector]
Branch = NDArray[np.int_]
OPEN = 2  # in a branch: this pair has not chosen, and keeps only the bounds that all its sides share


class Estimate(NamedTuple):
    """A point and the multipliers of the rows c, in CasADi's signs. Both are scaled."""

    x: Vector
    y: Vector


class ScaledModel:
    """Evaluates the scaled problem at the parameters last given to `load`. Each thread needs its own.

    `floor` and `ceiling` are the box that iterates keep to: the bounds of x, and the edges of the domain. `lower` and
    `upper` are the bounds of the rows when the pairs' products are left out. The core points into these arrays and the
    scales, so they change in place. With `embedded`, it is as in generated C: the factors are powers of two, which
    round nothing, and there are no edges.
    """

    def __init__(self, model: Model, embedded: bool = False) -> None:
        self.source, self.rows, self.jacobian_pattern = model, model.rows, model.derivatives.jacobian_pattern
        self.m, self.n = m, n = self.jacobian_pattern.shape
        self.raw_first = model.derivatives.first_buffer()
        self._x, self.p = self.raw_first.inputs
        self.x_scale, self.scales, self.jacobian_scale = (
            np.ones(n),
            np.ones(1 + m),
            np.ones(self.jacobian_pattern.rows.size),
        )
        self.row_scale, self.limits = self.scales[1:], np.zeros((2, n + m))
        (self.floor, self.ceiling), (self.lower, self.upper) = self.limits[:, :n], self.limits[:, n:]
        self.lbH, self.ubH = self.lower[self.rows.H], self.upper[self.rows.H]
        self.edges, self.has_edges = np.zeros(n, np.int8), False  # 1 for the lower bound, plus 2 for the upper
        self._embedded = embedded
        self.units: Units | None = None
        self._loaded: Bounds | None = None

    @property
    def hessian_pattern(self) -> Pattern:
        return self.source.derivatives.hessian_pattern

    @once
    def raw_hessian(self) -> Buffer:
        return self.source.derivatives.hessian_buffer(self.raw_first)

    @once
    def hessian_scale(self) -> Vector:
        return self.x_scale[self.hessian_pattern.rows] * self.x_scale[self.hessian_pattern.columns]

    def load(self, p: Vector, bounds: Bounds, units: Units | None = None) -> None:
        edges_move = self.has_edges and not np.array_equal(self.p, p)
        self.p[:] = p
        if (units := units or units_at(self.source, p, bounds)) is not self.units:
            self._bound(units, bounds, self._rescale(units, bounds))
        elif bounds is not self._loaded or edges_move:
            self._bound(units, bounds, None)

    @np.errstate(all="ignore")
    def _bound(self, units: Units, bounds: Bounds, implied: Box | None) -> None:
        self._loaded, self.lbx, self.ubx = bounds, bounds.lbx / self.x_scale, bounds.ubx / self.x_scale
        self.floor[:], self.ceiling[:] = (
            self._domain(units, bounds, implied) if self.has_edges else (self.lbx, self.ubx)
        )
        self.lower[:], self.upper[:] = (self.row_scale * bound for bound in self.source.row_bounds(bounds))
        self._ranged = self.lbH < self.ubH

    def values(self, x: Vector) -> tuple[float, Vector]:
        np.multiply(x, self.x_scale, out=self._x)
        values = self.raw_first()[0] * self.scales
        return values[0], values[1:]

    def first(self, x: Vector) -> tuple[float, Vector, Vector, Vector]:
        """f, c, ∇f and the entries of the Jacobian of c."""
        (f, c), (_, gradient, jacobian) = self.values(x), self.raw_first.outputs
        return f, c, gradient * self.objective_scale * self.x_scale, jacobian * self.jacobian_scale

    def hessian(self, x: Vector, y: Vector, weight: float = 1.0) -> Vector:
        """The entries of the upper triangle of ∇²(weight·f + yᵀc)."""
        np.multiply(x, self.x_scale, out=self._x)
        np.multiply(y, self.row_scale, out=self.raw_hessian.inputs[2][1:])
        self.raw_hessian.inputs[2][0] = weight * self.objective_scale
        return self.raw_hessian()[0] * self.hessian_scale

    def scaled(self, x: Vector, y: Vector) -> Estimate:
        return Estimate(x / self.x_scale, y / self._y_scale)

    def unclipped(self, estimate: Estimate) -> tuple[Vector, Vector]:
        """As `unscaled`, but rounding may leave x just beyond a bound."""
        return estimate.x * self.x_scale, estimate.y * self._y_scale

    def unscaled(self, estimate: Estimate) -> tuple[Vector, Vector]:
        """The user's x and multipliers."""
        assert self._loaded
        x, y = self.unclipped(estimate)
        return np.minimum(np.maximum(x, self._loaded.lbx), self._loaded.ubx), y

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

    @np.errstate(all="ignore")
    def _rescale(self, units: Units, bounds: Bounds) -> Box | None:
        """Returns the implied bounds of x, if it had to find them."""
        self.units, self.x_scale[:], self.scales[:] = units, units.x, 1 / units.functions
        self.scales[0] *= OBJECTIVE_SIZE
        for factors in (self.x_scale, self.scales) if self._embedded else ():
            factors[:] = np.exp2(np.rint(np.log2(factors)))
        self.objective_scale, J, d = float(self.scales[0]), self.jacobian_pattern, self.x_scale
        self._y_scale = self.row_scale / self.objective_scale
        self.jacobian_scale[:] = self.row_scale[J.rows] * d[J.columns]
        if "hessian_scale" in vars(self):
            self.hessian_scale[:] = d[self.hessian_pattern.rows] * d[self.hessian_pattern.columns]
        if not self._embedded and self.source.has_poles:
            implied = implied_bounds(self.source, self.raw_first, self.source.x0, units.x, bounds)
            self._edges = find_edges(self.source, self.raw_first, self.source.x0, units.x, *implied)
            self.edges[:], self.has_edges = self._edges[0] + 2 * self._edges[1], bool(self._edges.any())
            return implied
        return None

    def _domain(self, units: Units, bounds: Bounds, implied: Box | None) -> Vector:
        implied = implied or implied_bounds(self.source, self.raw_first, self.source.x0, units.x, bounds)
        lower, upper = np.array(implied) / self.x_scale
        box = np.array([self.lbx, self.ubx])
        return np.where(self._edges, push_inside(box, lower, upper, HAIR), box)
