"""Tell what diverging iterates mean. They may be infeasible, so look for feasible points in ever wider boxes."""

from __future__ import annotations

import numpy as np

from .._core.native import Core, Path
from .._model.result import Status
from .._rewrites.scaling import Branch, Estimate
from .._support.inputs import Vector
from .paths import levels
from .plan import QUICK
from .run import Run, Stop

REACHES = (1e3, 1e6, 1e9)  # of the boxes around the start, relative to its size


def follow_outward(run: Run, core: Core, x0: Vector, branch: Branch) -> Estimate | str | None:
    """A point at which the branch's objective stops improving, or words for a divergence to a finite infimum.

    None if far points are infeasible. Stops the solve if the objective has no bound.
    """
    model, objectives = core.model, []
    for reach in REACHES:
        radius = reach * max(1.0, np.abs(x0).max())
        path = Path(core, QUICK._replace(softness=1e-6), Estimate(x0, np.zeros(model.m)), branch, radius)
        for _ in levels(run, "branch", path, may_diverge=False):
            pass
        estimate = path.estimate
        moves = np.abs(estimate.x - x0)
        if moves.max() < 0.3 * radius:
            return estimate
        f, c, _, jacobian = model.first(estimate.x)
        lower, upper = model.branch_bounds(branch)
        rounding = 1e-12 * model.jacobian_pattern.times(np.abs(jacobian), np.abs(estimate.x))
        if not (np.maximum(lower - c, c - upper) <= run.options.tolerance + rounding).all():
            return None
        objectives.append(f)
        run.offer(estimate.x * model.x_scale)
    if objectives[2] - objectives[1] <= 0.5 * (objectives[1] - objectives[0]) < 0:
        raise Stop(Status.UNBOUNDED, "The objective improves without bound at feasible points. Add bounds.")
    return diverging(run, int(moves.argmax()))


def diverging(run: Run, variable: int) -> str:
    name = run.model.name("x", variable)
    return f"The iterates diverge: the objective keeps improving, ever more slowly, as {name} grows. Give it a bound."
