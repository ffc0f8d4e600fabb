"""Check an answer to a bilevel problem by solving each follower again, with the other players held still."""

from __future__ import annotations

from dataclasses import dataclass

from .._certificate.certify import certify
from .._model.levels import Level
from .._model.problem import Problem, model_of, origin_of
from .._model.result import Result
from .._solver.bilevel.answers import REGRET, alone, sizes_at
from .._solver.solver import solve
from .._support.errors import MpecError
from .._support.inputs import Vector
from .._support.stored import Stored, public


@public
@dataclass(frozen=True, eq=False)
class FollowerCheck(Stored):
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


def _check(result: Result, problem: Problem, level: Level, starts: int, seed: int) -> FollowerCheck:
    own = alone(problem, level, result.x, result.p)
    other, given, sign = solve(own, starts=starts, seed=seed), certify(own, own.x0), -1 if level.sense == "max" else 1
    allowed = REGRET * sizes_at(model_of(problem), level, result.x, result.p).aim
    beaten = other.violation <= 1e-6 and given.objective - other.objective > allowed
    optimal = False if beaten or not given.feasible else True if other.success else None
    return FollowerCheck(level.name, sign * given.objective, sign * other.objective, other.x, optimal)
