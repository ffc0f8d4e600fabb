"""Ways to solve a square system with no objective, which is a mixed complementarity problem."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

import numpy as np

from ..._backends.pivoting import MOST_VARIABLES, Affine, Tableau
from ..._numerics.scipy_modules import scipy_module
from ..._rewrites.scaling import Estimate
from ..._support.inputs import Vector
from ..plan import Attempt
from ..run import Judged
from ..schedules import FAR, PERTURBED, REFINE, WORTH_JUDGING
from ..trail import Trail
from .finish import certified, iterate

ESCAPES = 10  # from one false minimum of ‖F‖ to a lower one
NEWTON_STEPS = 12
PIVOT_TRIES = 4  # from each basis. Each has another covering vector, or lets another pair go.


def from_afar(trail: Trail, attempt: Attempt, x: Vector) -> Iterator[Judged]:
    return _judged(trail, *iterate(trail.run, trail.core, trail.estimate(x), None, FAR))


def perturbed(trail: Trail, attempt: Attempt, x: Vector) -> Iterator[Judged]:
    point = trail.estimate(x)
    for _ in range(ESCAPES):
        with trail.run.stage("perturb", trail.model.x_scale) as log:
            escaped = trail.core.perturb(log, point, PERTURBED)
            log.outcome = "escaped" if escaped else "stalled"
        if escaped is None:
            return
        point, norm = iterate(trail.run, trail.core, escaped, None, FAR)
        yield from _judged(trail, point, norm)


def overstepped(trail: Trail, attempt: Attempt, x: Vector) -> Iterator[Judged]:
    """A root may lie a hair outside a bound, as that of a trace does below its floor."""
    run, model, room = trail.run, trail.model, trail.run.options.tolerance / 2
    free = run.bounds.lbx < run.bounds.ubx
    model.load(
        run.p, run.bounds._replace(lbx=run.bounds.lbx - room * free, ubx=run.bounds.ubx + room * free), run.units
    )
    try:
        point, norm = iterate(run, trail.core, trail.estimate(x), None, FAR)
        if norm <= WORTH_JUDGING:
            point = iterate(run, trail.core, point, None, REFINE)[0]
    finally:
        trail.load(run.units)
    if norm <= WORTH_JUDGING:
        yield run.judge(point.x * model.x_scale, None)


def undamped(trail: Trail, attempt: Attempt, x: Vector) -> Iterator[Judged]:
    """Newton's method on the nearest branch.

    The shares of a trace phase are as sensitive as its amount is small, but not to the amount itself. No scaling of
    single variables evens that out, and LM's damping swamps the step in the amount.
    """
    splu, rank = scipy_module("sparse.linalg").splu, scipy_module("sparse.csgraph").structural_rank
    run, model, point = trail.run, trail.model, trail.estimate(x)
    lower, upper = model.branch_bounds(trail.nearest_branch(point))
    x, held, free = point.x, lower == upper, model.lbx < model.ubx
    with run.stage("newton") as log, contextlib.suppress(RuntimeError):  # it is singular
        log.outcome = "stalled"
        for _ in range(NEWTON_STEPS if held.sum() == free.sum() > 0 else 0):
            _, c, _, entries = model.first(x)
            matrix, step = model.jacobian_pattern.matrix(entries)[held][:, free], np.zeros(model.n)
            matrix.eliminate_zeros()
            if not np.isfinite(entries.sum() + c.sum()) or rank(matrix) < free.sum():
                return
            step[free] = splu(matrix.tocsc()).solve((lower - c)[held])
            # Only most of the way to a bound, where a function may be undefined
            x = np.clip(x + step, x + 0.99 * (model.floor - x), x + 0.99 * (model.ceiling - x))
            log.count(float(np.linalg.norm((lower - c)[held])))
            if run.is_feasible(x * model.x_scale):
                log.outcome = "converged"
                break
    if log.outcome == "converged":
        yield run.judge(x * model.x_scale, None)


def pivoted(trail: Trail, attempt: Attempt, x: Vector) -> Iterator[Judged]:
    run, model, rng = trail.run, trail.model, np.random.default_rng(0)
    if model.n > MOST_VARIABLES:
        return
    problem, bounded = Affine.of(model), np.where(np.isfinite(model.lbH), -1, 1 * np.isfinite(model.ubH))
    for wanted in (bounded, trail.nearest_branch(trail.estimate(x))):
        run.check_limits()
        basis = problem.basis_near(wanted)
        for count in range(0 if basis is None else PIVOT_TRIES):
            branch, lets_go = basis, count % 2 and wanted.size
            # Rounding may leave the last basis a little infeasible. A fresh tableau goes on from there.
            for _ in range(3):
                point = None
                with run.stage("pivot") as log, contextlib.suppress(np.linalg.LinAlgError):
                    log.outcome, tableau = "ended on a ray", Tableau(problem, branch, rng)  # type: ignore[arg-type]
                    if lets_go:
                        branch, lets_go = tableau.lemke_howson(int(rng.integers(wanted.size)), log.count), False
                    else:
                        branch = tableau.lemke(log.count)
                    if branch is not None:
                        log.outcome, point = "reached a solution", problem.point(branch)
                if point is None:
                    break
                yield certified(run, trail.core, Estimate(point, np.zeros(model.m)), None)


def _judged(trail: Trail, point: Estimate, norm: float) -> Iterator[Judged]:
    trail.ended(point.x)
    if norm <= WORTH_JUDGING * max(1.0, np.abs(point.x).max()):
        yield certified(trail.run, trail.core, point, None)
