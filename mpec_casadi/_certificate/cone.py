"""The linearised feasible cone at a point, and linear programs over it.

Every active bound or row allows its linearisation to move one way, or not at all. A biactive pair allows
G and H to move inward, but only one of them, so the cone is a union of polyhedral pieces. Over one piece,

    slope = min ∇fᵀd   s.t.   d in the piece,  |d| ≤ size

is minus the smallest 1-norm, weighted by the size, of ∇f + Jᵀy + λₓ over multipliers with the signs that the
piece allows. So one LP gives either multipliers or a direction of descent. Multipliers have CasADi's signs:
y = −u for G, and −v for H.

The core's certificate checks each program's multipliers. Here a residual may also be explained by ∇²L δx, for one error
δx of at most the stationarity tolerance times the resolution of x, if the model's own slopes bear that out.
"""

from __future__ import annotations

from collections.abc import Callable
from enum import IntFlag
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._model.multipliers import Multipliers
from .._numerics.linear_program import LinearProgram
from .._numerics.scipy_modules import scipy_module
from .._numerics.sparse import Pattern
from .._support.errors import MpecError
from .._support.inputs import Indices, Mask, Vector
from .._support.interrupt import raise_if_interrupted
from .point import CEILING, FLOOR, Point

SLOPE_SHARE = 1e-3  # of the stationarity tolerance, as in mpec_certificate.h
BEYOND, STRAYING = 8.0, 0.8  # this far past an error of x, slopes must follow ∇²L but for this share. exp's do not.
COST_SPAN = 1e4  # the largest cost in a program. Above 1, it lets HiGHS see the small costs too.
MILP_RESOLUTION = 1e-7  # the smallest slope that a MILP can rule out, beside the largest
MILP_NODES = 500  # a count, not a time, so that the verdict is the same on every machine

Hessian = Callable[[Vector], tuple[Pattern, Vector]]  # the rows' multipliers → ∇²L


class Move(IntFlag):
    """What one side of a biactive pair may do. Its multiplier, u or v, is then as noted, at a lower bound."""

    FREE = 0  # zero
    INWARD = 1  # not negative
    OUTWARD = 2  # not positive
    FIXED = 3  # of any sign


class Undecided(Exception):
    """An LP ran out of time or failed, or rounding could reverse its answer. So the question stays open."""


Piece = NDArray[np.int_]  # a Move for G and one for H, in a row for each biactive pair


class Cone:
    def __init__(self, point: Point, hessian: Hessian, deadline: float) -> None:
        self.gradient, self.pattern, self.jacobian = point.gradient, point.pattern, point.jacobian
        self.size, self.hessian, self.deadline, self._point = point.size, hessian, deadline, point
        n, rows, self._tolerance = point.x.size, point.model.rows, point.state.stationarity_tolerance
        floor, ceiling = point.held & FLOOR > 0, point.held & CEILING > 0
        self.x_floor: Any = floor[:n]
        self.x_ceiling: Any = ceiling[:n]
        self.floor, self.ceiling = floor[n:], ceiling[n:]
        self.biactive: Indices = point.sides.nonzero()[0]
        self._sides = self.biactive[:, None] + (rows.G.start, rows.H.start)
        self._upward = point.sides[self.biactive, None] < 0
        self.sloped = point.row_size > 0
        self.row_size = np.where(self.sloped, self.pattern.times(np.abs(self.jacobian), self.size), 1.0)

        point.weigh()
        self._slopes = np.abs(self.gradient) + point.cancelled
        state = point.state
        self.least_cost, self.largest_cost, self.threshold = state.least_cost, state.largest_cost, state.threshold
        self._drift = np.zeros(n)  # the last ∇²L δx that was needed
        self._curved_at = np.zeros(self.floor.size)  # the multipliers in the last ∇²L

    def piece(self, move: Move) -> Piece:
        return np.full((self.biactive.size, 2), move.value)

    def pair_multipliers(self, multipliers: Multipliers) -> Vector:
        """(u, v) of each biactive pair, for rows of unit size, signed so that S means u, v ≥ 0 at either bound."""
        if not self.biactive.size:
            return np.zeros((0, 2))
        return np.where(self._upward, -1.0, 1.0) * (multipliers.rows * self.row_size)[self._sides]

    def pair_moves(self, direction: Vector) -> Vector:
        """How far G and H of each biactive pair move inward along a direction, for rows of unit size."""
        moves = self.pattern.times(self.unit_jacobian, direction / self.size)
        return np.where(self._upward, 1.0, -1.0) * moves[self._sides]

    def verify(self, piece: Piece, guess: Vector) -> Multipliers | None:
        """The guess with its forbidden signs cut off, if it then proves that the piece has no descent."""
        floor, ceiling = self.limits(piece)
        held = np.append(self._point.held[: self.size.size], FLOOR * floor + CEILING * ceiling)
        return self._point.balanced(guess, held.astype(np.int8).tobytes(), self._drift)

    def examine(self, piece: Piece) -> Multipliers | Vector:
        """Multipliers that prove that the piece has no descent, or else its steepest direction."""
        raise_if_interrupted()
        limits, curvature, self._drift = self._row_bounds(piece), None, 0 * self._drift
        for lenient in (False, True):
            direction, y = self._steepest(limits, curvature if lenient else None)
            if multipliers := self.verify(piece, y):
                return multipliers
            curvature = curvature or self._curvature(y)
            if self._descends(direction, y, limits, curvature):
                return direction
            if not curvature[1].any():
                break
        raise Undecided

    def steepest_branch(self, group: int) -> Piece | None:
        """A branch with descent, found by a MILP with a binary for each pair of the group, or None if there is none."""
        sparse = scipy_module("sparse")
        own, chosen = (numbers == group for numbers in self.groups)
        count, n, sides = int(chosen.sum()), self.size.size, self._sides[chosen]
        inward = sparse.diags(np.where(self._upward[chosen, 0], 1.0, -1.0))
        # No row can move by more than 1: G's move ≤ binary, H's move ≤ 1 − binary.
        blocks: Any = [
            [self._matrix, None],
            [inward @ self._matrix[sides[:, 0]], -sparse.eye(count)],
            [inward @ self._matrix[sides[:, 1]], sparse.eye(count)],
        ]
        gap = max(self.threshold, MILP_RESOLUTION * self.largest_cost)
        settings = {"mip_abs_gap": gap / self._cost_scale / 4, "mip_rel_gap": 0.7, "mip_max_nodes": MILP_NODES}
        zeros, ones, (low, high) = np.zeros(count), np.ones(count), self._row_bounds(self.piece(Move.INWARD))
        cost = np.append((self.gradient + self._drift) * self.size / self._cost_scale, zeros)
        box = np.append((self.x_floor - 1.0) * own, zeros), np.append((1.0 - self.x_ceiling) * own, ones)
        program = LinearProgram(sparse.bmat(blocks), cost, box, settings | {"mip_feasibility_tolerance": 1e-8}, count)
        answer = program.solve(
            (np.concatenate([low, zeros - np.inf, zeros - np.inf]), np.concatenate([high, zeros, ones])), self.deadline
        )
        if answer.feasible and cost @ answer.x * self._cost_scale < -gap:
            piece = self.piece(Move.FIXED)
            piece[chosen] = branch_piece(answer.x[n:] > 0.5)
            return piece
        if answer.optimal and answer.bound * self._cost_scale >= -gap > -0.1 * self._least_movable_cost():
            return None
        raise Undecided

    @cached_property
    def groups(self) -> tuple[Indices, Indices]:
        """A number for each variable and for each biactive pair. No active row joins two groups."""
        coo_matrix, csgraph = scipy_module("sparse").coo_matrix, scipy_module("sparse.csgraph")
        (m, n), (floor, ceiling) = self.pattern.shape, self.limits(self.piece(Move.FIXED))
        rows, columns, _ = self.pattern
        links = (floor | ceiling)[rows] & ~(self.x_floor & self.x_ceiling)[columns] & (self.jacobian != 0)
        ends = np.append(columns[links], n + self._sides[:, 0]), n + np.append(rows[links], self._sides[:, 1])
        numbers = csgraph.connected_components(
            coo_matrix((np.ones(ends[0].size), ends), (n + m, n + m)), directed=False
        )[1].astype(np.intp)
        return numbers[:n], numbers[n + self._sides[:, 0]]

    def descending(self, direction: Vector) -> set[int]:
        """The groups that a direction of descent owes its slope to."""
        slopes = np.bincount(self.groups[0], self.gradient * direction)
        return set(np.flatnonzero(slopes <= 1e-3 * slopes.min()).tolist())

    def limits(self, piece: Piece) -> tuple[Mask, Mask]:
        """Which rows may not fall, and which may not rise."""
        if not piece.size:
            return self.floor, self.ceiling
        inward, outward = piece & Move.INWARD.value > 0, piece & Move.OUTWARD.value > 0
        floor, ceiling = self.floor.copy(), self.ceiling.copy()
        floor[self._sides] = np.where(self._upward, inward, outward)
        ceiling[self._sides] = np.where(self._upward, outward, inward)
        return floor, ceiling

    @cached_property
    def unit_jacobian(self) -> Vector:
        """The programs are in d / size."""
        return self.jacobian * (self.sloped / self.row_size)[self.pattern.rows] * self.size[self.pattern.columns]

    @cached_property
    def _matrix(self) -> Any:
        return self.pattern.matrix(self.unit_jacobian)

    @cached_property
    def _cost_scale(self) -> float:
        return max(self.least_cost, self.largest_cost / COST_SPAN) or 1.0

    @cached_property
    def _program(self) -> LinearProgram:
        cost = self.gradient * self.size / self._cost_scale
        return LinearProgram(self._matrix, cost, (self.x_floor - 1.0, 1.0 - self.x_ceiling))

    def _least_movable_cost(self) -> float:
        """Among the entries of ∇f that are more than the error of x."""
        real = np.abs(self.gradient) > self._tolerance * self._slopes
        return float((np.abs(self.gradient) * self.size).min(where=real, initial=self.largest_cost))

    def _row_bounds(self, piece: Piece) -> tuple[Vector, Vector]:
        floor, ceiling = self.limits(piece)
        return np.where(floor, 0.0, -np.inf), np.where(ceiling, 0.0, np.inf)

    def _curvature(self, y: Vector) -> tuple[Pattern, Vector]:
        """∇²L, with each row times the error that its variable may have."""
        try:
            pattern, entries = self.hessian(y)
            self._curved_at = y
        except MpecError:  # a model with first derivatives alone can still be judged
            return self.pattern._replace(shape=(self.size.size,) * 2, rows=self.pattern.columns), 0 * self.jacobian
        return pattern, np.where(np.isfinite(entries), entries, 0.0) * (self._tolerance * self._point.resolution)[
            pattern.rows
        ]

    def _steepest(
        self, limits: tuple[Vector, Vector], curvature: tuple[Pattern, Vector] | None
    ) -> tuple[Vector, Vector]:
        """A direction and multipliers. With `curvature` C it minimises ∇fᵀd + ‖C d‖₁, whose duals are δx."""
        sparse = scipy_module("sparse")
        (m, n), program = self.pattern.shape, self._program
        if curvature:
            pattern, entries = curvature[0], curvature[1] * self.size[curvature[0].columns]
            lengths = np.maximum(pattern.times(np.abs(entries), np.ones(n)), 1e-300)
            blocks: Any = [
                [self._matrix, None, None],
                [pattern.matrix(entries / lengths[pattern.rows]), -sparse.eye(n), sparse.eye(n)],
            ]
            cost = np.concatenate([self.gradient * self.size, lengths, lengths]) / self._cost_scale
            box = np.append(self.x_floor - 1.0, np.zeros(2 * n)), np.append(1.0 - self.x_ceiling, np.full(2 * n, 2.0))
            program = LinearProgram(sparse.bmat(blocks), np.minimum(cost, 1e3 * COST_SPAN), box)
            limits = np.append(limits[0], np.zeros(n)), np.append(limits[1], np.zeros(n))
        answer = program.solve(limits, self.deadline)
        if not answer.optimal:
            raise Undecided
        duals = answer.duals * self._cost_scale
        y = duals[:m] / self.row_size
        if curvature:
            self._drift = self._borne_out(curvature, np.clip(duals[m:] / lengths, -1.0, 1.0))
        return answer.x[:n] * self.size, y

    def _borne_out(self, curvature: tuple[Pattern, Vector], shares: Vector) -> Vector:
        """∇²L δx for these shares of the allowed error, but 0 where the slope only fades, as on a plateau of exp."""
        point, (pattern, entries), y = self._point, curvature, self._curved_at
        error = self._tolerance * point.resolution
        step = np.clip(point.x + BEYOND * shares * error, *point.bounds[:2]) - point.x
        _, gradient, jacobian = point.first(point.x + step)
        change = gradient - self.gradient + self.pattern.transposed_times(jacobian - self.jacobian, y)
        miss = np.abs(change - pattern.transposed_times(entries, step / error))
        rounding = 1e-13 * (self._slopes + self.pattern.transposed_times(np.abs(self.jacobian), np.abs(y)))
        strays = miss > STRAYING * pattern.transposed_times(np.abs(entries), BEYOND * np.abs(shares)) + rounding
        return pattern.transposed_times(entries, shares) * ~strays

    def _descends(self, d: Vector, y: Vector, limits: tuple[Vector, Vector], curvature: tuple[Pattern, Vector]) -> bool:
        """Whether no error of x, of the data or of the LP could explain the slope along d."""
        moves = self.pattern.times(self.unit_jacobian, d / self.size)
        cheating = np.abs(y * self.row_size) @ np.abs(moves - np.clip(moves, *limits))
        doubt = np.abs(
            curvature[0].times(curvature[1], d)
        ).sum() + SLOPE_SHARE * self._tolerance * self._slopes @ np.abs(d)
        return bool(self.gradient @ d + 0.5 * doubt + cheating < -0.5 * self.threshold)


def branch_piece(frees_G: Mask) -> Piece:
    """The branch on which G may move inward where `frees_G` holds, and H elsewhere."""
    return np.where(frees_G[:, None], (Move.INWARD, Move.FIXED), (Move.FIXED, Move.INWARD))
