"""The private names by which pickles of 0.1.0 and 0.2.0 ask for things that have since moved.

tests/data/pickles has a sample of each. If moving a file breaks one, list the file's old name here.
"""

from __future__ import annotations

import sys
from types import ModuleType
from typing import Any

from ._model.problem import Problem
from ._solver.solver import Solver

_MODULES = (
    "_bilevel",
    "_certificate.screen",
    "_errors",
    "_problem",
    "_readers.pyomo_entry",
    "_result",
    "_rewrites.units",
    "_solver",
    "_stationarity",
    "_stationarity.certificate",
    "_stationarity.certify",
    "_stationarity.standard_form",
    "_stationarity.systems",
)


class _Dropped:
    """Stands for a cache or an inner part, which its owner builds again."""

    def __init__(self, *_: object) -> None:
        pass


def _problem(function: Any, fields: dict[str, Any]) -> Problem:
    blank = Problem.__new__(Problem)
    blank.__setstate__(fields | {"function": function})
    return blank


def _solver(problem: Problem, keywords: dict[str, Any]) -> Solver:
    return Solver(problem, **keywords)


_PRIVATE = {"_unpickle": _problem, "_rebuild": _solver} | dict.fromkeys(
    ("StandardForm", "Selection", "_graph", "_adopted"), _Dropped
)


def _find(name: str) -> object:
    if name in _PRIVATE:
        return _PRIVATE[name]
    if name in (package := sys.modules["mpec_casadi"]).__all__ and not name.startswith("_"):
        return getattr(package, name)
    raise AttributeError(name)


def answer_to_former_names() -> None:
    for name in (f"mpec_casadi.{module}" for module in _MODULES):
        vars(sys.modules.setdefault(name, ModuleType(name)))["__getattr__"] = _find
