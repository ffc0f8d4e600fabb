"""Bound a convex quadratic objective with affine rows from below, on any set of row bounds."""

from __future__ import annotations

import math
import time
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from .._numerics.buffered import Buffered
from .._numerics.ldl import is_semidefinite
from .._rewrites.scaling import Estimate, ScaledModel
from .._support.inputs import Vector
from .._support.quiet import quiet

OPTIMAL = 1e-8  # the relative error in the optimality conditions of a solution that counts as proved


class Node(NamedTuple):
    """`bound` is +inf if the node is infeasible, and -inf if it is unbounded or could not be solved."""

    bound: float
    estimate: Estimate | None = None
    unbounded: bool = False


class ConvexProgram:
    """min ½ xᵀQx + qᵀx + constant with affine rows, taken from the scaled model at its current parameters."""

    def __init__(self, model: ScaledModel, deadline: float) -> None:
        from scipy import sparse

        self.model, self._deadline = model, deadline
        zero, W, J = np.zeros(model.n), model.hessian_pattern, model.jacobian_pattern
        self._constant, self._offset, self._q, entries = model.first(zero)
        self._upper = model.hessian(zero, np.zeros(model.m))
        triangle = sparse.csc_matrix((self._upper, (W.rows, W.columns)), W.shape)
        self._Q: Any = sparse.csc_matrix(triangle + sparse.triu(triangle, 1).T)
        self._A: Any = sparse.csc_matrix((entries, (J.rows, J.columns)), J.shape)
        self._programs: dict[str, tuple[Buffered, float]] = {}

    @property
    def is_convex(self) -> bool:
        return is_semidefinite(self.model.hessian_pattern, self._upper)

    def solve(self, lower: Vector, upper: Vector) -> Node:
        """HiGHS decides feasibility. Any solver's optimum counts only once its conditions have been checked here."""
        lower, upper = lower - self._offset, upper - self._offset
        linear = not self._Q.nnz or not self._upper.any()
        if not linear and self._run("feasibility", lower, upper)[0] == "Infeasible":
            return Node(math.inf)
        status = ""
        for name in ("highs",) if linear else ("piqp", "highs"):
            status, x, y, lam_x = self._run(name, lower, upper)
            if (bound := self._proved(x, y, lam_x, lower, upper)) is not None:
                return Node(bound, Estimate(x, y))
        return Node(math.inf) if linear and status == "Infeasible" else Node(-math.inf, None, status == "Unbounded")

    def _proved(self, x: Vector, y: Vector, lam_x: Vector, lower: Vector, upper: Vector) -> float | None:
        """The dual objective, if x and the multipliers meet the optimality conditions."""
        values, multipliers = np.concatenate([x, self._A @ x]), np.concatenate([lam_x, y])
        lower, upper = np.concatenate([self.model.lbx, lower]), np.concatenate([self.model.ubx, upper])
        held = np.where(multipliers < 0, lower, upper)
        multipliers = np.where(np.isfinite(held), multipliers, 0.0)
        curved = self._Q @ x
        slope = curved + self._q + multipliers[: x.size] + self._A.T @ multipliers[x.size :]
        objective = self._constant + x @ (0.5 * curved + self._q)
        gap = multipliers @ np.where(multipliers != 0, held - values, 0.0)
        errors = (
            np.maximum(lower - values, values - upper).max() / (1 + np.abs(values).max()),
            np.abs(slope).max() / (1 + np.abs(curved).max() + np.abs(self._q).max()),
            abs(gap) / (1 + abs(objective)),
        )
        return float(objective - max(gap, 0.0)) if all(error <= OPTIMAL for error in errors) else None

    def _run(self, name: str, lower: Vector, upper: Vector) -> tuple[str, Vector, Vector, Vector]:
        left = max(self._deadline - time.perf_counter(), 1e-3)
        if name not in self._programs or left < 0.9 * self._programs[name][1]:  # HiGHS fixes its time limit when built
            self._programs[name] = self._build(name, left), left
        program = self._programs[name][0]
        if name == "piqp":  # it prints a warning for a row with no bound, so such a row becomes -1 ≤ 0 ≤ 1
            free = np.isinf(lower) & np.isinf(upper)
            program.inputs[ca.conic_in().index("a")][:] = self._A.data * ~free[self._A.indices]
            lower, upper = np.where(free, -1.0, lower), np.where(free, 1.0, upper)
        program.inputs[ca.conic_in().index("lba")][:], program.inputs[ca.conic_in().index("uba")][:] = lower, upper
        with quiet():
            x, _, y, lam_x = (output.copy() for output in program())
        return str(program.stats().get("return_status")), x, y, lam_x

    def _build(self, name: str, seconds: float) -> Buffered:
        with_objective = name != "feasibility"
        Q = ca.sparsify(ca.DM(self._Q)) if with_objective else ca.DM(self.model.n, self.model.n)
        A = ca.DM(self._A) if self.model.m else ca.DM(0, self.model.n)
        tolerances = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}
        limits = {"time_limit": min(seconds, 1e9), "qp_iteration_limit": 100 * (self.model.n + self.model.m)}
        settings: dict[str, Any] = {
            "highs": {"output_flag": False, "threads": 1, "presolve": "off", "qp_regularization_value": 0.0}
            | tolerances
            | limits,
            "piqp": dict.fromkeys(("eps_abs", "eps_rel", "eps_duality_gap_abs", "eps_duality_gap_rel"), 1e-11),
        }
        plugin = "piqp" if name == "piqp" else "highs"
        options: dict[str, Any] = {plugin: settings[plugin], "error_on_fail": False}
        program = Buffered(ca.conic("node", plugin, {"h": Q.sparsity(), "a": A.sparsity()}, options))
        data: dict[str, Any] = {"h": Q.nonzeros(), "a": A.nonzeros(), "g": self._q * with_objective}
        for key, values in (data | {"lbx": self.model.lbx, "ubx": self.model.ubx}).items():
            program.inputs[ca.conic_in().index(key)][:] = values
        return program
