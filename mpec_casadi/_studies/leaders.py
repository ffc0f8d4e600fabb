"""Several leaders over one equilibrium. They take turns at best responses, each warm-started from its last."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._certificate.certifier import Certifier
from .._certificate.certify import certify_point
from .._model.options import Options
from .._model.problem import Problem, check_problem, model_of, origin_of
from .._model.result import Result, Status
from .._solver.engine import Engine, starting_point
from .._solver.solver import solve_with
from .._support.errors import MpecError, check_choice
from .._support.inputs import Expression, Indices, Vector, chosen, column, whole_number
from .._support.interrupt import interruptible
from .._support.stored import Stored, public

STILL = 1e-9  # a round in which no leader moves by more, relative to its variables' sizes, is the last
RETURNED = 1e-6  # a round that ends this near an earlier one, relative to its own moves, closes a cycle


@public
@dataclass(frozen=True, eq=False)
class Leader(Stored):
    """A player who chooses some of a shared Problem's variables, for an objective of its own."""

    x: Any
    _: KW_ONLY
    f: Any
    sense: str = "min"
    name: str | None = None


@public
class Move(NamedTuple):
    leader: str
    x: Vector  # its own variables
    objective: float


@public
@dataclass(frozen=True, eq=False, repr=False)
class LeadersResult(Stored):
    """Where the leaders ended.

    Attributes:
        status: "solved", "cycle", or another Status that says why they stopped.
        x: The shared problem's variables.
        results: Each leader's last Result for its own MPEC, by name. Its p ends with the other leaders' variables.
        moves: Every move, in order. For a cycle, only those of its last turn.
    """

    status: str
    x: Vector
    results: dict[str, Result]
    moves: tuple[Move, ...]
    rounds: int
    message: str
    seconds: float

    @property
    def success(self) -> bool:
        """True only if x is certified for each leader's own MPEC."""
        return self.status == Status.SOLVED

    def value(self, expression: Expression) -> Any:
        """As `Result.value`."""
        return replace(next(iter(self.results.values())), x=self.x).value(expression)

    def __repr__(self) -> str:
        return f"<LeadersResult: {self.status} after {self.rounds} rounds>"

    def __str__(self) -> str:
        last = self.moves if self.status == "cycle" else self.moves[-len(self.results) :]
        lines = (
            f"  {move.leader}: objective {move.objective:.10g} at {np.array2string(move.x, threshold=10)}"
            for move in last
        )
        return "\n".join([f"{self.status}: {self.message}", *lines])


@interruptible
def solve_leaders(
    problem: Problem,
    leaders: Sequence[Leader],
    method: str = "auto",
    time_limit: float | None = None,
    *,
    p: object = None,
    x0: object = None,
    max_rounds: int = 200,
    **options: Any,
) -> LeadersResult:
    """A point at which no leader gains by moving alone. `problem` has all the variables, and no objective.

    Its variables that no leader owns answer to whoever moves. `time_limit` is for all rounds, and the other options
    of `solve` are for each response.
    """
    started = time.perf_counter()
    check_problem(problem)
    keywords = options | {"method": method, "time_limit": time_limit}
    Options.from_keywords(keywords)
    game = _Game(problem, _players(problem, leaders), keywords, p, x0)
    status, message = game.play(whole_number("max_rounds", max_rounds, 1), started + (time_limit or math.inf))
    seconds = time.perf_counter() - started
    return LeadersResult(status, game.x, game.results, tuple(game.moves), game.rounds, message, seconds)


class _Player(NamedTuple):
    name: str
    own: Indices
    f: Expression
    sense: str


def _players(problem: Problem, leaders: Sequence[Leader]) -> list[_Player]:
    if not isinstance(leaders, Sequence) or not leaders or not all(isinstance(one, Leader) for one in leaders):
        raise MpecError("leaders must be a list of one or more Leaders.")
    model, origin = model_of(problem), origin_of(problem)
    if model.has_objective:
        raise MpecError("The shared problem has an objective. Give each to its Leader, and leave this one out.")
    owners = {j: f"the follower {level.name}" for level in origin.followers for j in level.places("y").tolist()}
    translate, players = origin.translate or (lambda given: given), list[_Player]()
    for k, leader in enumerate(leaders):
        name = leader.name or f"leader[{k}]"
        if name in (player.name for player in players):
            raise MpecError(f"Two leaders are called {name}. Give each its own name.")
        check_choice(f"{name}.sense", leader.sense, ("min", "max"))
        if not (own := chosen(f"{name}.x", translate(leader.x), problem.x).nonzero()[0]).size:
            raise MpecError(f"{name} has no variable. Give it some of the problem's.")
        for j in own.tolist():
            if owners.setdefault(j, name) != name:
                raise MpecError(f"{model.name('x', j)} belongs to both {owners[j]} and {name}. Give it to one.")
        players.append(_Player(name, own, column(f"{name}.f", translate(leader.f), type(problem.x)), leader.sense))
    return players


class _Game:
    def __init__(
        self, problem: Problem, players: list[_Player], keywords: dict[str, Any], p: object, x0: object
    ) -> None:
        model = model_of(problem)
        self.players, self.p, self.led = players, model.parameters(p), np.concatenate([one.own for one in players])
        bounds = model.bounds(self.p)
        self.x = np.clip(starting_point(model, x0, None)[0], bounds.lbx, bounds.ubx)
        self.x[model.integers] = np.rint(self.x[model.integers])
        self.others = [np.setdiff1d(self.led, one.own) for one in players]
        self.engines = [
            Engine(self._own_problem(problem, *one), keywords) for one in zip(players, self.others, strict=True)
        ]
        self.sizes = np.ones(self.x.size)  # what a move is relative to: the certificate's resolution
        self.results: dict[str, Result] = {}
        self.moves: list[Move] = []
        self.rounds = 0

    def play(self, max_rounds: int, deadline: float) -> tuple[str, str]:
        ends = [self.x[self.led]]
        while self.rounds < max_rounds:
            self.rounds += 1
            for player, others, engine in zip(self.players, self.others, self.engines, strict=True):
                last, p = self.results.get(player.name), np.append(self.p, self.x[others])
                now = time.perf_counter() if deadline == math.inf else deadline - (engine.options.time_limit or 0.0)
                result = self.results[player.name] = solve_with(
                    engine, now, p, self.x, last and replace(last, x=self.x)
                )
                if not result.success:
                    return (
                        result.status,
                        f"{player.name} found no best response in round {self.rounds}: {result.message}",
                    )
                self.x = result.x
                with np.errstate(all="ignore"):
                    resolution = (
                        Certifier(engine.model, engine.options).point(self.x, p, engine.model.bounds(p)).resolution
                    )
                self.sizes[player.own] = resolution[player.own]
                self.moves.append(Move(player.name, result.x[player.own], result.objective))
            here = self.x[self.led]
            distances = (np.abs(np.array(ends[::-1]) - here) / np.maximum(self.sizes[self.led], np.abs(here))).max(
                axis=1
            )
            if distances[0] <= STILL:
                return self._verdict(deadline)
            if period := next((k + 1 for k, d in enumerate(distances) if d <= RETURNED * distances[0]), 0):
                del self.moves[: -period * len(self.players)]
                return (
                    "cycle",
                    f"The best responses go round in a cycle of {period} rounds. There may be no equilibrium.",
                )
            ends.append(here)
        return Status.ITERATION_LIMIT, f"The leaders still move after {max_rounds} rounds."

    def _verdict(self, deadline: float) -> tuple[str, str]:
        """Each leader was free to pick the equilibrium's answer, so they may not have picked the same."""
        for player, others, engine in zip(self.players, self.others, self.engines, strict=True):
            result, p = self.results[player.name], np.append(self.p, self.x[others])
            with np.errstate(all="ignore"):
                found = certify_point(engine.problem, engine.options, self.x, p, deadline)
            is_same = (np.abs(result.x - self.x) <= 1e3 * STILL * np.maximum(self.sizes, np.abs(self.x))).all()
            has_cuts = any(level.doubt for level in origin_of(engine.problem).followers)  # which that verdict lacks
            if not (found.stationary and found.b_stationary is not False) and not (
                is_same and found.feasible and (has_cuts or found.stationary)
            ):
                cause = (
                    ""
                    if is_same
                    else " The equilibrium has several answers there, and the leaders count on different ones."
                )
                return (
                    Status.STALLED,
                    f"No leader moves, but for {player.name} the common point is: {found.message}{cause}",
                )
        return Status.SOLVED, "No leader moves, and the point is certified for each one's own MPEC."

    def _own_problem(self, problem: Problem, player: _Player, others: Indices) -> Problem:
        """The others are held by their bounds. Rows in their variables alone are their own affair."""
        kind, model = type(problem.x), model_of(problem)
        held, changes = kind.sym("held", others.size), dict[str, Any]()
        for name in ("lbx", "ubx"):
            changes[name] = kind(column(name, getattr(problem, name), kind))
            changes[name][others.tolist()] = held
        J, names = model.derivatives.jacobian_pattern, {part: model.all_names(part) for part in ("p", "g", "h")}
        theirs = np.setdiff1d(J.rows, J.rows[~np.isin(J.columns, others)])
        for part, rows, fields in (("g", model.rows.g, ("g", "lbg", "ubg")), ("h", model.rows.h, ("h",))):
            kept = (np.setdiff1d(np.arange(rows.start, rows.stop), theirs) - rows.start).tolist()
            changes |= {name: column(name, getattr(problem, name), kind)[kept, 0] for name in fields}
            names[part] = [names[part][i] for i in kept]
        names["p"] += [model.name("x", j) for j in others.tolist()]
        changes |= {"p": [problem.p, held], "p0": np.append(self.p, self.x[others]), "names": problem.names | names}
        integer = problem.integer & ~np.isin(np.arange(self.x.size), others)
        return problem.replace(f=player.f, sense=player.sense, integer=integer, **changes)
