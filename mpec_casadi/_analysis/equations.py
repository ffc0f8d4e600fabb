"""Section 4 of the paper on its own: solve F(w) = 0 with w in a box or a polyhedron W."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, replace
from typing import Any

import casadi as ca
import numpy as np

from .._backends.lm import iteration
from .._backends.lm.equations import FunctionEquations
from .._backends.lm.polyhedron import step_on
from .._backends.lm.steps import OutOfTime
from .._model.derivatives import differentiating
from .._model.integrators import check_integrators
from .._model.options import Options
from .._model.problem import model_of
from .._model.result import Status
from .._numerics.polyhedron import Polyhedron
from .._support.errors import MpecError, check_choice
from .._support.inputs import Expression, Vector, numbers_in, numeric_vector
from .._support.interrupt import interruptible, raise_if_interrupted
from .._support.stored import Stored, public
from .._systems.stationarity import StationaritySystem

_OPTIONS = ("method", "time_limit", "max_iterations", "tolerance", "qp_solver", "eta", "sigma")
_MESSAGES = {
    Status.SOLVED: "‖F‖ = {:.2g} is within the tolerance.",
    Status.STALLED: "LM stalled with ‖F‖ = {:.2g}. " + iteration.STALLED_ADVICE,
    Status.ITERATION_LIMIT: "The limit of iterations was reached with ‖F‖ = {:.2g}. " + iteration.STALLED_ADVICE,
    Status.TIME_LIMIT: "The time limit was reached with ‖F‖ = {:.2g}.",
    Status.EVALUATION_ERROR: "F or its Jacobian is undefined (‖F‖ = {:.2g}). Try another start, or narrow W.",
}


@public
@dataclass(frozen=True, eq=False)
class EquationsResult(Stored):
    """`residual` is ‖F(w)‖. `residuals` has it at the start and after each iteration."""

    status: Status
    w: Vector
    residual: float
    iterations: int
    residuals: tuple[float, ...]
    message: str

    @property
    def success(self) -> bool:
        return self.status is Status.SOLVED


def equations_on(F: object, p: object, **limits: object) -> tuple[FunctionEquations, Polyhedron, ca.Function]:
    """The checked equations at the parameters p, their W, and F as a Function of (w, p)."""
    if isinstance(F, StationaritySystem):
        for name in (name for name, value in limits.items() if value is not None):
            raise MpecError(f"A stationarity system brings its own W. Leave {name} out, or pass system.residual.")
        region, residual, jacobian, values = F._region, F.residual, F.jacobian, model_of(F.problem).parameters(p)
    else:
        residual, jacobian = _functions(F)
        region = _region(residual.nnz_in(0), **limits)
        if p is None and residual.nnz_in(1):
            raise MpecError("F has a second input, which has no value. Pass p=...")
        values = numeric_vector("p", [] if p is None else p, residual.nnz_in(1))
    equations = FunctionEquations(residual, jacobian, region.lower, region.upper)
    equations.p[:] = values
    return equations, region, residual


@interruptible
def solve_equations(
    F: ca.Function | StationaritySystem,
    w0: object,
    *,
    p: object = None,
    lower: object = None,
    upper: object = None,
    A: object = None,
    lba: object = None,
    uba: object = None,
    method: str = "lm",
    **options: Any,
) -> EquationsResult:
    """Solve F(w) = 0, square or not, with lower ≤ w ≤ upper and lba ≤ A w ≤ uba.

    Args:
        F: A CasADi Function of w or of (w, p), or a stationarity system, which brings its own W.
        w0: The start. If it is outside W, the nearest point of W is used.
        method: "lm" is globalised, and "lm_local" is Algorithm 4.1 as printed.
        **options: eta and sigma, for the damping η‖F‖^σ; tolerance, on ‖F‖; max_iterations, time_limit and
            qp_solver. With sigma=2, "lm_local" is the method of Kanzow, Yamashita and Fukushima.
    """
    started = time.perf_counter()
    check_choice("method", method, ("lm", "lm_local"))
    chosen = replace(Options.from_keywords(options | {"method": "lm_local"}, _OPTIONS), method=method)
    equations, region, _ = equations_on(F, p, lower=lower, upper=upper, A=A, lba=lba, uba=uba)
    step, w = step_on(equations, region, chosen), region.project(numeric_vector("w0", w0, region.lower.size))
    step.deadline = started + (chosen.time_limit or math.inf)
    residuals, best = [float(np.linalg.norm(equations.residual(w)))], w

    def monitor(w: Vector, norm: float) -> None:
        nonlocal best
        raise_if_interrupted()
        best = w if norm < min(residuals) else best
        residuals.append(norm)
        if time.perf_counter() > step.deadline and norm > chosen.tolerance:
            raise OutOfTime

    try:
        with np.errstate(all="ignore"):
            w, norm, reason = iteration.iterate(equations, step, w, monitor, chosen, chosen.tolerance)
        status = Status.SOLVED if reason == "converged" else Status(reason)
    except OutOfTime:
        w, norm, status = best, min(residuals), Status.TIME_LIMIT
    return EquationsResult(status, w, norm, len(residuals) - 1, tuple(residuals), _MESSAGES[status].format(norm))


def _functions(F: object) -> tuple[ca.Function, ca.Function]:
    if not isinstance(F, ca.Function) or F.n_in() not in (1, 2) or F.n_out() != 1 or F.has_free():
        raise MpecError("F must be a CasADi Function of w or of (w, p), with one output and no free symbol.")
    if not (F.nnz_in(0) and F.numel_out(0)):
        raise MpecError("F has no unknown or no equation. Give at least one of each.")
    check_integrators(F)
    kind: Any = ca.SX if F.is_a("SXFunction") else ca.MX
    w, p = kind.sym("w", F.nnz_in(0)), kind.sym("p", F.nnz_in(1) if F.n_in() == 2 else 0)
    arguments = [kind(F.sparsity_in(i), symbol) for i, symbol in enumerate([w, p][: F.n_in()])]
    with differentiating():
        value: Expression = ca.densify(ca.vec(F.call(arguments)[0]))
        return ca.Function("residual", [w, p], [value]), ca.Function("jacobian", [w, p], [ca.jacobian(value, w)])


def _region(n: int, lower: object = None, upper: object = None, A: Any = None, **rows: object) -> Polyhedron:
    matrix = np.zeros((0, n))
    if A is not None:
        A = A.full() if isinstance(A, ca.DM) else A.toarray() if hasattr(A, "toarray") else A
        entries = numeric_vector("A", numbers_in("A", A, None), None)
        if np.ndim(A) not in (1, 2) or np.shape(A)[-1] != n:
            raise MpecError(f"A has the shape {np.shape(A)} but needs {n} columns, one for each unknown.")
        matrix = entries.reshape(-1, n, order="F")
        if all(limit is None for limit in rows.values()):
            raise MpecError("A has no bounds. Give lba, uba or both.")

    def bound(name: str, value: object, default: float, size: int) -> Vector:
        if value is not None and not size:
            raise MpecError(f"{name} bounds the rows of A, which is missing. Give A too.")
        return numeric_vector(name, default if value is None else value, size, infinite=True)

    lba, uba = bound("lba", rows.get("lba"), -np.inf, len(matrix)), bound("uba", rows.get("uba"), np.inf, len(matrix))
    return Polyhedron(bound("lower", lower, -np.inf, n), bound("upper", upper, np.inf, n), matrix, lba, uba)
