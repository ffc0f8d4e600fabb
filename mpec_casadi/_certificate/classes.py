"""Decide W-, C-, M-, S- and B-stationarity on a linearised cone.

Multipliers are often not unique, so a class holds if *any* multipliers have its signs on the biactive pairs:

    S: u ≥ 0 and v ≥ 0        M: as S, or u = 0, or v = 0        C: as S, or u ≤ 0 and v ≤ 0        W: any

S and W take one LP each. M and C are disjunctions over unbounded multipliers, which rules out a big-M, so
they are searched depth first, with an LP at each node. B-stationarity is the absence of descent on every
branch. S implies B, and B implies M.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._model.multipliers import Multipliers
from .._support.inputs import Mask, Vector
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
    """`guess` may save LPs if it holds good multipliers. Each search takes at most `search_limit` LPs."""
    strong, weak = cone.piece(_IN), cone.piece(_FIXED)
    if not cone.gradient.any():  # as without an objective, where zero multipliers are exact
        guess = np.zeros(cone.floor.size)
    if guess is not None and (multipliers := cone.verify(strong, guess)):
        return Classification("S", multipliers, True)
    multipliers = None if guess is None else cone.verify(weak, guess)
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


def _search(cone: Cone, alternatives: Piece, weak: Multipliers, limit: float) -> Multipliers | None:
    """Multipliers that put each pair in one of the alternatives, or None if there are none."""
    examine = _counted(cone, limit)
    pending: list[tuple[Piece, Multipliers | None]] = [(cone.piece(_FIXED), weak)]
    while pending:
        piece, known = pending.pop()
        found = known or examine(piece)
        if not isinstance(found, Multipliers):
            continue
        uv = cone.pair_multipliers(found)[:, None, :]
        forbidden = np.where(uv > 0, alternatives & _IN.value == 0, alternatives & _OUT.value == 0)
        misfit = (np.abs(uv) * forbidden).sum(axis=2)
        if multipliers := cone.verify(alternatives[misfit.argmin(axis=1)], found.rows):
            return multipliers
        worst = int(misfit.min(axis=1).argmax())
        for choice in np.argsort(-misfit[worst], kind="stable"):
            child = piece.copy()
            child[worst] = alternatives[choice]
            pending.append((child, None))
    return None


def _descent(cone: Cone, relaxed: Vector) -> Vector | None:
    """A descent direction on some branch, or None. `relaxed` is one that may move both sides of a pair."""
    with contextlib.suppress(Undecided):
        return _descent_by_branching(cone, relaxed)
    branch = cone.steepest_branch()
    if branch is None:
        return None
    # The MILP's tolerances let both sides of a pair move a little. The branch's own LP does not.
    direction = cone.examine(branch)
    if isinstance(direction, Multipliers):
        raise Undecided
    return direction


def _descent_by_branching(cone: Cone, relaxed: Vector) -> Vector | None:
    examine = _counted(cone, BRANCH_LPS)
    pending: list[tuple[Piece, Vector | None]] = [(cone.piece(_IN), relaxed)]
    while pending:
        piece, known = pending.pop()
        direction = examine(piece) if known is None else known
        if isinstance(direction, Multipliers):
            continue
        moves = cone.pair_moves(direction)
        overlap = moves.min(axis=1) * (piece == _IN.value).all(axis=1)
        if overlap.max() <= 1e-12:
            return direction
        frees_G: Mask = moves[:, 0] > moves[:, 1]
        if known is not None and len(piece) > 1:  # rounding the first direction usually finds descent if any exists
            rounded = examine(branch_piece(frees_G))
            if not isinstance(rounded, Multipliers):
                return rounded
        worst = int(overlap.argmax())
        for choice in (~frees_G, frees_G):
            child = piece.copy()
            child[worst] = branch_piece(choice)[worst]
            pending.append((child, None))
    return None


def _counted(cone: Cone, limit: float) -> Callable[[Piece], Multipliers | Vector]:
    """`cone.examine`, giving up after `limit` calls."""

    def examine(piece: Piece) -> Multipliers | Vector:
        nonlocal limit
        if (limit := limit - 1) < 0:
            raise Undecided
        return cone.examine(piece)

    return examine
