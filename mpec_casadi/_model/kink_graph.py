"""Find abs, min and max in a scalar graph, and put a symbol in the place of each. |a| counts as max(a, −a)."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from .._support.inputs import Expression, Vector
from .structure import COMPARISONS, KINKS, SINGULAR, instructions_of, operations_in, other_symbols

Inline = Callable[[list[Expression]], list[Expression]]  # from the entries of a call's inputs to those of its outputs


class Opened(NamedTuple):
    """An expression with z for its kinks. Those are the max, or for a sign of −1 the min, of `first` and `second`."""

    expression: Expression
    z: Expression
    first: Expression  # it may have the z of earlier kinks
    second: Expression
    signs: Vector
    edges: Vector  # the least that a sign times its z can be


def opened(expression: ca.SX, y: ca.SX) -> Opened:
    """The kinks that move with y. Those in a branch of if_else stay, as that is how a kink is smoothed by hand."""
    inputs, none = [y, other_symbols(expression, y)], ca.SX(0, 1)
    if KINKS.keys() & operations_in(ca.Function("kinks", inputs, [expression])):
        graph = KinkGraph(ca.Function("kinks", inputs, [ca.cse(ca.densify(expression))]))
        if kinks := graph.kinks(in_branches=False):
            z = ca.SX.sym("kink", len(kinks))
            smooth, sides = graph.replaced(dict(zip(kinks, ca.vertsplit(z), strict=True)))
            first, second = map(ca.vcat, zip(*sides, strict=True))
            return Opened(smooth, z, first, second, *graph.signs_and_edges(kinks))
    return Opened(expression, none, none, none, np.zeros(0), np.zeros(0))


class KinkGraph:
    """A scalar Function's instructions, as `instructions_of` gives them."""

    def __init__(self, function: ca.Function) -> None:
        self.function, self.inputs = function, function.sx_in()
        self.nodes: Expression = function.instructions_sx()
        instructions = instructions_of(function)
        self.codes, self.arguments = [code for code, _ in instructions], [sources for _, sources in instructions]
        self.varies: list[bool] = []  # with x
        self.fragile: list[bool] = []  # may be undefined
        for k, (code, sources) in enumerate(instructions):
            is_x = code == ca.OP_INPUT and function.instruction_input(k)[0] == 0
            self.varies.append(is_x or any(self.varies[i] for i, _ in sources))
            self.fragile.append(code in SINGULAR or any(self.fragile[i] for i, _ in sources))

    def kinks(self, in_branches: bool = True) -> list[int]:
        """A pair must hold everywhere. So a kink stays as it is if it may be undefined in an idle branch of if_else."""
        IDLE, SOMETIMES, ALWAYS = range(3)
        use = [ALWAYS if code == ca.OP_OUTPUT else IDLE for code in self.codes]
        for k in reversed(range(len(use))):
            if (code := self.codes[k]) == ca.OP_IF_ELSE_ZERO:
                value = self.arguments[k][1][0]
                use[value] = max(use[value], min(use[k], SOMETIMES))
            elif code not in COMPARISONS:
                for i, _ in self.arguments[k]:
                    use[i] = max(use[i], use[k])
        return [
            k
            for k, code in enumerate(self.codes)
            if code in KINKS
            and self.varies[k]
            and use[k] >= (SOMETIMES if in_branches and not self.fragile[k] else ALWAYS)
            and not any(math.isinf(self.constant(i)) for i, _ in self.arguments[k])
        ]

    def signs_and_edges(self, kinks: list[int]) -> tuple[Vector, Vector]:
        """−1 for a min and else 1, and the least value of each kink times its sign."""
        signs = np.array([-1.0 if self.codes[k] == ca.OP_FMIN else 1.0 for k in kinks])
        limits = [
            [0.0] if self.codes[k] == ca.OP_FABS else [self.constant(i) for i, _ in self.arguments[k]] for k in kinks
        ]
        edges = [np.fmax.reduce([-np.inf, *(sign * np.array(own))]) for sign, own in zip(signs, limits, strict=True)]
        return signs, np.array(edges)

    def constant(self, k: int) -> float:
        """NaN if it is none."""
        return self.function.instruction_constant(k) if self.codes[k] == ca.OP_CONST else math.nan

    def replaced(
        self, kinks: dict[int, Expression], calls: Mapping[int, Inline] = MappingProxyType({})
    ) -> tuple[Expression, list[list[Expression]]]:
        """The output with these symbols for those instructions, and the two new arguments of each.

        `calls` has other ways to write some calls.
        """
        new, sides = {(k, 0): symbol for k, symbol in kinks.items()}, []
        outputs: list[Expression] = [None] * self.function.nnz_out(0)
        for k, (code, sources) in enumerate(zip(self.codes, self.arguments, strict=True)):
            if not (k in kinks or k in calls or code == ca.OP_OUTPUT or any(source in new for source in sources)):
                continue
            arguments = [new[source] if source in new else self.result(*source) for source in sources]
            if code == ca.OP_OUTPUT:
                outputs[self.function.instruction_output(k)[1]] = arguments[0]
            elif k in kinks:
                sides.append(arguments if len(arguments) == 2 else [arguments[0], -arguments[0]])
            elif code == ca.OP_CALL:
                results = calls[k](arguments) if k in calls else flat_call(self.nodes[k].which_function(), arguments)
                new |= {(k, which): result for which, result in enumerate(results)}
            else:
                operation: Any = ca.SX.binary if len(arguments) == 2 else ca.SX.unary
                new[k, 0] = operation(code, *arguments)
        return ca.vcat(outputs), sides

    def result(self, k: int, which: int = 0) -> Expression:
        if self.codes[k] == ca.OP_INPUT:
            argument, entry = self.function.instruction_input(k)
            return self.inputs[argument][entry]
        return self.nodes[k].get_output(which) if self.codes[k] == ca.OP_CALL else self.nodes[k]


def flat_call(function: ca.Function, entries: list[Expression], inline: bool = False) -> list[Expression]:
    """A call from and to flat lists of entries."""
    ends = list(itertools.accumulate(map(function.nnz_in, range(function.n_in())), initial=0))
    parts = enumerate(ca.vertsplit(ca.vcat(entries), ends))
    results = function.call([ca.SX(function.sparsity_in(i), part) for i, part in parts], inline, not inline)
    return [entry for result in results for entry in result.nonzeros()]
