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

from .._model.model import Bounds, Model
from .._numerics.box import push_inside
from .._numerics.buffered import Buffered
from .._support.inputs import Mask, Vector
from .domain import HAIR, find_edges, implied_bounds
from .units import Units, units_at

OBJECTIVE_SIZE = 10.0  # well above the rows' 1, so that f outweighs the first barrier
STEEPEST = 1e3  # what stands for an infinite slope at an edge

Branch = NDArray[np.int_]
OPEN = 2  # in a branch: this pair has not chosen, and keeps only the bounds that all its sides share


class Estimate(NamedTuple):
    """A point and the multipliers of the rows c, in CasADi's signs. Both are scaled."""

    x: Vector
    y: Vector


class ScaledModel:
    """Evaluates the scaled problem at the parameters last given to `load`. Each thread needs its own.

    `floor` and `ceiling` are the box that iterates keep to: the bounds of x, and the edges of the domain. With
    `embedded`, it is as in generated C: the factors are powers of two, which round nothing, and there are no edges.
    """

    def __init__(self, model: Model, embedded: bool = False) -> None:
        derivatives = model.derivatives
        self.source, self.rows = model, model.rows
        self.jacobian_pattern, self.hessian_pattern = derivatives.jacobian_pattern, derivatives.hessian_pattern
        self.m, self.n = self.jacobian_pattern.shape
        self._values = Buffered(derivatives.values)
        self._x, self.p = self._values.inputs
        self._first = Buffered(derivatives.first, self._values.inputs)
        self._hessian = Buffered(derivatives.hessian, self._values.inputs)
        self._embedded = embedded
        self._units: Units | None = None
        self._loaded: Bounds | None = None

    def load(self, p: Vector, bounds: Bounds, units: Units | None = None) -> None:
        """Sets `lower` and `upper`, the bounds of the rows when the pairs' products are left out."""
        self.p[:] = p
        if (units := units or units_at(self.source, p, bounds)) is not self._units:
            self._rescale(units, bounds)
        elif self._loaded is not None and bounds.lbx is self._loaded.lbx and not self._has_edges:
            return
        self._loaded, self.lbx, self.ubx = bounds, bounds.lbx / self.x_scale, bounds.ubx / self.x_scale
        self.floor, self.ceiling = self._domain(units, bounds) if self._has_edges else (self.lbx, self.ubx)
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
        values, gradient, jacobian = (
            values * self.scales,
            gradient * self.gradient_scale,
            jacobian * self.jacobian_scale,
        )
        if self._has_edges and (on_edge := self._on_edge(x)).any():
            for entries, steep in ((gradient, on_edge), (jacobian, on_edge[self.jacobian_pattern.columns])):
                entries[steep] = np.clip(entries[steep], -STEEPEST, STEEPEST)
        return values[0], values[1:], gradient, jacobian

    def hessian(self, x: Vector, y: Vector, weight: float = 1.0) -> Vector:
        """The entries of the upper triangle of ∇²(weight·f + yᵀc)."""
        np.multiply(x, self.x_scale, out=self._x)
        np.multiply(y, self.row_scale, out=self._hessian.inputs[2][1:])
        self._hessian.inputs[2][0] = weight * self.objective_scale
        entries = self._hessian()[0] * self.hessian_scale
        if self._has_edges and (on_edge := self._on_edge(x)).any():
            entries[on_edge[self.hessian_pattern.rows] | on_edge[self.hessian_pattern.columns]] = 0.0
        return entries

    def scaled(self, x: Vector, y: Vector) -> Estimate:
        return Estimate(x / self.x_scale, y * self.objective_scale / self.row_scale)

    def unscaled(self, estimate: Estimate) -> tuple[Vector, Vector]:
        """The user's x and multipliers."""
        assert self._loaded
        x = np.minimum(np.maximum(estimate.x * self.x_scale, self._loaded.lbx), self._loaded.ubx)
        return x, estimate.y * self.row_scale / self.objective_scale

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

    def _rescale(self, units: Units, bounds: Bounds) -> None:
        self._units, self.x_scale, self.scales = units, units.x, 1 / units.functions
        self.scales[0] *= OBJECTIVE_SIZE
        if self._embedded:
            self.x_scale, self.scales = (np.exp2(np.rint(np.log2(v))) for v in (self.x_scale, self.scales))
        self.objective_scale, self.row_scale = float(self.scales[0]), self.scales[1:]
        J, W, d = self.jacobian_pattern, self.hessian_pattern, self.x_scale
        self.gradient_scale = self.objective_scale * d
        self.jacobian_scale, self.hessian_scale = self.row_scale[J.rows] * d[J.columns], d[W.rows] * d[W.columns]
        self._has_edges = False
        if not self._embedded:
            self._edges = find_edges(self.source, self._first, self.source.x0, units.x, bounds)
            self._has_edges = bool(self._edges.any())

    def _domain(self, units: Units, bounds: Bounds) -> tuple[Vector, Vector]:
        lower, upper = (
            np.array(implied_bounds(self.source, self._first, self.source.x0, units.x, bounds)) / self.x_scale
        )
        inner = push_inside(np.array([self.lbx, self.ubx]), lower, upper, HAIR)
        floor, ceiling = np.where(self._edges, inner, (self.lbx, self.ubx))
        return floor, ceiling

    def _on_edge(self, x: Vector) -> Mask:
        return (self._edges[0] & (x <= self.floor)) | (self._edges[1] & (x >= self.ceiling))
