"""Leave a point that is a minimum of the KKT form only because of the multipliers that it happens to have.

Where a follower's multipliers are not unique, others may open a way down. So the problem is linearised, and minimised
with a short step for the players' variables but any step for the multipliers. That is a linear program with pairs.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from ..._model.levels import Level
from ..._model.problem import Problem, model_of
from ..._model.result import Result
from ..._rewrites.units import units_at
from ..._support.inputs import Vector

STEP = 1e-3  # relative to a variable's size
DENSE_RANK = 400  # the most multipliers whose uniqueness is worth a test


def may_differ(problem: Problem, levels: Sequence[Level], result: Result) -> bool:
    """Whether other multipliers may fit too: the gradients of a follower's active rows and bounds are dependent."""
    if not any(level.function.nnz_out(1) for level in levels):
        return False
    model, x = model_of(problem), result.x
    first, pattern = model.derivatives.first_buffer(x, result.p), model.derivatives.jacobian_pattern
    values, _, entries = first()
    sizes, c = units_at(model, result.p, model.bounds(result.p)), values[1:]
    for level in levels:
        places, multipliers = level.places("y"), level.places("multipliers")
        optimality = model.rows.G.start + level.first_pair + np.arange(places.size)
        slack = optimality[-1] + 1 + np.arange((count := level.function.nnz_out(4)) + level.kinks)
        tight = np.abs(c[slack]) <= 1e-6 * sizes.functions[1 + slack]
        active = np.insert(tight, count, np.ones(level.function.nnz_out(5), bool))
        inside = np.minimum(x[places] - level.lbx, level.ubx - x[places]) > 1e-6 * sizes.x[places]
        rows, columns = optimality[inside], multipliers[active]
        if not columns.size:
            continue
        if columns.size > min(rows.size, DENSE_RANK):
            return True
        kept, block = (
            np.isin(pattern.rows, rows) & np.isin(pattern.columns, columns),
            np.zeros((rows.size, columns.size)),
        )
        block[np.searchsorted(rows, pattern.rows[kept]), np.searchsorted(columns, pattern.columns[kept])] = entries[
            kept
        ]
        block *= np.outer(1 / sizes.functions[1 + rows], sizes.x[columns])
        if np.linalg.matrix_rank(block, 1e-8 * np.abs(block).max()) < columns.size:
            return True
    return False


def linearised(problem: Problem, levels: Sequence[Level], result: Result) -> tuple[Problem, Vector]:
    """The problem in the step d, in which the objective's slope is relative to its size. x + lengths d is the point."""
    model, x = model_of(problem), result.x
    bounds, pattern = model.bounds(result.p), model.derivatives.jacobian_pattern
    values, gradient, entries = model.derivatives.first_buffer(x, result.p)()
    units, bounds = units_at(model, result.p, bounds), model.holding(bounds, x)
    lengths, reach = STEP * np.maximum(units.x, np.abs(x)), np.ones(x.size)
    for level in levels:
        reach[np.append(level.places("multipliers"), level.places("prices"))] = np.inf
    d, scale, rows = ca.SX.sym("d", x.size), 1 / (STEP * units.functions[1:]), model.rows
    c = (
        values[1:] * scale
        + ca.SX(ca.DM(pattern.matrix(entries * scale[pattern.rows] * lengths[pattern.columns]).tocsc())) @ d
    )
    g, h, G, H = ca.vertsplit(c, [0, *(part.stop for part in rows)])
    lower, upper = (scale * bound for bound in bounds.rows(model.sizes["h"]))
    limits: dict[str, Any] = {"lbg": lower[rows.g], "ubg": upper[rows.g], "lbH": lower[rows.H], "ubH": upper[rows.H]}
    slope = gradient * lengths / max(np.abs(gradient * lengths).max(), STEP * units.functions[0])
    limits |= {
        "lbx": np.maximum((bounds.lbx - x) / lengths, -reach),
        "ubx": np.minimum((bounds.ubx - x) / lengths, reach),
    }
    return Problem(d, f=ca.dot(ca.DM(slope), d), g=g, h=h, G=G, H=H, **limits), lengths
