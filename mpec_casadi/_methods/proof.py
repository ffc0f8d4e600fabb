"""Say what a bound proves of a result."""

from __future__ import annotations

import math

from .._model.model import Model
from .._model.result import Result

_VERDICTS = " It is proven to be a global optimum.", " It is not proven to be global: "


def proven_gap(model: Model) -> float:
    """The most that a proof may leave, relative to the objective. SCIP's tangents meet curved rows less closely."""
    return 1e-6 if model.is_affine else 1e-5


def with_bound(result: Result, sign: int, bound: float, allowed: float, cause: str) -> Result:
    """It replaces any earlier verdict. `bound` is in the minimising sign, and `cause` says why if it is infinite."""
    value = sign * result.objective
    result.bound, result.gap, result.proven = None, None, value - bound <= allowed
    if bound > -math.inf:
        result.bound, result.gap = sign * min(bound, value), max(0.0, value - bound) / max(1.0, abs(value))
        cause = f"the proven bound is {result.bound:.10g}"
    result.message = without_verdict(result.message) + (_VERDICTS[0] if result.proven else f"{_VERDICTS[1]}{cause}.")
    return result


def without_verdict(message: str) -> str:
    return message.partition(_VERDICTS[0])[0].partition(_VERDICTS[1])[0]


def why_unproven(message: str) -> str:
    return message.partition(_VERDICTS[1])[2].rstrip(".") or "no bound was found"
