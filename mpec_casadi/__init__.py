"""Solve and certify mathematical programs with equilibrium constraints."""

from ._analysis.all_points import stationary_points
from ._analysis.equations import EquationsResult, solve_equations
from ._analysis.error_bound import ErrorBound, error_bound
from ._analysis.order import observed_order, predicted_order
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
from ._version import __version__

__all__ = [
    "Certificate",
    "CompiledSolver",
    "EquationsResult",
    "ErrorBound",
    "MpecError",
    "Problem",
    "Result",
    "Solver",
    "Stage",
    "StationaritySystem",
    "Status",
    "__version__",
    "certify",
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
]
