"""A generated solver as a CasADi Function. templates/mpec_function.c is its other half."""

from __future__ import annotations

import shutil
import tempfile
from pathlib import Path
from typing import Any

import casadi as ca

from .._model.problem import Problem
from .._native.build import install
from .._solver.as_function import check_function
from .._support.errors import MpecError, casadi_reason
from .._support.files import StrPath, as_path
from .build import load_library
from .generate import FOR_CASADI, sources

# The library has the Jacobian. Its own derivatives are finite differences.
_OPTIONS = {"jacobian_options": {"enable_fd": True}}


def external_function(problem: Problem, options: dict[str, Any], name: str, folder: StrPath | None) -> ca.Function:
    check_function(problem, name)
    target = None if folder is None else as_path(folder).resolve()

    def load(library: str) -> ca.Function:
        try:
            return ca.external("solution", library if target is None else _copied(Path(library), target), _OPTIONS)
        except RuntimeError as error:
            raise OSError(casadi_reason(error)) from None

    solution = load_library(sources(problem, "mpec", options, for_casadi=True), FOR_CASADI, load)
    if name == solution.name():
        return solution
    p = ca.MX.sym("p", problem.p.numel())
    return ca.Function(name, [p], [solution(p)], ["p"], ["x"])


def _copied(library: Path, folder: Path) -> str:
    """By renaming, as a library that is written over crashes those who have loaded it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            return str(install(Path(shutil.copy(library, scratch)), folder / library.name))
    except OSError as error:
        raise MpecError(f"Cannot write to {folder}: {error.strerror}. Choose another folder.") from None
