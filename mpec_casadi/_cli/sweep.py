"""Solve a model for each row of a table of parameters. Run it again to resume."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

from .._model.options import Options, check_workers
from .._studies.rows import WARM
from .._studies.sweep import sweep_cases
from .._studies.tables.cases import read_cases
from .._support.files import check_output
from . import common


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_model(parser)
    parser.add_argument(
        "rows", type=Path, metavar="TABLE", help="CSV or .xlsx: a header of parameter names, and a row for each solve"
    )
    parser.add_argument("--output", type=Path, required=True, metavar="FILE", help="CSV or .xlsx")
    parser.add_argument("--warm", choices=WARM, default="checked", help="how rows start from their neighbours")
    parser.add_argument("--workers", type=int, metavar="N", help="solve in this many processes")
    parser.add_argument("--w", dest="workers", type=int, help=argparse.SUPPRESS)  # short for --workers before --warm
    parser.add_argument("--decimal", choices=(".", ","), help="the decimal mark, where the file leaves it open")
    parser.add_argument("--encoding", help="the code page of a CSV file, if it is not Unicode")
    parser.add_argument("--sheet", help="that of a workbook, if several name the parameters")
    common.add_options(parser)


def run(arguments: argparse.Namespace) -> int:
    check_output(arguments.output, arguments.file, arguments.data, arguments.rows)
    Options.from_keywords(options := common.solver_options(arguments))
    check_workers(arguments.workers, None)
    problem = common.read_model(arguments)
    given = read_cases(problem, arguments.rows, arguments.decimal, arguments.encoding, arguments.sheet)
    for note in given.totals.values():
        print(f"mpec-casadi: {note}", file=sys.stderr)
    results, resumed = sweep_cases(
        problem, given, arguments.warm, arguments.output, arguments.workers, None, None, options
    )
    solved, count = sum(result.success for result in results), len(results)
    print(f"{solved} of {count} rows solved" + f", {resumed} from an earlier run" * bool(resumed))
    return 0 if solved == count else 1
