"""Locate a point along an interior path, and try to finish from each tight level."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._backends.native import Event, Path, Schedule
from ..._model.result import Stage
from ..._rewrites.scaling import Branch, Estimate
from ..._rewrites.units import Scaling
from ..._support.inputs import Vector
from ..plan import Attempt
from ..run import Judged
from ..schedules import NEAR, ON_BRANCH, SETTLED, STUCK
from ..trail import Trail
from .finish import as_it_is, certified, converge, finish
from .levels import levels
from .unbounded import follow_outward

SECOND_WIND = 5  # how many times its iterations a path may take when it is resumed
OUTGROWN, RESCALES = 1e3, 2  # a path takes new units when x is this much larger than its own, and at most so often
DEEPEST, DEEPER = 1e-15, 50  # the level, and the iterations that it may take
SETBACKS = 2  # stationary points that are no better, after which a descent is given up


def from_afresh(trail: Trail, attempt: Attempt, x: Vector) -> Iterator[Judged]:
    path = trail.path(attempt.schedule._replace(least_pace=trail.crawling), x)
    return _rival(trail, path, trail.solution) if trail.solution else _follow(trail, path, may_pause=True)


def resumed(trail: Trail, attempt: Attempt, x: Vector) -> Iterator[Judged]:
    trail.paused.sort(key=lambda one: one[0].state.pace < trail.crawling)
    path, units = trail.paused.pop(0)
    trail.load(units)
    path.state.pace, path.state.schedule.least_pace = 1.0, STUCK
    path.event, path.state.schedule.max_iterations = Event.LEVEL, SECOND_WIND * path.schedule.max_iterations
    return _rival(trail, path, trail.solution) if trail.solution else _follow(trail, path)


def on_branch(
    trail: Trail,
    start: Estimate,
    branch: Branch,
    schedule: Schedule = ON_BRANCH,
    to_beat: Judged | None = None,
    may_diverge: bool = True,
) -> Iterator[Judged]:
    """The NLP in which each pair has chosen. LM may pull an early level back to `to_beat`, so the path then goes on."""
    run, core, setbacks = trail.run, trail.core, 0
    path = Path(core, schedule, start._replace(y=np.clip(start.y, -1e3, 1e3)), branch)
    for _ in levels(run, "branch", path):
        judged = finish(run, core, path.estimate, branch) if _is_near(trail, path) else None
        if judged and judged.certificate.stationarity:
            if to_beat is None or run.gain(to_beat, judged) > 0:
                yield judged
                return
            if (setbacks := setbacks + 1) > SETBACKS:
                return
    if path.event is Event.DIVERGED and may_diverge:
        yield from _diverged(trail, branch)
        return
    trail.ended(path.estimate.x)
    yield as_it_is(run, core, path.estimate)


def _follow(trail: Trail, path: Path, may_pause: bool = False, rescales: int = 0) -> Iterator[Judged]:
    run, model, size = trail.run, trail.model, max(1.0, np.abs(path.estimate.x).max())
    outgrown = 0  # levels. Starting afresh loses the path, so it first gets one more to finish on.
    for _ in levels(run, "relax", path, may_diverge=not trail.square):
        if end := _converge(trail, path):
            yield (judged := certified(run, trail.core, *end))
            if judged.certificate.stationarity and judged.certificate.direction is not None:
                return  # tighter levels would lead to the same point
        outgrown += np.abs(path.estimate.x).max() > OUTGROWN * size
        if outgrown > 1 and not trail.square:
            if rescales == RESCALES:
                yield from _diverged(trail, trail.nearest_branch(path.estimate))
                return
            run.record(Stage("rescale", 0, "the sizes here are far from those at the start"))
            trail.scale(Scaling.FITTED, there := path.estimate.x * model.x_scale)
            onward = trail.path(path.schedule._replace(barrier=1e-3, x_margin=1e-3), there)
            yield from _follow(trail, onward, may_pause, rescales + 1)
            return
    trail.ended(path.estimate.x)
    if path.event is Event.INFEASIBLE or path.state.resists:
        trail.resist(path.estimate)
    if may_pause and path.event is Event.ITERATION_LIMIT and path.state.t + path.state.mu > 1e-8:
        trail.paused.append((path, run.units))
    elif path.event is Event.DIVERGED and not trail.square:
        yield from _diverged(trail, trail.nearest_branch(path.estimate))
    elif path.event is not Event.INFEASIBLE and not trail.square:
        if path.event is Event.END and not trail.paired:
            # LM could not finish, as on a degenerate model. Deeper levels tell the bounds with tiny multipliers.
            path.event, path.state.schedule.last = Event.LEVEL, DEEPEST
            path.state.schedule.max_iterations = path.state.iterations + DEEPER
            for _ in levels(run, "relax", path, may_diverge=False):
                pass
            yield as_it_is(run, trail.core, path.estimate)
        yield from on_branch(trail, path.estimate, trail.nearest_branch(path.estimate))


def _rival(trail: Trail, path: Path, old: Judged) -> Iterator[Judged]:
    """Tightening only raises f, so the path is left as soon as it is no lower than `old`."""
    run, model = trail.run, trail.model
    to_beat = run.model.sign * old.certificate.objective * model.objective_scale
    for _ in levels(run, "reopen", path):
        if model.values(path.estimate.x)[0] - path.state.mu * path.state.gaps > to_beat:
            return
        if end := _converge(trail, path):
            if model.values(end[0].x)[0] < to_beat - 1e-7 * abs(to_beat):
                yield from (new for new in [certified(run, trail.core, *end)] if new.certificate.b_stationary)
            return


def _is_near(trail: Trail, path: Path) -> bool:
    return path.state.level < 1e-9 or trail.core.distance(path.estimate) <= NEAR


def _converge(trail: Trail, path: Path) -> tuple[Estimate, Branch | None] | None:
    """The free system has only S-stationary solutions, so a fixed branch gets a try too."""
    if not _is_near(trail, path):
        return None
    if point := converge(trail.run, trail.core, path.estimate, None):
        return point, None
    if not (trail.paired and trail.run.model.has_objective) or path.state.t > SETTLED:
        return None
    point = converge(trail.run, trail.core, path.estimate, branch := trail.nearest_branch(path.estimate))
    return point and (point, branch)


def _diverged(trail: Trail, branch: Branch) -> Iterator[Judged]:
    trail.scale(Scaling.FITTED, trail.x0)  # the boxes begin at the start, whatever sizes the path has grown to
    outcome = follow_outward(trail.run, trail.core, trail.x0, branch)
    if outcome.end:
        for judged in on_branch(trail, outcome.end, branch, may_diverge=False):
            if judged.certificate.b_stationary:
                yield judged
    trail.remark = outcome.words or trail.remark
    trail.divergence = outcome.words * outcome.improves or trail.divergence
