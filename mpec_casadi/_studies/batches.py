"""Run many solves of one problem, here or on an executor, in batches that share warm starts.

The batches do not depend on the number of workers, so neither do the answers. If a batch is lost with its worker,
its halves are tried again, until the jobs that kill a worker stand alone.
"""

from __future__ import annotations

import contextlib
import math
import pickle
import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from typing import Any, NamedTuple

import numpy as np

from .._errors import MpecError, casadi_reason
from .._inputs import Vector
from .._problem import Problem
from .._result import Result, Status
from .._solver import Solver
from .workers import LocalWorkers

_worker = threading.local()  # in a worker: the last Solver that it built


class Job(NamedTuple):
    number: int
    p: Vector
    x0: Vector | None = None  # a single start of a multistart. None warm-starts from the batch's nearest solved job
    deadline: float = math.inf  # by time.time(), which workers share
    iterations: float = math.inf


def run_batches(
    solver: Solver, batches: Sequence[Sequence[Job]], workers: int | None, executor: Any, deadline: float = math.inf
) -> Iterator[tuple[int, Result]]:
    """Each job's number and result, as they finish. What has not finished by the deadline is left out."""
    if workers is None and executor is None:
        for batch in batches:
            if time.time() < deadline:
                yield from _solve_batch(solver, batch)
        return
    try:
        packed = pickle.dumps(solver)
    except (RuntimeError, TypeError, pickle.PicklingError) as error:
        raise MpecError(f"The problem cannot be sent to workers: {casadi_reason(error)}. Leave workers out.") from None
    with contextlib.ExitStack() as stack:
        local = stack.enter_context(LocalWorkers(workers or 1))
        pool = local if executor is None else executor.get_executor() if hasattr(executor, "get_executor") else executor
        pending: dict[Future[Any], tuple[Sequence[Job], bool]] = {}
        stack.callback(lambda: [future.cancel() for future in pending])

        def submit(batch: Sequence[Job], retried: bool = False) -> None:
            try:
                future = pool.submit(_work, packed, batch)
            except BrokenExecutor:  # a pool that one death has broken for good
                future = local.submit(_work, packed, batch)
            except RuntimeError as error:
                raise MpecError(f"The executor takes no work: {error}. Pass one that is running.") from None
            pending[future] = batch, retried

        for batch in batches:
            submit(batch)
        while pending and (left := deadline - time.time()) > 0:
            for future in wait(pending, None if left == math.inf else left, FIRST_COMPLETED).done:
                batch, retried = pending.pop(future)
                if not future.cancelled() and future.exception() is None:
                    for number, result in future.result():
                        result.problem, result.names = solver.problem, solver.problem.names
                        yield number, result
                elif len(batch) > 1:
                    submit(batch[: len(batch) // 2])
                    submit(batch[len(batch) // 2 :])
                elif not retried:  # the worker may have died of something else
                    submit(batch, True)
                else:
                    cause = "it was cancelled" if future.cancelled() else future.exception()
                    yield batch[0].number, _failed(solver, batch[0].p, f"The worker failed on this row: {cause}.")


def _work(packed: bytes, batch: Sequence[Job]) -> list[tuple[int, Result]]:
    if getattr(_worker, "packed", None) != packed:
        _worker.solver, _worker.packed = pickle.loads(packed), packed
    results = list(_solve_batch(_worker.solver, batch))
    for _, result in results:  # the caller has these already
        result.problem, result.names = None, {}
    return results


def _solve_batch(solver: Solver, batch: Sequence[Job]) -> Iterator[tuple[int, Result]]:
    points = np.nan_to_num([job.p for job in batch], posinf=0, neginf=0)
    points /= np.maximum(np.ptp(points, axis=0), 1e-300) + 1e-9 * np.abs(points).max(axis=0)
    solved: dict[int, Result] = {}
    for k, job in enumerate(batch):
        warm = None
        if solved and job.x0 is None:
            latest_first = list(solved)[::-1]
            warm = solved[latest_first[int(np.abs(points[latest_first] - points[k]).sum(axis=1).argmin())]]
        try:
            if job.x0 is None:
                result = solver.solve(job.p, None, warm)
            else:
                limits = job.deadline - time.time(), job.iterations
                result = solver._solve_once(time.perf_counter(), job.p, job.x0, None, *limits)
        except MpecError as error:
            result = _failed(solver, job.p, str(error))
        if result.success:
            solved[k] = result
        yield job.number, result


def _failed(solver: Solver, p: Vector, message: str) -> Result:
    problem: Problem = solver.problem
    x, *multipliers = (np.full(problem._sizes[part], np.nan) for part in ("x", "x", "g", "h", "pairs", "pairs"))
    lam_x, lam_g, lam_h, u, v = multipliers
    return Result(
        *(Status.EVALUATION_ERROR, x, math.nan, math.inf, None, None, lam_x, lam_g, lam_h, u, v, 0, (), message),
        *(np.array(p), solver._options.method, 0.0),
        names=problem.names,
        problem=problem,
    )
