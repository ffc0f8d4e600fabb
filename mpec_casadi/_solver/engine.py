"""One start of one method. Everything that solves comes through here."""

from __future__ import annotations

import importlib
import math
import time
from collections.abc import Sequence
from functools import partial
from typing import Any, Protocol

import numpy as np

from .._certificate.certifier import Certifier
from .._certificate.certify import certify_point
from .._methods.run import Run, Stop
from .._methods.tracking import Tracker
from .._model.members import Member
from .._model.model import Model
from .._model.options import Options
from .._model.problem import Problem, check_problem, model_of, origin_of
from .._model.result import Result, Status
from .._rewrites.kinks import lifting_of
from .._support.errors import MpecError
from .._support.inputs import Vector
from .._support.interrupt import checking
from .._support.memory import within_memory
from .._support.once import once
from .explain import explained


class Method(Protocol):
    def solve(self, run: Run, x0: Vector, warm_start: Result | None) -> Result:
        """A result, or else raise Stop."""


_METHODS = {  # each is loaded when it is first used
    "auto": ("auto", "Auto"),
    "global": ("proving.globally", "Global"),
    "refute": ("proving.refute", "Refute"),
    "lm": ("lm", "LevenbergMarquardt"),
    "lm_local": ("literature.on_system", "OnSystem"),
    "penalty": ("literature.penalty", "Penalty"),
    "scholtes": ("literature.scholtes", "Scholtes"),
    "partial_augmented_lagrangian": ("literature.comparison", "PartialAugmentedLagrangian"),
    "half_penalty": ("literature.comparison", "HalfPenalty"),
}


# These work on the paper's forms of the user's own graph, so kinks are lifted only to judge their answer.
_AS_WRITTEN = ("lm_local", "partial_augmented_lagrangian", "half_penalty")
REFUTING = 2000  # iterations and nodes for each part of a conflict
_SHARED = ("tolerance", "stationarity_tolerance", "search_effort", "verbose", "seed")
# A copy elsewhere solves its starts itself: an executor cannot be sent along.
WITHOUT_WORKERS = {"workers": None, "executor": None}


class Engine:
    """Builds its method when first asked, and keeps it. Each thread needs its own."""

    _method: Method | None
    _suspects: Sequence[Member] = ()  # of the last solve's infeasibility

    def __init__(self, problem: Problem, keywords: dict[str, Any], name: str = "") -> None:
        """`name` is that of a method which no option names."""
        check_problem(problem)
        self.problem, self.model, self.options = problem, model_of(problem), Options.from_keywords(keywords)
        self.keywords, self._method = keywords, None
        if self.model.integers.size and self.options.method == "auto":
            self.options = Options.from_keywords(keywords | {"method": "global"})
        elif self.options.method != "global":
            self.model.refuse_integers(f"method={self.options.method!r}")
        is_on_system = self.options.method == "lm" and self.options.names_a_system
        self._name = name or ("lm_local" if is_on_system else self.options.method)
        self._kinks = lifting_of(problem)
        self._lifting = None if self._name in _AS_WRITTEN else self._kinks
        self._working = self._lifting.problem if self._lifting else problem
        self._certifier = Certifier(model_of(self._working), self.options, self._lifting)

    def build(self) -> Method:
        if self._method is None:
            module, name = _METHODS[self._name]
            kind = getattr(importlib.import_module(f".._methods.{module}", __package__), name)
            with np.errstate(all="ignore"):
                self._method = kind(self._working, self.options)
        return self._method

    def solve(
        self,
        started: float,
        p: object,
        x0: object,
        warm_start: Result | None,
        seconds: float = math.inf,
        iterations: float = math.inf,
        shows_progress: bool = False,
    ) -> Result:
        """Within the limits of the options, and also within these."""
        values = self.model.parameters(p)
        if warm_start is not None and x0 is None and iterations == math.inf and self._method and self._tracker:
            is_own = type(warm_start) is Result and warm_start.problem is self.problem and warm_start.success
            if is_own and (result := self._tracker.solve(started, values, warm_start)):
                return result if self.model.has_objective else explained(result, (), None)
        self._suspects, deadline = (), self._deadline(started, seconds)
        solve = self._solve_bilevel if origin_of(self.problem).followers else self._solve_as_given
        result = solve(started, values, x0, warm_start, seconds, iterations, shows_progress=shows_progress)
        if result.success and self.model.has_objective:
            return result
        result = explained(result, self._suspects, partial(self._is_refuted, deadline))
        result.seconds = time.perf_counter() - started
        return result

    def _deadline(self, started: float, seconds: float) -> float:
        return started + min(seconds, self.options.time_limit or math.inf)

    def _is_refuted(self, deadline: float, part: Problem) -> bool | None:
        if (left := deadline - (now := time.perf_counter())) <= 0:
            return None
        engine = self._for(part, "global", "refute", verbose=False)
        found = engine._solve_as_given(now, part.p0, None, None, left, REFUTING, True, shows_progress=False)  # type: ignore[arg-type]
        return False if found.success else (found.proven and found.status is Status.INFEASIBLE) or None

    def _solve_bilevel(
        self,
        started: float,
        values: Vector,
        x0: object,
        warm_start: Result | None,
        seconds: float,
        iterations: float,
        *,
        shows_progress: bool,
    ) -> Result:
        from .bilevel.rounds import Limits, Rounds

        def solve_part(problem: Problem, method: str, p: Vector, *rest: Any) -> Result:
            engine = self if problem is self.problem and method == self.options.method else self._for(problem, method)
            return engine._solve_as_given(time.perf_counter(), p, *rest, shows_progress=shows_progress)

        deadline = self._deadline(started, seconds)
        iterations = min(iterations, self.options.max_iterations or math.inf)
        start, warm_start = starting_point(self.model, x0, warm_start)
        with np.errstate(all="ignore"):
            rounds = Rounds(self.problem, self.options, solve_part, values, Limits(started, deadline, iterations))
            return rounds.result(start, warm_start)

    @once
    def _tracker(self) -> Tracker | None:
        options, method = self.options, self.build()
        is_plain = not (options.verbose or options.max_iterations or self._kinks or origin_of(self.problem).followers)
        if self._name == "auto" and is_plain and Tracker.suits(core := method.tools.core):  # type: ignore[attr-defined]
            return Tracker(self.problem, core, self._certifier)
        return None

    def _for(self, problem: Problem, method: str, name: str = "", **changes: Any) -> Engine:
        """For a part of a solve, which sets its own limits."""
        shared = {key: self.keywords[key] for key in _SHARED if key in self.keywords} | changes
        return Engine(problem, shared | {"method": method, "time_limit": self.options.time_limit or math.inf}, name)

    def _solve_as_given(
        self,
        started: float,
        values: Vector,
        x0: object,
        warm_start: Result | None,
        seconds: float,
        iterations: float,
        is_counted: bool = False,
        *,
        shows_progress: bool,
    ) -> Result:
        start, warm_start = starting_point(self.model, x0, warm_start)
        with np.errstate(all="ignore"):
            if self._lifting:
                start = self._lifting.point(start, values)
                warm_start = warm_start and self._lifting.forward(warm_start, values)
            run = Run(self._working, self._certifier, self.options, values, started)
            run.progress.enabled = shows_progress and not self.options.verbose
            run.deadline = min(run.deadline, started + seconds)
            run.iteration_limit, run.is_counted = min(run.iteration_limit, iterations), is_counted
            result, self._suspects = self._run(run, start, warm_start), run.suspects
            if self._lifting:
                self._lifting.back(result)
                result.problem, result.names = self.problem, self.problem.names
            elif self._kinks:
                self._judge_kinks(result, run.deadline)
            return result

    @within_memory  # so that a sweep loses only this row
    def _run(self, run: Run, start: Vector, warm_start: Result | None) -> Result:
        run.begin(start)
        try:
            with checking(run.check_limits):
                return self.build().solve(run, start, warm_start)
        except Stop as stop:
            return run.failure(stop)
        finally:
            run.progress.clear()
            run.current = None

    def _judge_kinks(self, result: Result, deadline: float) -> None:
        """The method's own certificate could not see across a kink."""
        if result.b_stationary is None and np.isfinite(result.x).all():
            found = certify_point(self.problem, self.options, result.x, result.p, deadline)
            result.stationarity, result.b_stationary = found.stationarity, found.b_stationary
            if found.stationary:
                result.status, result.message = Status.SOLVED, found.message
                for name in ("lam_x", "lam_g", "lam_h", "u", "v"):
                    setattr(result, name, getattr(found, name))

    def __reduce__(self) -> tuple[Any, ...]:
        return Engine, (self.problem, self.keywords | WITHOUT_WORKERS)


def starting_point(model: Model, x0: object, warm_start: Result | None) -> tuple[Vector, Result | None]:
    """The x for a cold start, and the warm start if it is of use."""
    if warm_start is not None:
        if not isinstance(warm_start, Result):
            raise MpecError(f"warm_start must be a Result, not {type(warm_start).__name__}. For a point, use x0.")
        parts = (warm_start.x, warm_start.lam_g, warm_start.lam_h, warm_start.u)
        for part, vector in zip(("x", "g", "h", "pairs"), parts, strict=True):
            if len(vector) != model.sizes[part]:
                raise MpecError(
                    f"warm_start is from another problem: it has {len(vector)} entries for {part}, not "
                    f"{model.sizes[part]}. Pass a result of this problem."
                )
        if not warm_start.violation < np.inf:
            warm_start = None
    if x0 is not None:
        return model.point("x0", x0), warm_start
    return (warm_start.x if warm_start is not None and warm_start.success else model.x0), warm_start
