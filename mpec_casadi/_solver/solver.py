"""Solver and solve: check the input, then hand over to the chosen method."""

from __future__ import annotations

import time
from typing import Any

import casadi as ca

from .._model.problem import Problem, model_of
from .._model.result import Result
from .._model.shift import Shift, shifted, sources_for
from .._support.errors import MpecError
from .._support.interrupt import interruptible
from .._support.stored import State, Stored, public
from .engine import WITHOUT_WORKERS, Engine, starting_point


@public
class Solver(Stored):
    """Builds a method for a problem once, for any number of solves. It takes the options of `solve`.

    A Solver keeps no memory of earlier solves. Any number of threads may share it.
    """

    @interruptible
    def __init__(self, problem: Problem, method: str = "auto", time_limit: float | None = None, **options: Any) -> None:
        self.problem, self._keywords = problem, options | {"method": method, "time_limit": time_limit}
        self._idle = [Engine(problem, self._keywords)]  # there are as many as the most solves that ran at once
        self._idle[0].build()

    @interruptible
    def solve(
        self,
        p: object = None,
        x0: object = None,
        warm_start: Result | None = None,
        *,
        shift: Shift | None = None,
        **unknown: object,
    ) -> Result:
        """Solve at the parameters `p`, from `x0` or from an earlier result. The defaults are the problem's.

        With `shift`, the warm start first moves on by one stage of its horizon.
        """
        for name in unknown:
            raise MpecError(
                f"Solver.solve takes p, x0, warm_start and shift, not {name!r}. Give options to Solver itself."
            )
        started = time.perf_counter()
        if shift is not None:
            sources = sources_for(model_of(self.problem), shift)
            starting_point(model_of(self.problem), None, warm_start)
            warm_start = warm_start and shifted(warm_start, sources)
        try:
            engine = self._idle.pop()
        except IndexError:
            engine = Engine(self.problem, self._keywords)
        try:
            return solve_with(engine, started, p, x0, warm_start)
        finally:
            self._idle.append(engine)

    def to_function(self, name: str = "solution") -> ca.Function:
        """The solution as a CasADi Function p → x with derivatives, for an MX graph. It is NaN where unsolved."""
        from .as_function import solution_function

        return solution_function(self.problem, self.solve, name)

    def _state(self) -> State:
        return {"problem": self.problem, "options": self._keywords | WITHOUT_WORKERS}

    def _restore(self, state: State) -> None:
        self.problem, self._idle = state["problem"], []
        self._keywords = state["_engine"].keywords if "_engine" in state else state["options"]  # the first is 0.2.0's


@interruptible
def solve(
    problem: Problem,
    method: str = "auto",
    time_limit: float | None = None,
    *,
    p: object = None,
    x0: object = None,
    warm_start: Result | None = None,
    **options: Any,
) -> Result:
    """Solve a problem once. Bad input raises an MpecError; failure to converge returns the best point seen.

    Args:
        method: "auto", "global", "lm" or "lm_local", or for comparison "penalty", "scholtes",
            "partial_augmented_lagrangian" or "half_penalty".
        time_limit: Seconds for everything, set-up included.
        p, x0, warm_start: As for `Solver.solve`.
        **options: max_iterations, tolerance, stationarity_tolerance, search_effort, verbose and qp_solver; starts,
            seed, workers and executor; for LM on the paper's systems also system, form, drop_slacks, w0, eta and sigma.
    """
    started = time.perf_counter()
    engine = Engine(problem, options | {"method": method, "time_limit": time_limit})
    return solve_with(engine, started, p, x0, warm_start)


def solve_with(engine: Engine, started: float, p: object, x0: object, warm_start: Result | None) -> Result:
    if engine.options.starts == 1:
        return engine.solve(started, p, x0, warm_start, shows_progress=True)
    from .multistart import multistart

    return multistart(engine, started, p, x0, warm_start)
