"""Lift abs, min and max to pairs. Each kink becomes a variable z, and

    z = max(a, b)   ⇔   0 ≤ z − a ⊥ z − b ≥ 0,        z = min(a, b)   ⇔   0 ≤ a − z ⊥ b − z ≥ 0,

with |a| = max(a, −a). The lifted problem is smooth. A kink is a biactive pair of it, whose two branches are the kink's
one-sided slopes. The new variables and pairs come after the user's, so the way back cuts them off.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import casadi as ca
import numpy as np

from .._model.kink_graph import KinkGraph
from .._model.model import Bounds, Model
from .._model.problem import Origin, Problem, model_of, with_origin
from .._model.result import Result
from .._model.structure import KINKS, SINGULAR, operations_in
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
    if (function := _scalar_graph(model)) is None or not (kinks := (graph := KinkGraph(function)).kinks()):
        return None
    (x, p), count = graph.inputs, len(kinks)
    z = ca.SX.sym("kink", count)
    stacked, sides = graph.replaced(dict(zip(kinks, ca.vertsplit(z), strict=True)))
    parts: list[Expression] = ca.vertsplit(stacked, [0, 1, *(1 + part.stop for part in model.rows)])
    f, g, h, G, H = parts
    signs, edge = graph.signs_and_edges(kinks)
    first, second = (ca.DM(signs) * (z - ca.vcat(side)) for side in zip(*sides, strict=True))
    # Iterates may leave a pair, but keep to bounds. So the edges keep √|a| and log max(a, 1) defined.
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
