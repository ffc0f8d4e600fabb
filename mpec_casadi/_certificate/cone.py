"""The linearised feasible cone at a point, and linear programs over it.

Every active bound or row allows its linearisation to move one way, or not at all. A biactive pair allows
G and H to move inward, but only one of them, so the cone is a union of polyhedral pieces. Over one piece,

    slope = min ∇fᵀd   s.t.   d in the piece,  |d| ≤ reach

is minus the smallest 1-norm, weighted by the reach, of ∇f + Jᵀy + λₓ over multipliers with the signs that the
piece allows. So one LP gives either multipliers or a direction of descent. Multipliers have CasADi's signs:
y = −u for G, and −v for H.
"""

from __future__ import annotations

import time
from enum import IntFlag
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from .._model.model import Bounds, Rows
from .._model.multipliers import Multipliers
from .._numerics.buffered import Buffered
from .._numerics.sparse import Pattern, scatter
from .._support.inputs import Indices, Mask, Vector
from .._support.interrupt import raise_if_interrupted

FLAT_ROW = 1e-8  # a gradient this small has no direction that rounding could not reverse
MILP_NODES = 500  # a count, not a time, so that the verdict is the same on every machine


class Move(IntFlag):
    """What one side of a biactive pair may do. Its multiplier, u or v, is then as noted, at a lower bound."""

    FREE = 0  # zero
    INWARD = 1  # not negative
    OUTWARD = 2  # not positive
    FIXED = 3  # of any sign


Piece = NDArray[np.int_]  # a Move for G and one for H, in a row for each biactive pair


class Undecided(Exception):
    """An LP ran out of time or failed, so the question it was to answer stays open."""


class Cone:
    def __init__(
        self,
        rows: Rows,
        bounds: Bounds,
        x: Vector,
        c: Vector,
        gradient: Vector,
        pattern: Pattern,
        jacobian: Vector,
        *,
        reach: Vector,
        activity: float,
        threshold: float,
        deadline: float,
    ) -> None:
        """`activity` is the distance within which a bound is active; `threshold` the slope that is no descent."""
        self.gradient, self.pattern, self.jacobian = gradient, pattern, jacobian
        self.reach, self.threshold, self.deadline = reach, threshold, deadline
        self.x_floor, self.x_ceiling = x - bounds.lbx <= activity, bounds.ubx - x <= activity
        g, G, H = c[rows.g], c[rows.G], c[rows.H]
        at_lower, at_upper = H - bounds.lbH <= activity, bounds.ubH - H <= activity
        self.interior: Mask = ~(at_lower | at_upper)
        both = (at_lower != at_upper) & (np.abs(G) <= activity)
        self.pinned: Mask = ~(self.interior | both)
        self.biactive: Indices = both.nonzero()[0]
        self.at_lower: Mask = at_lower
        self._sides = self.biactive[:, None] + (rows.G.start, rows.H.start)
        self._upward = at_lower[self.biactive, None]
        always = np.ones(rows.h.stop - rows.h.start, bool)
        self.floor = np.concatenate([g - bounds.lbg <= activity, always, self.interior, self.pinned])
        self.ceiling = np.concatenate([bounds.ubg - g <= activity, always, self.interior, self.pinned])
        self._sloped = scatter(pattern.rows, np.abs(jacobian), c.size) > FLAT_ROW
        self._program: tuple[Buffered, float] | None = None

    def piece(self, move: Move) -> Piece:
        return np.full((self.biactive.size, 2), move.value)

    def pair_multipliers(self, multipliers: Multipliers) -> Vector:
        """(u, v) of each biactive pair, signed so that S-stationarity means u, v ≥ 0 at either bound."""
        return np.where(self._upward, -1.0, 1.0) * multipliers.rows[self._sides]

    def pair_moves(self, direction: Vector) -> Vector:
        """How far G and H of each biactive pair move inward along a direction, for rows of unit norm."""
        moves = self._row_scale * self.pattern.times(self.jacobian, direction)
        return np.where(self._upward, 1.0, -1.0) * moves[self._sides]

    def verify(self, piece: Piece, guess: Vector) -> Multipliers | None:
        """The guess with its forbidden signs cut off, if it then proves that the piece has no descent."""
        floor, ceiling = self.limits(piece)
        y = guess * (np.where(guess < 0, floor, ceiling) & self._sloped)
        needed = -self.gradient - self.pattern.transposed_times(self.jacobian, y)
        lam_x = needed * np.where(needed < 0, self.x_floor, self.x_ceiling)
        return Multipliers(lam_x + 0.0, y + 0.0) if np.abs(needed - lam_x) @ self.reach <= self.threshold else None

    def examine(self, piece: Piece) -> Multipliers | Vector:
        """Multipliers that prove that the piece has no descent, or else its steepest direction."""
        raise_if_interrupted()
        floor, ceiling = self.limits(piece)
        program = self._linear_program()
        program.inputs[_LBA][:] = np.where(floor, 0.0, -np.inf)
        program.inputs[_UBA][:] = np.where(ceiling, 0.0, np.inf)
        direction, _, duals, _ = program()
        direction = direction * self.reach
        if multipliers := self.verify(piece, duals * self._row_scale * self._cost_scale):
            return multipliers
        if program.stats().get("return_status") == "Optimal" and self.gradient @ direction < -0.5 * self.threshold:
            return direction
        raise Undecided

    def steepest_branch(self) -> Piece | None:
        """A branch with descent, found by a MILP with a binary per biactive pair, or None if there is none."""
        from scipy import sparse

        count, (m, n) = self.biactive.size, self.pattern.shape
        jacobian = sparse.csr_matrix((self._unit_jacobian, (self.pattern.rows, self.pattern.columns)), (m, n))
        inward = sparse.diags(np.where(self._upward[:, 0], 1.0, -1.0))
        # No row can move by more than 1: G's move ≤ binary, H's move ≤ 1 − binary.
        blocks: Any = [
            [jacobian, None],
            [inward @ jacobian[self._sides[:, 0]], -sparse.eye(count)],
            [inward @ jacobian[self._sides[:, 1]], sparse.eye(count)],
        ]
        stacked: Any = sparse.bmat(blocks, format="csc")
        matrix = ca.DM(stacked)
        floor, ceiling = self.limits(self.piece(Move.INWARD))
        gap = self.threshold / self._cost_scale
        settings = {"mip_abs_gap": gap / 4, "mip_rel_gap": 0.7, "mip_max_nodes": MILP_NODES}
        settings["mip_feasibility_tolerance"] = 1e-8
        program = self._highs(matrix.sparsity(), settings, [False] * n + [True] * count)
        zeros, ones = np.zeros(count), np.ones(count)
        data: dict[int, list[Any]] = {
            _G: [self.gradient * self.reach / self._cost_scale, zeros],
            _A: [matrix.nonzeros()],
            _LBA: [np.where(floor, 0.0, -np.inf), np.full(2 * count, -np.inf)],
            _UBA: [np.where(ceiling, 0.0, np.inf), zeros, ones],
            _LBX: [self.x_floor - 1.0, zeros],
            _UBX: [1.0 - self.x_ceiling, ones],
        }
        for index, values in data.items():
            program.inputs[index][:] = np.concatenate(values)
        solution, stats = program()[0], program.stats()
        if (
            stats.get("primal_solution_status") == "Feasible"
            and self.gradient @ (solution[:n] * self.reach) < -self.threshold
        ):
            return branch_piece(solution[n:] > 0.5)
        if stats.get("return_status") == "Optimal" and stats["mip_dual_bound"] >= -gap:
            return None
        raise Undecided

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
    def _row_scale(self) -> Vector:
        """Makes 1 the furthest that any row can move."""
        return self._sloped / np.maximum(self.pattern.times(np.abs(self.jacobian), self.reach), FLAT_ROW)

    @cached_property
    def _unit_jacobian(self) -> Vector:
        """The programs are in d / reach."""
        return self.jacobian * self._row_scale[self.pattern.rows] * self.reach[self.pattern.columns]

    @cached_property
    def _cost_scale(self) -> float:
        return float(np.abs(self.gradient * self.reach).max()) or 1.0

    def _linear_program(self) -> Buffered:
        # HiGHS fixes its time limit when it is built, so it is built again as the time left shrinks.
        if (left := self.deadline - time.perf_counter()) <= 0:
            raise Undecided
        if self._program is None or left < 0.97 * self._program[1]:
            m, n = self.pattern.shape
            starts = np.searchsorted(self.pattern.columns, np.arange(n + 1))
            program = self._highs(ca.Sparsity(m, n, starts.tolist(), self.pattern.rows.tolist()), {}, [])
            program.inputs[_G][:] = self.gradient * self.reach / self._cost_scale
            program.inputs[_A][:] = self._unit_jacobian
            program.inputs[_LBX][:] = self.x_floor - 1.0
            program.inputs[_UBX][:] = 1.0 - self.x_ceiling
            self._program = program, left
        return self._program[0]

    def _highs(self, sparsity: ca.Sparsity, settings: dict[str, float], discrete: list[bool]) -> Buffered:
        left = self.deadline - time.perf_counter()
        if left <= 0:
            raise Undecided
        highs = {"output_flag": False, "threads": 1, "time_limit": min(left, 1e9), "dual_feasibility_tolerance": 1e-9}
        options: dict[str, Any] = {"highs": highs | settings, "error_on_fail": False} | (
            {"discrete": discrete} if discrete else {}
        )
        return Buffered(ca.conic("cone", "highs", {"a": sparsity}, options))


def branch_piece(frees_G: Mask) -> Piece:
    """The branch on which G may move inward where `frees_G` holds, and H elsewhere."""
    return np.where(frees_G[:, None], (Move.INWARD, Move.FIXED), (Move.FIXED, Move.INWARD))


_G, _A, _LBA, _UBA, _LBX, _UBX = map(ca.conic_in().index, ("g", "a", "lba", "uba", "lbx", "ubx"))
