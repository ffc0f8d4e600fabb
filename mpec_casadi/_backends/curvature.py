"""Find a direction of negative curvature: a d with  dᵀW d + Σᵢ (A d)ᵢ² / Dᵢ < 0,  which with a tiny D means A d = 0.

There is none exactly if  [W + δ  Aᵀ; A  −D]  has a positive eigenvalue for each variable, so one factorisation
usually settles it. Otherwise δ grows until that holds, and inverse iteration with those factors finds d.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._numerics.box import PROBE_TURN
from .._numerics.ldl import SymmetricSolver
from .._numerics.sparse import Pattern, scatter
from .._support.inputs import Mask, Vector

CURVED = 1e-6  # the least curvature that counts, beside the largest entry in a variable's own row of W
NOISE = 1e-10  # the entries of W, in the scaled problem, that count as 0
HELD = 1e-9  # the D of a row that must not move
STEPS = 12  # of inverse iteration
ROUNDS = 4  # of holding the one-sided limits that d runs into


class Limits(NamedTuple):
    """For each variable and then each row, whether it may not fall, and whether it may not rise."""

    floor: Mask
    ceiling: Mask


class Curvature:
    def __init__(self, hessian: Pattern, jacobian: Pattern) -> None:
        self._W, self._A, self._off = hessian, jacobian, hessian.rows != hessian.columns

    @cached_property
    def _linear(self) -> SymmetricSolver:
        W, A, (m, n) = self._W, self._A, self._A.shape
        return SymmetricSolver(n + m, np.append(W.rows, A.columns), np.append(W.columns, n + A.rows))

    def is_plainly_convex(self, hessian: Vector) -> bool:
        """By diagonal dominance, which needs no factorisation."""
        W, n = self._W, self._W.shape[0]
        margin = scatter(W.rows, np.where(self._off, -np.abs(hessian), hessian), n)
        return bool((margin - scatter(W.columns, np.abs(hessian) * self._off, n) >= -NOISE).all())

    def direction(
        self, hessian: Vector, jacobian: Vector, limits: Limits, penalised: Mask | None = None
    ) -> Vector | None:
        """A d within the limits, with 1 as its largest entry. `penalised` rows may move, with D = 1."""
        W, A, (m, n) = self._W, self._A, self._A.shape
        held = limits.floor & limits.ceiling
        hessian = np.where(np.isfinite(hessian) & ~held[W.rows] & ~held[W.columns], hessian, 0.0)
        if self.is_plainly_convex(hessian):
            return None
        # In these units, a large penalty on one variable cannot hide the curvature of another.
        largest = np.zeros(n)
        np.maximum.at(largest, np.append(W.rows, W.columns), np.abs(np.append(hessian, hessian)))
        unit = np.where(largest > NOISE, largest, largest.min(where=largest > NOISE, initial=1.0)) ** -0.5
        hessian, jacobian = hessian * unit[W.rows] * unit[W.columns], jacobian * unit[A.columns]
        lengths = np.maximum(A.times(np.abs(jacobian), np.where(held[:n], 0.0, 1.0)), 1e-100)
        jacobian, penalised = jacobian / lengths[A.rows], np.zeros(m, bool) if penalised is None else penalised
        softness = np.where(penalised, np.clip(lengths**-2.0, HELD, 1 / HELD), HELD)
        inward = 1.0 * limits.floor - limits.ceiling
        turns = np.arange(1, n + 1) * PROBE_TURN % 1
        start = np.where(inward[:n] != 0, inward[:n], np.where(turns < 0.3, -1.0, 1.0)) * (0.5 + 0.5 * turns)
        for _ in range(ROUNDS):
            d = self._least_curved(hessian, jacobian * (held[n:] | penalised)[A.rows], held[:n], softness, start)
            if d is None:
                return None
            moves = inward * np.append(d, A.times(jacobian, d))
            if moves.sum() < 0:
                d, moves = -d, -moves
            if not (blocked := moves < -1e-6).any():
                return d * unit / np.abs(d * unit).max()
            held = held | blocked
        return None

    def _least_curved(
        self, hessian: Vector, jacobian: Vector, held: Mask, softness: Vector, d: Vector
    ) -> Vector | None:
        W, A, n, linear = self._W, self._A, held.size, self._linear
        hessian, jacobian = hessian * ~(held[W.rows] | held[W.columns]), jacobian * ~held[A.columns]

        def is_convex(shift: float) -> bool:
            linear.factorise(np.append(shift + held, -softness), np.append(hessian, jacobian))
            return linear.positive_pivots() == n

        shift = CURVED
        while shift < 10 * n and not is_convex(shift):  # no eigenvalue is below −n
            shift *= 10
        if not CURVED < shift < 10 * n:
            return None
        for factor in (3.0, 1.7):  # the nearer it is to the least eigenvalue, the faster that one stands out
            shift /= factor if is_convex(shift / factor) else 1
        is_convex(shift)
        for _ in range(STEPS):
            d = linear.solve(np.append(d * ~held, np.zeros(softness.size)), 1e-10)[:n]
            d /= np.abs(d).max()
            bending = (hessian * (1 + self._off)) @ (d[W.rows] * d[W.columns]) + A.times(jacobian, d) ** 2 @ (
                1 / softness
            )
            if bending < -0.03 * shift * (d @ d):
                return d
        return None
