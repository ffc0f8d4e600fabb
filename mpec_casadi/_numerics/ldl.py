"""Sparse LDLᵀ of symmetric matrices that share one pattern, by the core or, under heavy fill, by MUMPS.

There is no pivoting, so the ordering and the pattern of L are found once. That is safe for quasi-definite matrices,
[P Aᵀ; A −N] with P and N positive definite. Iterative refinement wins back the digits that small pivots cost.
"""

from __future__ import annotations

import ctypes
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from .._native.library import Callback, address, bundled_function, native
from .._support.inputs import Indices, Vector
from .._support.memory import require_memory
from .sparse import Pattern, scatter

# MUMPS pays for itself above this many multiplications in all, and for each unknown: see models/benchmarks/factors.py
HEAVY, HEAVY_PER_UNKNOWN = 2e7, 5000
MOST_ENTRIES = 2**31 - 1  # of L, with 32-bit indices


class SymmetricSolver:
    """For matrices given as a diagonal plus entries at fixed places of either triangle. Repeats are summed.

    Attributes:
        matrix: The core's mpec_matrix, and `arrays` what it points to, by the names of its fields.
        work: The multiplications in one factorisation.
        callback: If MUMPS factorises, the way to it.
    """

    def __init__(self, size: int, rows: Indices, columns: Indices, may_use_library: bool = True) -> None:
        self._core, count, self._positive = native(), rows.size, -1
        self.callback: Callback | None = None
        self._indices, self._numbers = np.zeros(2 * count + 3 * size + 1, np.int32), np.zeros(count + 6 * size + 1)
        self._indices[:count], self._indices[count : 2 * count] = rows, columns
        indices, numbers = address(self._indices), address(self._numbers)
        place, start, scratch = (
            indices + 8 * count,
            indices + 8 * count + 4 * size,
            np.empty(3 * size + 1 + count, np.int32),
        )
        self.matrix = matrix = self._core.Matrix(size, count, indices, indices + 4 * count, place, None, start)
        matrix.next, matrix.diagonal, matrix.entries = start + 4 * (size + 1), numbers, numbers + 8 * size
        matrix.work, self._at = numbers + 8 * (size + count), ctypes.addressof(matrix)
        if not ((amd := bundled_function("osqp", "amd_l_order")) and self._core.order(self._at, place, amd)):
            self._indices[2 * count :][minimum_degree(size, rows, columns)] = np.arange(size)
        entries = int(self._core.count(self._at, start + 4, address(scratch), MOST_ENTRIES - size, matrix.work))
        require_memory(16 * entries if entries + size <= MOST_ENTRIES else np.inf, "The factors of the Newton matrix")
        self.work, self._entries = float(self._numbers[size + count]), entries
        self._tables, self._factor = self._indices[:0], self._numbers[:0]
        if may_use_library and self.work > max(HEAVY, HEAVY_PER_UNKNOWN * size) and self._hand_over():
            return
        self._tables, self._factor = np.empty(count + 2 * entries + size + 1, np.int32), np.empty(entries + size)
        matrix.factor = address(self._factor)
        self._core.tabulate(self._at, start + 4, address(self._tables), address(scratch))

    @cached_property
    def arrays(self) -> dict[str, Any]:
        size, count, entries, found = self.matrix.size, self.matrix.count, self._entries, {"factor": self._factor}
        for block, lengths in (
            (self._indices, {"rows": count, "columns": count, "place": size, "column_start": size + 1}),
            (self._numbers, {"diagonal": size, "entries": count, "work": 5 * size}),
            (self._tables, {"slot": count, "column_rows": entries, "row_start": size + 1, "row_columns": entries}),
        ):
            found |= dict(zip(lengths, np.split(block, np.cumsum(list(lengths.values()))), strict=False))
        return found

    def check(self) -> None:
        """Raises what went wrong in MUMPS. Call it after the core has used `matrix`."""
        if self.callback:
            self.callback.check()

    def factorise(self, diagonal: Vector, entries: Vector) -> None:
        self.arrays["diagonal"][:], self.arrays["entries"][:] = diagonal, entries
        self._positive = self._core.factorise(self._at)
        self.check()

    def positive_pivots(self) -> int:
        """The number of positive eigenvalues, or -1 if the factorisation broke down."""
        return self._positive

    def solve(self, right: Vector, accuracy: float) -> Vector:
        """The solution, refined until its relative residual is `accuracy` or stops falling. NaN after a breakdown."""
        size, work, start = self.matrix.size, self.arrays["work"], self.matrix.work
        if self._positive < 0:
            return np.full(size, np.nan)
        work[3 * size : 4 * size] = right
        self._core.solve(self._at, start + 24 * size, start + 32 * size, accuracy)
        self.check()
        return work[4 * size :].copy()

    def _hand_over(self) -> bool:
        from .mumps import Mumps, load_mumps

        if load_mumps() is None:
            return False
        self.callback = Callback(Mumps(self.arrays, self.work).serve)
        self.matrix.library = self.callback.address
        return True


def minimum_degree(size: int, rows: Indices, columns: Indices) -> Indices:
    """CasADi's own order of elimination, for want of the faster AMD that comes with its wheel."""
    every = np.arange(size)  # without the diagonal, it has no room to work in and writes out of bounds
    both = (np.concatenate(parts).tolist() for parts in ((rows, columns, every), (columns, rows, every)))
    return np.array(ca.Sparsity.triplet(size, size, *both).amd())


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
