"""Read chosen Blocks of a Pyomo model as the followers of a bilevel problem."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import casadi as ca
import numpy as np
from pyomo.core.base import Constraint, Var, maximize
from pyomo.core.base.block import BlockData

from ..._builders.bilevel import Follower, bilevel
from ..._model.problem import origin_of, with_origin
from ..._support.errors import MpecError
from .checks import CONTAINERS, check_model, single_objective
from .model import Imported, import_model


def import_bilevel(model: Any, parameters: Any, followers: Any, duals: Any = None) -> Imported:
    """A follower owns the variables and the constraints that are declared in its Block, or beneath it."""
    check_model(model)
    blocks = _blocks(model, followers)
    objectives = [single_objective(block) for block in blocks]
    for block, objective in zip(blocks, objectives, strict=True):
        if objective is None:
            raise MpecError(f"The follower {block.name} has no active Objective. Give it one.")
    priced = _priced(model, duals)
    imported = import_model(model, parameters, objectives, [price for _, price in priced])
    whole, numbers = imported.problem, {id(block): k for k, block in enumerate(blocks)}
    translate = origin_of(whole).translate
    assert translate
    x_owner, g_owner, pair_owner = (
        np.array([_owner(component, numbers) for component in listed], int)
        for listed in (imported.variables, imported.rows, imported.pairs)
    )
    if (pair_owner >= 0).any():
        pair = imported.pairs[pair_owner.argmax()]
        raise MpecError(f"{pair.name} is a pair within a follower. Move it to the leader's level.")

    for index in np.flatnonzero(whole.integer & (x_owner >= 0)).tolist():
        raise MpecError(
            f"{whole.names['x'][index]} is an integer variable of the follower {blocks[x_owner[index]].name}, which is "
            "replaced by its KKT conditions. Only a leader's variables can be integers."
        )
    rows, places = (
        {id(one): k for k, one in enumerate(listed)} for listed in (imported.constraints, imported.variables)
    )
    prices: list[dict[str, Any]] = [{} for _ in blocks]
    for constraint, price in priced:
        if (row := rows.get(id(constraint))) is None or g_owner[row] < 0:
            raise MpecError(f"duals has {constraint.name}, which is no active constraint of a follower.")
        if (place := places.get(id(price))) is None or x_owner[place] >= 0:
            raise MpecError(f"{price.name} is to hold a dual, so it must be free, and declared outside the followers.")
        prices[g_owner[row]][whole.names["g"][row]] = whole.x[place]

    def share(owner: int) -> dict[str, Any]:
        xs, gs = np.flatnonzero(x_owner == owner).tolist(), np.flatnonzero(g_owner == owner).tolist()
        places = dict.fromkeys(("x", "x0", "lbx", "ubx"), xs) | dict.fromkeys(("g", "lbg", "ubg"), gs)
        parts = {name: getattr(whole, name)[indices] for name, indices in places.items() if indices}
        return parts | {"names": {"x": [whole.names["x"][i] for i in xs], "g": [whole.names["g"][i] for i in gs]}}

    levels = []
    for k, (block, objective) in enumerate(zip(blocks, objectives, strict=True)):
        if "x" not in (parts := share(k)):
            raise MpecError(f"The follower {block.name} has no free variable. Declare its variables within its Block.")
        sense, f = "max" if objective.sense == maximize else "min", ca.SX(translate(objective.expr))
        levels.append(Follower(**parts, f=f, sense=sense, name=block.name, duals=prices[k]))
    leader = share(-1) | {name: getattr(whole, name) for name in ("f", "G", "H", "lbH", "ubH", "p", "p0", "sense")}
    leader["names"] |= {part: whole.names[part] for part in ("p", "pairs")}
    problem = bilevel(followers=levels, integer=whole.integer[x_owner < 0], **leader)
    with_origin(problem, origin_of(problem)._replace(translate=translate))
    top, *lower = ([imported.rows[i] for i in np.flatnonzero(g_owner == k)] for k in range(-1, len(blocks)))
    variables = [imported.variables[i] for i in np.argsort(x_owner, kind="stable")]
    return Imported(problem, variables, [row for row in top if id(row) in rows], top, imported.pairs, lower)


def _priced(model: Any, duals: Any) -> list[tuple[Any, Any]]:
    """Each constraint with the variable that holds its dual."""
    if not isinstance(duals := duals or {}, Mapping):
        raise MpecError("duals must be a dict from constraints to variables, such as {m.market.balance: m.price}.")
    priced = []
    for items in duals.items():
        constraint, price = found = [model.find_component(one) if isinstance(one, str) else one for one in items]
        for item, component, ctype in zip(items, found, (Constraint, Var), strict=True):
            if getattr(component, "ctype", None) is not ctype:
                raise MpecError(
                    f"duals has {getattr(item, 'name', item)!r} where a {ctype.__name__} of the model belongs."
                )
        if constraint.is_indexed() != price.is_indexed() or (
            price.is_indexed() and set(constraint) - set(price.index_set())
        ):
            raise MpecError(f"{price.name} is to hold the duals of {constraint.name}, so it needs the same index.")
        priced += [(constraint[i], price[i]) for i in constraint] if price.is_indexed() else [(constraint, price)]
    return priced


def _blocks(model: Any, followers: Any) -> list[Any]:
    active = {id(block) for block in model.block_data_objects(active=True, descend_into=CONTAINERS)} - {id(model)}
    blocks: dict[int, Any] = {}
    for item in followers if isinstance(followers, (list, tuple)) else [followers]:
        found = model.find_component(item) if isinstance(item, str) else item
        for block in found.values() if hasattr(found, "is_indexed") and found.is_indexed() else [found]:
            if not isinstance(block, BlockData) or id(block) not in active:
                raise MpecError(
                    f"followers has {getattr(block, 'name', item)!r}, which is no active Block within the model."
                )
            blocks[id(block)] = block
    for block in blocks.values():
        if _owner(block, dict.fromkeys(blocks, 0)) >= 0:
            raise MpecError(f"The follower {block.name} lies within another. Only two levels are supported.")
    return list(blocks.values())


def _owner(component: Any, numbers: dict[int, int]) -> int:
    """The number of the follower that holds a component, or -1 for the leader."""
    while (component := component.parent_block()) is not None:
        if id(component) in numbers:
            return numbers[id(component)]
    return -1
