"""Solve one problem for many rows of parameter values."""

from __future__ import annotations

import math
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, overload

import numpy as np

from .._model.options import check_workers
from .._model.problem import Problem, check_problem, model_of
from .._model.result import Result
from .._solver.batches import Job, gather, run_batches
from .._solver.engine import Engine
from .._solver.solver import solve_with
from .._support.display import html_table
from .._support.errors import MpecError, suggestion
from .._support.files import StrPath, as_path, csv_line, write_atomically
from .._support.inputs import Vector, numbers_in
from .._support.interrupt import interruptible
from .._support.stored import Stored, public

BATCH = 50  # rows that share warm starts. Each batch begins cold, which also leaves a branch that has turned poor.
FIELDS = ("status", "success", "objective", "violation", "stationarity", "b_stationary", "iterations")


@public
class Sweep(Stored, Sequence[Result]):
    """The results of a sweep, in the order of its rows."""

    def __init__(self, problem: Problem, results: Iterable[Result]) -> None:
        self.problem, self._results = problem, list(results)

    def __len__(self) -> int:
        return len(self._results)

    @overload
    def __getitem__(self, index: int) -> Result: ...
    @overload
    def __getitem__(self, index: slice) -> Sweep: ...
    def __getitem__(self, index: int | slice) -> Result | Sweep:
        return Sweep(self.problem, self._results[index]) if isinstance(index, slice) else self._results[index]

    def __repr__(self) -> str:
        return f"<Sweep: {sum(result.success for result in self)} of {len(self)} rows solved>"

    def table(self) -> dict[str, list[Any]]:
        """A list for each column: parameters, outcome, variables and message. pandas takes it as it is."""
        rows = [cells(result) for result in self]
        return {name: [row[k] for row in rows] for k, name in enumerate(columns(self.problem))}

    def to_csv(self, path: StrPath) -> None:
        write_atomically(as_path(path), "".join(map(csv_line, [columns(self.problem), *map(cells, self)])))

    def _repr_html_(self) -> str:
        return html_table(repr(self)[1:-1], columns(self.problem)[:20], [cells(result)[:20] for result in self[:20]])


@interruptible
def sweep(
    problem: Problem,
    parameters: object,
    *,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
    **options: Any,
) -> Sweep:
    """Solve for each row of parameter values, warm-starting from its neighbours. A failed row costs only itself.

    Args:
        parameters: A row or a dict for each solve, or a dict or DataFrame of columns by name. Missing names keep p0.
        workers: The number of local processes. By default the rows are solved in this one.
        executor: Any concurrent.futures.Executor, or a Dask Client, in place of `workers`.
        progress: Whether to show a bar. By default it shows on a terminal.
        **options: Those of `solve`, for each row.
    """
    check_problem(problem)
    rows = _rows(problem, parameters)
    results: dict[int, Result] = {}
    gather(solve_rows(problem, dict(enumerate(rows)), workers, executor, progress, options), results)
    return Sweep(problem, (results[k] for k in range(len(rows))))


def solve_rows(
    problem: Problem,
    rows: dict[int, Vector],
    workers: int | None,
    executor: Any,
    progress: bool | None,
    options: dict[str, Any],
) -> Iterator[tuple[int, Result]]:
    """Each row's number and result, as they finish."""
    from tqdm import tqdm

    check_workers(workers, executor)
    engine, jobs = Engine(problem, options), [Job(number, p) for number, p in rows.items()]
    size = min(BATCH, math.ceil(len(jobs) / 8) or 1)  # a short sweep can keep several workers busy too
    batches = [jobs[k : k + size] for k in range(0, len(jobs), size)]
    engine.build()
    finished = run_batches(engine, _solve_row, batches, workers, executor)
    yield from tqdm(finished, total=len(jobs), unit="row", disable=None if progress is None else not progress)


def _solve_row(engine: Engine, job: Job, neighbour: Result | None) -> Result:
    return solve_with(engine, time.perf_counter(), job.p, None, neighbour)


def parameter_names(problem: Problem) -> list[str]:
    """The given names, or else those of the CasADi symbols if they all differ, or else p[0] and so on."""
    if "p" not in problem.names:
        entries = [problem.p[k] for k in range(model_of(problem).sizes["p"])]
        names = [entry.name() for entry in entries if entry.is_symbolic()]
        if len(set(names)) == len(entries):
            return names
    return model_of(problem).all_names("p")


def columns(problem: Problem) -> list[str]:
    """The table's column names. A user's name that is taken gets a prefix."""
    taken, named = {*FIELDS, "message", "row", "format"}, {}
    for part, names in (
        ("p", parameter_names(problem)),
        ("x", model_of(problem).all_names("x")),
    ):
        named[part] = [_unused(name, f"{part}.", taken) for name in names]
    return [*named["p"], *FIELDS, *named["x"], "message"]


def _unused(name: str, prefix: str, taken: set[str]) -> str:
    while name in taken:
        name = prefix + name
    taken.add(name)
    return name


def cells(result: Result) -> list[Any]:
    outcome = [str(result.status), *(getattr(result, name) for name in FIELDS[1:])]
    return [*result.p.tolist(), *outcome, *result.x.tolist(), result.message]


def _rows(problem: Problem, parameters: Any) -> Vector:
    count = model_of(problem).sizes["p"]
    if not count:
        raise MpecError("The problem has no parameters to sweep. Give it p; for Pyomo, choose Params with parameters=.")
    if hasattr(parameters, "keys"):
        return _named_rows(problem, {name: numbers_in(str(name), parameters[name], None) for name in parameters})
    listed = list(parameters) if isinstance(parameters, Iterator) else parameters
    if isinstance(listed, (list, tuple)) and listed and all(isinstance(row, Mapping) for row in listed):
        return np.vstack([_rows(problem, row) for row in listed])
    values, shape = numbers_in("parameters", listed, None), getattr(listed, "shape", None) or np.shape(listed)
    if not (values.size == 0 or (len(shape) == 1 and count == 1) or (len(shape) == 2 and shape[1] == count)):
        raise MpecError(f"parameters has the shape {shape}, but needs a row of {count} values for each solve.")
    return values.reshape(-1, count, order="F")


def _named_rows(problem: Problem, given: dict[str, Vector]) -> Vector:
    names = parameter_names(problem)
    for name in (name for name in given if name not in names):
        raise MpecError(f"parameters has the column {name!r}, which is no parameter. {suggestion(name, names)}")
    lengths = {column.size for column in given.values()}
    if len(lengths) != 1:
        raise MpecError(f"The columns of parameters must have one length, not {sorted(lengths)}.")
    if problem.p0 is None and (missing := [name for name in names if name not in given]):
        raise MpecError(f"parameters lacks {', '.join(missing[:5])}, and the problem has no p0. Add those columns.")
    rows = np.tile(np.zeros(len(names)) if problem.p0 is None else problem.p0, (lengths.pop(), 1))
    for name, column in given.items():
        rows[:, names.index(name)] = column
    return rows
