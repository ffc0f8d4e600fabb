"""One start of one method. Everything that solves comes through here."""

from __future__ import annotations

import importlib
import math
from typing import Any, Protocol

import numpy as np

from .._certificate.certificate import Certifier
from .._methods.run import Run, Stop
from .._model.model import Model
from .._model.options import Options
from .._model.problem import Problem, check_problem, model_of
from .._model.result import Result
from .._support.errors import MpecError
from .._support.inputs import Vector, numeric_vector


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


class Engine:
    """Builds its method when first asked, and keeps it. Each thread needs its own."""

    def __init__(self, problem: Problem, keywords: dict[str, Any]) -> None:
        check_problem(problem)
        self.problem, self.model, self.options = problem, model_of(problem), Options.from_keywords(keywords)
        self._keywords, self._certifier = keywords, Certifier(self.model, self.options)
        self._method: Method | None = None

    def build(self) -> Method:
        if self._method is None:
            on_system = self.options.method == "lm" and self.options.names_a_system
            module, name = _METHODS["lm_local" if on_system else self.options.method]
            kind = getattr(importlib.import_module(f".._methods.{module}", __package__), name)
            with np.errstate(all="ignore"):
                self._method = kind(self.problem, self.options)
        return self._method

    def solve(
        self,
        started: float,
        p: object,
        x0: object,
        warm_start: Result | None,
        seconds: float = math.inf,
        iterations: float = math.inf,
    ) -> Result:
        """Within the limits of the options, and also within these."""
        values = self.model.parameters(p)
        start, warm_start = starting_point(self.model, x0, warm_start)
        with np.errstate(all="ignore"):
            run = Run(self.problem, self._certifier, self.options, values, started)
            run.deadline = min(run.deadline, started + seconds)
            run.iteration_limit = min(run.iteration_limit, iterations)
            run.offer(np.minimum(np.maximum(start, run.bounds.lbx), run.bounds.ubx))
            try:
                if self._method is None:  # forming a derivative cannot be interrupted, so look in between
                    run.check_limits()
                    self.model.derivatives.first  # noqa: B018
                    run.check_limits()
                return self.build().solve(run, start, warm_start)
            except Stop as stop:
                return run.failure(stop)

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy elsewhere solves its starts itself: an executor cannot be sent along."""
        return Engine, (self.problem, self._keywords | {"workers": None, "executor": None})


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
        return numeric_vector("x0", x0, model.x0.size), warm_start
    return (warm_start.x if warm_start is not None and warm_start.success else model.x0), warm_start
