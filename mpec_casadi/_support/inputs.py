"""Turn what users pass into checked vectors and CasADi columns."""

from __future__ import annotations

import functools
import math
import numbers
from typing import Any, TypeAlias

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from .errors import MpecError

Vector: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
# An SX or an MX. One problem uses one of the two throughout, which the type checker cannot follow.
Expression: TypeAlias = Any

INFINITE_BOUND = 1e20  # as in IPOPT and AMPL, a bound this large means no bound


def is_symbolic(value: object) -> bool:
    if isinstance(value, (list, tuple)):
        return any(map(is_symbolic, value))
    if isinstance(value, np.ndarray) and value.dtype == object:
        return any(map(is_symbolic, value.flat))
    return isinstance(value, (ca.SX, ca.MX))


def numbers_in(name: str, value: object, size: int | None) -> Vector:
    """A new vector of `size` entries. A scalar fills it; a matrix is read by columns, as CasADi does."""
    if type(value) is np.ndarray and value.shape == (size,) and value.dtype == float:
        return value.copy()
    if is_symbolic(value):
        raise MpecError(f"{name} must hold numbers, not CasADi expressions.")
    try:
        array = np.asarray(value.full() if isinstance(value, ca.DM) else value)
        if array.dtype.kind not in "biufO":
            raise TypeError
        vector = array.astype(float).ravel(order="F")
    except (TypeError, ValueError, OverflowError):
        raise MpecError(f"{name} must be a real number or a flat sequence of them, not {value!r:.60}.") from None
    if size is not None and vector.size != size:
        if array.ndim and not (vector.size == 1 and isinstance(value, ca.DM)):
            raise MpecError(f"{name} has {vector.size} entries but needs {size}. Give {size}, or one number for all.")
        vector = np.full(size, vector[0])
    return vector


def numeric_vector(name: str, value: object, size: int | None, *, infinite: bool = False) -> Vector:
    """As `numbers_in`, but finite. With `infinite` it is a bound, and only NaN is refused."""
    vector = numbers_in(name, value, size)
    if np.count_nonzero(fine := vector == vector if infinite else np.isfinite(vector)) < vector.size:
        index = int(fine.argmin())
        remedy = "Use inf or -inf for no bound." if infinite else "Give a finite number."
        raise MpecError(f"{name}[{index}] is {'NaN' if np.isnan(vector[index]) else vector[index]}. {remedy}")
    return widen_huge(vector) if infinite else vector


def widen_huge(bounds: Vector) -> Vector:
    """In place."""
    bounds[np.abs(bounds) >= INFINITE_BOUND] *= np.inf
    return bounds


@functools.cache
def empty(kind: Any) -> Expression:
    """A column with no entries, which nothing may change."""
    return kind(0, 1)


def column(name: str, value: object, kind: Any) -> Expression:
    """`value` as a dense column of `kind`, SX or MX. Sequences are stacked, and matrices read by columns."""
    if value is None:
        return empty(kind)
    if type(value) is kind and value.size2() == 1 and value.is_dense():  # type: ignore[attr-defined]
        return value
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = list(value.ravel(order="F"))
    if isinstance(value, (list, tuple)) and is_symbolic(value):
        return ca.vcat([column(name, part, kind) for part in value])
    if not isinstance(value, (ca.SX, ca.MX)):
        numeric_vector(name, value, None, infinite=True)
        return kind(ca.DM(numbers_in(name, value, None)))
    if not isinstance(value, kind):
        raise MpecError(
            f"{name} is {type(value).__name__} but x is {kind.__name__}. Build the whole problem from one of the two."
        )
    expression: Expression = value
    if expression.size2() != 1:
        expression = ca.vec(expression)
    return expression if expression.is_dense() else ca.densify(expression)


def symbols(name: str, value: object, kind: Any = None) -> Expression:
    """`value` as a column of distinct plain symbols."""
    first = value
    while isinstance(first, (list, tuple)) and first:
        first = first[0]
    if not isinstance(first, (ca.SX, ca.MX)):
        raise MpecError(f"{name} must be CasADi symbols, such as casadi.SX.sym({name!r}, 3), not {value!r:.60}.")
    result = column(name, value, kind or type(first))
    if not result.is_valid_input():
        raise MpecError(f"{name} must be plain symbols, not an expression. Stack whole symbols with casadi.vertcat.")
    return result


def chosen(name: str, value: object, x: Expression) -> Mask:
    """Which entries of x are meant by some of its symbols, by a bool for each, or by one for all."""
    if value is None:
        return np.zeros(x.numel(), bool)
    if not is_symbolic(value):
        if not np.isin(flags := numbers_in(name, value, x.numel()), (0, 1)).all():
            raise MpecError(f"{name} must be symbols of x, or True or False for each variable.")
        return flags.astype(bool)
    function = ca.Function("chosen", [x], [column(name, value, type(x))], {"allow_free": True})
    probe = np.sqrt(2) + np.arange(x.numel())
    if function.has_free() or not np.isin(found := np.array(function.call([ca.DM(probe)])[0].nonzeros()), probe).all():
        raise MpecError(f"{name} has an entry that is not one of the variables in x.")
    return np.isin(probe, found)


def positive_number(name: str, value: object, *, infinite: bool = False) -> float:
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        if number > 0 and (infinite or math.isfinite(number)):
            return number
    raise MpecError(f"{name} must be a positive number, not {value!r}.")


def whole_number(name: str, value: object, least: int) -> int:
    if isinstance(value, numbers.Integral) and not isinstance(value, bool) and int(value) >= least:
        return int(value)
    raise MpecError(f"{name} must be a whole number, at least {least}, not {value!r}.")
