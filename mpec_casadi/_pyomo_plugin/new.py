"""Pyomo's new solver interface, as it is from 6.11 on."""

from __future__ import annotations

import datetime
import time
from collections.abc import Iterable
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common.base import Availability, LegacySolverWrapper, SolverBase
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.solution_loader import NoSolutionSolutionLoader, SolutionLoader
from pyomo.contrib.solver.common.util import NoOptimalSolutionError, NoSolutionError
from pyomo.core.staleflag import StaleFlagManager

from .._model.result import Status
from .._support.errors import MpecError
from .answer import CERTIFICATE, Answer
from .old import NAME, SUMMARY, VERSION, OldInterface

_CONDITIONS = {
    Status.SOLVED: TerminationCondition.convergenceCriteriaSatisfied,
    Status.INFEASIBLE: TerminationCondition.locallyInfeasible,
    Status.UNBOUNDED: TerminationCondition.unbounded,
    Status.STALLED: TerminationCondition.minStepLength,
    Status.ITERATION_LIMIT: TerminationCondition.iterationLimit,
    Status.TIME_LIMIT: TerminationCondition.maxTimeLimit,
    Status.EVALUATION_ERROR: TerminationCondition.error,
}


class _NotSolved(MpecError, NoOptimalSolutionError):  # type: ignore[misc]
    """Pyomo users catch the one base class, and ours the other."""

    def __init__(self, message: str) -> None:
        Exception.__init__(self, message)


class _NoPoint(MpecError, NoSolutionError):  # type: ignore[misc]
    def __init__(self, message: str) -> None:
        Exception.__init__(self, message)


class _Loader(SolutionLoader):  # type: ignore[misc]
    def __init__(self, answer: Answer) -> None:
        self._pyomo_model, self._answer = answer.model, answer

    def get_number_of_solutions(self) -> int:
        return 1

    def get_vars(self, vars_to_load: Iterable[Any] | None = None) -> Any:
        return _selected(self._answer.values, vars_to_load)

    def get_reduced_costs(self, vars_to_load: Iterable[Any] | None = None) -> Any:
        return _selected(self._answer.suffixes["rc"], vars_to_load)

    def get_duals(self, cons_to_load: Iterable[Any] | None = None) -> Any:
        return dict(_selected(self._answer.suffixes["dual"], cons_to_load))

    def load_import_suffixes(self) -> None:
        self._answer.load_suffixes()


class MpecCasadi(SolverBase):  # type: ignore[misc]
    """Reads the model afresh at each solve. `solver_options` are the options of `mpec_casadi.solve`.

    `solve` also takes `followers` and `duals`, as `from_pyomo` does.
    """

    CONFIG = SolverBase.CONFIG()

    def available(self) -> Any:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return VERSION

    def solve(self, model: Any, **keywords: Any) -> Any:
        began, stamp = time.perf_counter(), datetime.datetime.now(datetime.UTC)
        answer, config = self._configured_answer(model, keywords)
        results = _results(answer)
        results.solver_name, results.solver_version = self.name, VERSION
        results.solver_config, results.solver_log = config, answer.log
        results.timing_info.start_timestamp, results.timing_info.timer = stamp, config.timer
        results.timing_info.wall_time = time.perf_counter() - began
        StaleFlagManager.mark_all_as_stale()
        if config.load_solutions:
            if not answer.has_point:
                raise _NoPoint(f"{answer.result.message} Set load_solutions=False to get the results.")
            results.solution_loader.load_solution()
        return results

    def _configured_answer(self, model: Any, keywords: dict[str, Any]) -> tuple[Answer, Any]:
        bilevel = {name: keywords.pop(name, None) for name in ("followers", "duals")}
        config = self.config(value=keywords, preserve_implicit=True)
        config.timer = config.timer or HierarchicalTimer()
        limit = {} if config.time_limit is None else {"time_limit": config.time_limit}
        answer = Answer(model, config.solver_options.value() | limit, config.tee, config.timer, bilevel)
        if config.raise_exception_on_nonoptimal_result and not (result := answer.result).success:
            advice = "Set raise_exception_on_nonoptimal_result=False to get the results."
            raise _NotSolved(f"{result.status}: {result.message} {advice}")
        return answer, config


class _Legacy(OldInterface, LegacySolverWrapper, MpecCasadi):  # type: ignore[misc]
    """The old interface, which here also takes the new one's `config` and arguments."""

    def _answer(self, model: Any, options: dict[str, Any], timer: Any, keywords: dict[str, Any]) -> Answer:
        settings = {"raise_exception_on_nonoptimal_result": False, "solver_options": options, "timer": timer}
        return self._configured_answer(model, settings | keywords)[0]


def _results(answer: Answer) -> Any:
    results, result = Results(), answer.result
    results.termination_condition = _CONDITIONS[result.status]
    if result.proven and result.status is Status.INFEASIBLE:
        results.termination_condition = TerminationCondition.provenInfeasible
    results.extra_info.result = result
    for name in CERTIFICATE:
        setattr(results.extra_info, name, getattr(result, name))
    if not answer.has_point:
        results.solution_loader = NoSolutionSolutionLoader(answer.model, result.message)
        return results
    results.solution_loader = _Loader(answer)
    results.incumbent_objective, results.objective_bound = answer.incumbent, result.bound
    found = SolutionStatus.feasible if answer.is_feasible else SolutionStatus.infeasible
    results.solution_status = SolutionStatus.optimal if result.success else found
    return results


def _selected(values: Any, keys: Iterable[Any] | None) -> Any:
    return ComponentMap(values.items() if keys is None else ((key, values[key]) for key in keys if key in values))


SolverFactory.register(NAME, doc=SUMMARY)(MpecCasadi, _Legacy)
