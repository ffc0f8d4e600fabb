"""Pyomo's old solver interface. It returns on failure, and forgets the arguments of one call before the next."""

from __future__ import annotations

import datetime
import logging
import sys
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pyomo.common.collections import Bunch, ComponentMap
from pyomo.common.timing import HierarchicalTimer
from pyomo.core.base import Constraint, SymbolMap, Var, maximize, minimize
from pyomo.opt import OptSolver, Solution, SolutionStatus, SolverResults, SolverStatus, TerminationCondition

from .._model.result import Status
from .._support.errors import MpecError
from .._support.option_text import parse_option_text
from .._version import __version__
from .answer import CERTIFICATE, Answer

NAME, SUMMARY = "mpec_casadi", "Solves and certifies MPECs, with CasADi"
VERSION = tuple(int(part) for part in __version__.split(".") if part.isdigit())
_CONDITIONS = {
    Status.SOLVED: TerminationCondition.optimal,
    Status.INFEASIBLE: TerminationCondition.infeasible,
    Status.UNBOUNDED: TerminationCondition.unbounded,
    Status.STALLED: TerminationCondition.minStepLength,
    Status.ITERATION_LIMIT: TerminationCondition.maxIterations,
    Status.TIME_LIMIT: TerminationCondition.maxTimeLimit,
    Status.EVALUATION_ERROR: TerminationCondition.error,
}
# There are no files, every solve starts from the model's values, and all import suffixes are filled.
_IDLE = ("keepfiles", "solnfile", "solver_io", "suffixes", "warmstart", "symbolic_solver_labels", "file_determinism")


class OldInterface:
    options: Any

    def set_options(self, options: object) -> None:
        """A string of name=value words, or a dict."""
        for name, value in _as_dict(options).items():
            self.options[name] = value

    def solve(
        self,
        model: Any,
        *,
        load_solutions: bool = True,
        timelimit: float | None = None,
        options: object = None,
        options_string: str | None = None,
        solver_options: object = None,
        logfile: str | None = None,
        report_timing: bool = False,
        **keywords: Any,
    ) -> Any:
        began, stamp = time.perf_counter(), datetime.datetime.now(datetime.UTC)
        merged: dict[str, Any] = {}
        for given in (self.options, options, options_string, solver_options):
            merged |= _as_dict(given)
        keywords = {name: value for name, value in keywords.items() if name not in _IDLE}
        if (limit := merged.pop("timelimit", None) if timelimit is None else timelimit) is not None:
            merged.pop("timelimit", None)
            keywords["time_limit"] = limit
        timer = keywords.pop("timer", None) or HierarchicalTimer()
        answer = self._answer(model, merged, timer, keywords)
        results = _results(answer, load_solutions)
        results.solver.time = time.perf_counter() - began
        results.__dict__["timing_info"] = {"start_timestamp": stamp, "wall_time": results.solver.time}
        if logfile:
            Path(logfile).write_text(answer.log, "utf-8")
        if report_timing:
            print(timer)
        return results

    def _answer(self, model: Any, options: dict[str, Any], timer: Any, keywords: dict[str, Any]) -> Answer:
        for name in keywords.keys() - {"tee", "time_limit", "followers", "duals"}:
            raise MpecError(f"solve has no argument {name!r}. Give the solver's own as options={{...}}.")
        limit = {"time_limit": keywords["time_limit"]} if "time_limit" in keywords else {}
        return Answer(model, options | limit, [sys.stdout] * bool(keywords.get("tee")), timer, keywords)


class OldSolver(OldInterface, OptSolver):  # type: ignore[misc]
    """For a Pyomo that lacks the new interface."""

    def __init__(self, **keywords: Any) -> None:
        super().__init__(type=NAME, **keywords)

    def version(self) -> tuple[int, ...]:
        return VERSION


def _as_dict(options: Any) -> dict[str, Any]:
    if options is None or isinstance(options, str):
        return parse_option_text(options or "")
    if not isinstance(options, Mapping):
        raise MpecError(f"Options must be a dict, or a string of name=value words, not {type(options).__name__}.")
    return {name: options[name] for name in options if options[name] is not None}


def _results(answer: Answer, load: bool) -> Any:
    results, result, model = SolverResults(), answer.result, answer.model
    solver, problem = results.solver, results.problem
    solver.name, solver.termination_condition = NAME, _CONDITIONS[result.status]
    solver.status = (
        SolverStatus.ok if result.success else SolverStatus.warning if answer.has_point else SolverStatus.error
    )
    solver.termination_message = result.message
    certificate = {name: getattr(result, name) for name in CERTIFICATE}
    for name, value in certificate.items():
        setattr(solver, name, value)
    results.__dict__.update(extra_info=Bunch(result=result, **certificate), _smap_id=None, _smap=None)
    problem.number_of_variables, problem.number_of_constraints = result.x.size, result.lam_g.size
    problem.number_of_objectives, problem.sense = 1, maximize if answer.is_maximising else minimize
    if not answer.has_point:
        return results
    reached, proven = ("lower_bound", "upper_bound") if answer.is_maximising else ("upper_bound", "lower_bound")
    setattr(problem, reached, result.objective)
    setattr(problem, proven, result.bound)
    solution, symbols = _solution(answer, by_name=not load)
    if not load:
        results.solution.insert(solution)
        results._smap = symbols
        return results
    answer.load_values()
    answer.load_suffixes()
    if hasattr(model, "solutions"):  # a Block has none. Results files are written from there.
        model.solutions.clear(clear_symbol_maps=False)
        model.solutions.add_symbol_map(symbols)
        model.solutions.index = model.solutions.add_solution(solution, id(symbols))
    if not result.success:
        logging.getLogger("pyomo.solvers").warning("Loaded a point that is no solution. %s", result.message)
    return results


def _solution(answer: Answer, by_name: bool) -> tuple[Any, Any]:
    """Names let pickled results load into another copy of the model. A symbol map serves where they cannot."""
    model, solution, symbols, result = answer.model, Solution(), SymbolMap(), answer.result
    found = SolutionStatus.feasible if answer.is_feasible else SolutionStatus.infeasible
    solution.status, solution._cuid = SolutionStatus.optimal if result.success else found, False
    solution.gap = None if result.bound is None else abs(result.objective - result.bound)
    entries = ComponentMap((variable, {"Value": value}) for variable, value in answer.values.items())
    for name, values in answer.suffixes.items():
        if getattr(model.component(name), "import_enabled", bool)():
            for component, value in values.items():
                entries.setdefault(component, {})[name.capitalize() if name in ("dual", "rc") else name] = value
    by_name = by_name and set(map(id, entries)) <= set(map(id, model.component_data_objects((Var, Constraint))))
    for number, (component, entry) in enumerate(entries.items()):
        symbols.addSymbol(component, label := component.name if by_name else f"x{number}")
        (solution.variable if "Value" in entry else solution.constraint)[label] = entry
    return solution, None if by_name else symbols
