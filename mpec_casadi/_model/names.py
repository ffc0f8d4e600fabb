"""Find variables and parameters by name."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

import casadi as ca
import numpy as np

from .._support.errors import MpecError, suggestion
from .._support.inputs import Expression, Vector, numeric_vector

Places = dict[str, list[int] | None]  # None for a name that several entries have


def places_of(given: Sequence[str] | None, symbols: Expression, part: str) -> Places:
    """An entry answers to its given name, or else to its symbol's and to `part[i]`. A vector answers to its stem."""
    lists = [given] if given else [symbol_names(symbols), [f"{part}[{k}]" for k in range(symbols.numel())]]
    places: Places = {}
    for names in lists[::-1]:
        stems: dict[str, list[int]] = {}
        own: Places = {}
        for place, name in enumerate(names):
            own[name] = None if name in own else [place]
            if stem := re.fullmatch(r"(.+?)(_\d+|\[[^\[]*\])", name):
                stems.setdefault(stem[1], []).append(place)
        places |= {stem: None if any(own[names[k]] is None for k in ks) else ks for stem, ks in stems.items()} | own
    return places


def find(places: Places, name: object, what: str) -> list[int]:
    if not isinstance(name, str) or name not in places:
        advice = suggestion(name, list(places)) if len(places) < 50 else suggestion(name, places).split("Choose")[0]
        raise MpecError(f"There is no {what} named {name!r}. {advice if places else 'The problem has none.'}".strip())
    if (found := places[name]) is None:
        raise MpecError(f"Several are named {name!r}. Give each {what} a name of its own, or use a vector.")
    return found


def filled(default: Vector, values: Mapping[object, object], places: Places, what: str) -> Vector:
    """A copy of `default` with these values. A component of Pyomo stands for its name."""
    vector = default.copy()
    for key, value in values.items():
        name = key.name if hasattr(key, "ctype") else key  # type: ignore[attr-defined]
        found = find(places, name, what)
        vector[found] = numeric_vector(str(name), value, len(found))
    return vector


def symbol_names(symbols: Expression) -> list[str]:
    if isinstance(symbols, ca.SX):
        return [entry.name() for entry in ca.vertsplit(symbols)]
    parts = [(part.name(), part.nnz()) for part in symbols.primitives()]
    return [name if size == 1 else f"{name}_{k}" for name, size in parts for k in np.arange(size).tolist()]
