"""The output file of `mpec-casadi sweep`, which is also its checkpoint.

Each finished row is appended as one line. A kill can leave at most a last line without its newline, which the next
run drops. When all rows are there, the file is rewritten in their order.

The first column is the row's number. The last is "VERSION:DIGEST": the format's version, and a digest of the model
and the options, so that rows of different sweeps are never mixed.
"""

from __future__ import annotations

import contextlib
import csv
import hashlib
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import casadi as ca
import numpy as np

from .._model.problem import Problem, model_of
from .._numerics.box import PROBE_TURN
from .._support.errors import MpecError
from .._support.files import csv_line, write_atomically
from .._support.inputs import Vector
from .parameter_file import ParameterFile
from .sweep import cells, columns, solve_rows

FORMAT_VERSION = 1
_START_AFRESH = "Choose another output, or delete this one to start afresh."


def sweep_to_file(
    problem: Problem, given: ParameterFile, path: Path, workers: int | None, options: dict[str, Any]
) -> tuple[int, int]:
    """Solve the rows that the file lacks. Returns how many rows are solved, and how many it already had."""
    names = columns(problem)
    labels = [f"label.{name}" if name in (*names, "row", "format") else name for name in given.label_names]
    header, stamp = csv_line(["row", *labels, *names, "format"]), f"{FORMAT_VERSION}:{_digest(problem, options)}"
    try:
        with _locked(path) as file:
            lines = _finished_lines(path, file, header, stamp, given)
            resumed, todo = (
                len(lines),
                {k: p for k, p in enumerate(given.rows, 1) if k not in lines and k not in given.totals},
            )
            for number, result in solve_rows(problem, todo, workers, None, None, options):
                lines[number] = csv_line([number, *given.labels[number - 1], *cells(result), stamp])
                file.write(lines[number].encode())
                file.flush()
        # Windows cannot replace a file that is open.
        write_atomically(path, header + "".join(lines[number] for number in sorted(lines)))
    except OSError as error:
        raise MpecError(
            f"Cannot write {path}: {error.strerror}. The rows so far are kept; run again to resume."
        ) from None
    place = 1 + len(labels) + names.index("status")
    return sum(row[place] == "solved" for row in csv.reader(lines[k] for k in lines.keys() - given.totals)), resumed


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


def _finished_lines(path: Path, file: IO[bytes], header: str, stamp: str, given: ParameterFile) -> dict[int, str]:
    """The whole lines by their row numbers. The file is left ready for more, and untouched if it is not ours."""
    file.seek(0)
    data = file.read()
    if len(data) < len(header.encode()) and header.encode().startswith(data):
        file.write(header.encode()[len(data) :])
        file.flush()
        return {}
    if not data.startswith(header.encode()):
        raise MpecError(f"{path} exists, and is not the output of this sweep: its columns differ. {_START_AFRESH}")
    whole, lines, width = data[: data.rfind(b"\n") + 1], {}, len(next(csv.reader([header])))
    for count, line in enumerate(whole.decode(errors="replace").split("\n")[1:-1], 2):
        row = next(csv.reader([line]), [])
        if len(row) != width or not row[0].isdecimal() or int(row[0]) in lines:
            raise MpecError(f"{path}, line {count} is damaged or repeated. Delete that line to solve its row again.")
        if row[-1] != stamp:
            raise MpecError(
                f"{path}, line {count} is from another model, other options or a newer format. {_START_AFRESH}"
            )
        number = int(row[0])
        known = 1 <= number <= len(given.rows)
        if (
            number not in given.totals
            and not (  # a file of version 0.1 has those solved too
                known
                and line.startswith(
                    csv_line([number, *given.labels[number - 1], *given.rows[number - 1].tolist()])[:-1] + ","
                )
            )
        ):
            raise MpecError(
                f"{path}, line {count} has other values than row {number} of the parameters. {_START_AFRESH}"
            )
        lines[number] = line + "\n"
    file.truncate(len(whole))
    return lines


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
