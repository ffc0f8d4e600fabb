"""Rows that every bilevel point meets, and that a follower's poor answer does not.

Let z(x) be any rule for the follower's variables. Wherever z(x) is feasible for it, its answer y is at least as good:

    f(x, y) ≤ f(x, z(x))      or      some row of the follower is violated at z(x).

The cut is the `min` of the two, which is lifted to a pair. For z(x) we take the better answer that was found, with one
Newton step that keeps its active rows as the others move. A row whose slope in y is constant then holds exactly. Any
other would be violated at once, so z first steps back from it, for a small part of its gain.

The KKT conditions of curved rows may fail at a follower's optimum. Fritz John's cannot, so bounds are proven on those:
they weigh the objective's gradient with a λ₀ ≥ 0, which adds up to 1 with the sizes of the curved rows' multipliers.
"""

from __future__ import annotations

from typing import NamedTuple

import casadi as ca
import numpy as np

from ..._model.levels import Level
from ..._model.problem import Problem, model_of
from ..._model.structure import has_degree
from ..._support.inputs import Expression, Indices, Mask, Vector
from .answers import REGRET, Sizes

MARGIN = 3e-6  # by which a row counts as violated, relative to its size: well beyond the tolerance of a solve
ACTIVE = 1e-7
STEP_BACK = 0.1  # the share of its gain that an answer gives up for room


class Cut(NamedTuple):
    row: Expression  # ≤ 0
    is_conditional: bool


def cut(problem: Problem, level: Level, x: Vector, p: Vector, better: Vector, sizes: Sizes) -> Cut:
    """`better` is the follower's better answer at x."""
    kind, places, inputs = type(problem.x), level.places("y").tolist(), [problem.x, problem.p]
    own, y = level.at(*inputs), kind.sym("y", len(places))

    def with_answer(answer: Expression) -> tuple[Expression, Expression]:
        """What the follower loses by not choosing it, and its rows ≤ 0 there: first the equations, last its bounds."""
        moved = kind(problem.x)
        moved[places] = answer
        there = level.at(moved, problem.p)
        loss = own.aim - there.aim if level.sense else ca.dot(own.aim, own.y - answer)
        limits = [
            (answer - np.nan_to_num(bound, posinf=0, neginf=0)) * sign
            for bound, sign in ((level.lbx, -1), (level.ubx, 1))
        ]
        rows = ca.vertcat(there.equations, there.inequalities, *limits)
        return loss / sizes.aim, (rows / scale)[np.flatnonzero(exists).tolist(), 0]

    span = np.maximum(np.abs(better), np.abs(better - x[places])) + (better == x[places]) * (better == 0)
    scale = np.concatenate([sizes.equations, sizes.inequalities, span, span])
    exists = np.concatenate([np.ones(scale.size - 2 * span.size, bool), np.isfinite(level.lbx), np.isfinite(level.ubx)])
    loss, rows = with_answer(y)
    slopes = ca.jacobian(rows, y)
    evaluate = ca.Function("answer", [y, *inputs], [loss, rows, slopes])
    gain, values, A = (part.full() for part in evaluate(better, x, p))
    is_equation = np.arange(values.size) < sizes.equations.size
    is_flat = np.array([not ca.symvar(slopes[i, :]) for i in range(values.size)], bool)
    active = is_equation | (values.ravel() > -ACTIVE)
    answer: Expression = kind(ca.DM(better))
    exact = np.zeros(values.size, bool)
    if (moves := _depends(with_answer(answer)[1], inputs))[active].any():
        held = _independent(A, active, np.lexsort((~is_flat, ~is_equation)))
        inverse, exact = np.linalg.pinv(A[held]), held & is_flat
        inward = -inverse @ (~is_flat & ~is_equation)[held]
        for length in 0.3 ** np.arange(14) if inward.any() else ():
            kept, reached, _ = (part.full().ravel() for part in evaluate(better + length * inward, x, p))
            if (
                kept[0] >= (1 - STEP_BACK) * gain[0, 0]
                and (np.where(is_equation, np.abs(reached), reached) <= ACTIVE).all()
            ):
                better, active = better + length * inward, is_equation | exact
                break
        answer = kind(ca.DM(better))
        if (restored := (exact | is_equation)[held]).any():
            errors = with_answer(answer)[1][np.flatnonzero(held)[restored].tolist(), 0]
            inverse[np.abs(inverse) < 1e-13 * np.abs(inverse).max()] = 0.0
            answer = ca.densify(answer - ca.sparsify(ca.DM(inverse[:, restored])) @ errors)
    loss, rows = with_answer(answer)
    moves = _depends(rows, inputs) & ~exact
    conditions = ca.vertcat(
        *(rows[np.flatnonzero(mask).tolist(), 0] * sign for mask, sign in ((moves, 1), (moves & is_equation, -1)))
    )
    row = loss - REGRET / 4
    return Cut(ca.fmin(row, MARGIN - ca.mmax(conditions)) if moves.any() else row, bool(moves.any()))


def _depends(rows: Expression, inputs: list[Expression]) -> Mask:
    return np.array(ca.which_depends(rows, ca.vcat(inputs), 1, True), bool) if rows.numel() else np.zeros(0, bool)


def _independent(A: Vector, among: Mask, order: Indices) -> Mask:
    """As many of these rows as are linearly independent, taken in that order."""
    taken, basis = np.zeros(among.size, bool), np.zeros((0, A.shape[1]))
    for i in order[among[order]]:
        rest = A[i] - basis.T @ (basis @ A[i])
        if (length := np.linalg.norm(rest)) > 1e-8 * np.linalg.norm(A[i]):
            taken[i], basis = True, np.vstack([basis, rest / length])
    return taken


class FritzJohn(NamedTuple):
    """A problem whose last variables are the λ₀ of these followers."""

    problem: Problem
    levels: list[Level]

    def back(self, x: Vector) -> Vector:
        x, weights = np.split(x.copy(), [x.size - len(self.levels)])
        for level, weight in zip(self.levels, weights, strict=True):
            x[level.places("multipliers")] /= max(weight, 1e-8)
        return x


def fritz_john(problem: Problem, levels: list[Level]) -> FritzJohn:
    """A follower whose duals are in use keeps its KKT conditions, as it has no prices without them."""
    kind, G, changed, weights, sums = type(problem.x), problem.G + 0, [], [], []
    for level in levels:
        parts, y = level.at(problem.x, problem.p), level.places("y").tolist()
        scalar = level.function.expand() if model_of(problem).derivatives.is_scalar else None
        if scalar is None or parts.prices.numel():
            continue
        own = level._replace(function=scalar).at(*(inputs := scalar.sx_in()))
        rows = ca.vertsplit(ca.vertcat(own.inequalities, own.equations))
        if not (curved := [i for i, row in enumerate(rows) if not has_degree(row, own.y, 1)]):
            continue
        gradient = ca.gradient(own.aim, own.y) if level.sense else own.aim
        weights.append(weight := kind.sym("weight"))
        pairs = slice(level.first_pair, level.first_pair + len(y))
        G[pairs] = (
            G[pairs]
            - (1 - weight) * ca.Function("slope", inputs, [gradient]).call([problem.x, problem.p], True, False)[0]
        )
        count = parts.inequalities.numel()
        sums.append(
            weight + sum(parts.multipliers[i] if i < count else ca.fabs(parts.multipliers[i]) for i in curved) - 1
        )
        changed.append(level)
    if not changed:
        return FritzJohn(problem, [])
    added = {"x0": 1.0, "lbx": 0.0, "ubx": 1.0, "integer": 0.0}
    longer = {name: ca.vertcat(getattr(problem, name) * 1.0, [value] * len(changed)) for name, value in added.items()}
    return FritzJohn(problem.replace(x=[problem.x, *weights], G=G, h=[problem.h, *sums], names=None, **longer), changed)
