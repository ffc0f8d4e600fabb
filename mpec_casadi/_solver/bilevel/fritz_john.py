"""A relaxation that holds every bilevel point, for proving bounds.

The KKT conditions of curved rows may fail at a follower's optimum. Fritz John's cannot: they weigh the objective's
gradient with a λ₀ ≥ 0, which adds up to 1 with the sizes of the curved rows' multipliers.
"""

from __future__ import annotations

from typing import NamedTuple

import casadi as ca
import numpy as np

from ..._model.levels import Level
from ..._model.problem import Problem, model_of, rewritten
from ..._model.structure import has_degree
from ..._support.inputs import Vector


class FritzJohn(NamedTuple):
    """A problem whose last variables are the λ₀ of these followers."""

    problem: Problem
    levels: list[Level]

    def back(self, x: Vector) -> Vector:
        x, weights = np.split(x.copy(), [x.size - len(self.levels)])
        for level, weight in zip(self.levels, weights, strict=True):
            x[level.row_multipliers] /= max(weight, 1e-8)
        return x


def fritz_john(problem: Problem, levels: list[Level]) -> FritzJohn:
    """A follower whose duals are in use keeps its KKT conditions, as it has no prices without them."""
    kind, G, changed, weights, sums = type(problem.x), problem.G + 0, [], [], []
    for level in levels:
        parts, y = level.at(problem.x, problem.p), level.places("y").tolist()
        scalar = level.function.expand() if model_of(problem).derivatives.is_scalar else None
        if scalar is None or parts.prices.numel():
            continue
        own = level._replace(function=scalar).at(*scalar.sx_in())
        rows = ca.vertsplit(ca.vertcat(own.inequalities, own.equations))
        if not (curved := [i for i, row in enumerate(rows) if not has_degree(row, own.y, 1)]):
            continue
        weights.append(weight := kind.sym("weight"))
        pairs = slice(level.first_pair, level.first_pair + len(y))
        slope, unpulled = ca.Function("slope", [problem.x, problem.p], [problem.G[pairs]]), kind(problem.x)
        unpulled[level.row_multipliers.tolist()] = 0  # which leaves the slope of the objective
        G[pairs] = G[pairs] - (1 - weight) * slope.call([unpulled, problem.p], True, False)[0]
        count = parts.inequalities.numel()
        sums.append(
            weight + sum(parts.multipliers[i] if i < count else ca.fabs(parts.multipliers[i]) for i in curved) - 1
        )
        changed.append(level)
    if not changed:
        return FritzJohn(problem, [])
    added = {"x0": 1.0, "lbx": 0.0, "ubx": 1.0, "integer": 0.0}
    longer = {name: ca.vertcat(getattr(problem, name) * 1.0, [value] * len(changed)) for name, value in added.items()}
    return FritzJohn(
        rewritten(problem, x=[problem.x, *weights], G=G, h=[problem.h, *sums], names=None, **longer), changed
    )
