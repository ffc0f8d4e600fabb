"""Constraint qualifications and the second-order test, in dense linear algebra.

MPEC-LICQ and MPEC-MFCQ are those of the tightened NLP, in which each side of a pair at its bound is an equation.

A point is a strict local minimiser if on every branch some multipliers make dᵀ∇²L d positive on the critical cone:
the directions of the branch along which f is flat. That needs no qualification. The converse does: negative
curvature rules out a minimiser only under LICQ, and a descent direction only under MFCQ.
"""

from __future__ import annotations

import itertools
import time
from typing import NamedTuple

import numpy as np

from .._model.multipliers import Multipliers
from .._numerics.scipy_modules import scipy_module
from .._support.inputs import Mask, Vector
from .cone import Cone, Move, Piece, Undecided, branch_piece

DENSE_LIMIT = 2000  # variables
INDEPENDENT = 1e-7  # the smallest singular value of independent rows of unit length
CURVED = 1e-7  # the smallest curvature that counts, relative to the Hessian's and the gradient's size
PULL = 1e-4  # the smallest multiplier that counts, relative to the smallest term of the objective
MOST_CHOICES = 12  # biactive pairs, or weakly active rows, whose subsets are all tried


class Diagnosis(NamedTuple):
    licq: bool | None = None
    mfcq: bool | None = None
    strict_minimum: bool | None = None


def has_interior_direction(equations: Vector, inequalities: Vector, small: float) -> bool:
    """Whether some d has equations·d = 0 and inequalities·d > 0."""
    linprog = scipy_module("optimize").linprog
    if not len(inequalities):
        return True
    rows = inequalities @ _null_space(equations, small)
    count, size = rows.shape
    margin = linprog(np.append(np.zeros(size), -1.0), np.c_[-rows, np.ones(count)], np.zeros(count), bounds=(-1, 1))
    return bool(margin.fun is not None and -margin.fun > small)


def diagnose(cone: Cone, b_stationary: bool | None) -> Diagnosis:
    """All of it is in d / size, so that units do not matter."""
    n = cone.gradient.size
    if n > DENSE_LIMIT:
        return Diagnosis()
    gradients = np.vstack([np.eye(n), cone.pattern.dense(cone.jacobian)]) * cone.size
    lengths = np.linalg.norm(gradients, axis=1)
    normals = gradients * (np.append(np.ones(n), cone.sloped) / np.maximum(lengths, 1e-300))[:, None]
    equations, inequalities = _sorted_rows(cone, normals, cone.piece(Move.FIXED))
    licq = _independent(np.vstack([equations, inequalities]))
    mfcq = _independent(equations) and has_interior_direction(equations, inequalities, INDEPENDENT)
    if not b_stationary:
        return Diagnosis(licq, mfcq, False if mfcq and b_stationary is False else None)
    try:
        curvature = min(_curvature(cone, normals, lengths, *choice) for choice in _branches(cone))
    except Undecided:
        return Diagnosis(licq, mfcq)
    exact = cone.biactive.size <= MOST_CHOICES
    return Diagnosis(
        licq, mfcq, True if curvature > CURVED else False if licq and exact and curvature < -CURVED else None
    )


def _branches(cone: Cone) -> list[tuple[Piece, Multipliers]]:
    """Each branch with its multipliers. If there are too many, the cone that holds them all."""
    count = cone.biactive.size
    pieces = [cone.piece(Move.INWARD)]
    if count <= MOST_CHOICES:
        pieces = [branch_piece(np.array(sides, bool)) for sides in itertools.product((False, True), repeat=count)]
    found = [(piece, multipliers) for piece in pieces if isinstance(multipliers := cone.examine(piece), Multipliers)]
    if len(found) < len(pieces):
        raise Undecided
    return found


def _sorted_rows(cone: Cone, normals: Vector, piece: Piece, held: Mask | None = None) -> tuple[Vector, Vector]:
    """The equations of a piece, with any `held` rows, and its inequalities, signed to be ≥ 0."""
    floor, ceiling = (
        np.concatenate(pair) for pair in zip((cone.x_floor, cone.x_ceiling), cone.limits(piece), strict=True)
    )
    fixed = (floor & ceiling) if held is None else (floor & ceiling) | held
    inequalities = np.vstack([normals[floor & ~fixed], -normals[ceiling & ~fixed]])
    return normals[fixed], inequalities


def _curvature(cone: Cone, normals: Vector, lengths: Vector, piece: Piece, found: Multipliers) -> float:
    """The least relative curvature of L on the piece's critical cone. It is attained at an eigenvector of a face."""
    pulls = np.abs(np.concatenate(found)) * lengths > PULL * cone.least_cost
    equations, weak = _sorted_rows(cone, normals, piece, pulls)
    count = len(weak)
    pattern, entries = cone.hessian(found.rows)
    matrix, basis = pattern.dense(entries) * np.outer(cone.size, cone.size), _null_space(equations, INDEPENDENT)
    if not np.isfinite(matrix).all():
        raise Undecided
    size = max(np.abs(matrix).max(), np.abs(cone.gradient * cone.size).max(), 1e-300)
    matrix, weak = basis.T @ matrix @ basis / size, weak @ basis
    if (whole := np.linalg.eigvalsh(matrix).min(initial=np.inf)) > CURVED or not count:
        return float(whole)
    if count > MOST_CHOICES:
        raise Undecided
    least = np.inf
    for tight in itertools.product((False, True), repeat=count):
        if time.perf_counter() > cone.deadline:
            raise Undecided
        face = _null_space(weak[list(tight)], INDEPENDENT)
        values, vectors = np.linalg.eigh(face.T @ matrix @ face)
        moves = weak @ face @ vectors
        inside = (moves >= -INDEPENDENT).all(axis=0) | (moves <= INDEPENDENT).all(axis=0)
        least = min(least, values[inside].min(initial=np.inf))
    return float(least)


def _independent(rows: Vector) -> bool:
    return rows.shape[1] - _null_space(rows, INDEPENDENT).shape[1] == len(rows)


def _null_space(rows: Vector, small: float) -> Vector:
    if not rows.size:
        return np.eye(rows.shape[1])
    _, values, right = np.linalg.svd(rows)
    return right[int((values > small).sum()) :].T
