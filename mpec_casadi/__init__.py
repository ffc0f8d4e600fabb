"""Solve and certify mathematical programs with equilibrium constraints."""

import importlib
from typing import TYPE_CHECKING

from ._certificate.certificate import Certificate
from ._certificate.certify import certify
from ._former import answer_to_former_names as _answer_to_former_names
from ._model.problem import Problem
from ._model.result import Result, Stage, Status
from ._model.shift import Shift
from ._readers.read import read
from ._solver.solver import Solver, solve
from ._support.errors import MpecError
from ._support.stored import public as _public
from ._version import __version__

# What a plain solve does not need is loaded on first use, so that the command starts quickly.
_DEFERRED = {
    "_analysis.all_points": ("stationary_points",),
    "_analysis.check": ("Report", "check"),
    "_analysis.equations": ("EquationsResult", "solve_equations"),
    "_analysis.error_bound": ("ErrorBound", "Finding", "error_bound"),
    "_analysis.order": ("observed_order", "predicted_order"),
    "_builders.bilevel": ("ConvexityWarning", "Follower", "bilevel", "variational_inequality"),
    "_codegen.compiled": ("CompiledSolver", "compile"),
    "_codegen.generate": ("generate_c",),
    "_readers.opti": ("from_opti",),
    "_readers.pyomo.entry": ("from_pyomo",),
    "_systems.stationarity": ("StationaritySystem", "stationarity_system"),
    "_studies.followers": ("FollowerCheck", "check_followers"),
    "_studies.leaders": ("Leader", "LeadersResult", "Move", "solve_leaders"),
    "_studies.sensitivity": ("Sensitivity",),
    "_studies.sweep": ("Sweep", "sweep"),
}

if TYPE_CHECKING:
    from ._analysis.all_points import stationary_points
    from ._analysis.check import Report, check
    from ._analysis.equations import EquationsResult, solve_equations
    from ._analysis.error_bound import ErrorBound, Finding, error_bound
    from ._analysis.order import observed_order, predicted_order
    from ._builders.bilevel import ConvexityWarning, Follower, bilevel, variational_inequality
    from ._codegen.compiled import CompiledSolver, compile
    from ._codegen.generate import generate_c
    from ._readers.opti import from_opti
    from ._readers.pyomo.entry import from_pyomo
    from ._studies.followers import FollowerCheck, check_followers
    from ._studies.leaders import Leader, LeadersResult, Move, solve_leaders
    from ._studies.sensitivity import Sensitivity
    from ._studies.sweep import Sweep, sweep
    from ._systems.stationarity import StationaritySystem, stationarity_system
else:

    def __getattr__(name: str) -> object:
        if name == "plot":
            return importlib.import_module(".plot", __name__)
        for module, names in _DEFERRED.items():
            if name in names:
                return _public(getattr(importlib.import_module(f".{module}", __name__), name))
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__


def _sensitivity(result: Result) -> "Sensitivity":
    from ._studies.sensitivity import Sensitivity

    return Sensitivity(result)


Result._differentiate = _sensitivity
certify, read, solve = _public(certify), _public(read), _public(solve)
_answer_to_former_names()

__all__ = [
    "Certificate",
    "CompiledSolver",
    "ConvexityWarning",
    "EquationsResult",
    "ErrorBound",
    "Finding",
    "Follower",
    "FollowerCheck",
    "Leader",
    "LeadersResult",
    "Move",
    "MpecError",
    "Problem",
    "Report",
    "Result",
    "Sensitivity",
    "Shift",
    "Solver",
    "Stage",
    "StationaritySystem",
    "Status",
    "Sweep",
    "__version__",
    "bilevel",
    "certify",
    "check",
    "check_followers",
    "compile",
    "error_bound",
    "from_opti",
    "from_pyomo",
    "generate_c",
    "observed_order",
    "predicted_order",
    "read",
    "solve",
    "solve_equations",
    "solve_leaders",
    "stationarity_system",
    "stationary_points",
    "sweep",
    "variational_inequality",
]
