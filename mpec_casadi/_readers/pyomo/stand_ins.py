"""Refuse a pair that later edits of the model have left behind.

The mpec.* transformations give a pair constraints that stand in for it. We read the pair's own arguments instead.
Pyomo's other transformations rewrite only constraints, so after one of them the two may no longer agree.
"""

from __future__ import annotations

import itertools
from typing import Any

import casadi as ca
import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.core.base import Block, Constraint, Var
from pyomo.core.expr.visitor import identify_variables
from pyomo.gdp import Disjunct

from ..._support.errors import MpecError
from .expressions import Walker

_PRODUCTS = ("ccon", "ccon_l", "ccon_u")


def stand_ins(pair: Any) -> list[Any]:
    """The constraints that take the pair's place. Those that only define a helper variable are not among them."""
    constraints = pair.component_data_objects(Constraint, descend_into=False) if pair._decl else ()
    return [constraint for constraint in constraints if _role(constraint) in ("c", *_PRODUCTS)]


def check_pairs(model: Any, pairs: list[Any]) -> None:
    factors = getattr(model.model(), "component_scaling_factor_map", ComponentMap())
    merged = getattr(getattr(model.model(), "_var_aggregator_info", None), "var_to_z", ComponentMap())
    for pair in pairs if factors or merged else ():
        for variable in itertools.chain.from_iterable(map(identify_variables, getattr(pair, "_args", ()))):
            if variable in merged or factors.get(variable, 1) != 1:
                raise _stale(pair, f"{variable.name} was {'substituted' if variable in merged else 'scaled'}")
    if transformed := [pair for pair in pairs if pair._decl and hasattr(pair, "_args")]:
        _compare(transformed, factors)


def _role(constraint: Any) -> str:
    return constraint.local_name.removeprefix("scaled_")


def _stale(pair: Any, cause: str) -> MpecError:
    return MpecError(
        f"The pair {pair.name} no longer matches the model: {cause}, and Pyomo does not rewrite a pair's own "
        "arguments. Solve the model without that change. It needs no transformation and no scaling."
    )


def _compare(pairs: list[Any], factors: Any) -> None:
    """With its helper variables at 0, each constraint of a pair must be zero, or ± one of the pair's sides."""
    walker, helpers, values, checks = Walker([]), set[int](), list[Any](), []
    for pair in pairs:
        helpers |= set(map(id, pair.component_data_objects(Var, descend_into=False)))
        first = len(values)
        for side in map(pair._canonical_expression, pair._args):
            values += [walker.convert(side[1] - limit) for limit in (0, *side[::2]) if limit is not None]
        sides = slice(first, len(values))
        for constraint in pair.component_data_objects(Constraint, active=True, descend_into=(Block, Disjunct)):
            if _role(constraint) in ("c", "ve", "bc", "e", "c0", "c1"):
                lower, body, upper = constraint.to_bounded_expression()
                limit = next((limit for limit in (lower, upper) if limit is not None), 0)
                checks.append((pair, constraint, len(values), sides))
                values.append(walker.convert((body - limit) / factors.get(constraint, 1)))
    x = ca.SX.sym("x", len(walker.variables))
    nodes: list[Any] = [walker.known[id(variable)] for variable in walker.variables]
    stacked = walker.tape.build(nodes, x, [values])[0]
    points = np.random.default_rng(0).uniform(0.2, 0.8, (x.numel(), 3)) * (1, 10, -1)
    points[[id(variable) in helpers for variable in walker.variables]] = 0.0
    table = ca.Function("sides", [x], [stacked]).map(3)(points).full() if x.numel() else np.zeros((len(values), 1))
    for pair, constraint, row, sides in checks:
        allowed = np.vstack([table[sides], -table[sides], np.zeros(table.shape[1])])
        noise = 1e-10 * np.abs(allowed).max(where=np.isfinite(allowed), initial=0.0)
        if not np.isclose(table[row], allowed, 1e-9, noise, equal_nan=True).all(axis=1).any():
            raise _stale(pair, f"{constraint.name} was changed after the transformation")
