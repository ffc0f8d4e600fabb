"""Parse the command line, run a subcommand, and turn its outcome into an exit code."""

from __future__ import annotations

import argparse
import io
import sys
from collections.abc import Sequence

from .._errors import MpecError
from .._version import __version__
from . import ampl, bench, certify, generate, solve, sweep

BAD_INPUT, INTERRUPTED = 2, 130


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="mpec-casadi",
        description="Solve mathematical programs with equilibrium constraints.",
        epilog="The exit code is 0 when solved, 1 when not, and 2 on bad input. "
        "`mpec-casadi STUB -AMPL` speaks the AMPL solver protocol.",
    )
    parser.add_argument("-v", "--version", action="version", version=f"mpec-casadi {__version__}")
    commands = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")
    for module in (solve, certify, sweep, generate, bench):
        summary = (module.__doc__ or "").splitlines()[0]
        command = commands.add_parser(module.__name__.rpartition(".")[2], help=summary, description=summary)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    words = list(sys.argv[1:] if arguments is None else arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):  # names and messages may not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        if "-AMPL" in words:
            return ampl.run(words)
        parsed = parser.parse_args(words)
        return int(parsed.run(parsed))
    except MpecError as error:
        print(f"mpec-casadi: {error}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("mpec-casadi: interrupted", file=sys.stderr)
        return INTERRUPTED
