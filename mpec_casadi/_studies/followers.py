"""Check an answer to a bilevel problem by solving each follower again, with the other players held still."""

from __future__ import annotations

from dataclasses import dataclass

import casadi as ca
import numpy as np

from .._builders.bilevel import Follower
from .._certificate.certify import certify
from .._model.problem import Problem, origin_of
from .._model.result import Result
from .._solver.solver import solve
from .._support.errors import MpecError
from .._support.inputs import Vector

REGRET = 1e-6  # the relative gain from another answer that does not count


@dataclass(frozen=True, eq=False)
class FollowerCheck:
    """`best` is the best objective found for the follower alone, at `x`. For a variational inequality, that is F(y)ᵀx.

    `optimal` is False if that beats the answer, or the answer is infeasible for it. None means that no solve succeeded.
    """

    name: str
    objective: float
    best: float
    x: Vector
    optimal: bool | None


def check_followers(result: Result, *, starts: int = 10, seed: int = 0) -> list[FollowerCheck]:
    """A check for each follower of a problem from `bilevel`. For a nonconvex one, `optimal` is only evidence."""
    if not isinstance(result, Result) or result.problem is None or not origin_of(result.problem).followers:
        raise MpecError("check_followers needs the Result of a problem from bilevel, or from_pyomo with followers.")
    return [_check(result, result.problem, level, starts, seed) for level in origin_of(result.problem).followers]


def _check(result: Result, problem: Problem, level: Follower, starts: int, seed: int) -> FollowerCheck:
    kind, answer = type(problem.x), np.atleast_1d(result.value(level.x))
    everyone = ca.Function(
        "level", [problem.x, problem.p], [level.x, level.F if level.f is None else level.f, level.g, level.h]
    )
    y, held = kind.sym("y", answer.size), kind(ca.DM(result.x))
    held[everyone.jac_sparsity(0, 0).T.row()] = y
    _, f, g, h = everyone.call([held, kind(ca.DM(result.p))])
    if level.f is None:
        f = ca.dot(ca.DM(np.atleast_1d(result.value(level.F))), y)
    bounds = {name: getattr(level, name) for name in ("lbx", "ubx", "lbg", "ubg")}
    alone = Problem(y, f=f, g=g, h=h, x0=answer, sense=level.sense, **bounds)
    other = solve(alone, starts=starts, seed=seed)
    own = certify(alone, answer)
    regret = (own.objective - other.objective) * (-1 if level.sense == "max" else 1)
    beaten = other.violation <= 1e-6 and regret > REGRET * max(1.0, abs(own.objective))
    optimal = False if beaten or not own.feasible else True if other.success else None
    return FollowerCheck(str(level.name), own.objective, other.objective, other.x, optimal)
