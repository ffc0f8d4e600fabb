"""A sweep's output file, which is also its checkpoint.

Each finished row is appended as one line. A kill can leave at most a last line without its newline, which the next
run drops. When all rows are there, the file is rewritten in their order. A workbook cannot be appended to, so until
then its new rows go to a CSV file beside it.

The first column is the row's number. The last is "VERSION:DIGEST": the format's version, and a digest of the model
and the options, so that rows of different sweeps are never mixed.
"""

from __future__ import annotations

import contextlib
import csv
import hashlib
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import IO, Any

import casadi as ca
import numpy as np

from ..._model.problem import Problem, model_of
from ..._model.result import Result, Status
from ..._numerics.box import PROBE_TURN
from ..._solver.batches import WORKER_FAILED
from ..._support.errors import MpecError
from ..._support.files import csv_line, read_bytes, write_atomically
from ..._support.inputs import Vector
from .cases import Cases
from .columns import cells, columns, label_columns, result_of
from .csv_text import csv_grid
from .grid import Record, text_of
from .workbook import check_room, is_workbook, sheets, writable, write_workbook

FORMAT_VERSION = 1
_START_AFRESH = "Choose another output, or delete this one to start afresh."

Rows = dict[int, Result]  # by their numbers, from 1


def sweep_to_file(
    problem: Problem,
    cases: Cases,
    path: Path,
    options: dict[str, Any],
    solve: Callable[[Rows], Iterator[tuple[int, Result]]],
) -> tuple[Rows, int]:
    """`solve` gets the finished rows, and yields the others. Returns all, and how many the file already had."""
    if path.suffix.lower() in (".xls", ".xlsm", ".xlsb", ".ods"):
        raise MpecError(f"{path} would be no such workbook. Name a .xlsx or a .csv file.")
    output, is_book = _Output(problem, cases, options), path.suffix.lower() == ".xlsx"
    journal = path.with_name(f"{path.name}.partial.csv") if is_book else path
    rows: Rows = {}
    if is_book:
        check_room(path, len(cases.rows), len(output.header))
        if path.exists():
            output.take(path, *_table(path, alone=True), rows)
    try:
        with _locked(journal) as file:
            before = dict(rows)
            records, length = _whole_lines(journal, file, output.header)
            output.take(journal, output.header, records, rows)
            file.truncate(length)
            finished = {number: result for number, result in rows.items() if not _was_cut_short(result)}
            for number, rows[number] in solve(finished):
                file.write(csv_line(output.row(number, rows[number], as_text=True)).encode())
                file.flush()
        # Windows cannot replace a file that is open.
        table = [output.row(number, rows[number], as_text=not is_book) for number in sorted(rows)]
        if not is_book:
            write_atomically(path, "".join(map(csv_line, [output.header, *table])))
        else:
            if rows != before or not rows:  # else it may keep what its user has done to it
                write_workbook(path, output.header, table)
            journal.unlink(missing_ok=True)
    except OSError as error:
        raise MpecError(
            f"Cannot write {path}: {error.strerror}. The rows so far are kept; run again to resume."
        ) from None
    return rows, len(finished)


def load(path: Path, problem: Problem) -> tuple[list[Result], list[str], list[list[Any]]]:
    """The results, the names of the labels, and each row's labels. The file is an output, or a saved `table()`."""
    (header, records), names = _table(path, alone=False), columns(problem)
    is_output = header[:1] == ["row"] and header[-1] == "format"
    first = len(header) - len(names) - is_output
    if first < is_output or not _alike(header[first:][: len(names)], names):
        raise MpecError(f"{path} is no sweep of this problem: its columns differ. Load it with its own model.")
    found = {}
    for line, row in records:
        result = result_of(problem, row[first:][: len(names)]) if len(row) == len(header) else None
        if result is None or (is_output and not text_of(row[0]).isdecimal()):
            raise MpecError(f"{path}, line {line} is damaged. Delete that line.")
        if is_output and not str(row[-1]).startswith(f"{FORMAT_VERSION}:"):
            raise MpecError(f"{path}, line {line} is not of format {FORMAT_VERSION}. Upgrade mpec_casadi.")
        found[int(row[0]) if is_output else line] = result, list(map(_unguarded, row[is_output:first]))
    ordered = [found[number] for number in sorted(found)]
    return [one[0] for one in ordered], list(map(_unguarded, header[is_output:first])), [one[1] for one in ordered]


class _Output:
    def __init__(self, problem: Problem, cases: Cases, options: dict[str, Any]) -> None:
        self._problem, self._cases, self._stamp = problem, cases, f"{FORMAT_VERSION}:{_digest(problem, options)}"
        self.header = ["row", *label_columns(problem, cases.label_names), *columns(problem), "format"]

    def row(self, number: int, result: Result, as_text: bool) -> list[Any]:
        labels = self._cases.labels[number - 1]
        return [number, *(map(text_of, labels) if as_text else labels), *cells(result), self._stamp]

    def take(self, path: Path, header: list[str], records: list[Record], rows: Rows) -> None:
        """Add a file's rows, if they are this sweep's. A row that was cut short may be there again."""
        _check_header(path, _alike(header, self.header))
        cases, first, seen = self._cases, 1 + len(self._cases.label_names), Rows()
        for line, row in records:
            is_whole = len(row) == len(header) and text_of(row[0]).isdecimal()
            if is_whole and row[-1] != self._stamp:
                raise MpecError(
                    f"{path}, line {line} is from another model, other options or a newer format. {_START_AFRESH}"
                )
            result = result_of(self._problem, row[first:-1]) if is_whole else None
            if result is None or ((number := int(row[0])) in seen and not _was_cut_short(seen[number])):
                raise MpecError(f"{path}, line {line} is damaged or repeated. Delete that line to solve its row again.")
            # A file of version 0.1 has the rows of totals solved too.
            if number not in cases.totals and not self._is_case(number, result.p, row[1:first]):
                raise MpecError(
                    f"{path}, line {line} has other values than row {number} of the parameters. {_START_AFRESH}"
                )
            rows[number] = seen[number] = result

    def _is_case(self, number: int, p: Vector, labels: list[Any]) -> bool:
        """Spreadsheets keep 15 digits."""
        return (
            1 <= number <= len(self._cases.rows)
            and np.allclose(p, self._cases.rows[number - 1], 1e-14, 0, equal_nan=True)
            and _alike(labels, self._cases.labels[number - 1])
        )


def _was_cut_short(result: Result) -> bool:
    return result.status is Status.TIME_LIMIT or result.message.startswith(WORKER_FAILED)


def _unguarded(cell: Any) -> Any:
    return cell[1:] if isinstance(cell, str) and cell.startswith(("'=", "'+", "'-", "'@")) else cell


def _alike(saved: Sequence[Any], given: Sequence[Any]) -> bool:
    first, second = ([writable(_unguarded(text_of(cell))) for cell in row] for row in (saved, given))
    return first == second


def _check_header(path: Path, is_ours: bool) -> None:
    if not is_ours:
        raise MpecError(f"{path} exists, and is not the output of this sweep: its columns differ. {_START_AFRESH}")


def _table(path: Path, alone: bool) -> tuple[list[str], list[Record]]:
    """By its content, as earlier releases wrote CSV under any name. `alone` refuses a workbook with other sheets."""
    if not is_workbook(data := read_bytes(path)):
        whole = data[: data.rfind(b"\n") + 1] if data.startswith(b'"row",') else data
        grid = csv_grid(path, whole, ["stationarity"], None)
        return (grid.header[1], grid.records) if grid else ([], [])
    rows, *others = sheets(path, data).values()
    if others and alone:
        raise MpecError(f"{path} has sheets that a sweep would overwrite. {_START_AFRESH}")
    header = list(map(text_of, rows[0])) if rows else []
    padded = ([*row, *[None] * (len(header) - len(row))] for row in rows[1:])
    return header, [(line, row) for line, row in enumerate(padded, 2) if any(map(text_of, row))]


@contextlib.contextmanager
def _locked(path: Path) -> Iterator[IO[bytes]]:
    if path.exists() and not path.is_file():
        raise MpecError(f"{path} is not a plain file, so a sweep could not resume from it. Name a file.")
    with path.open("a+b") as file:
        try:
            if sys.platform == "win32":
                import msvcrt

                file.seek(2**31 - 2)  # far beyond the rows, as a lock there keeps readers out too
                msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
            else:
                import fcntl

                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            raise MpecError(f"Another sweep is writing {path}. Wait for it, or choose another output.") from None
        yield file


def _whole_lines(path: Path, file: IO[bytes], names: list[str]) -> tuple[list[Record], int]:
    """Also the number of bytes up to their end. A file with less than the header gets that."""
    file.seek(0)
    data, header = file.read(), csv_line(names).encode()
    if len(data) < len(header) and header.startswith(data):
        file.write(header[len(data) :])
        file.flush()
        return [], len(header)
    _check_header(path, data.startswith(header))
    whole = data[: data.rfind(b"\n") + 1]
    lines = whole.decode(errors="replace").split("\n")[1:-1]
    return [(number, next(csv.reader([line]), [])) for number, line in enumerate(lines, 2)], len(whole)


def _digest(problem: Problem, options: dict[str, Any]) -> str:
    """From the model's values at a few points, and not from its graph, whose bytes change with CasADi's version."""
    model = model_of(problem)
    size = model.sizes["p"]
    numbers = [problem.x0]
    for reach in (0.1, 1.0):
        p = ca.DM(_sample(np.zeros(size), np.zeros(size), np.full(size, np.inf), reach))
        bounds = model.bound_function.call([p]) if model.bound_function else model.bounds(np.zeros(0))
        lbx, ubx, *others = (np.array(ca.DM(bound).nonzeros()) for bound in bounds)
        with np.errstate(all="ignore"):
            x = _sample(np.clip(problem.x0, lbx, ubx), lbx, ubx, reach)
        numbers += [lbx, ubx, *others, np.array(model.function.call([ca.DM(x), p])[0].nonzeros())]
    numbers.append(model.integers.astype(float))
    # Limits and output do not change what a finished row means, so a sweep may resume with others.
    settings = {name: value for name, value in options.items() if name not in ("time_limit", "verbose")}
    text = repr(
        ([f"{number:.8g}" for number in np.concatenate(numbers) + 0.0], problem.sense, sorted(settings.items()))
    )
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def _sample(x: Vector, lower: Vector, upper: Vector, reach: float) -> Vector:
    """A point near x. Stored files hold the digest, so this is part of their format."""
    step = reach * np.maximum(1.0, np.abs(x)) * (0.5 + 0.5 * (np.arange(1, x.size + 1) * PROBE_TURN % 1))
    above, below = upper - x, x - lower
    return x + np.where(above >= below, np.minimum(step, 0.5 * above), -np.minimum(step, 0.5 * below))
