"""The option `starts`: solve from several seeded starts, and keep the best."""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from .._model.result import Result, Stage, Status
from .._numerics.box import random_points
from .._rewrites.units import units_at
from .batches import Job, attempt, gather, run_batches
from .engine import Engine, starting_point

TIE = 1e-9  # objectives this close are equal, and then the earlier start wins


def multistart(engine: Engine, started: float, p: object, x0: object, warm_start: Result | None) -> Result:
    """The first start is the caller's own, solved here, so the answer is never worse than without `starts`."""
    options, model = engine.options, engine.model
    results = {0: (best := engine.solve(started, p, x0, warm_start, shows_progress=True))}
    left = (options.time_limit or np.inf) - (time.perf_counter() - started)
    centre = starting_point(model, x0, None)[0]
    bounds = model.bounds(best.p)
    units = units_at(model, best.p, bounds)
    points = random_points(np.random.default_rng(options.seed), centre, *bounds[:2], units.x, options.starts - 1)
    deadline = time.time() + left
    # Once one start has shown what a solve takes, a hopeless one is not worth all the fallbacks.
    iterations = 300 + 4 * best.iterations if best.success else np.inf
    batches = [[Job(k, best.p, x, deadline, iterations)] for k, x in enumerate(points, 1)] if left > 0 else []
    gather(run_batches(engine, _solve_starts, batches, options.workers, options.executor, deadline), results)
    sign, winner = model.sign, 0
    for number, result in sorted(results.items()):
        gain = sign * (best.objective - result.objective) - TIE * max(units.functions[0], abs(best.objective))
        if (*_standing(result, options.tolerance), gain) > (*_standing(best, options.tolerance), 0):
            best, winner = result, number
    outcome = f"{sum(r.success for r in results.values())} of {options.starts} starts were solved; number {winner} won."
    others = sum(result.iterations for result in results.values()) - best.iterations
    return replace(
        best,
        iterations=best.iterations + others,
        history=(*best.history, Stage("starts", others, outcome)),
        message=f"{best.message} {outcome}",
        seconds=time.perf_counter() - started,
    )


def _solve_starts(engine: Engine, jobs: Sequence[Job]) -> Iterator[tuple[int, Result]]:
    for job in jobs:
        limits = job.deadline - time.time(), job.iterations
        yield job.number, attempt(engine, job, partial(engine.solve, time.perf_counter(), job.p, job.x0, None, *limits))


def _standing(result: Result, tolerance: float) -> tuple[float, ...]:
    """A start that shows the problem to be unbounded tells more than any local solution."""
    return result.status is Status.UNBOUNDED, result.success, -result.violation if result.violation > tolerance else 0.0
