"""Arithmetic on intervals, as pairs of floats. It does not round outward, so its users must leave room.

A function is "exp", "log", "abs", "sin", "cos", "same", or the exponent of a power.
"""

from __future__ import annotations

import math

Interval = tuple[float, float]
ANY = (-math.inf, math.inf)


def magnitude(a: Interval) -> float:
    return max(-a[0], a[1])


def shifted(a: Interval, by: float) -> Interval:
    return a[0] + by, a[1] + by


def both(a: Interval, b: Interval) -> Interval:
    """Their intersection, or `a` if rounding has made it empty. A NaN in b says nothing."""
    low, high = b[0] if b[0] > a[0] else a[0], b[1] if b[1] < a[1] else a[1]
    return (low, high) if low <= high and low < math.inf and high > -math.inf else a


def times(a: Interval, b: Interval) -> Interval:
    products = [u * v if u and v else 0.0 for u in a for v in b]
    return min(products), max(products)


def _power(base: float, exponent: float) -> float:
    """Of a base that is not negative."""
    try:
        return base**exponent
    except (OverflowError, ZeroDivisionError):
        return math.inf


def image(kind: str | float, a: Interval) -> Interval:
    low, high = a
    match kind:
        case "exp":
            return _power(math.e, low), _power(math.e, high)
        case "log":
            return tuple(math.log(end) if end > 0 else -math.inf for end in a)  # type: ignore[return-value]
        case "abs":
            return max(low, -high, 0.0), magnitude(a)
        case "cos":
            return image("sin", shifted(a, math.pi / 2))
        case "sin":
            if not high - low < 2 * math.pi:
                return -1.0, 1.0
            turns = range(math.ceil(low / math.pi - 0.5), math.floor(high / math.pi - 0.5) + 1)
            values = [math.sin(low), math.sin(high), *((-1.0) ** turn for turn in turns)]
            return min(values), max(values)
        case str():
            return a
    if kind % 2 == 1 and low < 0:
        if high > 0 and kind < 0:
            return ANY
        below = image(kind, (max(-high, 0.0), -low))
        return -below[1], _power(high, kind) if high > 0 else -below[0]
    ends = [_power(end, kind) for end in (image("abs", a) if kind % 2 == 0 else (max(low, 0.0), max(high, 0.0)))]
    return min(ends), max(ends)


def preimage(kind: str | float, value: Interval, argument: Interval) -> Interval:
    """Where the argument must lie for the function to have such a value."""
    if kind in (1, "same"):
        return value
    if kind in ("exp", "log"):
        return image("log" if kind == "exp" else "exp", value)
    if kind in ("sin", "cos"):
        return ANY
    exponent = 1.0 if isinstance(kind, str) else kind
    low, high = sorted(_power(end, 1 / exponent) for end in image("abs", value))
    if argument[0] >= 0 or exponent % 1:
        return low, high
    return (-high, -low) if argument[1] <= 0 else (-high, high)
