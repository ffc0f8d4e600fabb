"""The problem as the iterations see it: min f(x) with rows c = (g, h, G, H), each scaled to a moderate gradient.

    scaled f = σ f,    scaled cᵢ = sᵢ cᵢ,    so the user's multipliers are  yᵢ = sᵢ ŷᵢ / σ.

The factors come from the problem's own start, so an answer never depends on earlier solves. They are
powers of two, so scaling rounds nothing.

A *branch* says for each pair which side is held: −1 for H = lbH, 1 for H = ubH, and 0 for G = 0. On a branch
the MPEC is an ordinary NLP, which differs from every other branch only in the bounds of its rows.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._box import probe_point
from .._derivatives import Buffered
from .._errors import MpecError
from .._inputs import Vector
from .._problem import Bounds, Problem

Branch = NDArray[np.int_]

# The ranges that the largest entry of a gradient is brought into. One that is already there is left alone.
ROW_GRADIENTS = (0.3, 10.0)
OBJECTIVE_GRADIENTS = (10.0, 100.0)  # well above the rows', so that f outweighs the first barrier
PROBE_REACH = 0.03


class Estimate(NamedTuple):
    """A point and the multipliers of the rows c, in CasADi's signs. Scaled, unless a name says otherwise."""

    x: Vector
    y: Vector


class ScaledModel:
    """Evaluates the scaled problem at the parameters last given to `load`. Each thread needs its own."""

    def __init__(self, problem: Problem) -> None:
        derivatives = problem._derivatives
        self.problem, self.rows = problem, problem._rows
        self.jacobian_pattern, self.hessian_pattern = derivatives.jacobian_pattern, derivatives.hessian_pattern
        self.m, self.n = self.jacobian_pattern.shape
        self._values = Buffered(derivatives.values)
        self._x, self.p = self._values.inputs
        self._first = Buffered(derivatives.first, self._values.inputs)
        self._hessian = Buffered(derivatives.hessian, self._values.inputs)
        self.scales = self._choose_scales()
        self.objective_scale, self.row_scale = float(self.scales[0]), self.scales[1:]
        self._entry_scale = self.row_scale[self.jacobian_pattern.rows]
        self._hessian.inputs[2][0] = self.objective_scale
        self._loaded: Bounds | None = None

    def load(self, p: Vector, bounds: Bounds) -> None:
        """Sets `lower` and `upper`, the bounds of the rows when the pairs' products are left out."""
        self.p[:] = p
        if self._loaded is not None and bounds.lbx is self._loaded.lbx:
            return
        self._loaded, self.lbx, self.ubx = bounds, bounds.lbx, bounds.ubx
        self.lower, self.upper = (self.row_scale * bound for bound in bounds.rows(self.problem._sizes["h"]))
        self.lbH, self.ubH = self.lower[self.rows.H], self.upper[self.rows.H]
        self._ranged = self.lbH < self.ubH

    def values(self, x: Vector) -> tuple[float, Vector]:
        self._x[:] = x
        values = self._values()[0] * self.scales
        return values[0], values[1:]

    def first(self, x: Vector) -> tuple[float, Vector, Vector, Vector]:
        """f, c, ∇f and the entries of the Jacobian of c."""
        self._x[:] = x
        values, gradient, jacobian = self._first()
        values = values * self.scales
        return values[0], values[1:], gradient * self.objective_scale, jacobian * self._entry_scale

    def hessian(self, x: Vector, y: Vector) -> Vector:
        """The entries of the upper triangle of ∇²(f + yᵀc). The next call overwrites them."""
        self._x[:] = x
        np.multiply(y, self.row_scale, out=self._hessian.inputs[2][1:])
        return self._hessian()[0]

    def scaled_multipliers(self, user: Vector) -> Vector:
        return user * self.objective_scale / self.row_scale

    def user_multipliers(self, scaled: Vector) -> Vector:
        return scaled * self.row_scale / self.objective_scale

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

    def _choose_scales(self) -> Vector:
        problem = self.problem
        self.p[:] = 1.0 if problem.p0 is None else problem.p0
        try:
            lower, upper = problem._bounds(self.p)[:2]
        except MpecError:  # only the stand-in for missing parameters can cross the bounds
            lower, upper = np.full(self.n, -np.inf), np.full(self.n, np.inf)
        # Gradients often vanish or blow up at a start such as 0, so they are taken a little way off.
        self._x[:] = probe_point(np.clip(problem.x0, lower, upper), lower, upper, PROBE_REACH)
        _, gradient, jacobian = self._first()
        norms = np.zeros(1 + self.m)
        norms[0] = np.abs(gradient).max()
        np.maximum.at(norms[1:], self.jacobian_pattern.rows, np.abs(jacobian))
        norms[~((norms > 0) & (norms < np.inf))] = 1.0
        targets = np.clip(norms, *ROW_GRADIENTS)
        targets[0] = np.clip(norms[0], *OBJECTIVE_GRADIENTS)
        return np.exp2(np.clip(np.rint(np.log2(targets / norms)), -30, 30))
