"""The symbols that a follower's `duals` name."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import casadi as ca

from .._model.structure import free_symbols
from .._support.errors import MpecError, suggestion
from .._support.inputs import Expression, column, symbols


class Price(NamedTuple):
    symbols: Expression
    rows: list[int]  # among the follower's g and then h
    names: list[str]


def named_duals(follower: Any, kind: Any) -> list[Price]:
    """The follower's `names` must be complete."""
    if not isinstance(duals := follower.duals or {}, Mapping):
        raise MpecError(f'{follower.name}.duals must be a dict from names of rows to symbols, such as {{"h": price}}.')
    names, count = [*follower.names["g"], *follower.names["h"]], len(follower.names["g"])
    known = {"g": list(range(count)), "h": list(range(count, len(names)))} | {name: [k] for k, name in enumerate(names)}
    prices = []
    for key, value in duals.items():
        if key not in known:
            raise MpecError(f"{follower.name} has no row {key!r} to take a dual of. {suggestion(key, known)}")
        label = f"{follower.name}.duals[{key!r}]"
        if (given := symbols(label, value, kind)).numel() != len(known[key]):
            raise MpecError(f"{label} has {given.numel()} symbols but needs {len(known[key])}, one for each row.")
        prices.append(Price(given, known[key], [f"{follower.name}.dual[{names[row]}]" for row in known[key]]))
    return prices


def new_symbols(prices: list[list[Price]], variables: Expression) -> tuple[Expression, list[str]]:
    """Those that are not among the variables already, with their names."""
    listed = [price for own in prices for price in own]
    if listed and not free_symbols(ca.vcat([price.symbols for price in listed]), [variables]):
        listed = []
    new = [price for price in listed if free_symbols(price.symbols, [variables])]
    stacked = column("duals", [price.symbols for price in new] or None, type(variables))
    return stacked, [name for price in new for name in price.names]
