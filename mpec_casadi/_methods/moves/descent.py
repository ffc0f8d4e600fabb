"""Ways down from a feasible point: into the branch that a direction of descent enters, or off a saddle."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._model.multipliers import row_multipliers
from ..._model.result import Stage
from ..._rewrites.scaling import Estimate
from ..._support.inputs import Vector
from ..plan import Attempt
from ..run import Judged
from ..trail import Trail
from .finish import finish
from .paths import on_branch


def from_feasible(trail: Trail, attempt: Attempt, x: Vector) -> Iterator[Judged]:
    """Points on its own branch that are no worse, and last the point itself."""
    run, given = trail.run, trail.run.judge(x, None)
    found = given.certificate
    start = trail.model.scaled(x, row_multipliers(found)) if found.stationarity else trail.estimate(x)
    branch = trail.nearest_branch(start)
    finished = finish(run, trail.core, start, branch)
    if finished and run.better_start(finished) is None:
        yield finished
    if not found.b_stationary:
        yield from (one for one in on_branch(trail, start, branch, attempt.schedule) if run.better_start(one) is None)
    yield given


def downhill(trail: Trail, old: Judged) -> Iterator[Judged]:
    found = old.certificate
    if found.direction is not None and not (found.stationary and _is_walled_in(trail, old, found.direction)):
        yield from _along(trail, old, found.direction)
    elif found.b_stationary and not old.is_minimum and trail.run.model.has_objective:
        point = trail.model.scaled(old.x, row_multipliers(found))
        if way_out := trail.saddles.downhill(point, found.biactive):
            trail.run.record(Stage("curve", 0, "the point is a saddle"))
            yield from on_branch(trail, Estimate(way_out[0], point.y), way_out[1], to_beat=old)


def _along(trail: Trail, old: Judged, direction: Vector) -> Iterator[Judged]:
    model, biactive = trail.model, old.certificate.biactive
    start = model.scaled(old.x, np.zeros(model.m) if old.y is None else old.y)
    _, c, _, jacobian = model.first(start.x)
    moves = model.jacobian_pattern.times(jacobian, direction / model.x_scale)
    leaves_G = np.abs(moves[model.rows.G]) > np.abs(moves[model.rows.H])
    at_lower = c[model.rows.H] - model.lbH < model.ubH - c[model.rows.H]
    branch = model.nearest_branch(c)
    branch[biactive] = (leaves_G * np.where(at_lower, -1, 1))[biactive]
    if (judged := finish(trail.run, trail.core, start, branch)) and trail.run.gain(old, judged) > 0:
        yield judged
    yield from on_branch(trail, start, branch)


def _is_walled_in(trail: Trail, old: Judged, direction: Vector) -> bool:
    """Whether the only descent is through rows with no gradient, such as x² ≤ 0, which then refuse it."""
    run, x = trail.run, old.x
    point = run.certifier.point(x, run.p, run.bounds)
    # A row of several variables, such as x y ≤ 0, may still let one of them move.
    walls = (point.held[x.size :] > 0) & (np.bincount((pattern := point.pattern).rows, minlength=point.c.size) == 1)
    c, limits = point.first(x + 1e-2 * direction)[0][1:], run.bounds.rows(run.model.sizes["h"])
    walls &= np.abs(c - np.clip(c, *limits)) > point.margin[x.size :]
    held = np.isin(np.arange(x.size), pattern.columns[walls[pattern.rows]])
    old_bounds, is_wall = run.bounds, walls[run.model.rows.g]
    bounds = old_bounds._replace(
        lbx=np.where(held, x, old_bounds.lbx),
        ubx=np.where(held, x, old_bounds.ubx),
        lbg=np.where(is_wall, -np.inf, old_bounds.lbg),
        ubg=np.where(is_wall, np.inf, old_bounds.ubg),
    )
    return bool(held.any() and run.certifier.certify(x, run.p, bounds, old.y, run.deadline, 0).b_stationary)
