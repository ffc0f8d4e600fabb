"""Sizes that a point shows of itself, for a search or a proof that starts there."""

from __future__ import annotations

import math

import numpy as np

from .._certificate.point import Point
from .._numerics.box import probe_step
from .._support.inputs import Mask, Vector

OFFSET = 100  # a variable this many times larger than the moves that matter is sized by those


def objective_size(point: Point) -> float:
    """|f|, or if that is less, what a move of the variables' sizes changes f by, up to 1."""
    if point.state.violation == math.inf:
        return 1.0
    value, step = float(point.values[0]), probe_step(point.x, *point.bounds[:2], point.size)
    terms = float(np.nan_to_num(np.abs(point.gradient), posinf=0.0) @ point.size)
    change = abs(float(point.first(point.x + step)[0][0]) - value)
    return max(abs(value), min(1.0, max(terms, change) or 1.0))


def sizes_at(point: Point) -> tuple[Vector, Mask]:
    """The certificate's sizes, but for variables that vary little about a large value, such as a temperature of 300.

    Those are marked, and get the move that crosses their box, changes f by its size, or matches such moves in a row.
    """
    if point.state.violation == math.inf:
        return np.maximum(np.abs(point.x), 1.0), np.zeros(point.x.size, bool)
    (rows, columns, shape), slopes = point.pattern, np.nan_to_num(np.abs(point.jacobian), posinf=0.0)
    size, width = objective_size(point), point.bounds.ubx - point.bounds.lbx
    curvature = 100 * point.cancelled / point.resolution
    moves = np.fmin(np.fmin(size / np.abs(point.gradient), np.sqrt(size / curvature)), np.where(width, width, np.inf))
    moves[~(moves > 0)] = np.inf
    for _ in range(2):
        known, largest, matching = OFFSET * moves < point.size, np.zeros(shape[0]), np.zeros(shape[1])
        np.maximum.at(largest, rows, slopes * np.where(known, moves, 0.0)[columns])
        np.maximum.at(matching, columns, np.where(slopes > 0, largest[rows] / slopes, 0.0))
        moves = np.where(known | (matching == 0), moves, np.minimum(moves, matching))
    moves = np.maximum(moves, 1e-7 * point.size)
    is_offset = OFFSET * moves < np.abs(point.x)
    # An offset also lengthens the sizes of the variables that share a row with it.
    is_lengthened = is_offset.any() & (OFFSET * moves < point.size)
    return np.where(is_offset | is_lengthened, moves, point.size), is_offset
