"""Parse the command line, run a subcommand, and turn its outcome into an exit code."""

from __future__ import annotations

import argparse
import errno
import gc
import importlib
import io
import os
import sys
from collections.abc import Sequence

from .._support.errors import MpecError
from .._support.memory import within_memory
from .._version import __version__

BAD_INPUT, INTERRUPTED, PIPE_CLOSED = 2, 130, 141
COMMANDS = ("solve", "check", "certify", "sweep", "generate", "bench")


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="mpec-casadi",
        description="Solve mathematical programs with equilibrium constraints.",
        epilog="The exit code is 0 when solved, 1 when not, and 2 on bad input. "
        "`mpec-casadi STUB -AMPL` speaks the AMPL solver protocol.",
    )
    parser.add_argument("-v", "--version", action="version", version=f"mpec-casadi {__version__}")
    commands = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")
    if arguments is None:  # a process of its own, whose many imported objects need no collecting, least of all at exit
        gc.freeze()
    words = list(sys.argv[1:] if arguments is None else arguments)
    for name in [name for name in words[:1] if name in COMMANDS] or COMMANDS:  # loading one is faster
        module = importlib.import_module(f".{name}", __package__)
        summary = (module.__doc__ or "").splitlines()[0]
        command = commands.add_parser(name, help=summary, description=summary)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    if isinstance(sys.stdout, io.TextIOWrapper):  # names and messages may not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        try:
            if _is_for_ampl(words):
                from . import ampl

                return within_memory(ampl.run)(words)
            parsed = parser.parse_args(words)
            return int(within_memory(parsed.run)(parsed))
        finally:
            if sys.stdout is not None:
                sys.stdout.flush()
    except OSError as error:
        if error.errno != errno.EPIPE and (os.name, error.errno) != ("nt", errno.EINVAL):
            raise
        for stream in (sys.stdout, sys.stderr):  # the reader has gone. What is buffered must not fail again at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        return PIPE_CLOSED
    except MpecError as error:
        print(f"mpec-casadi: {error}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("mpec-casadi: interrupted", file=sys.stderr)
        return INTERRUPTED


def _is_for_ampl(words: list[str]) -> bool:
    if "-AMPL" in words or words[:1] in (["-="], ["-?"], ["-s"], ["-e"], ["--"]):
        return True
    return bool(words) and words[0] not in COMMANDS and os.path.isfile(f"{words[0].removesuffix('.nl')}.nl")
