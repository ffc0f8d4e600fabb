"""Complementary pivoting for a square affine problem:  E x + e = 0,   lbH ≤ H ≤ ubH  ⊥  G,   with G and H affine in x.

A basis holds one side of each pair, as a branch does, and then gives the other sides as affine functions of those.
Lemke's method shifts those sides by t times a covering vector, and follows the solutions as t falls to 0. That ends
at a solution for a P-matrix, for a monotone problem that has one, and where H is confined to a polytope.
Lemke and Howson's start lets one pair go instead of shifting, which solves a bimatrix game in its classical form.

Ties are broken by a second right-hand side, an infinitesimal perturbation, so no basis comes twice.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._rewrites.scaling import Branch, ScaledModel
from .._support.inputs import Indices, Mask, Vector
from .._support.interrupt import checkpoint

MOST_VARIABLES = 3000  # the tableau is dense
PIVOTS = 50  # for each pair. Paths are rarely longer than two for each.
TINY = 1e-13  # a pivot, beside the largest entry of its column
TIE = 1e-11
DEPENDENT = 1e-11  # what is left of a row of unit length after projection on those before it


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
        rows = np.c_[model.jacobian_pattern.dense(entries), constants]
        plain, fixed = np.flatnonzero((model.lower == model.upper)[: model.rows.G.start]), model.lbx == model.ubx
        rows[plain, -1] -= model.lower[plain]
        equations = np.vstack([rows[plain], np.c_[np.eye(model.n)[fixed], -model.lbx[fixed]]])
        return cls(equations, rows[model.rows.G], rows[model.rows.H], model.lbH, model.ubH)

    def held(self, branch: Branch) -> Vector:
        """The square system of a branch."""
        rows = np.where((branch == 0)[:, None], self.G, self.H)
        rows[:, -1] -= np.where(branch < 0, self.lbH, np.where(branch > 0, self.ubH, 0.0))
        return np.vstack([self.equations, rows])

    def point(self, branch: Branch) -> Vector:
        matrix, constants = np.split(self.held(branch), [-1], axis=1)
        x = np.linalg.solve(matrix, -constants)
        return (x - np.linalg.solve(matrix, matrix @ x + constants))[:, 0]

    def basis_near(self, wanted: Branch) -> Branch | None:
        """That branch, with the other side for each pair whose row would depend on those before it."""
        count, n = len(self.equations), self.G.shape[1] - 1
        bounded = np.where(np.isfinite(self.lbH), -1, 1 * np.isfinite(self.ubH))
        span, branch = np.zeros((n, n)), wanted.copy()
        span[:count] = np.linalg.qr(self.equations[:, :-1].T)[0].T
        for k, side in enumerate(wanted):
            checkpoint()
            for choice in (side, 0 if side else bounded[k]):
                row, known = (self.H if choice else self.G)[k, :-1], span[: count + k]
                rest = row - (known @ row) @ known
                rest -= (known @ rest) @ known
                if (length := np.linalg.norm(rest)) > DEPENDENT * np.linalg.norm(row):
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
        pairs, self._rng = np.arange(count), rng
        self._matrix = np.c_[slopes[:, len(problem.equations) :], np.zeros(count)]
        self._basic, self._free = pairs + count * (branch != 0), np.append(pairs + count * (branch == 0), 2 * count)
        self._low = np.concatenate([problem.lbH, np.zeros(count + 1)])
        self._high = np.concatenate([problem.ubH, np.zeros(count), [np.inf]])
        self._sides, self._values = branch.copy(), np.zeros((2 * count + 1, 2))
        for k in np.flatnonzero(branch):
            self._hold(int(k), branch[k])
        basic, values = self._basic, other[:, -1] - slopes @ held[:, -1]
        self._inward = np.where(self._high[basic] - values >= values - self._low[basic], 1.0, -1.0)
        self._inward[np.isinf(self._low[basic]) & np.isinf(self._high[basic])] = 0.0
        self._values[basic] = np.c_[values, self._inward * rng.uniform(1, 2, count)]

    def lemke(self, watch: Callable[[float], None]) -> Branch | None:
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
        return self._follow(2 * self._count, -1.0, {2 * self._count}, watch)

    def lemke_howson(self, pair: int, watch: Callable[[float], None]) -> Branch | None:
        """Raise H of this pair from its bound, and pivot until the pair holds again."""
        if not (side := self._sides[pair]):
            return None
        return self._follow(pair, -float(side), {pair, self._count + pair}, watch)

    def _hold(self, k: int, side: int) -> None:
        G, ranged = self._count + k, self._low[k] < self._high[k]
        self._sides[k], self._values[k] = side, ((self._low if side < 0 else self._high)[k], 0.0)
        self._low[G], self._high[G] = 0.0 if ranged and side < 0 else -np.inf, 0.0 if ranged and side > 0 else np.inf

    def _excess(self) -> Vector:
        values, basic = self._values[self._basic, 0], self._basic
        excess = np.maximum(self._low[basic] - values, values - self._high[basic])
        return np.where(excess > TINY * np.abs(values).max(initial=0.0), excess, 0.0)

    def _branch(self) -> Branch:
        return np.where(np.isin(np.arange(self._count), self._basic), 0, self._sides)

    def _follow(self, entering: int, direction: float, ends: set[int], watch: Callable[[float], None]) -> Branch | None:
        count, outside = self._count, self._excess() > 0
        for _ in range(PIVOTS * (count + 1)):
            column = int(np.flatnonzero(self._free == entering)[0])
            rates = np.append(direction * self._matrix[:, column], direction)
            if (blocked := self._ratio_test(np.append(self._basic, entering), rates, outside, ends)) is None:
                return None
            row, rises = blocked
            leaving = entering if row == count else int(self._basic[row])
            if row < count:
                self._pivot(row, column)
            watch(float(self._values[-1, 0]))
            if leaving < count:
                self._hold(leaving, 1 if rises else -1)
            else:
                self._values[leaving] = 0.0
            if leaving in ends:
                return None if outside.any() else self._branch()
            entering, direction = (leaving + count) % (2 * count), -float(self._sides[leaving % count])
        return None

    def _ratio_test(self, moving: Indices, rates: Vector, outside: Mask, ends: set[int]) -> tuple[int, bool] | None:
        """Move as far as the bounds allow. Returns the row that blocks, and whether at its upper bound.

        Rows that are `outside` do not block, but if the move brings them in, the last one to come in does.
        """
        rows = np.flatnonzero(np.abs(rates) > TINY * np.abs(rates[:-1]).max())
        rows = np.union1d(rows, [rates.size - 1])
        rate, variable, out = rates[rows], moving[rows], np.append(outside, False)[rows]
        upper = (rate > 0) != out
        room = -self._values[variable]
        room[:, 0] += np.where(upper, self._high[variable], self._low[variable])
        steps = room / rate[:, None]
        comes_in = out & (steps[:, 0] > 0)
        steps[:, 0] = np.where(out & ~comes_in, np.inf, np.maximum(steps[:, 0], 0.0))
        last = steps[comes_in, 0].max() if comes_in.any() else np.inf
        steps[comes_in & (steps[:, 0] < last * (1 - TIE)), 0] = np.inf
        if (least := steps[:, 0].min()) == np.inf:
            return None
        tied = np.flatnonzero(
            steps[:, 0] <= least * (1 + TIE) + TINY * np.abs(self._values[variable, 0]).max() / np.abs(rate)
        )
        ending = [k for k in tied if variable[k] in ends and not out[k]]
        first = ending[0] if ending else tied[np.where(out[tied], -steps[tied, 1], steps[tied, 1]).argmin()]
        self._values[moving] += np.outer(rates, (least, steps[first, 1]))
        outside[rows[comes_in]] &= np.abs(room[comes_in, 0]) > least * (1 + TIE) * np.abs(rate[comes_in])
        return int(rows[first]), bool(upper[first])

    def _pivot(self, row: int, column: int) -> None:
        matrix, pivot = self._matrix, self._matrix[row, column]
        across, down = matrix[row] / pivot, matrix[:, column].copy()
        matrix -= down[:, None] * across
        matrix[row], matrix[:, column] = -across, down / pivot
        matrix[row, column] = 1 / pivot
        self._basic[row], self._free[column] = self._free[column], self._basic[row]
