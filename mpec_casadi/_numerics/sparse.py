"""Sparse matrices as entries over a fixed pattern."""

from __future__ import annotations

from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from .._support.inputs import Indices, Vector
from .scipy_modules import scipy_module


class Pattern(NamedTuple):
    """Where the stored entries of a sparse matrix lie."""

    rows: Indices
    columns: Indices
    shape: tuple[int, int]

    @classmethod
    def of(cls, sparsity: ca.Sparsity) -> Pattern:
        packed = sparsity.compress(True)
        shape, entries = (packed[0], packed[1]), np.array(packed, np.intp)
        starts = entries[2 : 3 + shape[1]]
        return cls(entries[3 + shape[1] :], np.arange(shape[1]).repeat(starts[1:] - starts[:-1]), shape)

    def times(self, entries: Vector, vector: Vector) -> Vector:
        return scatter(self.rows, entries * vector[self.columns], self.shape[0])

    def dense(self, entries: Vector) -> Vector:
        m, n = self.shape
        return scatter(self.rows * n + self.columns, entries, m * n).reshape(m, n)

    def matrix(self, entries: Vector) -> Any:
        """As a SciPy matrix, by rows."""
        csr_matrix = scipy_module("sparse").csr_matrix
        return csr_matrix((entries, (self.rows, self.columns)), self.shape)

    def transposed_times(self, entries: Vector, vector: Vector) -> Vector:
        return scatter(self.columns, entries * vector[self.rows], self.shape[1])


def scatter(indices: Indices, weights: Vector, size: int) -> Vector:
    """A vector of `size` in which each weight is added at its index."""
    return np.bincount(indices, weights, size).astype(float, copy=False)
