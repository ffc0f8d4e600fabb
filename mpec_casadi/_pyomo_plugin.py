"""The solver behind SolverFactory("mpec_casadi"), for Pyomo's new solver interface and for its old one."""

from __future__ import annotations

import contextlib
import datetime
import io
import logging
import math
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.common.tee import TeeStream, capture_output
from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common.base import Availability, LegacySolverWrapper, SolverBase
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.solution_loader import NoSolutionSolutionLoader, SolutionLoader
from pyomo.contrib.solver.common.util import NoOptimalSolutionError, NoSolutionError
from pyomo.core.staleflag import StaleFlagManager
from pyomo.opt import SolverStatus

from ._model.options import Options
from ._model.result import Result, Status
from ._readers.pyomo.model import Imported, import_model
from ._solver.solver import solve
from ._support.errors import MpecError
from ._support.inputs import positive_number
from ._version import __version__

_CONDITIONS = {
    Status.SOLVED: TerminationCondition.convergenceCriteriaSatisfied,
    Status.INFEASIBLE: TerminationCondition.locallyInfeasible,
    Status.UNBOUNDED: TerminationCondition.unbounded,
    Status.STALLED: TerminationCondition.minStepLength,
    Status.ITERATION_LIMIT: TerminationCondition.iterationLimit,
    Status.TIME_LIMIT: TerminationCondition.maxTimeLimit,
    Status.EVALUATION_ERROR: TerminationCondition.error,
}
_CERTIFICATE = ("violation", "stationarity", "b_stationary", "message", "iterations")


class _NotSolved(MpecError, NoOptimalSolutionError):  # type: ignore[misc]
    """Pyomo users catch the one base class, and ours the other."""

    def __init__(self, message: str) -> None:
        Exception.__init__(self, message)


class _NoPoint(MpecError, NoSolutionError):  # type: ignore[misc]
    def __init__(self, message: str) -> None:
        Exception.__init__(self, message)


class _Loader(SolutionLoader):  # type: ignore[misc]
    """Duals have Ipopt's signs in Pyomo: the objective's rate of change with the bound, in either sense."""

    def __init__(self, model: Any, imported: Imported, result: Result) -> None:
        self._pyomo_model = model
        sign = 1.0 if imported.problem.sense == "max" else -1.0
        self._values = ComponentMap(zip(imported.variables, result.x.tolist(), strict=False))
        self._reduced_costs = ComponentMap(zip(imported.variables, (sign * result.lam_x + 0.0).tolist(), strict=False))
        self._at_lower = ComponentMap(zip(imported.variables, result.lam_x < 0, strict=False))
        self._duals = dict(zip(imported.constraints, (sign * result.lam_g + 0.0).tolist(), strict=False))

    def get_number_of_solutions(self) -> int:
        return 1

    def get_vars(self, vars_to_load: Iterable[Any] | None = None) -> Any:
        return _selected(self._values, vars_to_load)

    def get_reduced_costs(self, vars_to_load: Iterable[Any] | None = None) -> Any:
        return _selected(self._reduced_costs, vars_to_load)

    def get_duals(self, cons_to_load: Iterable[Any] | None = None) -> Any:
        return dict(_selected(self._duals, cons_to_load))

    def load_import_suffixes(self) -> None:
        suffixes = self._collect_and_clear_import_suffixes()
        costs = self._reduced_costs.items()
        for name, entries in {
            "dual": self._duals.items(),
            "rc": costs,
            "ipopt_zL_out": ((v, cost if self._at_lower[v] else 0.0) for v, cost in costs if v.has_lb()),
            "ipopt_zU_out": ((v, 0.0 if self._at_lower[v] else cost) for v, cost in costs if v.has_ub()),
        }.items():
            if name in suffixes:
                suffixes[name].update(entries)


class MpecCasadi(SolverBase):  # type: ignore[misc]
    """Reads the model afresh at each solve. `solver_options` are the options of `mpec_casadi.solve`."""

    def available(self) -> Any:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return tuple(int(part) for part in __version__.split(".") if part.isdigit())

    def solve(self, model: Any, **keywords: Any) -> Any:
        began, stamp = time.perf_counter(), datetime.datetime.now(datetime.UTC)
        config = self.config(value=keywords, preserve_implicit=True)
        options, timer = config.solver_options.value(), config.timer or HierarchicalTimer()
        timer.start("import")
        imported = import_model(model)
        timer.stop("import")
        limit = options.pop("time_limit", None) if config.time_limit is None else config.time_limit or 1e-9
        if limit is not None:
            left = positive_number("time_limit", limit, infinite=True) - (time.perf_counter() - began)
            options["time_limit"] = max(left, 1e-9)
        log = io.StringIO()
        timer.start("solve")
        with capture_output(TeeStream(log, *config.tee)) if config.tee else contextlib.nullcontext():
            result = solve(imported.problem, **{"verbose": bool(config.tee)} | options)
        timer.stop("solve")

        results = _results(model, imported, result, options.get("tolerance", Options.tolerance))
        results.solver_name, results.solver_version = self.name, self.version()
        results.solver_config, results.solver_log = config, log.getvalue() or f"{result}\n"
        results.timing_info.start_timestamp, results.timing_info.timer = stamp, timer
        results.timing_info.wall_time = time.perf_counter() - began
        if config.raise_exception_on_nonoptimal_result and not result.success:
            advice = "Set raise_exception_on_nonoptimal_result=False to get the results."
            raise _NotSolved(f"{result.status}: {result.message} {advice}")
        StaleFlagManager.mark_all_as_stale()
        if config.load_solutions:
            if results.solution_status is SolutionStatus.noSolution:
                raise _NoPoint(f"{result.message} Set load_solutions=False to get the results.")
            results.solution_loader.load_solution()
        return results


class _Legacy(LegacySolverWrapper, MpecCasadi):  # type: ignore[misc]
    """As the old solvers do, it returns on failure, and forgets the arguments of one call before the next."""

    def solve(
        self,
        model: Any,
        *,
        load_solutions: bool = True,
        timelimit: float | None = None,
        options: dict[str, Any] | None = None,
        logfile: str | None = None,
        report_timing: bool = False,
        **keywords: Any,
    ) -> Any:
        for name in ("keepfiles", "solnfile", "solver_io", "suffixes", "warmstart"):  # no files, and all suffixes load
            keywords.pop(name, None)
        keywords["solver_options"] = self.options.value() | dict(options or {}) | keywords.get("solver_options", {})
        keywords.setdefault("raise_exception_on_nonoptimal_result", False)
        if timelimit is not None:
            keywords["time_limit"] = timelimit
        results = MpecCasadi.solve(self, model, load_solutions=False, **keywords)
        result, has_point = results.extra_info.result, results.solution_status is not SolutionStatus.noSolution
        if load_solutions and has_point:
            results.solution_loader.load_vars()
            if not result.success:
                logging.getLogger("pyomo.solvers").warning("Loaded a point that is no solution. %s", result.message)
        legacy, solution = self._map_results(model, results)
        legacy = self._solution_handler(load_solutions and has_point, model, results, legacy, solution)
        # These two would keep the results from being written as JSON.
        del legacy.timing_info["timer"]
        solution.pop("Symbol map", None)
        if not result.success:
            legacy.solver.status = SolverStatus.warning if has_point else SolverStatus.error
        legacy.solver.name, legacy.solver.time = self.name, results.timing_info.wall_time
        legacy.problem.number_of_variables, legacy.problem.number_of_constraints = result.x.size, result.lam_g.size
        for name in _CERTIFICATE:
            setattr(legacy.solver, name, getattr(result, name))
        legacy.__dict__["extra_info"] = results.extra_info
        if logfile:
            Path(logfile).write_text(results.solver_log, "utf-8")
        if report_timing:
            print(results.timing_info.timer)
        return legacy


def _results(model: Any, imported: Imported, result: Result, tolerance: float) -> Any:
    results = Results()
    results.termination_condition = _CONDITIONS[result.status]
    results.extra_info.result = result
    for name in _CERTIFICATE:
        setattr(results.extra_info, name, getattr(result, name))
    if not math.isfinite(result.violation):
        results.solution_loader = NoSolutionSolutionLoader(model, result.message)
        return results
    results.solution_loader, results.incumbent_objective = _Loader(model, imported, result), result.objective
    if result.success:
        results.solution_status = SolutionStatus.optimal
    else:
        feasible = result.violation <= tolerance
        results.solution_status = SolutionStatus.feasible if feasible else SolutionStatus.infeasible
    return results


def _selected(values: Any, keys: Iterable[Any] | None) -> Any:
    return ComponentMap(values.items() if keys is None else ((key, values[key]) for key in keys if key in values))


SolverFactory.register("mpec_casadi", doc="Solves and certifies MPECs, with CasADi")(MpecCasadi, _Legacy)
