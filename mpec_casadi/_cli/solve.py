"""Solve a model file."""

from __future__ import annotations

import argparse
import importlib
import io
import sys
from collections.abc import Callable
from pathlib import Path

from .._model.result import Result
from .._solver.solver import solve
from .._support.errors import MpecError
from .._support.files import check_output, write_atomically
from . import common


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_model(parser)
    parser.add_argument("dat", type=Path, nargs="?", metavar="DAT", help="the same as --data")
    common.add_parameters(parser)
    common.add_options(parser)
    parser.add_argument("--json", action="store_true", help="print the result as one JSON object")
    parser.add_argument("--output", type=Path, metavar="FILE", help="save the result as JSON")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="save a picture of the convergence and the pairs")
    parser.add_argument("--pairs", action="store_true", help="also print which side of each pair holds")
    parser.add_argument("--verbose", action="store_true", help="print the iterations")


def run(arguments: argparse.Namespace) -> int:
    arguments.data = arguments.data or arguments.dat
    check_output(arguments.output, arguments.file, arguments.data)
    save_plot = _plotter(arguments) if arguments.plot else None
    options = {"p": arguments.p, "verbose": arguments.verbose} | common.solver_options(arguments)
    with common.stdout_to_stderr(arguments.json):
        result = solve(common.read_model(arguments), **options)
    print(result.to_json() if arguments.json else result, flush=True)
    if arguments.pairs:
        print(result.pairs(), file=sys.stderr if arguments.json else sys.stdout)
    if arguments.output:
        result.to_json(arguments.output)
    if save_plot:
        save_plot(result)
    return 0 if result.success else 1


def _plotter(arguments: argparse.Namespace) -> Callable[[Result], None]:
    """Whatever could keep the picture from being saved is checked here, before the solve."""
    from .. import plot  # it names the extra if Matplotlib is missing

    path, figure = arguments.plot, importlib.import_module("matplotlib.figure").Figure((10, 4), layout="constrained")
    check_output(path, arguments.file, arguments.data)
    if (kind := path.suffix[1:].lower()) not in ("png", "svg", "pdf", "jpg", "jpeg"):
        raise MpecError(f"Cannot tell a picture format from {path}. End its name in .png, .svg, .pdf or .jpg.")

    def save(result: Result) -> None:
        left, right = figure.subplots(1, 2)
        plot.convergence(result, left)
        plot.pairs(result, right)
        figure.savefig(picture := io.BytesIO(), format=kind)
        write_atomically(path, picture.getvalue())

    return save
