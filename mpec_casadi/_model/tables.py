"""Write CasADi's linear lookup tables of one variable with max, so that their corners become kinks like any other.

With slopes mᵢ after the grid points gᵢ:   t(s) = t(g₀) + m₀ (s − g₀) + Σ (mᵢ − mᵢ₋₁) max(s − gᵢ, 0).
"""

from __future__ import annotations

import re
from functools import partial

import casadi as ca
import numpy as np

from .._support.inputs import Expression, Vector
from .kink_graph import KinkGraph

MOST_CORNERS = 2000  # in a model. Tables that are finer stand for smooth curves, and stay as they are.


def without_tables(function: ca.Function) -> ca.Function | None:
    """The scalar Function with no call left in it. None if it calls anything else."""
    tables = {hash(called): _table(called) for called in function.find_functions(0)}
    if not all(tables.values()):
        return None
    graph = KinkGraph(function)
    calls = {
        k: tables[hash(graph.nodes[k].which_function())] for k, code in enumerate(graph.codes) if code == ca.OP_CALL
    }
    if sum(table[0].size - 2 for table in calls.values() if table) > MOST_CORNERS:
        return None
    written = graph.replaced({}, {k: partial(_written, *table) for k, table in calls.items() if table})[0]
    return ca.Function("values", graph.inputs, [written])


def _table(function: ca.Function) -> tuple[Vector, Vector] | None:
    """The grid, and a row of values for each point. CasADi shows its grid only in generated code."""
    if function.class_name() != "LinearInterpolant" or function.nnz_in() != 1:
        return None
    generator = ca.CodeGenerator("table")
    generator.add(function)
    text = generator.dump()
    name = re.search(r"casadi_interpn\(res\[0\], 1, (\w+),", text)
    if not (listed := name and re.search(rf"\b{name[1]}\[\d+\]\s*=\s*\{{([^}}]*)\}}", text)):
        return None
    grid = np.array(listed[1].split(","), float)
    between = np.concatenate([[2 * grid[0] - grid[1]], 0.4 * grid[:-1] + 0.6 * grid[1:], [2 * grid[-1] - grid[-2]]])
    values, theirs = (function.call([ca.DM(points).T])[0].full().T for points in (grid, between))
    pieces = np.clip(np.arange(-1, grid.size), 0, grid.size - 2)
    ours = values[pieces] + (np.diff(values, axis=0).T / np.diff(grid)).T[pieces] * (between - grid[pieces])[:, None]
    return (grid, values) if np.allclose(ours, theirs, 0, 1e-9 * np.abs(theirs).max()) else None


def _written(grid: Vector, values: Vector, arguments: list[Expression]) -> list[Expression]:
    slopes = np.diff(values, axis=0).T / np.diff(grid)
    turns = np.diff(slopes, axis=1, prepend=0.0)
    turns[np.abs(turns) <= 1e-14 * np.abs(slopes)] = 0.0
    beyond = arguments[0] - ca.DM(grid[:-1])
    ramps = ca.vertcat(beyond[0], ca.fmax(beyond[1:, 0], 0))
    return ca.vertsplit(ca.DM(values[0]) + ca.sparsify(ca.DM(turns)) @ ramps)
