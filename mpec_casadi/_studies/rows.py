"""Solve the rows of a sweep, with the speed of warm starts and the answers of plain solves.

A warm start follows its local minimum, also after a better one has appeared. So some rows are checkpoints, which get
a plain solve too and keep the better answer. From each, warm starts then go back to the one before, and improve what
they can. A better minimum is found for every row that it reaches, if it covers a checkpoint or if the followed one
ends in it.
"""

from __future__ import annotations

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._model.options import check_workers
from .._model.problem import Problem
from .._model.result import Result, Status
from .._solver.batches import Job, attempt, run_batches
from .._solver.engine import Engine
from .._solver.multistart import TIE
from .._solver.solver import solve_with
from .._support.inputs import Vector

WARM = ("checked", "follow", "off")
BATCH = 50  # rows that share warm starts
SPACING = 1 / 16  # of a parameter's range in the sweep: the furthest that a row lies from a checkpoint


def solve_rows(
    problem: Problem,
    rows: dict[int, Vector],
    warm: str,
    workers: int | None,
    executor: Any,
    progress: bool | None,
    options: dict[str, Any],
) -> Iterator[tuple[int, Result]]:
    """Each row's number and result, as they finish."""
    check_workers(workers, executor)
    engine, jobs = Engine(problem, options), [Job(number, p) for number, p in rows.items()]
    size = min(BATCH, math.ceil(len(jobs) / 8) or 1)  # a short sweep can keep several workers busy too
    batches = [jobs[k : k + size] for k in range(0, len(jobs), size)]
    engine.build()
    points = _finite(list(rows.values()) or [np.zeros(0)])
    spans = np.maximum(np.ptp(points, axis=0), 1e-300) + 1e-9 * np.abs(points).max(axis=0)
    finished = run_batches(engine, _Batch(warm, spans), batches, workers, executor)
    from tqdm import tqdm

    yield from tqdm(finished, total=len(jobs), unit="row", disable=None if progress is None else not progress)


@dataclass
class _Batch:
    warm: str
    spans: Vector

    def __call__(self, engine: Engine, jobs: Sequence[Job]) -> Iterator[tuple[int, Result]]:
        points = _finite([job.p for job in jobs]) / self.spans
        moves = np.abs(points[:, None] - points)
        gaps, steps = moves.max(axis=2), moves.sum(axis=2)
        checks = self.warm == "checked" and engine.model.has_objective
        results: list[Result] = []
        solved: list[int] = []  # the latest first, which wins a tie
        checked = np.full(len(jobs), np.inf)  # each row's distance from a checkpoint
        unchecked = 0  # the first row after the last one
        for k, job in enumerate(jobs):
            start = results[solved[steps[k, solved].argmin()]] if solved and self.warm != "off" else None
            results.append(_solve(engine, job, start, 0.0))
            is_due = checks and (k + 1 == len(jobs) or checked[k] >= SPACING)
            if start and self.warm == "checked" and (is_due or not results[k].success):
                results[k], start = _better(engine, job, None, results[k]), None
            if results[k].success:
                solved.insert(0, k)
            if start and checks:
                continue
            for back in range(k - 1, unchecked - 1, -1):
                if results[back + 1].success:
                    results[back] = _better(engine, jobs[back], results[back + 1], results[back])
            yield from ((jobs[row].number, results[row]) for row in range(unchecked, k + 1))
            checked, unchecked = np.minimum(checked, gaps[k]), k + 1


def _finite(rows: list[Vector]) -> Vector:
    return np.nan_to_num(rows, posinf=0, neginf=0)


def _solve(engine: Engine, job: Job, start: Result | None, spent: float) -> Result:
    """A row's solves share its time limit."""
    return attempt(engine, job, lambda: solve_with(engine, time.perf_counter() - spent, job.p, None, start))


def _better(engine: Engine, job: Job, start: Result | None, old: Result) -> Result:
    """The row's answer so far, or else that from this start."""
    if old.proven or old.status is Status.TIME_LIMIT:
        return old
    new = _solve(engine, job, start, old.seconds)
    if not old.success:
        return old if new.status is Status.TIME_LIMIT else new
    gain = engine.model.sign * (old.objective - new.objective)
    return new if new.success and gain > TIE * abs(old.objective) else old
