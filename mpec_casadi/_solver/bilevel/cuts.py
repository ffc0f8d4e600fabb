"""Rows that every bilevel point meets, and that a follower's poor answer does not.

Let z(x) be any rule for the follower's variables. Wherever z(x) is feasible for it, its answer y is at least as good:

    f(x, y) ≤ f(x, z(x))      or      some row of the follower is violated at z(x).

The cut is the `min` of the two, which is lifted to a pair. For z(x) we take the better answer that was found, with one
Newton step that keeps its active rows as the others move. A row whose slope in y is constant then holds exactly. Any
other holds only to first order, so z first steps back from it, for a small part of its gain.
"""

from __future__ import annotations

from typing import NamedTuple

import casadi as ca
import numpy as np

from ..._model.levels import Level
from ..._model.problem import Problem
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
    answers = _Answers(problem, level, x, p, better, sizes)
    rule, exact = answers.rule(better)
    loss, rows = answers.at(rule)
    moves = _depends(rows, answers.inputs) & ~exact
    if not moves.any():
        return Cut(loss - REGRET / 4, False)
    violations = ca.vertcat(_some(rows, moves), -_some(rows, moves & answers.is_equation))
    return Cut(ca.fmin(loss - REGRET / 4, MARGIN - ca.mmax(violations)), True)


class _Answers:
    """A follower's functions at other answers than its own, relative to their sizes."""

    def __init__(self, problem: Problem, level: Level, x: Vector, p: Vector, better: Vector, sizes: Sizes) -> None:
        self.level, self.inputs, self.kind = level, [problem.x, problem.p], type(problem.x)
        self.x, self.p, self.places, self.aim_size = x, p, level.places("y").tolist(), sizes.aim
        span = np.maximum(np.abs(better), np.abs(better - x[self.places]))
        span[span == 0] = 1.0
        self.scale = np.concatenate([sizes.equations, sizes.inequalities, span, span])
        self.exists = np.append(np.ones(self.scale.size - 2 * span.size, bool), np.isfinite([level.lbx, level.ubx]))
        self.is_equation = np.arange(self.exists.sum()) < sizes.equations.size
        loss, rows = self.at(y := self.kind.sym("y", better.size))
        slopes = ca.jacobian(rows, y)
        self.is_flat = np.array([not ca.symvar(slopes[i, :]) for i in range(rows.numel())], bool)
        self._first = ca.Function("answer", [y, *self.inputs], [loss, rows, slopes, ca.jacobian(rows, problem.x)])

    def at(self, answer: Expression) -> tuple[Expression, Expression]:
        """What it loses by not choosing this one, and its rows there: equations, inequalities and bounds."""
        level, (x, p) = self.level, self.inputs
        moved = self.kind(x)
        moved[self.places] = answer
        own, there = level.at(x, p), level.at(moved, p)
        loss = own.aim - there.aim if level.sense else ca.dot(own.aim, own.y - answer)
        lower, upper = np.nan_to_num([level.lbx, level.ubx], posinf=0, neginf=0)
        rows = ca.vertcat(there.equations, there.inequalities, lower - answer, answer - upper)
        return loss / self.aim_size, _some(rows / self.scale, self.exists)

    def rule(self, better: Vector) -> tuple[Expression, Mask]:
        """z(x), and the rows that hold exactly along it."""
        gain, values, A, drift = self._evaluate(better)
        active, constant = self.is_equation | (values > -ACTIVE), self.kind(ca.DM(better))
        if not _depends(self.at(constant)[1], self.inputs)[active].any():
            return constant, np.zeros(active.size, bool)
        held = _independent(A, active, np.lexsort((~self.is_flat, ~self.is_equation)))
        inverse = np.linalg.pinv(A[held])
        inverse[np.abs(inverse) < 1e-13 * np.abs(inverse).max(initial=0.0)] = 0.0
        inward = -inverse @ (~self.is_flat & ~self.is_equation)[held]
        for length in 0.5 ** np.arange(24) if inward.any() else ():
            kept, values, _, _ = self._evaluate(better + length * inward)
            if kept >= (1 - STEP_BACK) * gain and (np.where(self.is_equation, abs(values), values) <= ACTIVE).all():
                constant = self.kind(ca.DM(better + length * inward))
                break
        errors = self.at(constant)[1]
        if curved := np.flatnonzero(held & ~self.is_flat).tolist():
            errors[curved] = ca.sparsify(ca.DM(drift[curved])) @ (self.inputs[0] - self.x)
        return ca.densify(constant - ca.sparsify(ca.DM(inverse)) @ _some(errors, held)), held & self.is_flat

    def _evaluate(self, answer: Vector) -> tuple[float, Vector, Vector, Vector]:
        gain, values, in_answer, in_others = (part.full() for part in self._first(answer, self.x, self.p))
        return gain.item(), values.ravel(), in_answer, in_others


def _some(rows: Expression, mask: Mask) -> Expression:
    return rows[np.flatnonzero(mask).tolist(), 0]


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
