"""The best certified point of a global search, and the local solves that offer candidates for it."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Callable, Iterator

import numpy as np

from ..._model.multipliers import row_multipliers
from ..._model.result import Result, Status
from ..._support.inputs import Vector
from ..auto import Auto
from ..measuring import objective_size
from ..run import Judged, Run, Stop

GAP = 1e-7  # what a search may leave between its bound and its point, relative to `size`
LEANING = 1e-4  # the gain that a point which is not stationary may owe to the tolerance, likewise


class Incumbent:
    """Values of the objective are in the minimising sign."""

    def __init__(self, auto: Auto, run: Run) -> None:
        self.auto, self.run = auto, run
        self.judged: Judged | None = None
        self.value = math.inf
        self.failure: Stop | None = None  # how the first local solve failed
        self.size = 1.0  # that of the objective, for relative gaps

    def offer(self, judged: Judged) -> None:
        found, old = judged.certificate, self.judged
        value = self.run.model.sign * found.objective
        doubt = 0 if old is None else old.certificate.stationary - found.stationary
        if found.feasible and (old is None or value + (doubt * LEANING + 1e-3 * GAP) * self.size < self.value):
            self.judged, self.value = judged, value
            self.measure_at(judged.x)

    def measure_at(self, x: Vector) -> None:
        self.size = objective_size(self.run.certifier.point(x, self.run.p, self.run.model.bounds(self.run.p)))

    def solve_from(self, x: Vector, warm_start: Result | None = None) -> None:
        self._attempt(x, lambda start: self.auto.solve(self.run, start, warm_start))

    def finish(self, x: Vector) -> None:
        """From a point that is nearly a solution."""
        self._attempt(x, lambda start: self.auto.descend(self.run, start))

    @contextlib.contextmanager
    def within(self, share: float, iterations: float = math.inf) -> Iterator[None]:
        """Leave the block after this share of the time that is left, or after so many iterations."""
        run, limits = self.run, (self.run.deadline, self.run.iteration_limit)
        if share < 1 and run.is_counted:
            iterations = min(iterations, share * (run.iteration_limit - run.iterations))
        elif share < 1 and run.deadline < math.inf:
            run.deadline -= (1 - share) * (run.deadline - time.perf_counter())
        run.iteration_limit = min(run.iteration_limit, run.iterations + iterations)
        try:
            yield
        except Stop as stop:
            if stop.status not in (Status.TIME_LIMIT, Status.ITERATION_LIMIT):
                raise
        finally:
            run.deadline, run.iteration_limit = limits
        run.check_limits()

    def _attempt(self, x: Vector, solve: Callable[[Vector], Result]) -> None:
        """With the integer variables held at the nearest whole numbers."""
        run, bounds, places = self.run, self.run.bounds, self.run.model.integers
        if places.size:
            x = x.copy()
            x[places] = np.clip(np.rint(x[places]), np.ceil(bounds.lbx[places]), np.floor(bounds.ubx[places]))
        run.bounds = run.model.holding(bounds, x)
        try:
            run.begin(x)
            result = solve(x)
            self.offer(run.judge(result.x, row_multipliers(result)))
        except Stop as stop:
            if stop.status in (Status.TIME_LIMIT, Status.ITERATION_LIMIT, Status.UNBOUNDED):
                raise
            if stop.proven and not places.size and self.judged is None:
                raise
            self.failure = self.failure or stop
            self.offer(run.best())
        finally:
            run.bounds = bounds
