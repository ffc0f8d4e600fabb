"""Say what a bound proves of a result."""

from __future__ import annotations

import math

from ..._model.model import Model
from ..._model.result import Result


def proven_gap(model: Model) -> float:
    """The most that a proof may leave, relative to the objective. SCIP's tangents meet curved rows less closely."""
    return 1e-6 if model.is_affine else 1e-5


def with_bound(result: Result, sign: int, bound: float, allowed: float, cause: str) -> Result:
    """It replaces any earlier verdict. `bound` is in the minimising sign, and `cause` says why if it is infinite."""
    value = sign * result.objective
    withdraw_verdict(result)
    result.bound, result.proven = None, value - bound <= allowed
    if bound > -math.inf:
        result.bound, result.gap = sign * min(bound, value), max(0.0, value - bound) / max(1.0, abs(value))
        cause = f"the proven bound is {result.bound:.10g}"
    result.why_unproven = None if result.proven else cause
    result.message += _verdict(result)
    return result


def withdraw_verdict(result: Result) -> None:
    """Its bound stays."""
    result.message = result.message.replace(_verdict(result), "")
    result.gap, result.proven, result.why_unproven = None, False, None


def _verdict(result: Result) -> str:
    if result.proven:
        return " It is proven to be a global optimum."
    return f" It is not proven to be global: {result.why_unproven}." if result.why_unproven else ""
