"""Solve and certify mathematical programs with equilibrium constraints."""

from ._analysis.all_points import stationary_points
from ._analysis.equations import EquationsResult, solve_equations
from ._analysis.error_bound import ErrorBound, error_bound
from ._analysis.order import observed_order, predicted_order
from ._bilevel import ConvexityWarning, Follower, bilevel, variational_inequality
from ._codegen.compiled import CompiledSolver, compile
from ._codegen.generate import generate_c
from ._errors import MpecError
from ._problem import Problem
from ._readers.opti import from_opti
from ._readers.pyomo_entry import from_pyomo
from ._readers.read import read
from ._result import Result, Stage, Status
from ._solver import Solver, solve
from ._stationarity.certificate import Certificate
from ._stationarity.certify import certify
from ._stationarity.systems import StationaritySystem, stationarity_system
from ._studies.followers import check_followers
from ._studies.sensitivity import Sensitivity
from ._studies.sweep import Sweep, sweep
from ._version import __version__

__all__ = [
    "Certificate",
    "CompiledSolver",
    "ConvexityWarning",
    "EquationsResult",
    "ErrorBound",
    "Follower",
    "MpecError",
    "Problem",
    "Result",
    "Sensitivity",
    "Solver",
    "Stage",
    "StationaritySystem",
    "Status",
    "Sweep",
    "__version__",
    "bilevel",
    "certify",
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
    "stationarity_system",
    "stationary_points",
    "sweep",
    "variational_inequality",
]
