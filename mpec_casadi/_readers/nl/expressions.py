"""The expressions of an .nl file, which are in prefix order, read onto a Tape without recursion."""

from __future__ import annotations

from collections.abc import Callable

from ..tape import Tape, Value
from .stream import Stream

MAX_NESTING = 100_000

Build = Callable[[Tape, list[Value]], Value]


def _plain(operation: str, swap: bool = False) -> Build:
    return lambda tape, arguments: tape.apply(operation, arguments[::-1] if swap else arguments)


def _folded(operation: str) -> Build:
    return lambda tape, arguments: tape.fold(operation, arguments)


def _logistic(tape: Tape, arguments: list[Value]) -> Value:
    """By tanh, as the slope of 1 / (1 + exp(−x)) overflows."""
    return tape.total([0.5, tape.apply("mul", [0.5, tape.apply("tanh", [tape.apply("mul", [0.5, *arguments])])])])


def _signed_power(tape: Tape, arguments: list[Value]) -> Value:
    """x |x|^(y − 1) has no jump in its graph, but is undefined at 0 unless y ≥ 1."""
    base, exponent = arguments
    size = tape.apply("fabs", [base])
    if type(base) is int and type(exponent) is float and exponent >= 1:
        return tape.apply("mul", [base, tape.apply("pow", [size, exponent - 1])])
    return tape.apply("mul", [tape.apply("sign", [base]), tape.apply("pow", [size, exponent])])


_UNARY = {13: "floor", 14: "ceil", 15: "fabs", 16: "neg", 34: "not", 37: "tanh", 38: "tan", 39: "sqrt", 40: "sinh"}
_UNARY |= {41: "sin", 42: "log10", 43: "log", 44: "exp", 45: "cosh", 46: "cos", 47: "atanh", 49: "atan"}
_UNARY |= {50: "asinh", 51: "asin", 52: "acosh", 53: "acos"}
_BINARY = {1: "sub", 2: "mul", 3: "div", 5: "pow", 20: "or", 21: "and", 22: "lt", 23: "le", 24: "eq", 30: "ne"}
_BINARY |= {48: "atan2", 76: "pow", 78: "pow"}
# For each operator: its number of arguments, or None if that follows it, and how to record it.
_OPERATORS: dict[int, tuple[int | None, Build]] = {
    **{code: (1, _plain(name)) for code, name in _UNARY.items()},
    **{code: (2, _plain(name)) for code, name in _BINARY.items()},
    0: (2, Tape.total),
    6: (2, lambda tape, arguments: tape.apply("fmax", [tape.apply("sub", arguments), 0.0])),  # "less"
    11: (None, _folded("fmin")),
    12: (None, _folded("fmax")),
    28: (2, _plain("le", swap=True)),
    29: (2, _plain("lt", swap=True)),
    35: (3, lambda tape, arguments: tape.choose(*arguments)),
    54: (None, Tape.total),
    70: (None, _folded("and")),
    71: (None, _folded("or")),
    77: (1, lambda tape, arguments: tape.apply("pow", [*arguments, 2.0])),
    79: (1, _logistic),
    80: (2, _signed_power),
}
_REFUSED = {4: "mod", 55: "div", 56: "precision", 57: "round", 58: "trunc", 59: "count", 64: "piecewise-linear"}
_REWRITE = "Write the model with smooth functions, min, max, abs and if."


def read_expression(stream: Stream, tape: Tape, variables: list[Value | None], functions: dict[int, str]) -> Value:
    """`variables` has the defined variables after the true ones, with None for those not yet defined."""
    stack: list[tuple[int, Build, list[Value]]] = []
    while True:
        key = stream.key()
        if key == "o":
            stack.append(_operator(stream))
            if len(stack) > MAX_NESTING:
                raise stream.fail(f"an expression nests deeper than {MAX_NESTING:,}", "Split it, or write it as a sum.")
            continue
        if key == "v":
            value = variable(stream, variables)
        elif key in ("n", "s", "l"):
            value = stream.real(key)
        elif key == "f":
            raise stream.fail(f"the external function {functions.get(stream.integer(), '')} is not supported", _REWRITE)
        else:
            raise stream.fail(f"expected an expression, but found {key!r}")
        while stack:
            count, build, arguments = stack[-1]
            arguments.append(value)
            if len(arguments) < count:
                break
            value = build(tape, stack.pop()[2])
        else:
            return value


def variable(stream: Stream, variables: list[Value | None]) -> Value:
    index = stream.index("variable", len(variables))
    if (value := variables[index]) is None:
        raise stream.fail(f"the defined variable {index} is used before its definition")
    return value


def _operator(stream: Stream) -> tuple[int, Build, list[Value]]:
    code = stream.integer()
    if code not in _OPERATORS:
        name = f" ({_REFUSED[code]})" if code in _REFUSED else ""
        raise stream.fail(f"the operator o{code}{name} is not supported", _REWRITE)
    count, build = _OPERATORS[code]
    if count is None:
        stream.record()
        count = stream.index("the number of arguments", stream.size, 1)
    return count, build, []
