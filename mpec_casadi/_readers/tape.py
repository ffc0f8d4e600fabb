"""Record a foreign model's expressions, and build them in CasADi in batches.

One CasADi operation from Python costs about 20 µs, whether on a scalar or on a vector. So a reader records plain
tuples, and `build` makes one call for all the nodes that have the same depth and operation.

A Value is a float, for a constant, or an int, the number of a node. Operations on constants are done at once.
"""

from __future__ import annotations

import contextlib
import gc
import operator
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import casadi as ca
import numpy as np

from .._support.errors import MpecError
from .._support.inputs import Expression, Vector

Value = float | int

MAX_NODES = 50_000_000

_SAME_NAME = ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "log", "log10", "sqrt", "floor", "ceil", "fabs")
_INVERSES = ("sin", "cos", "tan", "sinh", "cosh", "tanh", "tan2")
# For each operation: how it is done on numbers, and on CasADi vectors.
OPERATIONS: dict[str, tuple[Callable[..., Any], Callable[..., Any]]] = {
    **{name: (getattr(np, name), getattr(ca, name)) for name in (*_SAME_NAME, "fmin", "fmax", "sign")},
    **{f"a{name}": (getattr(np, f"arc{name}"), getattr(ca, f"a{name}")) for name in _INVERSES},
    **{name: (getattr(operator, name),) * 2 for name in ("neg", "sub", "mul", "lt", "le", "eq", "ne")},
    "div": (np.divide, operator.truediv),
    "pow": (np.power, ca.power),
    "and": (np.logical_and, ca.logic_and),
    "or": (np.logical_or, ca.logic_or),
    "not": (np.logical_not, ca.logic_not),
    "if": (np.where, ca.if_else),
}
# Operations whose value or slope is not finite everywhere, with an argument at which both are.
_SAFE = dict.fromkeys(("log", "log10", "sqrt", "asin", "acos", "atanh", "exp", "sinh", "cosh", "tan"), 0.5)
_SAFE |= {"acosh": 2.0, "div": 1.0, "pow": 1.0, "atan2": 1.0}


class Tape:
    def __init__(self) -> None:
        # ("symbol", ()), ("constant", (), number), ("sum", terms, number) or (operation, arguments)
        self._nodes: list[tuple[Any, ...]] = []
        self._constants: dict[float, int] = {}
        self._guarded: dict[int, bool] = {}  # whether a node has an operation from _SAFE beneath it

    def symbol(self) -> int:
        return self._add(("symbol", ()))

    def apply(self, operation: str, arguments: Sequence[Value]) -> Value:
        if int not in map(type, arguments):
            return float(OPERATIONS[operation][0](*arguments))
        return self._add((operation, [a if type(a) is int else self._constant(a) for a in arguments]))

    def total(self, terms: Sequence[Value]) -> Value:
        nodes = [term for term in terms if type(term) is int]
        constant = sum([term for term in terms if type(term) is not int], 0.0) if len(nodes) < len(terms) else 0.0
        if not nodes:
            return constant
        return nodes[0] if len(nodes) == 1 and not constant else self._add(("sum", nodes, constant))

    def fold(self, operation: str, arguments: Sequence[Value]) -> Value:
        """An associative operation on any number of arguments, as a balanced tree."""
        while len(arguments) > 1:
            pairs = [arguments[i : i + 2] for i in range(0, len(arguments), 2)]
            arguments = [self.apply(operation, pair) if len(pair) == 2 else pair[0] for pair in pairs]
        return arguments[0]

    def choose(self, condition: Value, then: Value, otherwise: Value) -> Value:
        """If-then-else. CasADi evaluates both branches, and 0 × NaN from the idle one would spoil the derivatives."""
        if type(condition) is not int:
            return then if condition else otherwise
        opposite = self.apply("not", [condition])
        return self.apply("if", [condition, self._guard(then, condition), self._guard(otherwise, opposite)])

    def build(self, symbols: Sequence[int], values: Expression, outputs: Sequence[Sequence[Value]]) -> list[Any]:
        """Each list of outputs as an SX column, or as a vector if all are constant. `values` are the symbols'."""
        wanted = [
            [v if type(v) is int else self._constant(v) for v in output] if int in map(type, output) else None
            for output in outputs
        ]
        pool: Expression = ca.SX.zeros(len(self._nodes))
        if symbols:
            pool.nz[list(symbols)] = values
        if self._constants:
            pool.nz[list(self._constants.values())] = ca.SX(ca.DM(list(self._constants)))
        for (_, operation), members in sorted(self._batches().items()):
            nodes = [self._nodes[i] for i in members]
            if operation == "sum":
                rows = [row for row, node in enumerate(nodes) for _ in node[1]]
                adder = ca.DM.ones(ca.Sparsity(len(nodes), len(rows), list(range(len(rows) + 1)), rows))
                terms = pool.nz[[term for node in nodes for term in node[1]]]
                pool.nz[members] = ca.mtimes(ca.SX(adder), ca.vec(terms)) + ca.DM([node[2] for node in nodes])
            else:
                columns = zip(*[node[1] for node in nodes], strict=True)
                pool.nz[members] = OPERATIONS[operation][1](*[pool.nz[list(column)] for column in columns])
        constant: list[Vector] = [np.array(output, dtype=float) for output in outputs]
        return [ca.vec(pool.nz[nodes]) if nodes else fixed for nodes, fixed in zip(wanted, constant, strict=True)]

    def _batches(self) -> dict[tuple[int, str], list[int]]:
        depths = [0] * len(self._nodes)
        batches = defaultdict(list)
        for i, node in enumerate(self._nodes):
            if node[1]:
                depths[i] = depth = 1 + max(map(depths.__getitem__, node[1]))
                batches[depth, node[0]].append(i)
        return batches

    def _add(self, node: tuple[Any, ...]) -> int:
        self._nodes.append(node)
        return len(self._nodes) - 1

    def _constant(self, number: float) -> int:
        if (node := self._constants.get(number)) is None:
            node = self._constants[number] = self._add(("constant", ()))
        return node

    def _guard(self, root: Value, taken: Value) -> Value:
        """A copy of `root` in which the unsafe operations get harmless arguments whenever `taken` is false."""
        if type(root) is not int:
            return root
        copies: dict[int, int] = {}
        pending = [root]
        while pending:
            operation, arguments, *rest = self._nodes[i := pending[-1]]
            if unseen := [a for a in arguments if a not in copies and self._guarded.get(a, True)]:
                pending += unseen
                continue
            pending.pop()
            if i in copies:
                continue
            new = [copies.get(a, a) for a in arguments]
            if operation in _SAFE:
                safe = self._constant(_SAFE[operation])
                new = [a if self._nodes[a][0] == "constant" else self._add(("if", [taken, a, safe])) for a in new]
            self._guarded[i] = new != list(arguments)
            copies[i] = self._add((operation, new, *rest)) if self._guarded[i] else i
        if len(self._nodes) > MAX_NODES:
            raise MpecError(f"The model has more than {MAX_NODES:,} operations. Flatten its nested if-then-else.")
        return copies[root]


@contextlib.contextmanager
def recording() -> Iterator[None]:
    """For the time of a reader's work. The collector would scan millions of new tuples again and again."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        if collecting:
            gc.enable()
