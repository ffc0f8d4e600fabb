"""Compare methods on the model files of a folder.

Each solve runs in a worker process, so a crash or a hang costs that one row.
"""

from __future__ import annotations

import argparse
import math
import statistics
import time
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

import casadi as ca

from .._model.options import Options
from .._model.problem import Problem
from .._readers.read import SUFFIXES, model_suffix, read
from .._solver.engine import Engine
from .._solver.solver import solve
from .._support.errors import MpecError
from .._support.files import check_output, csv_line, write_atomically
from .._support.workers import LocalWorkers, WorkerDied, WorkerHung, hang_seconds
from . import common

COLUMNS = (
    *("problem", "method", "variables", "pairs", "status", "success", "objective", "violation"),
    *("stationarity", "b_stationary", "iterations", "seconds", "message", "proven", "bare_seconds"),
)

Row = dict[str, Any]
_read: list[Problem] = []  # in the worker: the problem between reading and solving, which each have the time limit


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    parser.add_argument("--only", default="*", metavar="PATTERN", help="the files whose names match, such as 'a_*'")
    common.add_trust(parser)
    parser.add_argument(
        "--method", "--methods", action="extend", nargs="+", metavar="METHOD", help="default: auto and scholtes"
    )
    parser.add_argument("--time-limit", type=float, default=30.0, metavar="SECONDS", help="for each solve; default: 30")
    parser.add_argument("--output", type=Path, metavar="FILE", help="a CSV file with a row for each solve")


def run(arguments: argparse.Namespace) -> int:
    from tqdm import tqdm

    methods = list(dict.fromkeys(name for word in arguments.method or ["auto,scholtes"] for name in word.split(",")))
    for method in methods:
        Options(method=method, time_limit=arguments.time_limit)
    paths = _model_files(arguments.folder, arguments.only, arguments.trust)
    check_output(arguments.output, *paths)
    rows: list[Row] = []
    with LocalWorkers(1, _load_libraries) as worker:
        for path, method in tqdm([(path, method) for path in paths for method in methods], unit="solve", disable=None):
            rows.append(row := _measure(worker, path, method, arguments.trust, arguments.time_limit))
            figures = f"{row['objective']:14.7g} {row['seconds']:9.3f} s" if "objective" in row else row["message"]
            tqdm.write(f"{path.name:32} {method:10} {row['status']:16} {figures}")
            if arguments.output:
                write_atomically(arguments.output, _as_csv(rows))
    print(_summary(rows, methods))
    return 0 if all(row["success"] for row in rows) else 1


def _model_files(folder: Path, pattern: str, trust: bool) -> list[Path]:
    if not folder.is_dir():
        raise MpecError(f"{folder} is not a folder. Give a folder of model files.")
    paths = sorted(p for p in folder.iterdir() if model_suffix(p) in SUFFIXES and not p.name.startswith(("_", ".")))
    if not paths:
        raise MpecError(f"{folder} has no model file. Those end in {' or '.join(SUFFIXES)}.")
    if not (paths := [path for path in paths if fnmatch(path.name, pattern)]):
        raise MpecError(f"No model file in {folder} matches --only {pattern!r}.")
    if not trust and any(model_suffix(path) == ".json" for path in paths):
        raise MpecError(f"{folder} has JSON problems, and loading those can run code. If you trust them, pass --trust.")
    return paths


def _as_csv(rows: list[Row]) -> bytes:
    lines = [COLUMNS, *(map(row.get, COLUMNS) for row in rows)]
    return "".join(map(csv_line, lines)).encode(errors="backslashreplace")


def _summary(rows: list[Row], methods: list[str]) -> str:
    """Bare times are compared as a geometric mean over the problems that every method solved."""
    failed = {row["problem"] for row in rows if not row["success"]}
    lines = [f"\n{'method':10} {'solved':>10} {'seconds':>10} {'time vs ' + methods[0]:>18}"]
    means = []
    for method in methods:
        own = [row for row in rows if row["method"] == method]
        shared = [row["bare_seconds"] for row in own if row["problem"] not in failed]
        means.append(statistics.geometric_mean(shared) if shared else math.nan)
        solved, seconds = sum(row["success"] for row in own), sum(row.get("seconds", 0.0) for row in own)
        lines.append(f"{method:10} {f'{solved} of {len(own)}':>10} {seconds:10.2f} {means[-1] / means[0]:18.2f}")
    return "\n".join(lines)


def _measure(worker: LocalWorkers, path: Path, method: str, trust: bool, time_limit: float) -> Row:
    row: Row = {"problem": path.name, "method": method, "success": False}
    patience = hang_seconds(time_limit)
    try:
        row |= worker.submit_within(patience, _read_problem, path, trust).result()
        if "status" not in row:
            row |= worker.submit_within(patience, _solve_problem, method, time_limit).result()
    except (WorkerDied, RuntimeError) as error:
        status = "hung" if isinstance(error, WorkerHung) else "crashed"
        row |= {"status": status, "message": f"The worker failed: {error}."}
    return row


def _load_libraries() -> None:
    """So that the first row's time is like the others'."""
    x = ca.SX.sym("x", 2)
    for method in ("auto", "penalty", "scholtes"):
        solve(Problem(x, f=ca.sumsqr(x - 1), G=x[0], H=x[1], x0=[2, 1]), method)


def _read_problem(path: Path, trust: bool) -> Row:
    try:
        _read[:] = [problem := read(path, trust)]
    except MpecError as error:
        return {"status": "bad_input", "message": str(error)}
    return {"variables": problem.x0.size, "pairs": problem.G.numel()}


def _solve_problem(method: str, time_limit: float) -> Row:
    """The clock starts at the model's expressions, as it would for a script that hands them to IPOPT."""
    try:
        started = time.perf_counter()
        engine = Engine(_read[0].replace(), {"method": method, "time_limit": time_limit})
        result = engine.solve(started, None, None, None)
    except MpecError as error:
        return {"status": "bad_input", "message": str(error)}
    bare = getattr(engine.build(), "bare_seconds", None) if method == "penalty" else None
    row = {name: getattr(result, name) for name in COLUMNS[4:-1]}
    return row | {"status": str(result.status), "bare_seconds": bare or result.seconds}
