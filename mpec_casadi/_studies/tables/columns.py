"""The columns of a sweep's results, and the way from a row back to its Result."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._model.problem import Problem, model_of
from ..._model.result import PARTS, Result, Status

FIELDS = ("status", "success", "objective", "violation", "stationarity", "b_stationary", "iterations")
_ANSWERS = {"true": True, "false": False, "": None}


def parameter_names(problem: Problem) -> list[str]:
    """The given names, or else those of the CasADi symbols if they all differ, or else p[0] and so on."""
    if "p" not in problem.names:
        entries = [problem.p[k] for k in range(model_of(problem).sizes["p"])]
        names = [entry.name() for entry in entries if entry.is_symbolic()]
        if len(set(names)) == len(entries):
            return names
    return model_of(problem).all_names("p")


def columns(problem: Problem) -> list[str]:
    """The table's column names. A user's name that is taken gets a prefix."""
    taken, named = {*FIELDS, "message", "row", "format"}, {}
    for part, names in (
        ("p", parameter_names(problem)),
        ("x", model_of(problem).all_names("x")),
    ):
        named[part] = [unused(name, f"{part}.", taken) for name in names]
    return [*named["p"], *FIELDS, *named["x"], "message"]


def label_columns(problem: Problem, names: Sequence[str]) -> list[str]:
    taken = {*columns(problem), "row", "format"}
    return [f"label.{name}" if name in taken else name for name in names]


def unused(name: str, prefix: str, taken: set[str]) -> str:
    while name in taken:
        name = prefix + name
    taken.add(name)
    return name


def cells(result: Result) -> list[Any]:
    outcome = [str(result.status), *(getattr(result, name) for name in FIELDS[1:])]
    return [*result.p.tolist(), *outcome, *result.x.tolist(), result.message]


def result_of(problem: Problem, row: Sequence[Any]) -> Result | None:
    """From `cells`, or from their text. A table has no multipliers, so those are NaN. None if the row is damaged."""
    sizes, words = model_of(problem).sizes, ["" if cell is None else str(cell) for cell in row]
    end = sizes["p"] + len(FIELDS)
    with contextlib.suppress(ValueError, KeyError):
        status, _, objective, violation, stationarity, b_stationary, iterations = words[sizes["p"] : end]
        p, x = (np.array([float(word or "nan") for word in part]) for part in (words[: sizes["p"]], words[end:-1]))
        fields: dict[str, Any] = {name: np.full(sizes[part], math.nan) for name, part in PARTS.items()} | {"x": x}
        fields |= {"objective": float(objective or "nan"), "violation": float(violation), "p": p}
        fields |= {"stationarity": stationarity or None, "b_stationary": _ANSWERS[b_stationary.lower()]}
        fields |= {"iterations": int(iterations), "history": (), "message": words[-1], "seconds": math.nan}
        return Result(Status(status), method="saved", names=problem.names, problem=problem, **fields)
    return None
