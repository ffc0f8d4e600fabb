"""The command line of an AMPL solver: `mpec-casadi [flags] STUB [-AMPL] [name=value ...]`."""

from __future__ import annotations

import os
import sys
from dataclasses import fields
from pathlib import Path

from .._backends.ipopt_options import from_ipopt
from .._model.options import Options
from .._model.problem import model_of
from .._readers.nl.file import read_nl
from .._solver.solver import solve
from .._support.errors import MpecError
from .._support.files import check_writable, write_atomically
from .._support.inputs import whole_number
from .._support.option_text import parse_option_text
from .._version import __version__
from .sol_file import row_duals, sol_text

# AMPL's own option names cannot hold a hyphen, and Pyomo uses the name of the program.
OPTION_VARIABLES = ("mpec_casadi_options", "mpec-casadi_options")
WRITE, VALUES, DUALS, SILENT = 1, 2, 4, 8  # the bits of wantsol
USAGE = """usage: mpec-casadi [flags] STUB [-AMPL] [name=value ...]
  -=  list the names
  -s  write STUB.sol, as -AMPL does
  -e  is accepted; assignments are never echoed
  -v  show the version
For the other commands, see mpec-casadi --help."""
_OWN_OPTIONS = {
    "objno": "which objective to take: 1 by default, 0 for none",
    "wantsol": "without -AMPL, the sum of: 1 write STUB.sol, 2 print x, 4 print the duals, 8 print no message",
}


def run(arguments: list[str]) -> int:
    """The exit code is 0 whenever the .sol file was written, because callers take any other for a crash."""
    words, flags = [word for word in arguments if word != "-AMPL"], []
    while words and words[0].startswith("-") and "--" not in flags:
        flags.append(words.pop(0))
    for flag in set(flags) - {"-=", "-?", "-s", "-e", "-v", "--"}:
        raise MpecError(f"There is no flag {flag} before a stub. See mpec-casadi -?.")
    for flag, text in (("-v", f"mpec-casadi {__version__}"), ("-?", USAGE), ("-=", _names())):
        if flag in flags:
            print(text)
            return 0
    if not words:
        raise MpecError("The name of an .nl file is missing: mpec-casadi STUB -AMPL.")
    stub = words.pop(0).removesuffix(".nl")
    options = parse_option_text(" ".join([*(os.environ.get(name, "") for name in OPTION_VARIABLES), *words]))
    wanted, objective = (
        whole_number(name, options.pop(name, default), 0) for name, default in (("wantsol", 0), ("objno", 1))
    )
    wanted = WRITE if "-AMPL" in arguments else wanted | WRITE * ("-s" in flags)
    if wanted & WRITE:
        check_writable(Path(f"{stub}.sol"))
    options, ignored = from_ipopt(options)
    if ignored:
        print(f"mpec-casadi: {ignored}", file=sys.stderr)
    model = read_nl(Path(f"{stub}.nl"), objective)
    result = solve(model.problem, **options)
    message = " ".join(f"mpec-casadi {__version__}: {result.status}. {result.message}".split())
    if objective and model.header.objectives > 1:
        message += f" That is for objective {objective} of {model.header.objectives}."
    if wanted & WRITE:
        write_atomically(Path(f"{stub}.sol"), sol_text(model, result, message, objective))
    names = model_of(model.problem).names
    lines = [] if wanted & SILENT else [message]
    if wanted & VALUES:
        lines += [f"{name} {value:.10g}" for name, value in zip(names["x"], result.x, strict=True)]
    if wanted & DUALS:
        duals = row_duals(model, result)[model.g_rows + model.pair_rows]
        lines += [f"{name} {value:.10g}" for name, value in zip(names["g"] + names["pairs"], duals, strict=False)]
    print("".join(f"{line}\n" for line in lines), end="")
    return 0 if wanted & WRITE or result.success else 1


def _names() -> str:
    """The options that can be written as text."""
    listed = {item.name: f"default: {item.default}" for item in fields(Options) if item.name != "executor"}
    return "\n".join(f"{name:24}{text}" for name, text in sorted((listed | _OWN_OPTIONS).items()))
