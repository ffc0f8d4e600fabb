"""Decide W-, C-, M-, S- and B-stationarity on a linearised cone.

Multipliers are often not unique, so a class holds if *any* multipliers have its signs on the biactive pairs:

    S: u ≥ 0 and v ≥ 0        M: as S, or u = 0, or v = 0        C: as S, or u ≤ 0 and v ≤ 0        W: any

S and W take one LP each. M and C are disjunctions over unbounded multipliers, which rules out a big-M, so
they are searched depth first, with an LP at each node. B-stationarity is the absence of descent on every
branch. S implies B, and B implies M.

Pairs that no active row joins are independent. Each group of them has its own search, and one LP serves a node of each.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._model.multipliers import Multipliers
from .._support.inputs import Indices, Mask, Vector
from .cone import Cone, Move, Piece, Undecided, branch_piece

BRANCH_LPS = 16  # about as many LPs as one small MILP costs

_IN, _OUT, _FREE, _FIXED = Move.INWARD, Move.OUTWARD, Move.FREE, Move.FIXED
# For each class, the pieces that one pair can lie in.
_ALTERNATIVES = {
    "M": np.array([(_IN, _IN), (_FREE, _FIXED), (_FIXED, _FREE)]),
    "C": np.array([(_IN, _IN), (_OUT, _OUT)]),
}


class Classification(NamedTuple):
    stationarity: str | None = None
    multipliers: Multipliers | None = None
    b_stationary: bool | None = None
    direction: Vector | None = None
    complete: bool = True  # False if a stronger class could be neither shown nor ruled out


def classify(cone: Cone, guess: Vector | None, search_limit: float) -> Classification:
    """For a point that `guess` does not show to be S-stationary. Each search takes at most `search_limit` LPs."""
    strong, weak = cone.piece(_IN), cone.piece(_FIXED)
    multipliers = None if guess is None or not cone.biactive.size else cone.verify(weak, guess)
    try:
        outcome = cone.examine(strong)
        if isinstance(outcome, Multipliers):
            return Classification("S", outcome, True)
        found = multipliers or (cone.examine(weak) if cone.biactive.size else outcome)
        if not isinstance(found, Multipliers):
            return Classification(None, None, False, found)
        multipliers = found
    except Undecided:
        if multipliers is None:
            return Classification(complete=False)
        return _strongest(cone, multipliers, 0)._replace(complete=False)
    b_stationary, direction = None, None
    with contextlib.suppress(Undecided):
        direction = _descent(cone, outcome)
        b_stationary = direction is None
    return _strongest(cone, multipliers, search_limit)._replace(b_stationary=b_stationary, direction=direction)


def _strongest(cone: Cone, weak: Multipliers, search_limit: float) -> Classification:
    complete = True
    for name, alternatives in _ALTERNATIVES.items():
        try:
            if multipliers := _search(cone, alternatives, weak, search_limit):
                return Classification(name, multipliers, complete=complete)
        except Undecided:
            complete = False
    return Classification("W", weak, complete=complete)


class _Trees:
    """A depth-first search in each group of pairs, with `piece` at the current node of every one."""

    def __init__(self, cone: Cone, root: Move) -> None:
        self.piece, numbers = cone.piece(root), cone.groups[1]
        order = np.argsort(numbers, kind="stable")
        names, starts = np.unique(numbers[order], return_index=True)
        self.members: dict[int, Indices] = dict(zip(names.tolist(), np.split(order, starts[1:]), strict=True))
        self._pending: dict[int, list[Piece]] = {group: [] for group in self.members}

    def branch(self, group: int, pair: int, choices: Piece) -> None:
        """Go to the first choice for that pair, and keep the others for later."""
        for choice in choices[::-1]:
            self.piece[pair] = choice
            self._pending[group].append(self.piece[self.members[group]])
        self._pending[group].pop()

    def backtrack(self, group: int) -> bool:
        """Returns whether the group has another node."""
        if not self._pending.get(group):
            return False
        self.piece[self.members[group]] = self._pending[group].pop()
        return True


def _search(cone: Cone, alternatives: Piece, weak: Multipliers, limit: float) -> Multipliers | None:
    """Multipliers that put each pair in one of the alternatives, or None if there are none."""
    examine, trees = _counted(cone, limit), _Trees(cone, _FIXED)
    found: Multipliers | Vector = weak
    while True:
        if isinstance(found, Multipliers):
            uv = cone.pair_multipliers(found)[:, None, :]
            forbidden = np.where(uv > 0, alternatives & _IN.value == 0, alternatives & _OUT.value == 0)
            misfit = (np.abs(uv) * forbidden).sum(axis=2)
            if multipliers := cone.verify(alternatives[misfit.argmin(axis=1)], found.rows):
                return multipliers
            least = misfit.min(axis=1)
            if not least.any():
                raise Undecided
            for group, pairs in trees.members.items():
                if least[worst := pairs[least[pairs].argmax()]] > 1e-9 * least.max():
                    trees.branch(group, worst, alternatives[np.argsort(misfit[worst], kind="stable")])
        elif not all(map(trees.backtrack, cone.descending(found))):
            return None
        found = examine(trees.piece)


def _descent(cone: Cone, relaxed: Vector) -> Vector | None:
    """A descent direction on some branch, or None. `relaxed` is one that may move both sides of a pair."""
    trees = _Trees(cone, _IN)
    with contextlib.suppress(Undecided):
        return _descent_by_branching(cone, trees, relaxed)
    # Where all the other groups together have none, the few that are left each get a MILP.
    suspects, piece = set[int](), cone.piece(_IN)
    while not isinstance(direction := cone.examine(piece), Multipliers):
        if not (groups := cone.descending(direction) & trees.members.keys() - suspects):
            raise Undecided
        for group in sorted(groups):
            if (branch := cone.steepest_branch(group)) is not None:
                # The MILP's tolerances let both sides of a pair move a little. The branch's own LP does not.
                if isinstance(direction := cone.examine(branch), Multipliers):
                    raise Undecided
                return direction
            piece[trees.members[group]] = _FIXED
        suspects |= groups
    return None


def _descent_by_branching(cone: Cone, trees: _Trees, relaxed: Vector) -> Vector | None:
    examine = _counted(cone, BRANCH_LPS)
    direction: Multipliers | Vector = relaxed
    while True:
        if isinstance(direction, Multipliers):  # this closes the node of every group
            if not sum(map(trees.backtrack, trees.members)):
                return None
        else:
            moves = cone.pair_moves(direction)
            overlap = moves.min(axis=1) * (trees.piece == _IN.value).all(axis=1)
            if overlap.max() <= 1e-12:
                return direction
            frees_G: Mask = moves[:, 0] > moves[:, 1]
            # Rounding the first direction usually finds descent if any exists.
            if (
                direction is relaxed
                and frees_G.size > 1
                and not isinstance(rounded := examine(branch_piece(frees_G)), Multipliers)
            ):
                return rounded
            groups = cone.descending(direction) & trees.members.keys()
            worst = {
                group: pairs[overlap[pairs].argmax()]
                for group, pairs in trees.members.items()
                if overlap[pairs].max() > 1e-12
            }
            for group in groups & worst.keys() or worst:
                trees.branch(group, worst[group], branch_piece(np.array([1, 0]) == frees_G[worst[group]]))
        direction = examine(trees.piece)


def _counted(cone: Cone, limit: float) -> Callable[[Piece], Multipliers | Vector]:
    """`cone.examine`, giving up after `limit` calls."""

    def examine(piece: Piece) -> Multipliers | Vector:
        nonlocal limit
        if (limit := limit - 1) < 0:
            raise Undecided
        return cone.examine(piece)

    return examine
