"""Single precision: the C that is written for double, rewritten, and the limits that float sets.

A typedef would not do: one constant without its f, or one call of sqrt, and a chip emulates double in software.
Where a constant depends on the rounding, the core gives both values, as MPEC_BY_PRECISION(in double, in float).
"""

from __future__ import annotations

import re
import warnings
from typing import Any

import numpy as np

from .._backends.native import Plan, Schedule, Steering
from .._model.model import Model
from .._support.errors import MpecError, callers_level
from .._support.inputs import Vector

TYPES = ("double", "float")
# A slope may be a thousandth of the second, beside its terms. That is some eighty roundings.
FLOAT_TOLERANCES = {"tolerance": 1e-4, "stationarity_tolerance": 1e-2}
HIDDEN = 1e-7  # MPEC_HIDDEN: the share of a row's terms that rounding may hide

_CHOICE = re.compile(r"MPEC_BY_PRECISION\(([^(),]+), ([^(),]+)\)")
_MATH = """acos acosh asin asinh atan atan2 atanh ceil copysign cos cosh erf erfc exp expm1 fabs floor fmax fmin fmod
    hypot log log1p pow remainder sin sinh sqrt strtod tan tanh""".split()  # noqa: SIM905
_TOKEN = re.compile(
    r"""(?P<text>/\*.*?\*/|"[^"\n]*")
    |(?<![\w.])(?P<number>(?:\d+\.\d*|\.\d+)(?:e[+-]?\d+)?|\d+e[+-]?\d+)(?![\w.])
    |(?P<word>\b[A-Za-z_]\w*)(?P<call>\()?""",
    re.S | re.X,
)
_WORDS = {"double": "float", "DBL_MAX": "FLT_MAX", "DBL_MIN": "FLT_MIN", "DBL_EPSILON": "FLT_EPSILON"}
_CALLS = {name: "strtof" if name == "strtod" else f"{name}f" for name in _MATH}
_LIMITS = np.finfo(np.float32)


def floored(plan: Plan) -> Plan:
    """With no residual, damping or level that is lost in float's rounding."""

    def part(given: Any) -> Any:
        if isinstance(given, Steering):
            return given._replace(tolerance=min(1e-5, 1e10 * given.tolerance), least=1e-5)
        if isinstance(given, Schedule):
            barrier, x, slack = (max(level, 1e-4) for level in (given.barrier, given.x_margin, given.slack_margin))
            return given._replace(last=1e-6, barrier=barrier, x_margin=x, slack_margin=slack)
        return given

    rows = tuple(row._replace(schedule=part(row.schedule)) for row in plan.attempts)
    return Plan(*map(part, plan))._replace(attempts=rows, worth_judging=1e-3, least_gain=1e-4)


def inward(lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
    """The nearest floats within these bounds, where there are any."""
    low, high = lower.astype(np.float32), upper.astype(np.float32)
    low = np.where(low < lower, np.nextafter(low, _LIMITS.max), low)
    high = np.where(high > upper, np.nextafter(high, _LIMITS.min), high)
    return np.where(low <= high, low, lower), np.where(low <= high, high, upper)


def check_rows(model: Model, x: Vector, p: Vector, tolerance: float) -> None:
    """Warn of a row that binds at this solution, and whose rounding leaves the certificate no room."""
    first, pattern = model.derivatives.first_buffer(x, p), model.derivatives.jacobian_pattern
    first()
    rows, slopes = first.outputs[0][1:], first.outputs[2]
    terms = np.abs(rows) + np.bincount(pattern.rows, np.abs(slopes * x[pattern.columns]), rows.size)
    gaps = np.abs(rows - np.array(model.row_bounds(model.bounds(p)))).min(axis=0, initial=np.inf)
    gaps[model.rows.G] = np.abs(rows[model.rows.G])
    if HIDDEN * (terms := terms * (gaps <= 10 * tolerance)).max(initial=0) > tolerance / 2:
        warnings.warn(
            f"{model.row_name(int(terms.argmax()))} has terms of {terms.max():.2g}, so float cannot show that it holds "
            f"within tolerance={tolerance:g}. Scale it down, or give tolerance={4 * HIDDEN * terms.max():.0e}.",
            stacklevel=callers_level(),
        )


def with_constants(code: str, real: str) -> str:
    return _CHOICE.sub(lambda match: match[1 + TYPES.index(real)], code)


def with_type(code: str, real: str) -> str:
    return code if real == "double" else _TOKEN.sub(_in_float, code)


def _in_float(match: re.Match[str]) -> str:
    if word := match["word"]:
        return _CALLS.get(word, word) + "(" if match["call"] else _WORDS.get(word, word)
    if not (number := match["number"]):
        return match[0]
    if float(number) > float(_LIMITS.max):
        raise MpecError(
            f"The scaled problem has the number {float(number):.3g}, which is too large for float. "
            "Rescale the model, or use casadi_real='double'."
        )
    return "0.f" if 0 < float(number) < float(_LIMITS.smallest_subnormal) else f"{number}f"
