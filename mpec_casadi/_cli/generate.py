"""Write a model's solver as plain C."""

from __future__ import annotations

import argparse
from pathlib import Path

from .._codegen.generate import generate_c
from .._support.option_text import parse_options
from . import common


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_model(parser)
    parser.add_argument("--name", default="mpec", help="of the files, and the prefix of all symbols (default: mpec)")
    parser.add_argument("--output", type=Path, metavar="FOLDER", help="default: NAME_solver")
    parser.add_argument("--option", action="append", default=[], metavar="NAME=VALUE", help="as for generate_c")


def run(arguments: argparse.Namespace) -> int:
    folder, options = arguments.output or f"{arguments.name}_solver", parse_options(arguments.option)
    print(*generate_c(common.read_model(arguments), folder, **{"name": arguments.name} | options), sep="\n")
    return 0
