"""Sparse LDLᵀ of symmetric matrices that share one pattern, by the core or, under heavy fill, by MUMPS.

There is no pivoting, so the ordering and the pattern of L are found once. That is safe for quasi-definite matrices,
[P Aᵀ; A −N] with P and N positive definite. Iterative refinement wins back the digits that small pivots cost.
"""

from __future__ import annotations

import ctypes
from typing import Any

import numpy as np

from .._native.library import Callback, address, native
from .._support.inputs import Indices, Vector
from .._support.memory import require_memory
from .ordering import minimum_degree
from .sparse import Pattern, scatter

# MUMPS pays for itself above this many multiplications in all, and for each unknown: see models/benchmarks/factors.py
HEAVY, HEAVY_PER_UNKNOWN = 2e7, 5000
MOST_ENTRIES = 2**31 - 1  # of L, with 32-bit indices


class SymmetricSolver:
    """For matrices given as a diagonal plus entries at fixed places of either triangle. Repeats are summed.

    Attributes:
        matrix: The core's mpec_matrix, and `arrays` what it points to, by the names of its fields.
        work: The multiplications in one factorisation.
        callback: If MUMPS factorises, the way to it. Check it after the core has used `matrix`.
    """

    def __init__(self, size: int, rows: Indices, columns: Indices, may_use_library: bool = True) -> None:
        self._core, count, self._positive = native(), rows.size, -1
        self.matrix = self._core.Matrix(size, count)
        self._at = ctypes.addressof(self.matrix)
        self.arrays: dict[str, Any] = {}
        self.callback: Callback | None = None
        arrays = self._allot(np.int32, rows=count, columns=count, place=size, column_start=size + 1, next=size)
        self._allot(float, diagonal=size, entries=count, work=5 * size)
        arrays["rows"][:], arrays["columns"][:] = rows, columns
        arrays["place"][minimum_degree(size, rows, columns)] = np.arange(size)
        lengths, scratch = arrays["column_start"][1:], np.empty(3 * size + 1 + count, np.int32)
        entries = int(self._core.count(self._at, address(lengths), address(scratch), MOST_ENTRIES - size))
        require_memory(16 * entries if entries + size <= MOST_ENTRIES else np.inf, "The factors of the Newton matrix")
        self.work = 0.5 * float(np.square(lengths, dtype=float).sum())
        if may_use_library and self.work > max(HEAVY, HEAVY_PER_UNKNOWN * size) and self._hand_over():
            return
        lengths.cumsum(out=lengths)
        tables = {"slot": count, "column_rows": entries, "row_start": size + 1, "row_columns": entries}
        self._allot(np.int32, **tables)
        self._allot(float, factor=entries + size)
        self._core.tabulate(self._at, *(getattr(self.matrix, name) for name in tables), address(scratch))

    def factorise(self, diagonal: Vector, entries: Vector) -> None:
        self.arrays["diagonal"][:], self.arrays["entries"][:] = diagonal, entries
        self._positive = self._core.factorise(self._at)
        if self.callback:
            self.callback.check()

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
        if self.callback:
            self.callback.check()
        return work[4 * size :].copy()

    def _allot(self, kind: Any, **lengths: int) -> dict[str, Any]:
        block, used = np.zeros(sum(lengths.values()) + 1, kind), 0
        start = address(block)
        for name, length in lengths.items():
            self.arrays[name] = block[used : used + length]
            setattr(self.matrix, name, start + used * block.itemsize)
            used += length
        return self.arrays

    def _hand_over(self) -> bool:
        from .mumps import Mumps, load_mumps

        if load_mumps() is None:
            return False
        self.callback = Callback(Mumps(self.arrays, self.work).serve)
        self.matrix.library = self.callback.address
        return True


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
