"""Solve a model for each row of a CSV file of parameters. Run it again to resume."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

from .._model.options import Options, check_workers
from .._studies.parameter_file import read_parameters
from .._studies.sweep_file import sweep_to_file
from . import common


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_model(parser)
    parser.add_argument(
        "rows", type=Path, metavar="PARAMS.csv", help="a header of parameter names, and a row for each solve"
    )
    parser.add_argument("--output", type=Path, required=True, metavar="OUT.csv")
    parser.add_argument("--workers", type=int, metavar="N", help="solve in this many processes")
    parser.add_argument("--decimal", choices=(".", ","), help="the decimal mark, where the file leaves it open")
    parser.add_argument("--encoding", help="the code page of PARAMS.csv, if it is not Unicode")
    common.add_options(parser)


def run(arguments: argparse.Namespace) -> int:
    common.check_output(arguments.output, arguments.file, arguments.data, arguments.rows)
    Options.from_keywords(options := common.solver_options(arguments))
    check_workers(arguments.workers, None)
    problem = common.read_model(arguments)
    given = read_parameters(arguments.rows, problem, arguments.decimal, arguments.encoding)
    for note in given.totals.values():
        print(f"mpec-casadi: {note}", file=sys.stderr)
    solved, resumed = sweep_to_file(problem, given, arguments.output, arguments.workers, options)
    count = len(given.rows) - len(given.totals)
    print(f"{solved} of {count} rows solved" + f", {resumed} from an earlier run" * bool(resumed))
    return 0 if solved == count else 1
