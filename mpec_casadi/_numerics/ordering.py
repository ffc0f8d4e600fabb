"""An order of elimination that keeps the factors sparse."""

from __future__ import annotations

import ctypes

import casadi as ca
import numpy as np

from .._native.library import address, bundled_function
from .._support.inputs import Indices


def minimum_degree(size: int, rows: Indices, columns: Indices) -> Indices:
    """By SuiteSparse's AMD in CasADi's wheel, which takes arrays and releases the GIL, or else by CasADi's own."""
    if amd := bundled_function("osqp", "amd_l_order"):
        starts, order = np.zeros(size + 1, np.int64), np.empty(size, np.int64)
        np.bincount(columns, minlength=size).cumsum(out=starts[1:])
        listed = rows[columns.argsort(kind="stable")].astype(np.int64, copy=False)
        if amd(ctypes.c_int64(size), *(ctypes.c_void_p(address(a)) for a in (starts, listed, order)), None, None) >= 0:
            return order
    every = np.arange(size)  # without the diagonal, CasADi's has no room to work in and writes out of bounds
    both = (np.concatenate(parts).tolist() for parts in ((rows, columns, every), (columns, rows, every)))
    return np.array(ca.Sparsity.triplet(size, size, *both).amd())
