"""The AMPL solver protocol: `mpec-casadi STUB -AMPL [name=value ...]` reads STUB.nl and writes STUB.sol."""

from __future__ import annotations

import os
from pathlib import Path

import numpy as np

from .._model.problem import model_of
from .._model.result import Result, Status
from .._readers.nl.file import NlModel, read_nl
from .._solver.solver import solve
from .._support.errors import MpecError
from .._support.files import check_writable, write_atomically
from .._support.option_text import parse_option_text
from .._version import __version__

# AMPL's own option names cannot hold a hyphen, and Pyomo uses the name of the program.
OPTION_VARIABLES = ("mpec_casadi_options", "mpec-casadi_options")
_CODES = {
    Status.SOLVED: 0,
    Status.INFEASIBLE: 200,
    Status.UNBOUNDED: 300,
    Status.ITERATION_LIMIT: 400,
    Status.TIME_LIMIT: 401,
    Status.STALLED: 500,
    Status.EVALUATION_ERROR: 501,
}


def run(arguments: list[str]) -> int:
    """The exit code is 0 whenever the .sol file was written, because callers take any other for a crash."""
    stub, *words = [word for word in arguments if word != "-AMPL"] or [""]
    if not stub:
        raise MpecError("-AMPL needs the name of an .nl file before it: mpec-casadi STUB -AMPL.")
    stub = stub.removesuffix(".nl")
    solution = Path(f"{stub}.sol")
    text = " ".join([*(os.environ.get(name, "") for name in OPTION_VARIABLES), *words])
    options = parse_option_text(text)
    options.pop("wantsol", None)
    check_writable(solution)
    model = read_nl(Path(f"{stub}.nl"))
    result = solve(model.problem, **options)
    message = " ".join(f"mpec-casadi {__version__}: {result.status}. {result.message}".split())
    write_atomically(solution, _sol_text(model, result, message))
    print(message)
    return 0


def _sol_text(model: NlModel, result: Result, message: str) -> str:
    duals = np.zeros(len(model.g_rows) + len(model.pair_rows))
    duals[model.g_rows], duals[model.pair_rows] = -result.lam_g, result.u
    duals *= model_of(model.problem).sign
    counts = [duals.size, duals.size, model.variables, model.variables]
    values = (np.nan_to_num(np.concatenate([duals, result.x[: model.variables]])) + 0.0).tolist()
    lines = [message.encode("ascii", "backslashreplace").decode(), "", "Options", 3, 1, 1, 0, *counts, *values]
    return "".join(f"{line}\n" for line in [*lines, f"objno 0 {_CODES[result.status]}"])
