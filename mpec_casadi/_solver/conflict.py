"""Shrink a proof of infeasibility to a small set of rows, bounds and pairs that conflict.

Members are left out, many at a time and then one by one, wherever the rest is still proven to admit no point.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca
import numpy as np

from .._model.members import Member, members_of
from .._model.model import Bounds
from .._model.problem import Problem, model_of, rewritten
from .._support.inputs import Vector

MOST_TRIALS, WORK = 300, 3e6  # and trials times the operations in the graph, so that a solve ends alike on any machine


def smallest_conflict(
    problem: Problem, p: Vector, suspects: Sequence[Member], is_refuted: Callable[[Problem], bool | None]
) -> tuple[list[Member], bool]:
    """With whether each member was shown to be needed. `is_refuted` gives None where it cannot tell."""
    bounds = model_of(problem).bounds(p)
    members, is_least = members_of(model_of(problem), bounds), True
    trials = min(MOST_TRIALS, max(WORK // model_of(problem).derivatives.instructions, 1))
    if fewer := list(filter(set(suspects).__contains__, members)):
        members = fewer if len(fewer) < len(members) and is_refuted(_part(problem, p, bounds, fewer)) else members
    needed, size = 0, math.ceil(len(members) / 2)
    while needed < len(members):
        if (trials := trials - 1) < 0:
            return members, False
        rest = members[:needed] + members[needed + size :]
        if verdict := bool(rest) and is_refuted(_part(problem, p, bounds, rest)):
            members, size = rest, 2 * size
        elif size == 1:
            needed, is_least = needed + 1, is_least and verdict is not None
        size = max(min(size if verdict else size // 2, (len(members) - needed + 1) // 2), 1)
    return members, is_least


def _part(problem: Problem, p: Vector, bounds: Bounds, members: list[Member]) -> Problem:
    """With no objective, and only these members."""
    kept = {part: [index for own, index in members if own == part] for part in ("g", "h", "pairs", "lbx", "ubx")}
    parts: dict[str, Any] = {"f": None, "names": None, "p0": p}
    for name, free in (("lbx", -np.inf), ("ubx", np.inf)):
        parts[name] = np.where(np.isin(np.arange(problem.x0.size), kept[name]), getattr(bounds, name), free)
    for part, rows, limits in (("g", "g", ("lbg", "ubg")), ("h", "h", ()), ("pairs", "GH", ("lbH", "ubH"))):
        parts |= {name: ca.vec(getattr(problem, name)[kept[part], 0]) if kept[part] else None for name in rows}
        parts |= {name: getattr(bounds, name)[kept[part]] for name in limits}
    return rewritten(problem, **parts)
