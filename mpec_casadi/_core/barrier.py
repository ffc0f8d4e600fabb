"""The relaxed MPEC as a barrier problem in z = (x, s, r), with a slack for each row and for each product:

    min f(x) − μ Σ log(gaps) + ½ yᵀ D y   s.t.   c(x) − s = D y,    (s_H − bound) s_G − t − r = D y,    r ≤ 0.

The gaps are the distances of z from its bounds. An MPEC has no interior as t → 0, and often none at all, which
sends the multipliers y of a plain barrier problem to infinity. The diagonal D makes every equation soft: it is
a quadratic penalty with weight 1/D. So the problem is always feasible, and its Newton matrix always has full
rank. If the MPEC is infeasible, D y stays away from zero as D shrinks.

On a branch, the products drop out and the rows take that branch's bounds.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._numerics.box import push_inside
from .._numerics.ldl import SymmetricSolver
from .._numerics.sparse import Pattern, scatter
from .._rewrites.scaling import Branch, ScaledModel
from .._support.inputs import Vector

DRIFT = 1e-2  # times μ: a linear term that keeps the barrier from pushing a half-bounded variable to infinity


class Layout:
    """The sparsity of the barrier problem, which is the same for every level and branch."""

    def __init__(self, model: ScaledModel) -> None:
        n, m = model.n, model.m
        self.finite = np.isfinite([model.lbH, model.ubH])
        pairs = self.finite.nonzero()[1]
        self.G, self.H = n + model.rows.G.start + pairs, n + model.rows.H.start + pairs
        self.equations, self.size = m + pairs.size, n + m + pairs.size
        J, W, products = model.jacobian_pattern, model.hessian_pattern, np.arange(m, self.equations)
        self.jacobian = A = Pattern(
            np.concatenate([J.rows, products, products, np.arange(self.equations)]),
            np.concatenate([J.columns, self.G, self.H, np.arange(n, self.size)]),
            (self.equations, self.size),
        )
        # The entries come in this order: the model's Hessian, the products' Hessian, the Jacobian.
        self.newton = SymmetricSolver(
            self.size + self.equations,
            np.concatenate([W.rows, self.G, A.columns]),
            np.concatenate([W.columns, self.H, self.size + A.rows]),
        )

    def fits(self, model: ScaledModel) -> bool:
        return np.array_equal(self.finite, np.isfinite([model.lbH, model.ubH]))


@dataclass(slots=True)
class Iterate:
    z: Vector
    y: Vector
    gaps: Vector
    gradient: Vector  # of f, in x
    jacobian: Vector  # of the equations, in z
    residual: Vector  # of the equations
    infeasibility: float  # its 1-norm
    merit: float  # the barrier problem's objective


class BarrierProblem:
    def __init__(self, model: ScaledModel, layout: Layout, branch: Branch | None, box: tuple[Vector, Vector]) -> None:
        self.model, self.layout = model, layout
        self.relaxed = float(branch is None)
        self.mu, self.t, self.softness = 0.0, 0.0, np.zeros(layout.equations)
        lower, upper = (model.lower, model.upper) if branch is None else model.node_bounds(branch)
        zeros = np.zeros(layout.G.size)
        self._lower = np.concatenate([box[0], lower, zeros - np.inf if branch is None else zeros])
        self._upper = np.concatenate([box[1], upper, zeros])
        free = self._lower < self._upper
        below, above = free & (self._lower > -np.inf), free & (self._upper < np.inf)
        self.free = free.astype(float)
        self.bounded = np.concatenate([below.nonzero()[0], above.nonzero()[0]])
        self._limits = np.concatenate([self._lower[below], self._upper[above]])
        self.signs = np.ones(self.bounded.size)
        self.signs[np.count_nonzero(below) :] = -1.0
        self.drift = DRIFT * (below.astype(float) - above)
        self._edges = np.array([model.lbH, model.ubH])[layout.finite]
        self._slack_entries = -np.ones(layout.equations)

    def start(self, x: Vector, x_margin: float, slack_margin: float) -> Vector:
        n, products = self.model.n, self.model.n + self.model.m
        z = np.zeros(self.layout.size)
        z[:n] = push_inside(x, self._lower[:n], self._upper[:n], x_margin)
        rows = self.model.values(z[:n])[1]
        z[n:products] = push_inside(rows, self._lower[n:products], self._upper[n:products], slack_margin)
        excess = (z[self.layout.H] - self._edges) * z[self.layout.G] - self.t
        z[products:] = self.relaxed * np.minimum(excess, -slack_margin)
        return z

    def gaps(self, z: Vector) -> Vector:
        return self.signs * (z[self.bounded] - self._limits)

    def at(self, z: Vector, y: Vector, gaps: Vector) -> Iterate:
        """`gaps` are carried along by the caller, as rounding would close a tiny gap beside a large bound."""
        n = self.model.n
        f, c, gradient, jacobian = self.model.first(z[:n])
        G, H = z[self.layout.G], z[self.layout.H] - self._edges
        if not self.relaxed:
            G = H = np.zeros(G.size)
        give = self.softness * y
        residual = np.concatenate([c, G * H - self.t]) - z[n:] - give
        merit = f + self.mu * (self.drift @ z - np.log(gaps).sum()) + 0.5 * (give @ y)
        entries = np.concatenate([jacobian, H, G, self._slack_entries])
        # 0 × the derivatives makes the merit NaN if they are not finite, so that the line search backs off.
        merit += 0.0 * (jacobian @ jacobian + gradient @ gradient)
        return Iterate(z, y, gaps, gradient, entries, residual, np.abs(residual).sum(), merit)

    def spread(self, values: Vector) -> Vector:
        """A value for each bound, added up for each entry of z."""
        return scatter(self.bounded, values, self.layout.size)
