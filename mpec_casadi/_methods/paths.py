"""The interior paths that the methods follow, and their schedules."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._core.barrier import BarrierProblem, Layout
from .._core.interior import Level, Lost, Path, Schedule
from .._rewrites.scaling import Branch, Estimate, ScaledModel
from .._support.inputs import Vector
from .run import Run, StageLog

FIRST = Schedule(
    barrier=1.0,
    relaxation=1000.0,
    loosest=0.3,
    softness=3e-4,
    pair_softness=0.1,
    x_margin=1e-2,
    slack_margin=0.1,
    max_iterations=1000,
)
# The second is stiffer and makes the pairs choose early. It finds worse minima, but fails elsewhere.
SCHEDULES = (FIRST, replace(FIRST, barrier=0.1, relaxation=3.0, softness=1e-4, pair_softness=1e-2))
ON_BRANCH = replace(FIRST, barrier=1e-4, x_margin=1e-4, slack_margin=1e-4, max_iterations=300)
# From a feasible point, with a barrier too weak to push it out of its own valley
CLOSE_BY = replace(ON_BRANCH, barrier=1e-8, x_margin=1e-8, slack_margin=1e-8)
REOPEN = (
    replace(FIRST, barrier=1e-3, relaxation=1e3),
    replace(FIRST, barrier=1e-2, relaxation=1e4, loosest=10.0, pair_softness=100.0),
    replace(FIRST, barrier=1e-3, relaxation=1e2),
)
TIGHT = 1e-2  # the t and μ below which a level is worth a look
DIVERGING_LEVELS, STRIDE = 4, 0.1  # x diverges if it moves at least so far on each of the last levels, and never slows


class Paths:
    def __init__(self, model: ScaledModel) -> None:
        self.model = model
        self._layout: Layout | None = None

    def start(self, schedule: Schedule, start: Estimate | Vector, branch: Branch | None, reach: float = np.inf) -> Path:
        model = self.model
        if self._layout is None or not self._layout.fits(model):
            self._layout = Layout(model)
        x, y = start if isinstance(start, Estimate) else (start, None)
        box = np.maximum(model.floor, x - reach), np.minimum(model.ceiling, x + reach)
        return Path(BarrierProblem(model, self._layout, branch, box), schedule, x, y)

    def levels(self, run: Run, name: str, path: Path, may_diverge: bool = True) -> Iterator[Level]:
        """The path's tight levels, with the iterations before each recorded as one stage."""
        log: StageLog
        levels, points = path.advance(lambda z, error: log(z, error)), []
        while True:
            with run.stage(name, self.model.x_scale) as log:
                try:
                    level = next((level for level in levels if max(level.t, level.mu) <= TIGHT), None)
                    if level:
                        points.append(level.estimate.x)
                    elif may_diverge and _keeps_moving(points):
                        raise Lost("diverged", path.estimate)
                except Lost as lost:
                    log.outcome = lost.reason
                    raise
                log.outcome = f"reached μ = {level.mu:.0e}, t = {level.t:.0e}" if level else "reached the end"
            if level is None:
                return
            yield level


def _keeps_moving(points: list[Vector]) -> bool:
    """Where f flattens as it falls, only the accuracy asked of a level holds x back. The last level is a short one."""
    strides = np.diff(np.abs(points[-2 - DIVERGING_LEVELS : -1]), axis=0)
    if len(strides) < DIVERGING_LEVELS:
        return False
    return bool(((strides > STRIDE).all(axis=0) & (strides[-1] > 0.5 * strides[0])).any())
