"""The origin and the units in which SCIP gets a model. Its tolerances are absolute, so they decide what it can prove."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ..._backends.scip.program import Frame
from ..._certificate.point import Point
from ..._rewrites.units import Units, units_at, units_from
from ..._support.inputs import Vector
from ..run import Run

OFFSET = 100  # a variable this many times larger than the moves that matter is measured from its value


def frames(run: Run, x: Vector, size: float, is_solution: bool) -> Iterator[Frame]:
    """The certificate's sizes at a solution, whose objective has this size. At a mere start, the fit comes first."""
    if not is_solution:
        yield Frame(0 * x, units_at(run.model, run.p, run.bounds))
    point = run.certifier.point(x, run.p, run.bounds)
    if point.state.violation < math.inf:
        slopes, moves = np.nan_to_num(np.abs(point.jacobian), posinf=0.0), _moves(point, size)
        is_offset = OFFSET * moves < np.abs(point.x)
        sizes = np.where(is_offset, moves, point.size)
        sizes[run.model.integers], is_offset[run.model.integers] = 1.0, False
        rows = point.pattern.times(slopes, sizes)
        rows = np.where(point.row_size > 0, rows, np.maximum(np.abs(point.c), 1.0))
        yield Frame(point.x * is_offset, Units(sizes, np.append(1.0, rows)))
    if is_solution:
        yield Frame(0 * x, units_from(run.model, x, run.p, run.bounds))


def _moves(point: Point, size: float) -> Vector:
    """That cross a variable's box or change f by its size. For other variables, those that match them in a row."""
    (rows, columns, shape), slopes = point.pattern, np.nan_to_num(np.abs(point.jacobian), posinf=0.0)
    width, curvature = point.bounds.ubx - point.bounds.lbx, 100 * point.cancelled / point.resolution
    moves = np.fmin(np.fmin(size / np.abs(point.gradient), np.sqrt(size / curvature)), np.where(width > 0, width, np.inf))
    moves[~(moves > 0)] = np.inf
    for _ in range(2):
        known, largest, matching = OFFSET * moves < point.size, np.zeros(shape[0]), np.zeros(shape[1])
        np.maximum.at(largest, rows, slopes * np.where(known, moves, 0.0)[columns])
        np.maximum.at(matching, columns, np.where(slopes > 0, largest[rows] / slopes, 0.0))
        moves = np.where(known | (matching == 0), moves, np.minimum(moves, matching))
    return np.maximum(moves, 1e-7 * np.abs(point.x))
