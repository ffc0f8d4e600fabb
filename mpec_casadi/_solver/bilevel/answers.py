"""A follower's own problem with the other players held still, and whether it can do better there."""

from __future__ import annotations

from typing import NamedTuple

import casadi as ca
import numpy as np

from ..._model.levels import Level
from ..._model.model import Model
from ..._model.problem import Problem
from ..._numerics.box import probe_step
from ..._rewrites.units import units_at
from ..._support.inputs import Vector

REGRET = 1e-6  # the gain from another answer that does not count, relative to the size of the follower's objective


class Sizes(NamedTuple):
    """How much the follower's functions change over a step of the variables' own size."""

    aim: float
    inequalities: Vector
    equations: Vector


def alone(problem: Problem, level: Level, x: Vector, p: Vector) -> Problem:
    """It minimises. For a variational inequality, its objective is F(x)ᵀy."""
    kind, places = type(problem.x), level.places("y")
    y, held = kind.sym("y", places.size), kind(ca.DM(x))
    held[places.tolist()] = y
    parts = level.at(held, kind(ca.DM(p)))
    f = parts.aim if level.sense else ca.dot(level.at(ca.DM(x), ca.DM(p)).aim, y)
    return Problem(y, f=f, g=parts.inequalities, h=parts.equations, lbx=level.lbx, ubx=level.ubx, x0=x[places])


@np.errstate(all="ignore")
def sizes_at(model: Model, level: Level, x: Vector, p: Vector) -> Sizes:
    bounds, places = model.bounds(p), level.places("y")
    step = probe_step(x, bounds.lbx, bounds.ubx, 0.5 * np.maximum(units_at(model, p, bounds).x, np.abs(x)))
    own = np.where(np.isin(np.arange(x.size), places), step, 0.0)

    def values(at: Vector) -> list[Vector]:
        return [np.ravel(part.full()) for part in level.at(ca.DM(at), ca.DM(p))[3:6]]

    changes = []
    for share in (1.0, 0.3, 0.01):
        here, others, mine, both = (values(x + share * move) for move in (0 * step, step - own, own, step))
        # Terms in the others' variables alone say nothing of what the follower can gain.
        gains = (
            [mine[0] - here[0], both[0] - others[0]]
            if level.sense
            else [np.abs(v[0]) @ np.abs(own[places]) for v in (here, both)]
        )
        rows = [np.maximum(np.abs(mine[k] - here[k]), np.abs(others[k] - here[k])) for k in (1, 2)]
        changes.append(np.nan_to_num(np.concatenate([[np.abs(gains).max()], *rows]), posinf=0.0))
    largest = np.max(changes, axis=0)
    largest[largest == 0] = 1.0
    objective, count = abs(float(here[0][0])) if level.sense else 0.0, 1 + here[1].size
    return Sizes(max(min(largest[0], max(1.0, objective)), 1e-7 * objective), largest[1:count], largest[count:])
