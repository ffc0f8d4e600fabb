"""Solve a model file."""

from __future__ import annotations

import argparse
from pathlib import Path

from .._solver import solve
from . import common


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_model(parser)
    parser.add_argument("dat", type=Path, nargs="?", metavar="DAT", help="the same as --data")
    common.add_parameters(parser)
    common.add_options(parser)
    parser.add_argument("--json", action="store_true", help="print the result as one JSON object")
    parser.add_argument("--output", type=Path, metavar="FILE", help="save the result as JSON")
    parser.add_argument("--verbose", action="store_true", help="print the iterations")


def run(arguments: argparse.Namespace) -> int:
    arguments.data = arguments.data or arguments.dat
    common.check_output(arguments.output, arguments.file, arguments.data)
    options = {"p": arguments.p, "verbose": arguments.verbose} | common.solver_options(arguments)
    with common.stdout_to_stderr(arguments.json):
        result = solve(common.read_model(arguments), **options)
    print(result.to_json() if arguments.json else result, flush=True)
    if arguments.output:
        result.to_json(arguments.output)
    return 0 if result.success else 1
