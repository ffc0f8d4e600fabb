"""The safety net: IPOPT locates, on the relaxation if there are pairs."""

from __future__ import annotations

from collections.abc import Iterator

from ..._backends.ipopt import IPOPT_DIVERGING, IPOPT_INFEASIBLE, has_ipopt
from ..._rewrites.units import Scaling
from ..._support.inputs import Vector
from ..plan import Attempt
from ..run import Judged
from ..schedules import CLOSE_BY, NEAR
from ..trail import Trail
from .finish import finish
from .paths import on_branch

BUILDING = 3e-5  # seconds that IPOPT's derivatives take for each operation of the graph, which no limit can interrupt


def by_ipopt(trail: Trail, attempt: Attempt, x: Vector) -> Iterator[Judged]:
    """In the user's own units, it has IPOPT's own settings too."""
    run, model, last, is_plain = trail.run, trail.model, None, attempt.scaling is Scaling.OWN
    if run.seconds_left < BUILDING * run.model.derivatives.instructions or not has_ipopt():
        return
    for level in trail.scholtes.levels(run, x, None if is_plain else model, is_plain):
        if level.status == IPOPT_INFEASIBLE:
            trail.resist(model.scaled(level.x, level.y))
            if last is None and len(trail.resisted) > 1:
                return
        if level.status in (IPOPT_INFEASIBLE, IPOPT_DIVERGING):
            continue
        if is_plain:
            trail.scale(Scaling.MEASURED, level.x)
        last = model.scaled(level.x, level.y)
        if trail.core.distance(last) <= NEAR and (judged := finish(run, trail.core, last, None)):
            yield judged
        if run.is_feasible(level.x):
            yield (judged := run.judge(level.x, level.y))
            if judged.certificate.stationary:
                return
            break
    if last:
        yield from on_branch(trail, last, trail.nearest_branch(last), CLOSE_BY)
