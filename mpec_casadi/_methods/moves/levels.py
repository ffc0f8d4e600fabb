"""Follow an interior path as stages of a solve."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._backends.native import Event, Path
from ..._support.inputs import Vector
from ..run import Run
from ..schedules import TIGHT

DIVERGING_LEVELS, STRIDE = 3, 0.1  # x diverges if it moves at least so far on each of the last levels, and never slows


def levels(run: Run, name: str, path: Path, may_diverge: bool = True) -> Iterator[Path]:
    """The path at each tight level, with the iterations before it as one stage. Then `event` says why it ended."""
    points: list[Vector] = []
    while path.event is Event.LEVEL:
        with run.stage(name, path.model.x_scale) as log:
            path.advance(log, TIGHT)
            if may_diverge and _keeps_moving(
                [*points, path.estimate.x] if path.event is Event.LEVEL else points[:-1], path
            ):
                path.event = Event.DIVERGED
            reached = f"reached μ = {path.state.mu:.0e}, t = {path.state.t:.0e}"
            log.outcome = reached if path.event is Event.LEVEL else path.event.name.lower()
        if path.event is Event.LEVEL:
            points.append(path.estimate.x)
            yield path


def _keeps_moving(points: list[Vector], path: Path) -> bool:
    """Where f flattens as it falls, only the accuracy asked of a level holds x back."""
    if len(points) <= DIVERGING_LEVELS:
        return False
    strides = np.diff(np.abs(points[-1 - DIVERGING_LEVELS :]), axis=0)
    # While the path goes on, only a quickening counts.
    slowing = 2.0 if path.event is Event.LEVEL else 0.5
    return bool(((strides > STRIDE).all(axis=0) & (strides[-1] > slowing * strides[0])).any())
