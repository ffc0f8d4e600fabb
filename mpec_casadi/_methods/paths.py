"""Follow an interior path as stages of a solve."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._core.native import Event, Path
from .._support.inputs import Vector
from .plan import TIGHT
from .run import Run

DIVERGING_LEVELS, STRIDE = 3, 0.1  # x diverges if it moves at least so far on each of the last levels, and never slows


def levels(run: Run, name: str, path: Path, may_diverge: bool = True) -> Iterator[Path]:
    """The path at each tight level, with the iterations before it as one stage. Then `event` says why it ended."""
    points: list[Vector] = []
    while path.event is Event.LEVEL:
        with run.stage(name, path.model.x_scale) as log:
            path.advance(log, TIGHT)
            if path.event is not Event.LEVEL and may_diverge and _keeps_moving(points):
                path.event = Event.DIVERGED
            reached = f"reached μ = {path.state.mu:.0e}, t = {path.state.t:.0e}"
            log.outcome = reached if path.event is Event.LEVEL else path.event.name.lower()
        if path.event is Event.LEVEL:
            points.append(path.estimate.x)
            yield path


def _keeps_moving(points: list[Vector]) -> bool:
    """Where f flattens as it falls, only the accuracy asked of a level holds x back. The last level is a short one."""
    strides = (
        np.diff(np.abs(points[-2 - DIVERGING_LEVELS : -1]), axis=0) if len(points) > DIVERGING_LEVELS + 1 else None
    )
    return strides is not None and bool(((strides > STRIDE).all(axis=0) & (strides[-1] > 0.5 * strides[0])).any())
