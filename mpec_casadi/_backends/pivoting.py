"""Complementary pivoting for a square affine problem:  E x + e = 0,   lbH ≤ H ≤ ubH  ⊥  G,   with G and H affine in x.

A basis holds one side of each pair, as a branch does, and then gives the other sides as affine functions of those.
Lemke's method shifts those sides by t times a covering vector, and follows the solutions as t falls to 0. That ends
at a solution for a P-matrix, for a monotone problem that has one, and where H is confined to a polytope.
Lemke and Howson's start lets one pair go instead of shifting, which solves a bimatrix game in its classical form.

Ties are broken by a second right-hand side, an infinitesimal perturbation, so no basis comes twice. The pivots
themselves are in _native/c/host_pivot.h.
"""

from __future__ import annotations

import ctypes
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._native.library import address, native
from .._rewrites.scaling import Branch, ScaledModel
from .._support.inputs import Vector
from .._support.interrupt import checkpoint

MOST_VARIABLES = 3000  # the tableau is dense
PIVOTS = 50  # for each pair. Paths are rarely longer than two for each.
TINY = 1e-13  # a value, beside the largest
SLICE = 10**7  # multiplications between two looks at the clock
DEPENDENT = 1e-11  # what is left of a row of unit length after projection on those before it

GO_ON, SOLVED = 0, 1  # how the core's pivots end

Watch = Callable[[float], None]  # sees t after each pivot


class Affine(NamedTuple):
    """Each matrix has its constants as a last column. Fixed variables count as equations."""

    equations: Vector
    G: Vector
    H: Vector
    lbH: Vector
    ubH: Vector

    @classmethod
    def of(cls, model: ScaledModel) -> Affine:
        _, constants, _, entries = model.first(np.zeros(model.n))
        rows = np.column_stack([model.jacobian_pattern.dense(entries), constants])
        plain, fixed = np.flatnonzero((model.lower == model.upper)[: model.rows.G.start]), model.lbx == model.ubx
        rows[plain, -1] -= model.lower[plain]
        equations = np.vstack([rows[plain], np.column_stack([np.eye(model.n)[fixed], -model.lbx[fixed]])])
        return cls(equations, rows[model.rows.G], rows[model.rows.H], model.lbH, model.ubH)

    def held(self, branch: Branch) -> Vector:
        """The square system of a branch."""
        rows = np.where((branch == 0)[:, None], self.G, self.H)
        rows[:, -1] -= np.where(branch < 0, self.lbH, np.where(branch > 0, self.ubH, 0.0))
        return np.vstack([self.equations, rows])

    def point(self, branch: Branch) -> Vector:
        matrix, constants = (held := self.held(branch))[:, :-1], held[:, -1:]
        x = np.linalg.solve(matrix, -constants)
        return (x - np.linalg.solve(matrix, matrix @ x + constants))[:, 0]

    def basis_near(self, wanted: Branch) -> Branch | None:
        """That branch, with the other side for each pair whose row would depend on those before it."""
        count, n = len(self.equations), self.G.shape[1] - 1
        bounded = np.where(np.isfinite(self.lbH), -1, 1 * np.isfinite(self.ubH))
        span, branch = np.zeros((n, n)), wanted.copy()
        if count:
            span[:count] = np.linalg.qr(self.equations[:, :-1].T)[0].T
        for k, side in enumerate(wanted.tolist()):
            checkpoint()
            for choice in (side, 0 if side else bounded[k]):
                row, known = (self.H if choice else self.G)[k, :-1], span[: count + k]
                rest = row - known.dot(row).dot(known)
                rest -= known.dot(rest).dot(known)
                if (length := math.sqrt(rest.dot(rest))) > DEPENDENT * math.sqrt(row.dot(row)):
                    branch[k], span[count + k] = choice, rest / length
                    break
            else:
                return None
        return branch


class Tableau:
    """Variable k is H of pair k, variable count + k is its G, and the last is t.

    The basic variable of row i moves by `matrix[i, j]` as the one of column j rises. `values` has each variable's
    value, and its infinitesimal part.
    """

    def __init__(self, problem: Affine, branch: Branch, rng: np.random.Generator) -> None:
        self._count = count = branch.size
        held, other = problem.held(branch), np.where((branch == 0)[:, None], problem.H, problem.G)
        slopes = np.linalg.solve(held[:, :-1].T, other[:, :-1].T).T
        pairs, self._rng = np.arange(count, dtype=np.intp), rng
        self._matrix = np.zeros((count, count + 1))
        self._matrix[:, :-1] = slopes[:, len(problem.equations) :]
        self._basic, self._free = pairs + count * (branch != 0), np.append(pairs + count * (branch == 0), 2 * count)
        self._low = np.concatenate([problem.lbH, np.zeros(count + 1)])
        self._high = np.concatenate([problem.ubH, np.zeros(count), [np.inf]])
        self._sides, self._values = branch.astype(np.intp), np.zeros((2 * count + 1, 2))
        self._outside, self._work, self._log = np.zeros(count, np.int8), np.zeros(4 * count + 4), np.zeros(50)
        self._state = state = native().Tableau(count)
        for name in ("matrix", "values", "low", "high", "basic", "sides", "outside", "work", "log"):
            setattr(state, name, address(getattr(self, f"_{name}")))
        state.free_ones, self._at = address(self._free), ctypes.addressof(state)
        for k in np.flatnonzero(branch).tolist():
            native().hold(self._at, k, int(branch[k]))
        basic, values = self._basic, other[:, -1] - slopes @ held[:, -1]
        self._inward = np.where(self._high[basic] - values >= values - self._low[basic], 1.0, -1.0)
        self._inward[np.isinf(self._low[basic]) & np.isinf(self._high[basic])] = 0.0
        self._values[basic] = np.array([values, self._inward * rng.uniform(1, 2, count)]).T

    def lemke(self, watch: Watch) -> Branch | None:
        """A branch that solves the problem, or None if the path ends on a ray."""
        basic, excess = self._basic, self._excess()
        if not excess.any():
            return self._branch()
        # While every H is within its bounds, only G is shifted. The path then stays in the polyhedron of H.
        is_H = basic < self._count
        cover = self._inward * self._rng.uniform(1, 1.01, basic.size) * (~is_H | excess[is_H].any())
        width, t = self._high[basic] - self._low[basic], 2 * excess.max()
        cover *= np.minimum(1.0, (excess + width / 2) / t)
        self._matrix[:, -1] = cover
        self._values[basic, 0] += t * cover
        self._values[-1, 0] = t
        return self._follow(2 * self._count, -1.0, (2 * self._count,) * 2, watch)

    def lemke_howson(self, pair: int, watch: Watch) -> Branch | None:
        """Raise H of this pair from its bound, and pivot until the pair holds again."""
        if not (side := self._sides[pair]):
            return None
        return self._follow(pair, -float(side), (pair, self._count + pair), watch)

    def _excess(self) -> Vector:
        values, basic = self._values[self._basic, 0], self._basic
        excess = np.maximum(self._low[basic] - values, values - self._high[basic])
        return np.where(excess > TINY * np.abs(values).max(initial=0.0), excess, 0.0)

    def _branch(self) -> Branch:
        branch = self._sides.copy()
        branch[self._basic[self._basic < self._count]] = 0
        return branch

    def _follow(self, entering: int, direction: float, ends: tuple[int, int], watch: Watch) -> Branch | None:
        state, count = self._state, self._count
        state.entering, state.direction, state.ends[:], self._outside[:] = entering, direction, ends, self._excess() > 0
        at_once = min(1 + SLICE // (count + 1) ** 2, self._log.size)
        for _ in range(0, PIVOTS * (count + 1), at_once):
            event = native().pivot(self._at, at_once)
            for t in self._log[: state.logged].tolist():
                watch(t)
            if event != GO_ON:
                return self._branch() if event == SOLVED else None
        return None
