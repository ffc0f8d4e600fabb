"""Solver and solve: check the input, then hand over to the chosen method."""

from __future__ import annotations

import importlib
import math
import time
from functools import cached_property
from typing import Any, Protocol

import casadi as ca
import numpy as np

from ._errors import MpecError
from ._inputs import Vector, numeric_vector
from ._interrupt import interruptible
from ._methods.run import Run, Stop
from ._options import Options
from ._problem import Problem, check_problem
from ._result import Result
from ._stationarity.certificate import Certifier


class Method(Protocol):
    def solve(self, run: Run, x0: Vector, warm_start: Result | None) -> Result:
        """A result, or else raise Stop."""


_METHODS = {  # each is loaded when it is first used
    "auto": ("auto", "Auto"),
    "global": ("branching", "Branching"),
    "lm": ("lm", "LevenbergMarquardt"),
    "lm_local": ("on_system", "OnSystem"),
    "scholtes": ("scholtes", "Scholtes"),
    "partial_augmented_lagrangian": ("comparison", "PartialAugmentedLagrangian"),
    "half_penalty": ("comparison", "HalfPenalty"),
}


class Solver:
    """Builds a method for a problem once, for any number of solves. It takes the options of `solve`.

    A Solver keeps no memory of earlier solves. Give each thread its own.
    """

    @interruptible
    def __init__(self, problem: Problem, method: str = "auto", time_limit: float | None = None, **options: Any) -> None:
        self._configure(problem, options | {"method": method, "time_limit": time_limit})
        with np.errstate(all="ignore"):
            self._method  # noqa: B018

    def solve(self, p: object = None, x0: object = None, warm_start: Result | None = None, **unknown: object) -> Result:
        """Solve at the parameters `p`, from `x0` or from an earlier result. The defaults are the problem's."""
        for name in unknown:
            raise MpecError(f"Solver.solve takes p, x0 and warm_start, not {name!r}. Give options to Solver itself.")
        return self._solve(time.perf_counter(), p, x0, warm_start)

    def to_function(self, name: str = "solution") -> ca.Function:
        """The solution as a CasADi Function p → x with derivatives, for an MX graph. It is NaN where unsolved."""
        from ._studies.as_function import SolutionMap

        return SolutionMap(self, name)

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy elsewhere solves its starts itself: an executor cannot be sent along."""
        return _rebuild, (self.problem, self._keywords | {"workers": None, "executor": None})

    def _configure(self, problem: Problem, keywords: dict[str, Any]) -> None:
        check_problem(problem)
        self.problem, self._keywords, self._options = problem, keywords, Options.from_keywords(keywords)
        self._certifier = Certifier(problem, self._options)

    @cached_property
    def _method(self) -> Method:
        on_system = self._options.method == "lm" and self._options.names_a_system
        module, name = _METHODS["lm_local" if on_system else self._options.method]
        return getattr(importlib.import_module(f"._methods.{module}", __package__), name)(self.problem, self._options)

    @interruptible
    def _solve(self, started: float, p: object, x0: object, warm_start: Result | None) -> Result:
        if self._options.starts == 1:
            return self._solve_once(started, p, x0, warm_start)
        from ._studies.multistart import multistart

        return multistart(self, started, p, x0, warm_start)

    def _solve_once(
        self,
        started: float,
        p: object,
        x0: object,
        warm_start: Result | None,
        seconds: float = math.inf,
        iterations: float = math.inf,
    ) -> Result:
        """One start, within the limits of the options and also within these."""
        values = self.problem._parameters(p)
        start, warm_start = starting_point(self.problem, x0, warm_start)
        with np.errstate(all="ignore"):
            run = Run(self._certifier, self._options, values, started)
            run.deadline = min(run.deadline, started + seconds)
            run.iteration_limit = min(run.iteration_limit, iterations)
            run.offer(np.minimum(np.maximum(start, run.bounds.lbx), run.bounds.ubx))
            try:
                if "_method" not in vars(self):  # forming a derivative cannot be interrupted, so look in between
                    run.check_limits()
                    self.problem._derivatives.first  # noqa: B018
                    run.check_limits()
                return self._method.solve(run, start, warm_start)
            except Stop as stop:
                return run.failure(stop)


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
        method: "auto", "global", "lm", "lm_local" or "scholtes", or for comparison "partial_augmented_lagrangian" or
            "half_penalty".
        time_limit: Seconds for everything, set-up included.
        p, x0, warm_start: As for `Solver.solve`.
        **options: max_iterations, tolerance, stationarity_tolerance, verbose and qp_solver; starts, seed, workers
            and executor; for LM on the paper's systems also system, form, drop_slacks, w0, eta and sigma.
    """
    started = time.perf_counter()
    solver = Solver.__new__(Solver)
    solver._configure(problem, options | {"method": method, "time_limit": time_limit})
    return solver._solve(started, p, x0, warm_start)


def starting_point(problem: Problem, x0: object, warm_start: Result | None) -> tuple[Vector, Result | None]:
    """The x for a cold start, and the warm start if it is of use."""
    if warm_start is not None:
        if not isinstance(warm_start, Result):
            raise MpecError(f"warm_start must be a Result, not {type(warm_start).__name__}. For a point, use x0.")
        parts = (warm_start.x, warm_start.lam_g, warm_start.lam_h, warm_start.u)
        for part, vector in zip(("x", "g", "h", "pairs"), parts, strict=True):
            if len(vector) != problem._sizes[part]:
                raise MpecError(
                    f"warm_start is from another problem: it has {len(vector)} entries for {part}, not "
                    f"{problem._sizes[part]}. Pass a result of this problem."
                )
        if not warm_start.violation < np.inf:
            warm_start = None
    if x0 is not None:
        return numeric_vector("x0", x0, problem.x0.size), warm_start
    return (warm_start.x if warm_start is not None and warm_start.success else problem.x0), warm_start


def _rebuild(problem: Problem, keywords: dict[str, Any]) -> Solver:
    return Solver(problem, **keywords)
