"""Tell what diverging iterates mean. They may be infeasible, so look for feasible points in ever wider boxes.

"Unbounded" and "keeps improving" are claims about the model, so they rest on points that the certificate has found
feasible, and on the objective's values there.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._backends.native import Core, Path
from ..._model.result import Status
from ..._rewrites.scaling import Branch, Estimate
from ..._rewrites.units import units_from
from ..._support.inputs import INFINITE_BOUND, Vector
from ..run import Run, Stop
from ..schedules import QUICK
from .levels import levels
from .polish import projected

REACH = 1e3  # of each box, relative to the size of the point in its middle
FAR = 1e9  # times the size of the start, and at least in the user's own units
MOST_BOXES = 12
GROWN = 10  # the factor from which a variable counts as growing
STEADY = 0.95  # the share of its pace that the objective must keep, for each factor by which x grows. log x does.
REAL = 1e-6  # the least gain that is no error of a solve, relative to the objective


class Outcome(NamedTuple):
    end: Estimate | None = None  # a point at which the branch's objective stops improving
    words: str = ""  # for a divergence, if that point is no solution
    improves: bool = False  # whether feasible points show that the objective keeps improving


def follow_outward(run: Run, core: Core, x: Vector, branch: Branch) -> Outcome:
    """Stops the solve if the objective has no bound. The units grow with x."""
    model, points = core.model, []
    sizes, end = np.maximum(np.abs(x), model.x_scale), None
    for _ in range(MOST_BOXES):
        start = Estimate(x / model.x_scale, np.zeros(model.m))
        radius = REACH * max(1.0, np.abs(start.x).max())
        path = Path(core, QUICK._replace(softness=1e-6), start, branch, radius)
        for _ in levels(run, "branch", path, may_diverge=False):
            pass
        x = model.unscaled(path.estimate)[0]
        if not run.is_feasible(x):
            x = projected(run, model, x, np.zeros(model.m))
        if is_feasible := run.is_feasible(x):
            points.append(x)
            run.offer(x)
        if np.abs(path.estimate.x - start.x).max() < 0.3 * radius:
            end = path.estimate
            break
        if not is_feasible:
            break
        if (np.abs(x) > 0.3 * FAR * np.maximum(sizes, 1.0)).any():
            claim_unbounded(run, points)
            if len(points) > 2 and not _is_steady(run, points):
                break
        run.units = units_from(run.model, x, run.p, run.bounds)
        model.load(run.p, run.bounds, run.units)
    if not points or (growth := np.abs(points[-1]) / sizes).max() < GROWN:
        return Outcome(end)
    name, last = run.model.name("x", int(growth.argmax())), points[-1]
    # The last two boxes, or else the growing variables alone, from nearer in and then on to further out
    nearer, further = (
        np.where(growth < GROWN, last, last * factor) for factor in (1 / min(growth.max(), REACH), GROWN)
    )
    has_grown = len(points) > 1 and (np.abs(last) > 2 * np.abs(points[-2]))[growth.argmax()]
    before, here, after = _values(run, [nearer, last, further])
    goes_on = before - here > 1e-13 * abs(here) and after <= here
    if goes_on or (has_grown and not after > here and _gains(run, points[-2:]).all()):
        words = f"The iterates diverge: the objective keeps improving as {name} grows. Give it a bound."
        return Outcome(end, words, improves=True)
    return Outcome(end, f"The iterates diverge as {name} grows, and no stationary point was found. Give it a bound.")


def on_the_way(x: Vector) -> list[Vector]:
    """For a far point alone: the same with its largest entries smaller, and then itself."""
    far = np.abs(x) > np.sqrt(np.abs(x).max())
    return [np.where(far, x * share, x) for share in (1e-4, 1e-2, 1.0)]


def claim_unbounded(run: Run, points: list[Vector]) -> None:
    """Stops the solve if these points, each much further out than the last, show that the objective has no bound."""
    if len(points) < 3 or not (np.abs(points[-1]).max() > 0.3 * FAR and _is_steady(run, points)):
        return
    if _is_open(run, *points[-2:]) and any(map(run.is_plainly_feasible, points)):
        raise Stop(Status.UNBOUNDED, "The objective improves without bound at feasible points. Add bounds.")


def _values(run: Run, points: list[Vector]) -> Vector:
    """Of the objective, or NaN at an infeasible point."""
    return np.array([run.certifier.measure(x, run.p, run.bounds)[0] if run.is_feasible(x) else np.nan for x in points])


def _gains(run: Run, points: list[Vector]) -> Vector:
    """From each point to the next, or 0 if either is infeasible or the gain may be an error."""
    gains = -np.diff(values := _values(run, points))
    return np.where(gains > REAL * np.abs(values[1:]), gains, 0.0)


def _is_steady(run: Run, points: list[Vector]) -> bool:
    """Whether the objective keeps its pace over the last three."""
    sizes = np.abs(points[-3:])
    growing = (sizes[2] > GROWN * sizes[1]) & (sizes[1] > GROWN * sizes[0])
    if not growing.any():
        return False
    j = int((sizes[2] * growing).argmax())
    paces = _gains(run, points[-3:]) / np.diff(np.log(np.maximum(sizes[:, j], 1e-6 * np.append(sizes[1:, j], 0))))
    return bool(paces[1] >= STEADY * paces[0] > 0)


def _is_open(run: Run, before: Vector, last: Vector) -> bool:
    """Whether no bound or row that is still idle stops the growing variables, however far off it is."""
    point, step = (
        run.certifier.point(last, run.p, run.bounds),
        (last - before) * (np.abs(last) > GROWN * np.abs(before)),
    )
    limits = zip(run.bounds[:2], run.bounds.rows(run.model.sizes["h"]), strict=True)
    (lower, upper), here = map(np.concatenate, limits), np.append(last, point.c)
    moves = np.append(step, point.pattern.times(point.jacobian, step))
    terms = np.append(np.abs(step), point.pattern.times(np.abs(point.jacobian), np.abs(step)))
    room = np.where(moves > 0, upper - here, here - lower)
    # A row that only nears its limit, as 1 / x does, has less room left than its slope would cover in one more step.
    return not ((np.abs(moves) > REAL * terms) & (room > np.abs(moves)) & (room < INFINITE_BOUND)).any()
