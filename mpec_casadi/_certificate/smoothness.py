"""Whether a point's linearisation can be trusted: not on a jump, and with care at the edge of a domain."""

from __future__ import annotations

import itertools

import casadi as ca
import numpy as np

from .._model.model import Model
from .._model.structure import JUMPS, KINKS
from .._numerics.box import PROBE_TURN
from .._support.inputs import Vector
from .point import Point

DIRECTIONS = 4  # each is tried both ways, so that a jump which needs several conditions at once is met too
WIDER = 8.0  # a smooth change grows with the step, and a jump does not
NOISE = 1e-9  # the relative change that rounding may explain
INSIDE, BARELY_INSIDE = 1e-12, 1e-60  # distances from an edge, relative to the variable's resolution


def may_jump(model: Model) -> bool:
    """Kinks count, as the only ones left in a certified model are those that could not be lifted."""
    return bool(model.operations & {*JUMPS, *KINKS, ca.OP_CALL})


def find_jump(point: Point, lower: Vector, upper: Vector) -> str | None:
    """Words for a function whose value or slope jumps near the point, within these bounds. None if none does."""
    x, pattern, model = point.x, point.pattern, point.model
    here = np.concatenate([point.values, point.gradient, point.jacobian])
    owner = np.concatenate([np.arange(point.values.size), np.zeros(x.size, np.intp), 1 + pattern.rows])
    for k in range(2 * DIRECTIONS):
        turns = np.arange(1, x.size + 1) * (k // 2 + 1) * PROBE_TURN % 1
        step = (-1) ** k * point.margin[: x.size] * np.where(turns < 0.5, turns - 1, turns)
        changes = []
        for length in (1.0, WIDER):
            move = np.clip(x + length * step, lower, upper) - x
            values, *slopes = point.first(x + move)
            foreseen = np.append(point.gradient @ move, pattern.times(point.jacobian, move))
            changes.append(np.abs(np.concatenate([values - foreseen, *slopes]) - here))
        terms = np.append(np.abs(point.gradient) @ point.size, pattern.times(np.abs(point.jacobian), point.size))
        noise = NOISE * (
            np.abs(here) + terms[owner] / np.concatenate([np.ones(terms.size), point.size, point.size[pattern.columns]])
        )
        if (jumps := (changes[0] > noise) & (np.abs(changes[1] - changes[0]) < 0.1 * changes[0])).any():
            row = int(owner[jumps].min())
            causes = sorted({name for code, name in (JUMPS | KINKS).items() if code in model.operations})
            causes = [name for name in causes if name != "a comparison"] or causes or ["a function that it calls"]
            what = "a jump" if jumps[: terms.size].any() else "a kink"
            name = model.row_name(row - 1) if row else "the objective f"
            return f"{name} is not smooth here: it has {what}, from {' or '.join(causes)}"
    return None


def slopes_from_inside(point: Point, lower: Vector, upper: Vector) -> bool:
    """Give the point the slopes from just inside these bounds, where its own are not finite. Returns whether it can.

    That is sound only if a variable's slopes do not depend on how near the others are to their edges, as in √x + √y
    and unlike in √(xy). So for each bit of a variable's number, half of them go much nearer.
    """
    x, margin, pattern = point.x, point.margin[: point.x.size], point.pattern
    inward = point.resolution * np.where(x - lower <= margin, 1.0, -1.0 * (upper - x <= margin))
    singular = ~np.isfinite(point.gradient)
    singular[pattern.columns[~np.isfinite(point.jacobian)]] = True
    inward, start = inward * singular, np.where(singular, np.clip(x, lower, upper), x)
    slopes = np.concatenate(point.first(start + INSIDE * inward)[1:])
    if not np.isfinite(slopes).all():
        return False
    columns, numbers = np.concatenate([np.arange(x.size), pattern.columns]), np.cumsum(inward != 0) - 1
    for bit, side in itertools.product(range(max(int(numbers[-1]), 0).bit_length()), (0, 1)):
        nearer = (inward != 0) & (numbers >> bit & 1 == side)
        distance = np.where(nearer, np.maximum(BARELY_INSIDE, np.spacing(np.abs(start)) / point.resolution), INSIDE)
        others = np.concatenate(point.first(start + distance * inward)[1:])
        if not (np.abs(others - slopes) <= 0.5 * np.abs(slopes))[((inward != 0) & ~nearer)[columns]].all():
            return False
    exact = np.concatenate([point.gradient, point.jacobian])
    point.gradient[:], point.jacobian[:] = np.split(np.where(np.isfinite(exact), exact, slopes), [x.size])
    return True
