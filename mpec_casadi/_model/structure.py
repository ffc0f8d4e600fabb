"""What can be read off a graph without evaluating it."""

from __future__ import annotations

from collections.abc import Sequence

import casadi as ca
import numpy as np

from .._native.library import address, bundled_function, native
from .._support.inputs import Expression
from .._support.interrupt import checkpoint

KINKS = {ca.OP_FABS: "abs", ca.OP_FMIN: "min", ca.OP_FMAX: "max"}
COMPARISONS = (ca.OP_LT, ca.OP_LE, ca.OP_EQ, ca.OP_NE, ca.OP_NOT, ca.OP_AND, ca.OP_OR)
_JUMPING = {
    getattr(ca, f"OP_{name.upper()}"): name for name in ("sign", "copysign", "floor", "ceil", "fmod", "remainder")
}
JUMPS = _JUMPING | {ca.OP_IF_ELSE_ZERO: "if_else"} | dict.fromkeys(COMPARISONS, "a comparison")
# Operations whose value or slope is not finite everywhere
SINGULAR = frozenset(
    getattr(ca, f"OP_{name}")
    for name in (
        "DIV",
        "INV",
        "LOG",
        "LOG1P",
        "SQRT",
        "POW",
        "CONSTPOW",
        "ASIN",
        "ACOS",
        "ACOSH",
        "ATANH",
        "ERFINV",
        "CALL",
    )
)


def operations_in(function: ca.Function) -> frozenset[int]:
    """A graph that is not scalar counts as having a call, which may hold anything."""
    count, scalar = function.n_instructions(), function.is_a("SXFunction")
    if scalar and (method := bundled_function("casadi", "_ZNK6casadi8Function14instruction_idEx")):
        seen = np.zeros(256, np.int8)
        native().scan(method, int(function.this), count, address(seen))  # type: ignore[attr-defined]
        return frozenset(seen.nonzero()[0].tolist())
    return frozenset([*map(function.instruction_id, range(count)), *[ca.OP_CALL] * (not scalar)])


def operation_name(code: int) -> str:
    return next(name[3:].lower() for name in dir(ca) if name.startswith("OP_") and getattr(ca, name) == code)


def instructions_of(function: ca.Function) -> list[tuple[int, list[tuple[int, int]]]]:
    """A scalar Function's operations. Each argument is the instruction that made it, and which of its results it is."""
    made: dict[int, tuple[int, int]] = {}
    instructions = []
    for k in range(function.n_instructions()):
        if not k % 1024:
            checkpoint()
        code = function.instruction_id(k)
        places = [] if code in (ca.OP_INPUT, ca.OP_CONST) else function.instruction_input(k)
        instructions.append((code, [made[place] for place in places]))
        if code != ca.OP_OUTPUT:
            made |= {place: (k, which) for which, place in enumerate(function.instruction_output(k))}
    return instructions


def may_be_undefined(function: ca.Function) -> bool:
    """Whether it has an operation that is not finite everywhere, apart from division by a constant."""
    try:
        instructions = instructions_of(function.expand())
    except RuntimeError:
        return True
    return any(
        code in SINGULAR and not (code == ca.OP_DIV and instructions[sources[1][0]][0] == ca.OP_CONST)
        for code, sources in instructions
    )


def has_degree(expression: Expression, x: Expression, degree: int) -> bool:
    """Whether it is a polynomial in x of at most that degree, 1 or 2, as it is written. Only SX can be inspected."""
    if not isinstance(expression, ca.SX):
        return False
    if degree == 2:
        return not _has_kink(expression, x) and has_degree(ca.gradient(expression, x), x, 1)
    return not expression.numel() or not (any(ca.which_depends(expression, x, 2, True)) or _has_kink(expression, x))


def _has_kink(expression: Expression, x: Expression) -> bool:
    """floor(x) has a zero derivative, so derivatives alone would take it for a constant."""
    function = ca.Function("kinks", [x], [expression], {"allow_free": True})
    if not operations_in(function) & {*KINKS, *JUMPS, ca.OP_CALL}:
        return False
    varies: dict[int, bool] = {}
    for k in range(function.n_instructions()):
        code = function.instruction_id(k)
        if code != ca.OP_OUTPUT:
            depends = code == ca.OP_INPUT or (
                code not in (ca.OP_CONST, ca.OP_PARAMETER) and any(varies[i] for i in function.instruction_input(k))
            )
            if depends and (code in KINKS or code in JUMPS or code == ca.OP_CALL):
                return True
            varies |= dict.fromkeys(function.instruction_output(k), depends)
    return False


def free_symbols(expression: Expression, known: Sequence[Expression]) -> str:
    """The names of the first few symbols in `expression` that are not among `known`."""
    function = ca.Function("probe", list(known), [expression], {"allow_free": True})
    return ", ".join(function.get_free()[:5])


def other_symbols(expression: Expression, known: Expression) -> Expression:
    """Those that are not among `known`, as one column."""
    taken = {hash(symbol) for symbol in ca.symvar(known)}
    return ca.veccat(type(known)(0, 1), *(symbol for symbol in ca.symvar(expression) if hash(symbol) not in taken))
