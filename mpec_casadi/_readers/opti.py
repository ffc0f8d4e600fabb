"""Read a casadi.Opti, with its pairs given beside it."""

from __future__ import annotations

from typing import Any

import casadi as ca

from .._model.problem import Problem
from .._support.errors import MpecError, casadi_reason
from .._support.inputs import Expression, column
from .._support.interrupt import interruptible


@interruptible
def from_opti(
    opti: Any, G: Expression = None, H: Expression = None, *, lbH: object = None, ubH: object = None
) -> Problem:
    """The Problem of an Opti and the pairs lbH ≤ H ≤ ubH ⊥ G, with its start and parameter values as they are now.

    x has all the Opti's variables and p its parameters, in the order of declaration. g is `opti.g`, row for row.
    """
    if not isinstance(opti, ca.Opti):
        raise MpecError(f"opti must be a casadi.Opti, not {type(opti).__name__}.")
    details: Any = opti.advanced
    try:
        details.bake()
        parts = {"f": details.f, "g": details.g, "lbg": details.lbg, "ubg": details.ubg}
    except RuntimeError as error:
        if details.f.is_empty() or "objective" in str(error):
            parts = {}
        else:
            raise MpecError(f"The Opti cannot be read: {casadi_reason(error)}") from None
    if any(details.get_meta_con(row).type == ca.OPTI_PSD for row in details.constraints()):
        raise MpecError("The Opti has a semidefinite constraint, which an MPEC cannot hold. Remove it.")
    parts = {name: part for name, part in parts.items() if part.numel()}
    parts |= {name: part for name, part in {"G": G, "H": H, "lbH": lbH, "ubH": ubH}.items() if part is not None}
    declared = {
        kind: [s for s in details.symvar() if details.get_meta(s).type == kind] for kind in (ca.OPTI_VAR, ca.OPTI_PAR)
    }
    variables = declared[ca.OPTI_VAR]
    if not variables:
        raise MpecError("The Opti has no variable. Declare one with opti.variable().")
    integers = [variable for variable in variables if details.get_meta(variable).domain != ca.OPTI_DOMAIN_REAL]
    x = ca.veccat(*variables)
    used = {hash(symbol) for name, part in parts.items() for symbol in ca.symvar(column(name, part, ca.MX))}
    values = [(parameter, _value(details, parameter)) for parameter in declared[ca.OPTI_PAR]]
    values = [(parameter, value) for parameter, value in values if value is not None or hash(parameter) in used]
    complete = all(value is not None for _, value in values)
    return Problem(
        x,
        x0=details.value(x, details.initial()),
        p=[parameter for parameter, _ in values],
        p0=ca.veccat(*(value for _, value in values)) if complete and values else None,
        integer=integers or None,
        **parts,
    )


def _value(details: Any, parameter: Expression) -> Any:
    try:
        return ca.DM(details.value(ca.vec(parameter)))
    except RuntimeError:  # it has none yet
        return None
