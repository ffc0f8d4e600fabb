"""Sparse LDLᵀ of symmetric matrices that share one pattern, by QDLDL.

There is no pivoting, so the ordering and the symbolic factorisation are found once. That is safe for
quasi-definite matrices, [P Aᵀ; A −N] with P and N positive definite. Iterative refinement wins back the
digits that small pivots cost.
"""

from __future__ import annotations

import math

import numpy as np

from .._support.inputs import Indices, Vector
from .sparse import Pattern, scatter

REFINEMENTS = 4


class SymmetricSolver:
    """For matrices given as a diagonal plus entries at fixed places of the upper triangle. Repeats are summed."""

    def __init__(self, size: int, rows: Indices, columns: Indices) -> None:
        import qdldl
        from scipy.sparse import csc_matrix

        every = np.arange(size)
        keys, self._slots = np.unique(np.concatenate([every * (size + 1), columns * size + rows]), return_inverse=True)
        self._columns, self._rows = np.divmod(keys, size)
        on_diagonal = self._rows == self._columns
        self._diagonal_slots = self._slots[:size]
        starts = np.searchsorted(self._columns, np.arange(size + 1))
        self._upper = csc_matrix((on_diagonal.astype(float), self._rows, starts), (size, size))
        self._factors = qdldl.Solver(self._upper, upper=True)
        self._lower = self._upper.T
        self._diagonal = np.ones(size)

    def factorise(self, diagonal: Vector, entries: Vector) -> None:
        data = self._upper.data = self._lower.data = scatter(
            self._slots, np.concatenate([diagonal, entries]), self._rows.size
        )
        self._diagonal = data[self._diagonal_slots]
        self._factors.update(self._upper, upper=True)

    def positive_pivots(self) -> int:
        """The number of positive eigenvalues, or -1 if the factorisation broke down."""
        pivots = self._factors.factors()[1]
        return int(np.count_nonzero(pivots > 0)) if np.abs(pivots).min() > 0 else -1

    def factor_pattern(self) -> tuple[Indices, Indices, Indices]:
        """The ordering, and the strictly lower triangle of L by columns: where each starts, and its sorted rows."""
        factor, _, order = self._factors.factors()
        factor.sort_indices()
        return order.astype(np.intp), factor.indptr.astype(np.intp), factor.indices.astype(np.intp)

    def substitute(self, right: Vector) -> Vector:
        """The solution without refinement."""
        solution: Vector = self._factors.solve(right)
        return solution

    def solve(self, right: Vector, accuracy: float) -> tuple[Vector, float]:
        """The solution, refined until its relative residual is `accuracy` or stops falling, and that residual."""
        scale = math.sqrt(right @ right) + 1e-300
        solution: Vector = self._factors.solve(right)
        residual = right - self._times(solution)
        error = math.sqrt(residual @ residual) / scale
        for _ in range(REFINEMENTS):
            if not error > accuracy:
                break
            refined = solution + self._factors.solve(residual)
            residual = right - self._times(refined)
            previous, error = error, math.sqrt(residual @ residual) / scale
            if not error < previous:
                return solution, previous
            solution = refined
            if error > 0.5 * previous:
                break
        return solution, error

    def _times(self, vector: Vector) -> Vector:
        product: Vector = self._upper @ vector + self._lower @ vector - self._diagonal * vector
        return product


def is_semidefinite(pattern: Pattern, upper: Vector) -> bool:
    """Whether the symmetric matrix with this upper triangle has no eigenvalue below zero, but for rounding."""
    if not upper.any():
        return True
    # With a unit diagonal, a small negative eigenvalue cannot hide beside large positive ones.
    diagonal = scatter(pattern.rows, upper * (pattern.rows == pattern.columns), pattern.shape[0])
    sizes = np.sqrt(np.abs(diagonal[pattern.rows] * diagonal[pattern.columns]))
    if not np.isfinite(upper).all() or (diagonal < 0).any() or upper[sizes == 0].any():
        return False
    solver = SymmetricSolver(diagonal.size, pattern.rows, pattern.columns)
    solver.factorise(np.full(diagonal.size, 1e-11), upper / np.where(sizes > 0, sizes, 1.0))
    return solver.positive_pivots() == diagonal.size
