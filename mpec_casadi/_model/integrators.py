"""Refuse the one use of CVODES and IDAS that CasADi cannot differentiate: controls that step within one call.

Its adjoint of that can end the process, and its forward sensitivities mostly fail.
"""

from __future__ import annotations

import casadi as ca
import numpy as np

from .._support.errors import MpecError


def check_integrators(function: ca.Function) -> None:
    called = function.find_functions()
    if not any(map(_has_stages, called)):
        return
    for caller in (function, *called):
        for integrator in filter(_has_stages, caller.find_functions(0)):
            if not (caller.is_a("MXFunction") and _holds_controls(caller, integrator)):
                raise MpecError(
                    f"The integrator {integrator.name()!r} has controls that change between its output times, which "
                    "CasADi cannot differentiate with CVODES or IDAS. Integrate over one interval and repeat that "
                    "with mapaccum, or use 'collocation' or 'rk'."
                )


def _has_stages(function: ca.Function) -> bool:
    is_sundials = function.class_name() in ("CvodesInterface", "IdasInterface")
    return is_sundials and function.size1_in("u") > 0 and function.size2_in("u") > 1


def _holds_controls(caller: ca.Function, integrator: ca.Function) -> bool:
    """Whether each call gives the same controls for all times, as seen at a random point."""
    nodes = map(caller.instruction_MX, range(caller.n_instructions()))
    calls = [node for node in nodes if node.is_call() and hash(node.which_function()) == hash(integrator)]
    controls = ca.Function("controls", caller.mx_in(), [call.dep(integrator.index_in("u")) for call in calls])
    rng = np.random.default_rng(0)
    point = [ca.DM(caller.sparsity_in(i), rng.uniform(0.1, 1, caller.nnz_in(i))) for i in range(caller.n_in())]
    try:
        return all((values.full() == values.full()[:, :1]).all() for values in controls.call(point))
    except RuntimeError:
        return False
