"""What a failed search may say. For affine rows and pairs it can prove that they admit no point, or find one.

A linear program minimises the total violation of the rows on a branch. Its duals y prove that branch empty if

    max over the bounds of x and c of  yᵀ(c − c(0)) − (Jᵀy)ᵀx  <  0,

which is checked here, since the program's own tolerances mean nothing on badly conditioned data.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._backends.native import Event
from ..._model.members import pulled
from ..._model.result import Status
from ..._numerics.linear_program import LinearProgram
from ..._numerics.scipy_modules import scipy_module
from ..._rewrites.scaling import OPEN, ScaledModel
from ..._support.inputs import Vector
from ..literature.scholtes import INFEASIBLE
from ..plan import Attempt, Way
from ..run import Judged, Run, Stop
from ..schedules import ROWS_ALONE
from ..trail import Trail
from .levels import levels

WORK = 30_000  # programs times rows
MOST_PROGRAMS = 300
CANCELLED = 1e-13  # an entry of Jᵀy that counts as 0, beside its terms
VIOLATED = 1e-7  # the least total violation that is worth a proof
RUNAWAY = 10  # the growth of a variable after which it is suspected of diverging
NOT_FOUND = "No solution was found, but one may exist. Try another start."


def verdict(trail: Trail) -> Stop:
    run = trail.run
    if trail.solution:
        return Stop(Status.STALLED, "The start is better than any stationary point that was found.")
    if trail.divergence:
        return Stop(Status.STALLED, trail.divergence)
    if not trail.square:
        if trail.refuted and not (trail.affine and trail.paired):
            return Stop(Status.INFEASIBLE, INFEASIBLE, suspects=trail.suspects)
        return Stop(Status.STALLED, trail.remark or "No stationary point was found. Try another start.")
    if not trail.affine and (Way.IPOPT in trail.resisted or len(trail.resisted) > 1) and _rows_resist(trail):
        return Stop(
            Status.INFEASIBLE,
            f"Even without the pairs, the violation has a local minimum. {NOT_FOUND}",
            suspects=trail.suspects,
        )
    if (x := trail.closest()) is not None:
        growth = np.abs(x) / np.maximum(np.abs(trail.x0), 1.0)
        here, further = (
            run.certifier.measure(x * factor ** (growth > RUNAWAY), run.p, run.bounds)[1]
            for factor in (1.0, RUNAWAY**2)
        )
        if further < 0.5 * here:
            name = run.model.name("x", int(growth.argmax()))
            return Stop(Status.STALLED, f"The residual fades only as {name} diverges to infinity. {NOT_FOUND}")
    return Stop(Status.STALLED, NOT_FOUND)


def _rows_resist(trail: Trail) -> bool:
    """Whether the rows alone, with no products, seem to admit no point, from the start and from the closest point."""
    for x in (trail.x0, trail.closest()):
        path = trail.path(ROWS_ALONE, trail.x0 if x is None else x)
        for _ in levels(trail.run, "relax", path, False):
            if path.state.give < 1e-9:
                return False
        if not (path.event is Event.INFEASIBLE or path.state.resists):
            return False
    return True


def over_branches(trail: Trail, attempt: Attempt, x: Vector) -> Iterator[Judged]:
    if found := branch_search(trail.run, trail.model):
        yield found


def branch_search(run: Run, model: ScaledModel) -> Judged | None:
    """A feasible point, or None if that stays open. Stops the solve with the proof if there is none."""
    sparse = scipy_module("sparse")
    n, m = model.n, model.m
    _, constants, _, entries = model.first(np.zeros(n))
    blocks: Any = [model.jacobian_pattern.matrix(entries), sparse.eye(m), -sparse.eye(m)]
    box = np.append(model.lbx, np.zeros(2 * m)), np.append(model.ubx, np.full(2 * m, np.inf))
    program = LinearProgram(sparse.hstack(blocks), np.append(np.zeros(n), np.ones(2 * m)), box)
    used = np.zeros(m), np.zeros(n), np.zeros(n)  # by any proof: the rows, and the lower and the upper bounds
    pending, proven, programs = [np.where(model.lbH < model.ubH, OPEN, 0)], True, 0
    with run.stage("prove") as log:
        while pending and programs < min(MOST_PROGRAMS, 1 + WORK // m):
            branch, programs = pending.pop(), programs + 1
            lower, upper = (bound - constants for bound in model.node_bounds(branch))
            x, y, optimal, *_ = program.solve((lower, upper), run.deadline)
            log.count(violation := float(x[n:].sum()))
            if not optimal or violation > VIOLATED:
                proven &= optimal and _is_empty(model, entries, y, lower, upper)
                slope = model.jacobian_pattern.transposed_times(entries, y)
                used = np.maximum(used[0], np.abs(y)), np.maximum(used[1], slope), np.minimum(used[2], slope)
                continue
            c = model.values(x := x[:n])[1]
            G, H = c[model.rows.G], c[model.rows.H]
            gaps = np.abs(H - np.clip(H - G, model.lbH, model.ubH)) * (branch == OPEN)
            if gaps.max(initial=0.0) <= 1e-9:
                if (judged := run.judge(x * model.x_scale, None)).certificate.feasible:
                    return judged
                proven = False
                continue
            pair = gaps.argmax()
            used[0][model.rows.G.start + pair] = 1.0
            for side, bound in ((0, 0.0), (-1, model.lbH[pair]), (1, model.ubH[pair])):
                if np.isfinite(bound):
                    pending.append(np.where(np.arange(branch.size) == pair, side, branch))
        log.outcome = "no branch is left" if proven and not pending else "undecided"
    if pending or not proven:
        return None
    reason = (
        "The rows and bounds admit no point" if programs == 1 else "No choice of sides for the pairs admits a point"
    )
    suspects = [member for slope in used[1:] for member in pulled(model.source, used[0], slope, 1e-12)]
    raise Stop(Status.INFEASIBLE, f"{reason}, as is proven by linear programming.", True, suspects)


def _is_empty(model: ScaledModel, entries: Vector, y: Vector, lower: Vector, upper: Vector) -> bool:
    y = np.where(np.isfinite(np.where(y > 0, upper, lower)) & (np.abs(y) > 1e-12), y, 0.0)
    slope = model.jacobian_pattern.transposed_times(entries, y)
    terms = model.jacobian_pattern.transposed_times(np.abs(entries), np.abs(y))
    weights = np.append(-slope * (np.abs(slope) > CANCELLED * terms), y)
    reached = (
        np.where(weights > 0, np.append(model.ubx, upper), np.append(model.lbx, lower))[weights != 0]
        * weights[weights != 0]
    )
    return bool(reached.sum() < -1e-9 * np.abs(reached).sum())
