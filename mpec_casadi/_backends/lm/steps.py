"""The LM step, eq. (22) of the paper:

    min ½‖F + J d‖² + ½ η ‖d‖²   s.t.   low ≤ d ≤ high.

Without the bounds, d solves a quasi-definite system, which unlike JᵀJ + ηI keeps J's sparsity:

    [ ηI  Jᵀ ] [d]   [ 0 ]
    [ J   −I ] [r] = [−F ]

With some components held at their bounds it is the same system, with those columns of J cleared. QP solvers
have absolute tolerances, and LM ends where F is tiny, so they get the problem in units of ‖F‖.
"""

from __future__ import annotations

import math
import time
from functools import cached_property
from typing import Any, Protocol

import casadi as ca
import numpy as np

from ..._numerics.buffered import Buffered
from ..._numerics.ldl import SymmetricSolver
from ..._numerics.plugins import solver_of
from ..._numerics.sparse import Pattern
from ..._support.inputs import Vector
from ..._support.quiet import quiet

QPOASES_UNKNOWNS = 20  # the crossover measured by models/benchmarks/steps.py
QPOASES_SECONDS = 5e-9  # its time for a step, over the cube of the unknowns
STEP_ACCURACY = 1e-7  # the relative residual of the linear system at which refinement stops
PIVOT_ROUNDS = 10  # a good guess of the active set settles within a few; after that, cycling is likely
PIQP_COST = 30  # its time at worst, over that of all the rounds of pivoting

_H, _G, _A, _LBA, _UBA, _LBX, _UBX = map(ca.conic_in().index, ("h", "g", "a", "lba", "uba", "lbx", "ubx"))


class OutOfTime(Exception):
    """The next step cannot be interrupted and would overrun the deadline."""


class Step(Protocol):
    deadline: float  # on the clock of time.perf_counter. Only a solver whose steps can take long looks at it.

    def __call__(
        self, jacobian: Vector, residual: Vector, eta: float, w: Vector, lower: Vector, upper: Vector
    ) -> Vector:
        """The step from w, or NaN if it could not be computed."""


class ProjectedStep:
    """The unconstrained step, cut back to the box: for systems whose equations imply their bounds."""

    def __init__(self, pattern: Pattern) -> None:
        self.pattern, self.deadline = pattern, math.inf
        rows, self._n = pattern.shape
        self._linear = SymmetricSolver(self._n + rows, pattern.columns, self._n + pattern.rows)
        self._diagonal, self._right = -np.ones(self._n + rows), np.zeros(self._n + rows)

    def __call__(
        self, jacobian: Vector, residual: Vector, eta: float, w: Vector, lower: Vector, upper: Vector
    ) -> Vector:
        low, high = lower - w, upper - w
        return np.minimum(np.maximum(self._unconstrained(jacobian, residual, eta), low), high)

    def _unconstrained(self, jacobian: Vector, residual: Vector, eta: float) -> Vector:
        self._diagonal[: self._n], self._right[self._n :] = eta, -residual
        self._linear.factorise(self._diagonal, jacobian)
        return self._linear.solve(self._right, STEP_ACCURACY)[: self._n]


class SparseStep(ProjectedStep):
    """The exact step by block pivoting from the last active set, with PIQP for when that does not settle."""

    def __call__(
        self, jacobian: Vector, residual: Vector, eta: float, w: Vector, lower: Vector, upper: Vector
    ) -> Vector:
        low, high = lower - w, upper - w
        pattern = self.pattern
        slope = pattern.transposed_times(jacobian, residual)
        at_low, at_high = (low == 0) & (slope > 0), (high == 0) & (slope < 0)
        noise, began = 1e-10 * np.abs(slope).max(), time.perf_counter()
        for _ in range(PIVOT_ROUNDS):
            if time.perf_counter() > self.deadline:
                raise OutOfTime
            free = ~(at_low | at_high)
            d = np.where(at_low, low, np.where(at_high, high, 0.0))
            d += self._unconstrained(jacobian * free[pattern.columns], residual + pattern.times(jacobian, d), eta)
            slope = pattern.transposed_times(jacobian, residual + pattern.times(jacobian, d)) + eta * d
            margin = 1e-10 * np.abs(d).max()
            next_low = np.where(at_low, slope > -noise, d < low - margin)
            next_high = np.where(at_high, slope < noise, d > high + margin)
            if np.array_equal(next_low, at_low) and np.array_equal(next_high, at_high):
                return np.clip(d, low, high)
            at_low, at_high = next_low, next_high
        if began + PIQP_COST * (time.perf_counter() - began) > self.deadline:
            raise OutOfTime
        return self._interior_point(jacobian, residual, eta, low, high)

    def _interior_point(self, jacobian: Vector, residual: Vector, eta: float, low: Vector, high: Vector) -> Vector:
        """In the unknowns (d, r):  min ½‖r‖² + ½ η ‖d‖²  s.t.  J d − r = −F."""
        program, slots = self._piqp
        n, unit, inputs = self._n, math.sqrt(residual @ residual), program.inputs
        inputs[_H][:n], inputs[_H][n:] = eta, 1.0
        inputs[_A][:] = np.bincount(slots, np.concatenate([jacobian, -np.ones(residual.size)]))
        inputs[_LBA][:] = inputs[_UBA][:] = -residual / unit
        inputs[_LBX][:n], inputs[_LBX][n:] = low / unit, -np.inf
        inputs[_UBX][:n], inputs[_UBX][n:] = high / unit, np.inf
        with quiet():
            return np.clip(program()[0][:n] * unit, low, high)

    @cached_property
    def _piqp(self) -> tuple[Buffered, list[int]]:
        (m, n), every = self.pattern.shape, list(range(self.pattern.shape[0]))
        rows, columns = self.pattern.rows.tolist() + every, self.pattern.columns.tolist() + [n + i for i in every]
        sparsity, slots = ca.Sparsity.triplet(m, n + m, rows, columns, True)
        tolerances = dict.fromkeys(("eps_abs", "eps_rel", "eps_duality_gap_abs", "eps_duality_gap_rel"), 1e-12)
        options: dict[str, Any] = {"error_on_fail": False, "piqp": tolerances | {"max_iter": 60}}
        return Buffered(solver_of("piqp", {"h": ca.Sparsity.diag(n + m), "a": sparsity}, options)), slots


class QpoasesStep:
    """The exact step by qpOASES, on the dense JᵀJ + ηI. With bounds only it starts cold, so it has no memory."""

    def __init__(self, pattern: Pattern) -> None:
        self.pattern, self.deadline = pattern, math.inf

    def __call__(
        self, jacobian: Vector, residual: Vector, eta: float, w: Vector, lower: Vector, upper: Vector
    ) -> Vector:
        low, high = lower - w, upper - w
        hessian, slope, unit = normal_equations(self.pattern, jacobian, residual, eta, self.deadline)
        if not np.isfinite(hessian.sum() + slope.sum()):  # qpOASES would report success
            return np.full(w.size, np.nan)
        with quiet():
            inputs = self._program.inputs
            inputs[_H][:], inputs[_G][:] = hessian.ravel(), slope
            inputs[_LBX][:], inputs[_UBX][:] = low / unit, high / unit
            d = self._program()[0] * unit
        if np.isfinite(d).all() and self._program.stats()["success"]:
            return np.clip(d, low, high)
        # JᵀJ squares the condition number, and qpOASES then sometimes gives up. The sparse step does not form it.
        return SparseStep(self.pattern)(jacobian, residual, eta, w, lower, upper)

    @cached_property
    def _program(self) -> Buffered:
        n = self.pattern.shape[1]
        options: dict[str, Any] = {"printLevel": "none", "error_on_fail": False, "terminationTolerance": 1e-16}
        return Buffered(solver_of("qpoases", {"h": ca.Sparsity.dense(n, n)}, options))


def normal_equations(
    pattern: Pattern, jacobian: Vector, residual: Vector, eta: float, deadline: float
) -> tuple[Vector, Vector, float]:
    """What qpOASES needs: JᵀJ + ηI, JᵀF / ‖F‖, and ‖F‖."""
    n = pattern.shape[1]
    if time.perf_counter() + QPOASES_SECONDS * n**3 > deadline:
        raise OutOfTime
    J, unit = pattern.dense(jacobian), math.sqrt(residual @ residual)
    return J.T @ J + eta * np.eye(n), J.T @ residual / unit, unit


def choose_step(pattern: Pattern, qp_solver: str, reference: bool, time_limit: float | None) -> Step:
    """A solver of the exact step. With `reference`, qpOASES is preferred at any size that the time limit allows."""
    n = pattern.shape[1]
    affordable = QPOASES_SECONDS * n**3 <= 0.02 * (time_limit or math.inf)
    if qp_solver == "qpoases" or (qp_solver == "auto" and (n <= QPOASES_UNKNOWNS or (reference and affordable))):
        return QpoasesStep(pattern)
    return SparseStep(pattern)
