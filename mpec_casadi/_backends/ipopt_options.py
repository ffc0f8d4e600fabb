"""Take the options of a script that was written for Ipopt."""

from __future__ import annotations

import contextlib
import functools
from dataclasses import fields
from typing import Any

import casadi as ca

from .._model.options import Options
from .._support.inputs import positive_number
from .._support.quiet import quiet

_COUNTERPARTS = {
    **dict.fromkeys(("tol", "constr_viol_tol"), "tolerance"),
    **dict.fromkeys(("max_iter", "maxit"), "max_iterations"),
    **dict.fromkeys(("max_cpu_time", "max_wall_time"), "time_limit"),
}
# Those that the Ipopt in CasADi may not know: of its program for AMPL, and of linear solvers that it lacks
_OTHERS = ("halt_on_ampl_error", "outlev", "wantsol", "hsllib", "pardisolib")
_LINEAR_SOLVERS = (
    "ma27_",
    "ma28_",
    "ma57_",
    "ma77_",
    "ma86_",
    "ma97_",
    "mumps_",
    "pardiso_",
    "pardisomkl_",
    "spral_",
    "wsmp_",
)


def from_ipopt(given: dict[str, Any]) -> tuple[dict[str, Any], str]:
    """Our options, and words for those of Ipopt that are ignored. A name that neither knows is left for the error."""
    own, kept, mapped, ignored = {item.name for item in fields(Options)}, {}, dict[str, Any](), []
    for key, value in given.items():
        name = key.removeprefix("OF_") if isinstance(key, str) else key  # Pyomo's way into Ipopt's file of options
        if ours := _COUNTERPARTS.get(name):
            number = _number(key, value)
            mapped[ours] = min(mapped.get(ours, number), number)
        elif key not in own and _is_known(str(name)):
            ignored.append(key)
        else:
            kept[key] = value
    if "max_iterations" in mapped:
        mapped["max_iterations"] = max(int(min(mapped["max_iterations"], 2**62)), 1)
    words = f"These options of Ipopt mean nothing here, and are ignored: {', '.join(sorted(ignored))}." * bool(ignored)
    return mapped | {name: value for name, value in kept.items() if value is not None or name not in mapped}, words


def _number(name: str, value: Any) -> float:
    """Ipopt also takes numbers as text, and a limit of 0."""
    with contextlib.suppress(TypeError, ValueError):
        value = float(value) or 1e-300
    return positive_number(name, value, infinite=True)


@functools.cache
def _is_known(name: str) -> bool:
    """Ipopt itself is asked, with a value that no option takes, so that nothing is done."""
    if name in _OTHERS or name.startswith(_LINEAR_SOLVERS):
        return True
    try:
        with quiet():
            ca.nlpsol("probe", "ipopt", {"x": (x := ca.SX.sym("x")), "f": x}, {"ipopt": {name: [[0.5]]}})
    except RuntimeError as error:
        return "No such IPOPT option" not in str(error) and "is not found" not in str(error)
    return True
