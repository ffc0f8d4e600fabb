"""The sparsity tables that the C runtime loops over."""

from __future__ import annotations

import numpy as np

from .._numerics.ldl import SymmetricSolver
from .._rewrites.scaling import ScaledModel
from .._support.inputs import Indices


def sparsity_tables(model: ScaledModel) -> dict[str, Indices]:
    """See mpec_data.h for what each holds."""
    n, size, J, W = model.n, model.n + model.m, model.jacobian_pattern, model.hessian_pattern
    mirrored, in_J = np.flatnonzero(W.rows != W.columns), np.arange(J.rows.size)
    rows = np.concatenate([n + J.rows, J.columns, W.rows, W.columns[mirrored]])
    columns = np.concatenate([J.columns, n + J.rows, W.columns, W.rows[mirrored]])
    sources = np.concatenate([in_J, in_J, in_J.size + np.arange(W.rows.size), in_J.size + mirrored])

    every = np.arange(size)
    unknowns, equations = np.concatenate([columns, every]), size + np.concatenate([rows, every])
    order, starts, factor_rows = SymmetricSolver(2 * size, unknowns, equations).factor_pattern()
    place = np.argsort(order)
    factor_columns = np.repeat(np.arange(2 * size), np.diff(starts))
    ends = np.sort([place[unknowns], place[equations]], axis=0)
    by_rows = np.lexsort((factor_columns, factor_rows))
    return {
        "ENTRY_ROW": rows,
        "ENTRY_COLUMN": columns,
        "ENTRY_SOURCE": sources,
        "PLACE": place,
        "ENTRY_SLOT": np.searchsorted(factor_columns * 2 * size + factor_rows, ends[0] * 2 * size + ends[1]),
        "COLUMN_START": starts,
        "COLUMN_ROWS": factor_rows,
        "ROW_START": np.searchsorted(factor_rows[by_rows], np.arange(2 * size + 1)),
        "ROW_COLUMNS": factor_columns[by_rows],
    }
