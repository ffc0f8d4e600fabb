"""Branch on pairs and integer variables with local solves, for a graph that SCIP cannot express.

At a node, some pairs have chosen a side and the others keep only the bounds that all their sides share. A node's value
is that of a local minimum, so it is only a guide, and nothing is proven.
"""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Iterator

import numpy as np

from ..._backends.native import Path
from ..._model.model import Bounds
from ..._rewrites.scaling import OPEN, Branch, Estimate
from ..._support.inputs import Vector
from ..moves.levels import levels
from ..schedules import ROWS_ALONE
from .incumbent import GAP, Incumbent

NODE_BARRIER = 1e-8  # how far a local solve of a node goes
DECIDED = 1e-4  # how near a pair must be to a side, or a variable to a whole number


def branch_locally(best: Incumbent, x0: Vector) -> None:
    """Best value first. Among equal values the newest node comes first, which dives."""
    run, (*_, lbH, ubH), order = best.run, best.run.bounds, itertools.count(0, -1)
    root = np.where((lbH < ubH) & np.isfinite([lbH, ubH]).any(axis=0), OPEN, 0)
    pending = [(-math.inf, next(order), root, run.bounds, x0)]
    with run.stage("nodes") as log:
        while pending and pending[0][0] < best.value - GAP * best.size:
            value, _, branch, bounds, x = heapq.heappop(pending)
            log.count(best.value - value)
            value, x = _solve_node(best, branch, bounds, x)
            if value < best.value - GAP * best.size:
                for child in _children(best, branch, bounds, x, value > -math.inf):
                    heapq.heappush(pending, (value, next(order), *child, x))
        log.outcome = "no node is left"


def _solve_node(best: Incumbent, branch: Branch, bounds: Bounds, x: Vector) -> tuple[float, Vector]:
    """The value is +inf if the node seems infeasible, and -inf if it could not be solved."""
    model = best.auto.model
    model.load(best.run.p, bounds)
    path = Path(best.auto.tools.core, ROWS_ALONE, Estimate(x / model.x_scale, np.zeros(model.m)), branch)
    for _ in levels(best.run, "branch", path, may_diverge=False):
        if path.state.resists and path.state.mu < 1e-5:
            break
        if path.state.mu <= NODE_BARRIER:
            return model.values(path.estimate.x)[0] / model.objective_scale, path.estimate.x * model.x_scale
    return (math.inf if path.state.resists else -math.inf), np.clip(x, bounds.lbx, bounds.ubx)


def _children(
    best: Incumbent, branch: Branch, bounds: Bounds, x: Vector, solved: bool
) -> Iterator[tuple[Branch, Bounds]]:
    model, integers = best.auto.model, best.run.model.integers
    fractions, c = np.abs(x - np.rint(x))[integers], model.values(x / model.x_scale)[1]
    if fractions.max(initial=0.0) > DECIDED:
        j = integers[fractions.argmax()]
        for name, limit in (("ubx", np.floor(x[j])), ("lbx", np.ceil(x[j]))):
            if bounds.lbx[j] <= limit <= bounds.ubx[j]:
                yield branch, bounds._replace(**{name: np.where(np.arange(x.size) == j, limit, getattr(bounds, name))})
        return
    G, H, undecided = c[model.rows.G], c[model.rows.H], np.flatnonzero(branch == OPEN)
    gaps = np.abs(H - np.clip(H - G, model.lbH, model.ubH))[undecided]
    if gaps.max(initial=0.0) <= DECIDED:
        best.finish(x)
    if undecided.size and (gaps.max() > DECIDED or not solved or best.judged is None):
        pair = undecided[gaps.argmax()]
        for side in (0, *[-1] * math.isfinite(bounds.lbH[pair]), *[1] * math.isfinite(bounds.ubH[pair])):
            yield np.where(np.arange(branch.size) == pair, side, branch), bounds
