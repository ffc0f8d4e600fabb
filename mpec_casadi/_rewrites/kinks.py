"""Lift abs, min and max to pairs. Each kink becomes a variable z, and

    z = max(a, b)   ⇔   0 ≤ z − a ⊥ z − b ≥ 0,        z = min(a, b)   ⇔   0 ≤ a − z ⊥ b − z ≥ 0,

with |a| = max(a, −a). The lifted problem is smooth. A kink is a biactive pair of it, whose two branches are the kink's
one-sided slopes. The new variables and pairs come after the user's, so the way back cuts them off.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace
from typing import Any

import casadi as ca
import numpy as np

from .._model.model import Bounds, Model
from .._model.problem import Origin, Problem, model_of, with_origin
from .._model.result import Result
from .._model.structure import COMPARISONS, KINKS, SINGULAR, instructions_of, operations_in
from .._support.inputs import Expression, Vector


@dataclass(frozen=True)
class Lifting:
    problem: Problem  # the lifted one
    complete: ca.Function  # (x, p) → (x, z), for the user's x
    variables: int  # how many are the user's own
    pairs: int

    def point(self, x: Vector, p: Vector) -> Vector:
        full = np.array(self.complete.call([ca.DM(x), ca.DM(p)])[0].nonzeros())
        return np.where(np.isfinite(full), full, 0.0)

    def forward(self, result: Result, p: Vector) -> Result:
        """An earlier result as a warm start. The systems are linear in the new multipliers, so 0 serves for those."""
        zeros = np.zeros(self.problem.x0.size - self.variables)
        padded = {name: np.concatenate([getattr(result, name), zeros]) for name in ("lam_x", "u", "v")}
        return replace(result, x=self.point(result.x, p), **padded)  # type: ignore[arg-type]

    def back(self, found: Any) -> None:
        """Cut a Result or a Certificate down to the user's variables and pairs."""
        for names, size in ((("x", "lam_x", "direction"), self.variables), (("u", "v"), self.pairs)):
            for name in names:
                if (vector := getattr(found, name, None)) is not None:
                    setattr(found, name, vector[:size].copy())
        for name in ("G_active", "biactive", "H_active"):
            if (indices := getattr(found, name, None)) is not None:
                setattr(found, name, indices[indices < self.pairs])


def lifting_of(problem: Problem) -> Lifting | None:
    """None if there is no kink to lift."""
    return model_of(problem).cached(_lift)


class _Graph:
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

    def kinks(self) -> list[int]:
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
            and use[k] >= (ALWAYS if self.fragile[k] else SOMETIMES)
            and not any(math.isinf(self.constant(i)) for i, _ in self.arguments[k])
        ]

    def constant(self, k: int) -> float:
        """NaN if it is none."""
        return self.function.instruction_constant(k) if self.codes[k] == ca.OP_CONST else math.nan

    def replaced(self, kinks: dict[int, Expression]) -> tuple[Expression, list[list[Expression]]]:
        """The output with these symbols for those instructions, and the two new arguments of each."""
        new, sides = {(k, 0): symbol for k, symbol in kinks.items()}, []
        outputs: list[Expression] = [None] * self.function.nnz_out(0)
        for k, (code, sources) in enumerate(zip(self.codes, self.arguments, strict=True)):
            if not (k in kinks or code == ca.OP_OUTPUT or any(source in new for source in sources)):
                continue
            arguments = [new[source] if source in new else self.result(*source) for source in sources]
            if code == ca.OP_OUTPUT:
                outputs[self.function.instruction_output(k)[1]] = arguments[0]
            elif k in kinks:
                sides.append(arguments if len(arguments) == 2 else [arguments[0], -arguments[0]])
            elif code == ca.OP_CALL:
                results = _call(self.nodes[k].which_function(), arguments)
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


def _call(function: ca.Function, entries: list[Expression]) -> list[Expression]:
    """A call from and to flat lists of entries."""
    ends = list(itertools.accumulate(map(function.nnz_in, range(function.n_in())), initial=0))
    parts = enumerate(ca.vertsplit(ca.vcat(entries), ends))
    results = function.call([ca.SX(function.sparsity_in(i), part) for i, part in parts], False, True)
    return [entry for result in results for entry in result.nonzeros()]


def _scalar_graph(model: Model) -> ca.Function | None:
    """The model's values with each repeated kink written once. None if no kink can be seen."""
    function = model.derivatives.values
    if not function.is_a("SXFunction"):
        try:
            function = function.expand()
        except RuntimeError:
            return None
    if not KINKS.keys() & (model.operations if function is model.derivatives.values else operations_in(function)):
        return None
    inputs = function.sx_in()
    return ca.Function("values", inputs, [ca.cse(function.call(inputs, True, False)[0])])


def _lift(model: Model) -> Lifting | None:
    if (function := _scalar_graph(model)) is None or not (kinks := (graph := _Graph(function)).kinks()):
        return None
    (x, p), count = graph.inputs, len(kinks)
    z = ca.SX.sym("kink", count)
    stacked, sides = graph.replaced(dict(zip(kinks, ca.vertsplit(z), strict=True)))
    parts: list[Expression] = ca.vertsplit(stacked, [0, 1, *(1 + part.stop for part in model.rows)])
    f, g, h, G, H = parts
    signs = np.array([-1.0 if graph.codes[k] == ca.OP_FMIN else 1.0 for k in kinks])
    first, second = (ca.DM(signs) * (z - ca.vcat(side)) for side in zip(*sides, strict=True))
    # Iterates may leave a pair, but keep to bounds. So these keep √|a| and log max(a, 1) defined.
    limits = [
        [graph.constant(i) for i, _ in graph.arguments[k]] if graph.codes[k] != ca.OP_FABS else [0.0] for k in kinks
    ]
    edge = np.array(
        [np.fmax.reduce([-np.inf, *(sign * np.array(limit))]) for sign, limit in zip(signs, limits, strict=True)]
    )
    if not model.operations & SINGULAR:
        edge[:] = -np.inf
    given: Any = model.given_bounds if model.bound_function is None else model.bound_function.call([p])
    added: Any = (
        np.where(signs > 0, edge, -np.inf),
        np.where(signs > 0, np.inf, -edge),
        [],
        [],
        [0.0] * count,
        [np.inf] * count,
    )
    bounds = {name: ca.vertcat(old, ca.DM(new)) for name, old, new in zip(Bounds._fields, given, added, strict=True)}
    complete = ca.Function("complete", [x, p], [ca.vertcat(x, *map(graph.result, kinks))])
    start = complete.call([ca.DM(model.x0), ca.DM(np.ones(p.numel()) if model.p0 is None else model.p0)])[0]
    labels = [f"kink {number} ({KINKS[graph.codes[k]]})" for number, k in enumerate(kinks, 1)]
    problem = Problem(
        ca.vertcat(x, z),
        p=p,
        f=model.sign * f,
        g=g,
        h=h,
        G=ca.vertcat(G, first),
        H=ca.vertcat(H, second),
        x0=np.nan_to_num(start.nonzeros(), posinf=0.0, neginf=0.0),
        p0=model.p0,
        integer=np.isin(np.arange(x.numel() + count), model.integers),
        sense="max" if model.sign < 0 else "min",
        names=model.names | {part: (*model.all_names(part), *labels) for part in ("x", "pairs")},
        **bounds,
    )
    return Lifting(with_origin(problem, Origin(kinks=count)), complete, model.x0.size, model.sizes["pairs"])
