"""Refuse, by name, whatever is active in a Pyomo model and cannot be part of an MPEC."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from pyomo.core.base import Block, Constraint, Objective, SOSConstraint, Suffix
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent
from pyomo.mpec.complementarity import Complementarity, ComplementarityData

from ..._support.errors import MpecError

CONTAINERS = (Block, Complementarity)

_DISCRETISE = "Discretise the model first, as with TransformationFactory('dae.finite_difference')."
_REMEDIES = {
    "Disjunct": "Transform it, as with TransformationFactory('gdp.hull'), or deactivate it.",
    "Disjunction": "Transform it, as with TransformationFactory('gdp.hull'), or deactivate it.",
    "Arc": "Expand it first, with TransformationFactory('network.expand_arcs').",
    "DerivativeVar": _DISCRETISE,
    "Integral": _DISCRETISE,
}


def check_model(model: Any) -> None:
    if any(base.__module__.startswith("pyomo.core.kernel") for base in type(model).__mro__):
        raise MpecError("This is a model of pyomo.kernel, which is not supported. Write it with pyomo.environ.")
    if not isinstance(model, BlockData):
        raise MpecError(f"model must be a ConcreteModel or a Block of pyomo.environ, not {type(model).__name__}.")
    if not model.parent_component().is_constructed():
        raise MpecError(
            f"{model.name} is an AbstractModel. Pass model.create_instance(data), or give its .dat file with the model."
        )
    seen: set[type] = {Constraint, Objective, SOSConstraint, Suffix, *CONTAINERS}
    for block in model.block_data_objects(active=True, descend_into=CONTAINERS):
        for ctype in list(block._ctypes):
            if ctype not in seen:
                seen.add(ctype)
                _check_type(model, ctype)


def _check_type(model: Any, ctype: type) -> None:
    kind = ctype.__name__
    if kind not in _REMEDIES and not issubclass(ctype, ActiveComponent):
        return  # sets, parameters and the like constrain nothing
    for component in model.component_objects(ctype, active=True, descend_into=CONTAINERS):
        if not isinstance(component.parent_block(), ComplementarityData):  # mpec.simple_disjunction puts them there
            for entry in component.values():
                if getattr(entry, "active", True):
                    remedy = _REMEDIES.get(kind, "Deactivate it, or write it with continuous variables and pairs.")
                    raise MpecError(f"{entry.name} is an active {kind}, which an MPEC cannot hold. {remedy}")


def single_objective(model: Any, skipped: Sequence[Any] = ()) -> Any:
    active = model.component_data_objects(Objective, active=True, descend_into=CONTAINERS)
    objectives = [objective for objective in active if id(objective) not in set(map(id, skipped))]
    if len(objectives) > 1:
        names = ", ".join(objective.name for objective in objectives[:5])
        raise MpecError(
            f"The model has {len(objectives)} active objectives: {names}. "
            "Deactivate all but one, or name their Blocks as followers=."
        )
    return objectives[0] if objectives else None
