"""Solve one problem for many rows of parameter values."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, overload

from .._model.options import Options
from .._model.problem import Problem, check_problem
from .._model.result import Result
from .._solver.batches import gather
from .._support.display import html_table
from .._support.errors import MpecError, callers_level, check_choice
from .._support.files import StrPath, as_path, check_output, csv_line, write_atomically
from .._support.interrupt import interruptible
from .._support.stored import State, Stored, public
from .rows import WARM, solve_rows
from .tables import saved
from .tables.cases import Cases, read_cases
from .tables.columns import cells, columns, label_columns, unused
from .tables.grid import text_of
from .tables.workbook import write_workbook


@public
class Sweep(Stored, Sequence[Result]):
    """The results of a sweep, in the order of its rows.

    Attributes:
        labels: The columns of the input that are no parameters, as lists.
    """

    def __init__(
        self, problem: Problem, results: Iterable[Result], labels: Mapping[str, Iterable[Any]] | None = None
    ) -> None:
        self.problem, self._results = problem, list(results)
        self.labels = {name: list(column) for name, column in (labels or {}).items()}
        if any(len(column) != len(self) for column in self.labels.values()):
            raise MpecError(f"Each column of labels needs {len(self)} entries, one for each result.")

    @classmethod
    def load(cls, path: StrPath, problem: Problem) -> Sweep:
        """A saved sweep of this problem, whole or not, as CSV or as a workbook. Its multipliers are NaN."""
        check_problem(problem)
        return _labelled(problem, *saved.load(as_path(path), problem))

    def __len__(self) -> int:
        return len(self._results)

    @overload
    def __getitem__(self, index: int) -> Result: ...
    @overload
    def __getitem__(self, index: slice) -> Sweep: ...
    def __getitem__(self, index: int | slice) -> Result | Sweep:
        if not isinstance(index, slice):
            return self._results[index]
        return Sweep(self.problem, self._results[index], {name: column[index] for name, column in self.labels.items()})

    def __repr__(self) -> str:
        return f"<Sweep: {sum(result.success for result in self)} of {len(self)} rows solved>"

    def table(self) -> dict[str, list[Any]]:
        """A list for each column: labels, parameters, outcome, variables and message. pandas takes it as it is."""
        header, *rows = self._rows()
        return {name: [row[k] for row in rows] for k, name in enumerate(header)}

    def to_csv(self, path: StrPath) -> None:
        """Save the table."""
        count = len(self.labels)
        lines = (csv_line([*map(text_of, row[:count]), *row[count:]]) for row in self._rows())
        write_atomically(as_path(path), "".join(lines))

    def to_excel(self, path: StrPath) -> None:
        """Save the table as a .xlsx workbook. It needs the extra `excel`."""
        header, *rows = self._rows()
        write_workbook(as_path(path), header, rows)

    def _rows(self) -> list[list[Any]]:
        """With the header first."""
        rows = [[*labels, *cells(result)] for result, *labels in zip(self, *self.labels.values(), strict=True)]
        return [[*label_columns(self.problem, list(self.labels)), *columns(self.problem)], *rows]

    def _repr_html_(self) -> str:
        header, *rows = (row[:20] for row in self[:20]._rows())
        return html_table(repr(self)[1:-1], header, rows)

    def _restore(self, state: State) -> None:
        vars(self).update({"labels": {}} | state)


@interruptible
def sweep(
    problem: Problem,
    parameters: object,
    *,
    warm: str = "checked",
    output: StrPath | None = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    **options: Any,
) -> Sweep:
    """Solve for each row of parameter values, warm-starting from its neighbours. A failed row costs only itself.

    Args:
        parameters: A row or a dict for each solve, a dict or DataFrame of columns by name, or a CSV or .xlsx file.
            Missing names keep p0. Once every parameter has a column, the others are labels.
        warm: "checked" holds warm starts against plain solves, "follow" keeps to one local minimum while it lasts,
            and "off" solves each row plainly.
        output: A CSV or .xlsx file that gets the rows as they finish. The same call then solves only those that are
            missing, or that ran out of time.
        workers: The number of local processes. By default the rows are solved in this one.
        executor: Any concurrent.futures.Executor, or a Dask Client, in place of `workers`.
        progress: Whether to show a bar. By default it shows on a terminal.
        decimal, encoding, sheet: The decimal mark, a CSV file's code page and a workbook's sheet, if unclear.
        **options: Those of `solve`, for each row.
    """
    check_problem(problem)
    target = None if output is None else as_path(output)
    check_output(target, Path(parameters) if isinstance(parameters, str | os.PathLike) else None)
    cases = read_cases(problem, parameters, decimal, encoding, sheet)
    for note in cases.totals.values():
        warnings.warn(note, stacklevel=callers_level())
    return sweep_cases(problem, cases, warm, target, workers, executor, progress, options)[0]


def sweep_cases(
    problem: Problem,
    cases: Cases,
    warm: str,
    output: Path | None,
    workers: int | None,
    executor: Any,
    progress: bool | None,
    options: dict[str, Any],
) -> tuple[Sweep, int]:
    """Also returns how many rows the output already had."""
    check_choice("warm", warm, WARM)
    Options.from_keywords(options)
    numbers = [number for number in range(1, len(cases.rows) + 1) if number not in cases.totals]

    def solve(finished: saved.Rows) -> Iterator[tuple[int, Result]]:
        rows = {number: cases.rows[number - 1] for number in numbers if number not in finished}
        return solve_rows(problem, rows, warm, workers, executor, progress, options)

    if output is None:
        by_place: dict[int, Result] = {}
        places = {number: place for place, number in enumerate(numbers)}
        gather(((places[number], result) for number, result in solve({})), by_place)
        results, resumed = [by_place[place] for place in places.values()], 0
    else:
        stamped = {"method": "auto"} | options | ({} if warm == "checked" else {"warm": warm})
        rows, resumed = saved.sweep_to_file(problem, cases, output, stamped, solve)
        results = [rows[number] for number in numbers]
    return _labelled(problem, results, cases.label_names, [cases.labels[number - 1] for number in numbers]), resumed


def _labelled(problem: Problem, results: list[Result], names: list[str], labels: list[list[Any]]) -> Sweep:
    taken: set[str] = set()
    return Sweep(
        problem, results, {unused(name, "label.", taken): [row[k] for row in labels] for k, name in enumerate(names)}
    )
