"""Keep a follower true to a Problem that `replace` has changed.

Its KKT conditions are looked for among the new pairs and equations by their values at random points, which sees through
any way of writing them.
"""

from __future__ import annotations

import warnings
from typing import Any

import casadi as ca
import numpy as np

from .._support.errors import MpecError
from .._support.inputs import Vector
from .levels import Level
from .model import Model

SAMPLES = 6


@np.errstate(all="ignore")
def carried_over(level: Level, old: Model, new: Model) -> Level | None:
    """None if a convex follower is gone: its KKT conditions said all that there is to say, so nothing false follows."""
    if (found := _found(level, old, new)) is not None:
        return found
    fault = f"This change alters the KKT conditions of the follower {level.name}"
    if level.doubt:
        raise MpecError(
            f"{fault}, whose answer could then not be checked. Change the Follower, and call bilevel again."
        )
    warnings.warn(f"{fault}, so the new Problem no longer knows it as a follower.", stacklevel=4)
    return None


def _found(level: Level, old: Model, new: Model) -> Level | None:
    if (way_back := _way_back(old, new)) is None:
        return None
    inputs = [new.graph.x, new.graph.p]
    try:
        function = ca.Function("level", inputs, list(level.at(*way_back.call(inputs, True, False))))
    except RuntimeError:  # an MX graph with no scalar form
        return None
    rng, lower, upper = np.random.default_rng(0), *(np.clip(b, -1e3, 1e3) for b in new.box)
    x = rng.uniform(lower, upper, (SAMPLES, lower.size)).T
    x[:, ::2] = np.clip(new.x0[:, None] + rng.uniform(0.1, 1, x[:, ::2].shape), lower[:, None], upper[:, None])
    x += (lower == upper)[:, None] * rng.uniform(0, 0.1, x.shape)
    p = (np.ones(new.sizes["p"]) if new.p0 is None else new.p0)[:, None] + rng.uniform(
        0, 0.1, (new.sizes["p"], SAMPLES)
    )
    points = [[ca.DM(x[:, k]), ca.DM(p[:, k])] for k in range(SAMPLES)]
    (h, pairs, ranges), (_, own, own_ranges) = _rows(new, points), _rows(old, [way_back.call(one) for one in points])
    equations = np.hstack([function.call(one)[5].full() for one in points])
    count, size = level.function.nnz_out(0), level.function.nnz_out(0) + level.function.nnz_out(4) + level.kinks
    own, own_ranges = (rows[level.first_pair : level.first_pair + size] for rows in (own, own_ranges))
    if not all(_same(h, row).any() for row in equations):
        return None
    for first in np.flatnonzero(_same(pairs[: max(len(pairs) - size + 1, 0)], own[0])).tolist():
        limits = ranges[first : first + size]
        is_constant = (limits[:count, ::2] == limits[:count, :1]).all() and (
            limits[:count, 1::2] == limits[:count, 1:2]
        ).all()
        if _same(pairs[first : first + size], own).all() and is_constant and (limits == own_ranges)[count:].all():
            return level._replace(function=function, first_pair=first, lbx=limits[:count, 0], ubx=limits[:count, 1])
    return None


def _way_back(old: Model, new: Model) -> ca.Function | None:
    """The new (x, p) → the old, by their symbols, or by place where all are new. A symbol that is gone is NaN."""
    inputs, parts = [new.graph.x, new.graph.p], []
    for before, after in zip(old.graph[:2], inputs, strict=True):
        known = ca.symvar(ca.vertcat(*inputs)) if type(before) is type(after) else []
        kept = {symbol.__hash__() for symbol in known}
        gone = [symbol for symbol in ca.symvar(before) if symbol.__hash__() not in kept]
        if len(gone) == len(ca.symvar(before)) and before.numel() == after.numel():
            parts.append(after)
        elif type(before) is type(after):
            parts.append(ca.substitute([before], gone, [type(s)(ca.DM.nan(*s.shape)) for s in gone])[0])
        else:
            return None
    return ca.Function("way_back", inputs, parts)


def _rows(model: Model, points: list[list[ca.DM]]) -> tuple[Vector, Vector, Vector]:
    """With a column for each point: h, then G and H side by side, and lbH and ubH in turns."""
    c = np.hstack([model.function.call(point)[0].full()[1:] for point in points])
    bounds = [model.bound_function.call([p]) if model.bound_function else model.given_bounds for _, p in points]
    ranges = np.column_stack([ca.DM(limit).full().ravel() for one in bounds for limit in one[4:]])
    return c[model.rows.h], np.hstack([c[model.rows.G], c[model.rows.H]]), ranges


def _same(rows: Vector, others: Vector) -> Any:
    """For each row. One that is undefined everywhere equals none."""
    return np.isclose(rows, others, rtol=1e-9, atol=0, equal_nan=True).all(axis=1) & np.isfinite(rows).any(axis=1)
