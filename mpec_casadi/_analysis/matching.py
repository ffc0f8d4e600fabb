"""The coarse decomposition of Dulmage and Mendelsohn.

Match as many rows with columns as can be. A row that is left over is overdetermined, and so is each that can take its
place along an alternating path. The same holds for columns. Neither set depends on the matching.
"""

from __future__ import annotations

import numpy as np

from .._numerics.scipy_modules import scipy_module
from .._numerics.sparse import Pattern
from .._support.inputs import Indices, Mask


def loose_parts(rows: Indices, columns: Indices, shape: tuple[int, int]) -> tuple[Mask, Mask]:
    """The rows and the columns that some maximum matching leaves out."""
    matrix = Pattern(rows, columns, shape).matrix(np.ones(rows.size))
    row_of = scipy_module("sparse.csgraph").maximum_bipartite_matching(matrix, "row")
    column_of, matched = np.full(shape[0], -1), np.flatnonzero(row_of >= 0)
    column_of[row_of[matched]] = matched
    return _reached(rows, row_of[columns], column_of < 0), _reached(columns, column_of[rows], row_of < 0)


def _reached(sources: Indices, targets: Indices, starts: Mask) -> Mask:
    """Along these edges. A target of −1 is none."""
    root, first, edges = starts.size, np.flatnonzero(starts), targets >= 0
    ends = np.append(sources[edges], np.full(first.size, root)), np.append(targets[edges], first)
    graph = Pattern(*ends, (root + 1, root + 1)).matrix(np.ones(ends[0].size))
    reached = np.zeros(root + 1, bool)
    reached[scipy_module("sparse.csgraph").breadth_first_order(graph, root, return_predecessors=False)] = True
    return reached[:-1]
