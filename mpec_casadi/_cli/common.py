"""Arguments and habits that the subcommands share."""

from __future__ import annotations

import argparse
import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .._model.options import METHODS
from .._model.problem import Problem
from .._readers.read import read
from .._support.option_text import parse_options


def add_trust(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--trust", action="store_true", help="allow JSON problem files, which can run code")


def add_model(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="a model: .py, .nl or .json, gzipped or not")
    parser.add_argument("--data", type=Path, metavar="DAT", help="the data of a Pyomo AbstractModel")
    parser.add_argument("--parameters", nargs="+", default=[], metavar="NAME", help="Pyomo Params that become p")
    add_trust(parser)


def add_parameters(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--p", type=float, nargs="+", metavar="VALUE", help="the parameters, in place of p0")


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--method", default="auto", help=f"one of {', '.join(METHODS)} (default: auto)")
    parser.add_argument("--time-limit", type=float, metavar="SECONDS")
    parser.add_argument("--option", action="append", default=[], metavar="NAME=VALUE", help="any other solver option")


def read_model(arguments: argparse.Namespace) -> Problem:
    return read(arguments.file, arguments.trust, data=arguments.data, parameters=arguments.parameters)


def solver_options(arguments: argparse.Namespace) -> dict[str, Any]:
    return {"method": arguments.method, "time_limit": arguments.time_limit} | parse_options(arguments.option)


@contextlib.contextmanager
def stdout_to_stderr(active: bool = True) -> Iterator[None]:
    """Keeps what a model file or a C library prints out of output that a program will parse."""
    if not active:
        yield
        return
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)
