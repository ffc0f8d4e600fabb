"""The cold solve of method="auto", in two loops. One runs the attempts of the plan. The other improves a point."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterable, Iterator

from .._model.result import Result, Stage
from .._support.inputs import Vector
from . import plan
from .moves import descent, equations, infeasible, paths, relaxation
from .moves.polish import caveat, polish
from .plan import Attempt, Way
from .run import Judged, Stop
from .trail import Trail

IMPROVEMENTS = 50

# Each locates points from a start, finishes them, and yields them with their certificates.
WAYS: dict[Way, Callable[[Trail, Attempt, Vector], Iterator[Judged]]] = {
    Way.PATH: paths.from_afresh,
    Way.RESUME: paths.resumed,
    Way.DESCEND: descent.from_feasible,
    Way.AFAR: equations.from_afar,
    Way.PERTURB: equations.perturbed,
    Way.PIVOT: equations.pivoted,
    Way.OVERSTEP: equations.overstepped,
    Way.NEWTON: equations.undamped,
    Way.PROVE: infeasible.over_branches,
    Way.IPOPT: relaxation.by_ipopt,
}


def search(trail: Trail) -> Result:
    idle = ""  # a condition that has failed since the last attempt, so that rows which begin with it need no look
    for attempt in plan.PLAN:
        for _ in range(0 if idle and attempt.when.startswith(idle) else attempt.times):
            if (idle := trail.unmet(attempt.when)) or (x := trail.start_of(attempt)) is None:
                break
            with trail.attempting(attempt, x):
                trail.keep(improve(trail, WAYS[attempt.way](trail, attempt, x)))
    return conclude(trail)


def improve(trail: Trail, points: Iterable[Judged]) -> Judged | None:
    """The best stationary point among these or downhill from them. None if there is none."""
    run, found, settled = trail.run, _best(trail, points), None
    for _ in range(IMPROVEMENTS):
        if found is None:
            return settled
        if found.certificate.stationary and (settled is None or _ranks(trail, settled, found)):
            settled = found
        lower = None if trail.divergence else _best(trail, descent.downhill(trail, found), found)
        # A point that is not stationary may owe its lower objective to the tolerance.
        is_firmer = lower and lower.certificate.b_stationary and not found.certificate.stationary
        found = lower if lower and (is_firmer or _ranks(trail, found, lower)) else None
    run.record(Stage("branch", 0, f"the objective still improved after {IMPROVEMENTS} changes"))
    return None


def conclude(trail: Trail) -> Result:
    run, found = trail.run, trail.solution
    if found is None or trail.beaten:
        raise infeasible.verdict(trail)
    if found.certificate.b_stationary is False:
        run.check_limits()  # it may be unimproved only for lack of time
    with contextlib.suppress(Stop):
        found = polish(run, trail.model, found)
    if found.certificate.direction is None:
        return run.solved(found, caveat(trail.model, found))
    return run.solved(found, "No decrease was found on that direction's branch.")


def _best(trail: Trail, points: Iterable[Judged], old: Judged | None = None) -> Judged | None:
    """The first that is B-stationary, or else the best feasible one. From `old`, also the first that is lower."""
    best = None
    for judged in points:
        if judged.certificate.feasible:
            if judged.certificate.b_stationary or (old and trail.run.gain(old, judged) > 0):
                return judged
            best = judged if best is None or _ranks(trail, best, judged) else best
    return best


def _ranks(trail: Trail, old: Judged, new: Judged) -> bool:
    """Whether the new one is lower, or as low and better certified."""
    return (trail.run.gain(old, new), new.strength) > (0, old.strength)
