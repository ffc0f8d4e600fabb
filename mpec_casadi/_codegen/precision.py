"""Single precision, by rewriting C that is written for double.

A typedef would not do: one constant without its f, or one call of sqrt, and a chip emulates double in software.
Where a constant depends on the rounding, the core gives both values, as MPEC_BY_PRECISION(in double, in float).
"""

from __future__ import annotations

import re

import numpy as np

from .._support.errors import MpecError

TYPES = ("double", "float")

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
