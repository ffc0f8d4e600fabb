"""The order of convergence of LM: what Theorems 4.1-4.3 predict, and what a run shows.

If c·dist(w, W*)^(1/γ) ≤ ‖F(w)‖ near a solution, F and ∇F are Lipschitz there, and the damping is η‖F‖^σ, then

    dist(wₖ₊₁, W*) ≤ C dist(wₖ, W*)^τ,        τ = min(4γ − σ, 2γ) / (2 − γ).
"""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass

from .._model.options import check_sigma
from .._model.result import Result
from .._support.errors import MpecError
from .._support.inputs import numbers_in
from .equations import EquationsResult

NOISE = 1e-14  # a residual below this says more about rounding than about the method


@dataclass(frozen=True)
class PredictedOrder:
    """`superlinear`: the distance to the solutions falls with `order`. `iterates_converge`: so does w itself."""

    order: float
    superlinear: bool
    iterates_converge: bool
    message: str


def predicted_order(gamma: float, sigma: float = 1.0) -> PredictedOrder:
    """The order τ for an error bound with exponent γ in [1/2, 1], and whether the theorems' conditions hold."""
    if not (isinstance(gamma, numbers.Real) and 0.5 <= gamma <= 1):
        raise MpecError(f"gamma must lie in [1/2, 1], where the theorems apply, not {gamma!r}.")
    check_sigma(sigma)
    order, least = min(4 * gamma - sigma, 2 * gamma) / (2 - gamma), max(2 / 3, (2 + sigma) / 5)
    superlinear = bool(gamma > least)
    converge = superlinear and bool(gamma >= sigma / 2)
    if not superlinear:
        message = f"No superlinear convergence is promised: that needs γ > {least:.3g}."
    else:
        what = "the iterates converge (Theorem 4.2)" if converge else "the distance falls (Theorem 4.1)"
        message = f"If F and ∇F are Lipschitz, then from near a solution {what} with order at least {order:.3g}."
    return PredictedOrder(order, superlinear, converge, message)


def observed_order(run: object) -> float | None:
    """log(eₖ₊₁/eₖ) / log(eₖ/eₖ₋₁) for the last three errors above rounding, or None if they do not fall.

    `run` is a sequence of errors, the result of `solve_equations`, or a Result, whose last "lm" stage is used.
    """
    if isinstance(run, Result):
        run = next((stage.residuals for stage in reversed(run.history) if stage.name == "lm"), ())
    errors = numbers_in("run", run.residuals if isinstance(run, EquationsResult) else run, None).tolist()
    while errors and not errors[-1] > NOISE:
        errors.pop()
    if len(errors) < 3 or not math.inf > errors[-3] > errors[-2] > errors[-1]:
        return None
    return math.log(errors[-1] / errors[-2]) / math.log(errors[-2] / errors[-3])
