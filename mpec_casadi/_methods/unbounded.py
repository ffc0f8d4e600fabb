"""Tell what diverging iterates mean. They may be infeasible, so look for feasible points in ever wider boxes."""

from __future__ import annotations

import numpy as np

from .._core.native import Core, Path
from .._model.result import Status
from .._rewrites.scaling import Branch, Estimate
from .._rewrites.units import natural_units
from .._support.inputs import Vector
from .paths import levels
from .plan import QUICK
from .run import Run, Stop

REACH = 1e3  # of each box, relative to the size of the point in its middle
FAR = 1e9  # times the size of the start, and at least in the user's own units
MOST_BOXES = 12


def follow_outward(run: Run, core: Core, x: Vector, branch: Branch) -> Estimate | str | None:
    """A point at which the branch's objective stops improving, or words for a divergence to a finite infimum.

    None if far points are infeasible. Stops the solve if the objective has no bound. The units grow with x.
    """
    model, objectives = core.model, []
    far = FAR * np.maximum(np.maximum(np.abs(x), model.x_scale), 1.0)
    for _ in range(MOST_BOXES):
        start = Estimate(x / model.x_scale, np.zeros(model.m))
        path = Path(
            core, QUICK._replace(softness=1e-6), start, branch, radius := REACH * max(1.0, np.abs(start.x).max())
        )
        for _ in levels(run, "branch", path, may_diverge=False):
            pass
        if np.abs(path.estimate.x - start.x).max() < 0.3 * radius:
            return path.estimate
        f, c, _, jacobian = model.first(path.estimate.x)
        lower, upper = model.branch_bounds(branch)
        rounding = 1e-12 * model.jacobian_pattern.times(np.abs(jacobian), np.abs(path.estimate.x))
        if not (np.maximum(lower - c, c - upper) <= run.options.tolerance + rounding).all():
            return None
        objectives.append(f / model.objective_scale)
        run.offer(x := path.estimate.x * model.x_scale)
        if len(objectives) > 2 and (np.abs(x) > 0.3 * far).any():
            break
        model.load(run.p, run.bounds, natural_units(run.model, x, run.p, run.bounds))
    if objectives[-1] - objectives[-2] <= 0.5 * (objectives[-2] - objectives[-3]) < 0:
        raise Stop(Status.UNBOUNDED, "The objective improves without bound at feasible points. Add bounds.")
    return diverging(run, int(np.abs(x / far).argmax()))


def diverging(run: Run, variable: int) -> str:
    name = run.model.name("x", variable)
    return f"The iterates diverge: the objective keeps improving, ever more slowly, as {name} grows. Give it a bound."
