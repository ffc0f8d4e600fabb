"""Build one of CasADi's solvers. Its wheel has them all, but other builds may lack some."""

from __future__ import annotations

from typing import Any

import casadi as ca

from .._support.errors import MpecError

_NAMES = {"highs": "HiGHS", "ipopt": "IPOPT", "piqp": "PIQP", "qpoases": "qpOASES"}


def solver_of(plugin: str, problem: dict[str, Any], options: dict[str, Any]) -> ca.Function:
    try:
        return (ca.nlpsol if plugin == "ipopt" else ca.conic)(plugin, plugin, problem, options)
    except RuntimeError as error:
        if f"Plugin '{plugin}' is not found" not in str(error):
            raise
    raise MpecError(
        f"This solve needs {_NAMES[plugin]}, and this CasADi was built without it. "
        "Its wheel has it: pip install --force-reinstall casadi."
    )
