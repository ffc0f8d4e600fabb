"""Walk Pyomo expressions onto a Tape, without recursion, converting each shared one once."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Sequence
from typing import Any

from pyomo.core.base.units_container import _PyomoUnit
from pyomo.core.expr import logical_expr, numeric_expr, relational_expr
from pyomo.core.expr.numvalue import NumericConstant, value

from ..._support.errors import MpecError
from ..tape import OPERATIONS, Tape, Value

Handler = Callable[[Tape, Any, list[Value]], Value]
_EXTERNAL = numeric_expr.ExternalFunctionExpression


class Unsupported(MpecError):
    """Raised from within an expression. The caller adds the name of the component that holds it."""


def _plain(operation: str) -> Handler:
    return lambda tape, _, arguments: tape.apply(operation, arguments)


def _folded(operation: str) -> Handler:
    return lambda tape, _, arguments: tape.fold(operation, arguments)


def _function(tape: Tape, node: Any, arguments: list[Value]) -> Value:
    name = "fabs" if node.getname() == "abs" else node.getname()
    if name not in OPERATIONS:
        raise Unsupported(f"the function {name} is not supported. Write it with Pyomo's intrinsic functions")
    return tape.apply(name, arguments)


def _ranged(tape: Tape, node: Any, arguments: list[Value]) -> Value:
    sides = [tape.apply("lt" if strict else "le", arguments[i : i + 2]) for i, strict in enumerate(node.strict)]
    return tape.apply("and", sides)


_HANDLERS: dict[type, Handler] = {
    numeric_expr.SumExpression: lambda tape, _, arguments: tape.total(arguments),
    numeric_expr.ProductExpression: _plain("mul"),
    numeric_expr.DivisionExpression: _plain("div"),
    numeric_expr.PowExpression: _plain("pow"),
    numeric_expr.NegationExpression: _plain("neg"),
    numeric_expr.UnaryFunctionExpression: _function,
    numeric_expr.MinExpression: _folded("fmin"),
    numeric_expr.MaxExpression: _folded("fmax"),
    numeric_expr.Expr_ifExpression: lambda tape, _, arguments: tape.choose(*arguments),
    relational_expr.InequalityExpression: lambda tape, node, ab: tape.apply("lt" if node.strict else "le", ab),
    relational_expr.RangedExpression: _ranged,
    relational_expr.EqualityExpression: _plain("eq"),
    relational_expr.NotEqualExpression: _plain("ne"),
    logical_expr.AndExpression: _folded("and"),
    logical_expr.OrExpression: _folded("or"),
    logical_expr.NotExpression: _plain("not"),
}


class Walker:
    """`variables` collects the free variables as they are met. `parameters` become symbols, not numbers."""

    def __init__(self, parameters: Sequence[Any]) -> None:
        self.tape = Tape()
        self.variables: list[Any] = []
        self.parameter_nodes = [self.tape.symbol() for _ in parameters]
        self.known: dict[int, Value] = dict(zip(map(id, parameters), self.parameter_nodes, strict=True))
        self.fixed: list[Any] = []
        self._alive: list[Any] = []  # `known` is keyed by id(), which a freed expression would hand on
        self._handlers: dict[type, Handler | None] = {}

    def convert(self, root: Any) -> Value:
        if root.__class__ is float or root.__class__ is int:
            return float(root)
        known, handlers, tape = self.known, self._handlers, self.tape
        self._alive.append(root)
        stack: list[tuple[Any, Any, list[Value]]] = []
        node, children = None, iter((root,))
        values: list[Value] = []
        while True:
            for child in children:
                kind = child.__class__
                if kind is float or kind is int:
                    values.append(float(child))
                elif (found := known.get(id(child))) is not None:
                    values.append(found)
                elif handlers[kind] if kind in handlers else self._learn(child):
                    stack.append((node, children, values))
                    node, children, values = child, iter(child.args), []
                    break
                else:
                    values.append(self._leaf(child))
            else:
                if not stack:
                    return values[0]
                result = known[id(node)] = handlers[node.__class__](tape, node, values)  # type: ignore[misc]
                node, children, values = stack.pop()
                values.append(result)

    def _learn(self, node: Any) -> Handler | None:
        """The handler for a class of node, or None for a leaf."""
        kind = type(node)
        handler = next((_HANDLERS[base] for base in kind.__mro__ if base in _HANDLERS), None)
        if handler is None and hasattr(node, "is_expression_type") and not isinstance(node, _EXTERNAL):
            if node.is_named_expression_type():
                handler = lambda tape, _, arguments: arguments[0]  # noqa: E731
            elif node.is_expression_type():
                raise Unsupported(f"{kind.__name__} is not supported. Write it with Pyomo's intrinsic functions")
        self._handlers[kind] = handler
        return handler

    def _external(self, call: Any) -> float:
        given = (
            one for one in call.args if getattr(one, "is_numeric_type", bool)() and not isinstance(one, NumericConstant)
        )
        if int in map(type, map(self.convert, given)):
            raise Unsupported(f"the external function {call.getname()} has no graph. Write it as a Pyomo expression")
        try:
            return float(value(call))
        except Exception as error:
            raise Unsupported(f"the external function {call.getname()} raised {error!r:.100}. Mend it") from None

    def _leaf(self, leaf: Any) -> Value:
        if isinstance(leaf, _EXTERNAL):
            return self._external(leaf)
        if not hasattr(leaf, "is_variable_type"):
            if leaf is None:
                raise Unsupported("an Expression in it was never given a value. Give it one")
            if not isinstance(leaf, numbers.Real) and not hasattr(leaf, "dtype"):
                raise Unsupported(f"{leaf!r:.40} is not a number. Use numbers only")
            return float(leaf)
        if isinstance(leaf, (_PyomoUnit, NumericConstant)):
            return float(value(leaf))
        if leaf.is_indexed():
            raise Unsupported(f"{leaf.name} is indexed. Use one of its entries")
        result: Value
        if leaf.is_variable_type() and not leaf.fixed:
            if not leaf.is_numeric_type():
                raise Unsupported(f"{leaf.name} is a logical variable. Fix it, or model it with a pair")
            self.variables.append(leaf)
            result = self.tape.symbol()
        else:
            result = number_in(leaf)
            self._alive.append(leaf)
            if leaf.is_variable_type() and leaf.is_numeric_type():
                self.fixed.append(leaf)
        self.known[id(leaf)] = result
        return result


def number_in(component: Any) -> float:
    """The value of a Param or of a fixed variable."""
    try:
        number = float(component(exception=False))
    except (TypeError, ValueError):
        raise Unsupported(f"{component.name} has no numeric value. Give it one") from None
    if number != number:
        raise Unsupported(f"{component.name} is NaN. Give it a number")
    return number
