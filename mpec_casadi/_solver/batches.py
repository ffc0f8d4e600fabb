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
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._model.result import Result, Status
from .._support.errors import MpecError, casadi_reason
from .._support.inputs import Vector
from .._support.workers import LocalWorkers, hang_seconds
from .engine import Engine

LOOK_SECONDS = 0.5  # a long wait overflows, and on Windows is deaf to Ctrl-C
WORKER_FAILED = "The worker failed on this row"

_worker = threading.local()  # in a worker: the last Engine that it built


class Job(NamedTuple):
    number: int
    p: Vector
    x0: Vector | None = None  # a start of a multistart
    deadline: float = math.inf  # by time.time(), which workers share
    iterations: float = math.inf


Task = Callable[[Engine, Sequence[Job]], Iterator[tuple[int, Result]]]  # solves a batch


def run_batches(
    engine: Engine,
    task: Task,
    batches: Sequence[Sequence[Job]],
    workers: int | None,
    executor: Any,
    deadline: float = math.inf,
) -> Iterator[tuple[int, Result]]:
    """Each job's number and result, as they finish. What has not finished by the deadline is left out."""
    if workers is None and executor is None:
        for batch in batches:
            if time.time() < deadline:
                yield from task(engine, batch)
        return
    try:
        packed = pickle.dumps((engine, task))
    except (RuntimeError, TypeError, pickle.PicklingError) as error:
        raise MpecError(f"The problem cannot be sent to workers: {casadi_reason(error)}. Leave workers out.") from None
    with contextlib.ExitStack() as stack:
        local = stack.enter_context(LocalWorkers(workers or 1, partial(_load, packed)))
        pool = local if executor is None else executor.get_executor() if hasattr(executor, "get_executor") else executor
        pending: dict[Future[Any], tuple[Sequence[Job], bool]] = {}
        stack.callback(_cancel, pending)
        refusals: list[object] = []  # what it has taken may still finish

        def submit(batch: Sequence[Job], retried: bool = False) -> None:
            patience = hang_seconds(len(batch) * (engine.options.time_limit or math.inf))
            submit_locally = partial(local.submit_within, patience)
            try:
                pending[(submit_locally if pool is local else pool.submit)(_work, packed, batch)] = batch, retried
            except BrokenExecutor:  # a pool that one death has broken for good
                pending[submit_locally(_work, packed, batch)] = batch, retried
            except Exception as error:  # each kind of executor has its own
                refusals.append(str(error).strip().partition("\n")[0] or type(error).__name__)

        for batch in batches:
            submit(batch)
        while pending and (left := deadline - time.time()) > 0:
            done = wait(pending, min(left, LOOK_SECONDS), FIRST_COMPLETED).done
            if not done and _is_closed(pool):
                refusals.append("its client is closed")
                break
            for future in done or list(filter(Future.cancelled, pending)):  # a shutdown cancels without a word
                batch, retried = pending.pop(future)
                if not future.cancelled() and future.exception() is None:
                    for number, result in future.result():
                        result.problem, result.names = engine.problem, engine.problem.names
                        yield number, result
                elif len(batch) > 1:
                    submit(batch[: len(batch) // 2])
                    submit(batch[len(batch) // 2 :])
                elif not retried:  # the worker may have died of something else
                    submit(batch, True)
                else:
                    cause = "it was cancelled" if future.cancelled() else future.exception()
                    yield batch[0].number, _failed(engine, batch[0].p, f"{WORKER_FAILED}: {cause}.")
        if refusals:
            raise MpecError(f"The executor takes no work: {refusals[0]}. Pass one that is running.")


def gather(finished: Iterator[tuple[int, Result]], results: dict[int, Result]) -> None:
    """Adds to `results`. An error on the way carries them, so that none is lost."""
    try:
        results.update(finished)
    except MpecError as error:
        if results:
            error.results = dict(sorted(results.items()))
            error.args = (f"{error} The {len(results)} results so far are in this error's `results`.",)
        raise


def _is_closed(pool: Any) -> bool:
    """A Dask client that closes may leave its futures waiting for ever."""
    return getattr(getattr(pool, "_client", None), "status", None) == "closed"


def _cancel(futures: Iterable[Future[Any]]) -> None:
    for future in futures:
        with contextlib.suppress(Exception):
            future.cancel()


def _load(packed: bytes) -> None:
    if getattr(_worker, "packed", None) != packed:
        _worker.engine, _worker.task = pickle.loads(packed)
        _worker.engine.build()
        _worker.packed = packed


def _work(packed: bytes, batch: Sequence[Job]) -> list[tuple[int, Result]]:
    _load(packed)
    results = list(_worker.task(_worker.engine, batch))
    for _, result in results:  # the caller has these already
        result.problem, result.names = None, {}
    return results


def attempt(engine: Engine, job: Job, solve: Callable[[], Result]) -> Result:
    """Bad values cost only their own job."""
    try:
        return solve()
    except MpecError as error:
        return _failed(engine, job.p, str(error))


def _failed(engine: Engine, p: Vector, message: str) -> Result:
    problem = engine.problem
    x, *multipliers = (np.full(engine.model.sizes[part], np.nan) for part in ("x", "x", "g", "h", "pairs", "pairs"))
    lam_x, lam_g, lam_h, u, v = multipliers
    return Result(
        *(Status.EVALUATION_ERROR, x, math.nan, math.inf, None, None, lam_x, lam_g, lam_h, u, v, 0, (), message),
        *(np.array(p), engine.options.method, 0.0),
        names=problem.names,
        problem=problem,
    )
