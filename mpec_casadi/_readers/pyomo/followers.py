"""Read chosen Blocks of a Pyomo model as the followers of a bilevel problem."""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np
from pyomo.core.base import maximize
from pyomo.core.base.block import BlockData

from ..._builders.bilevel import Follower, bilevel
from ..._model.problem import Problem, origin_of, with_origin
from ..._support.errors import MpecError
from .checks import CONTAINERS, check_model, single_objective
from .model import import_model


def import_bilevel(model: Any, parameters: Any, followers: Any) -> Problem:
    """A follower owns the variables and the constraints that are declared in its Block, or beneath it."""
    check_model(model)
    blocks = _blocks(model, followers)
    objectives = [single_objective(block) for block in blocks]
    for block, objective in zip(blocks, objectives, strict=True):
        if objective is None:
            raise MpecError(f"The follower {block.name} has no active Objective. Give it one.")
    imported = import_model(model, parameters, objectives)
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
        levels.append(Follower(**parts | {"names": parts["names"]["x"]}, f=f, sense=sense, name=block.name))
    leader = share(-1) | {name: getattr(whole, name) for name in ("f", "G", "H", "lbH", "ubH", "p", "p0", "sense")}
    leader["names"] |= {part: whole.names[part] for part in ("p", "pairs")}
    problem = bilevel(followers=levels, **leader)
    return with_origin(problem, origin_of(problem)._replace(translate=translate))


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
