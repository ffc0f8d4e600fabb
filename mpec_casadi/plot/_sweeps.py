"""Plots of a sweep: curves over one column, or a map over two parameters."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np
from matplotlib import cm, colormaps, colors

from .._model.problem import model_of
from .._studies.sweep import Sweep
from .._studies.tables.columns import columns
from .._studies.tables.grid import text_of
from .._support.errors import MpecError, suggestion
from .._support.inputs import Indices, Mask, Vector
from ._drawing import as_text, axes, finished
from ._results import sides_of

LISTED = 10  # the most curves or active sets that a legend names
CHANGE = "the active set changes"
_WORDS = ("status", "stationarity", "b_stationary", "message")
_DASHES = ("-", "--", "-.", ":")


def sweep(results: Sweep, x: str | None = None, y: str | Sequence[str] = "objective", ax: Any = None) -> Any:
    """Columns `y` of the table over column `x`, with a mark wherever the active set changes.

    A grid has a curve for each value of the other parameters. Rows that lie on no curve are drawn as points.
    By default `x` is the parameter with the most values, or the row's number if the rows are no grid.
    """
    table, varying = _table(results)
    lead = max(varying, key=lambda name: np.unique(varying[name]).size, default="row")
    x = x or (lead if len(varying) == 1 or _families(varying, lead) else "row")
    shown, numeric = [y] if isinstance(y, str) else list(y), [name for name in table if _is_numeric(name, table[name])]
    labels = list(table)[: len(results.labels)]
    _check_columns([name for name in (x, *shown) if name != x or name not in labels], numeric, "numeric column")
    ax, along = axes(ax), np.array(table[x if x in numeric else "row"], float)
    if x not in numeric:
        stride = len(along) // 20 + 1
        ax.set_xticks(along[::stride], [as_text(text_of(cell)) for cell in table[x][::stride]], rotation=45, ha="right")
    solved = np.array(table["success"], bool)
    heights = {name: np.where(solved, np.array(table[name], float), np.nan) for name in shown}
    curves, is_joined = _curves(varying, along, x if x in varying or x == "row" or x in labels else lead)
    _draw(ax, curves, along, heights, is_joined)
    steps = [step for rows in curves.values() if is_joined for step in _changes(results, rows[solved[rows]])]
    across = {"ymin": 0, "ymax": 1, "transform": ax.get_xaxis_transform()}
    if steps and len(curves) == 1:
        ax.vlines(along[steps].mean(axis=1), **across, color="0.5", linestyles=":", label=CHANGE)
    elif steps:
        marks = [np.c_[along[steps].mean(axis=1), values[steps].mean(axis=1)] for values in heights.values()]
        ax.scatter(*np.vstack(marks).T, 25, "none", edgecolors="0.2", zorder=3, label=CHANGE)
    if not solved.all():
        ax.vlines(along[~solved], **across, color="C3", alpha=0.4, label="not solved")
    ax.set(xlabel=as_text(x), ylabel=as_text(shown[0]) if len(shown) == 1 else "", title="Sweep")
    return finished(ax)


def active_sets(results: Sweep, x: str | None = None, y: str | None = None, ax: Any = None) -> Any:
    """A map over the parameters `x` and `y`, with a colour for each active set. By default they are the two that vary.

    The legend names the bounds, rows and sides of pairs that are active in a region but not everywhere.
    """
    varying = _table(results)[1]
    given = [name for name in (x, y) if name]
    _check_columns(given, list(varying), "parameter that varies")
    others = [name for name in varying if name not in given]
    if len(set(given)) + len(others[: 2 - len(given)]) < 2:
        raise MpecError("A map needs two parameters that vary. For one, use plot.sweep.")
    x, y = x or others.pop(0), y or others.pop(0)
    places = np.c_[varying[x], varying[y]]
    if _distinct(places) < _distinct(np.column_stack(list(varying.values()))):
        raise MpecError(f"Rows with the same {x} and {y} differ in {others[0]}. Sweep at one value of that.")
    sets = [_active(results, row) if result.success else None for row, result in enumerate(results)]
    ranked = [members for members, _ in Counter(sets).most_common() if members is not None]
    everywhere = set(ranked[0]).intersection(*ranked) if ranked else set()
    palette = colormaps["tab20"](np.r_[0:20:2, 1:20:2])
    shades = {members: palette[k % len(palette)] for k, members in enumerate(ranked)}
    ax, paints = axes(ax), np.array([np.zeros(4) if members is None else shades[members] for members in sets])
    (across, column), (up, row) = (np.unique(values, return_inverse=True) for values in places.T)
    if np.isfinite(places).all() and 2 * _distinct(places) > across.size * up.size:
        picture = np.zeros((up.size, across.size, 4))
        picture[row, column] = paints
        ax.pcolormesh(across, up, picture, shading="nearest")
    else:
        ax.scatter(*places.T, 25, paints)
    for members in ranked[:LISTED]:
        names = [name for name in members if name not in everywhere] or ["no more"]
        label = ", ".join(names[:3]) + f" and {len(names) - 3} more" * (len(names) > 3)
        ax.scatter([], [], 60, [shades[members]], marker="s", label=as_text(label))
    if None in sets:
        ax.scatter(*places[[members is None for members in sets]].T, 20, "black", marker="x", label="not solved")
    ax.set(xlabel=as_text(x), ylabel=as_text(y), title=f"Active sets: {len(ranked)}")
    ax.legend(fontsize="small", title="active", loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def _table(results: Sweep) -> tuple[dict[str, list[Any]], dict[str, Vector]]:
    """Also the parameters that vary. A value that is NaN has only failed its row."""
    if not isinstance(results, Sweep):
        raise MpecError(f"results must be what mpec.sweep returns, not {type(results).__name__}.")
    table = results.table() | {"row": list(range(1, len(results) + 1))}
    given = {name: np.array(table[name], float) for name in columns(results.problem)[: results.problem.p.numel()]}
    return table, {name: values for name, values in given.items() if np.unique(values[values == values]).size > 1}


def _is_numeric(name: str, cells: list[Any]) -> bool:
    """Labels from a CSV file are text, although they may spell numbers."""
    try:
        return name not in _WORDS and all(isinstance(cell, Real) or np.isfinite(float(cell)) for cell in cells)
    except (TypeError, ValueError):
        return False


def _check_columns(names: list[str], known: list[str], kind: str) -> None:
    if unknown := [name for name in names if name not in known]:
        raise MpecError(f"The table has no {kind} {unknown[0]!r}. {suggestion(unknown[0], known[:50])}")


def _distinct(*parts: Vector) -> int:
    return len(np.unique(np.nan_to_num(np.column_stack(parts)), axis=0))


def _families(varying: dict[str, Vector], lead: str) -> list[str]:
    """The parameters that stay at one value while the lead moves."""
    if lead not in varying:
        return []
    rows, steps = _distinct(*varying.values()), _distinct(varying[lead])
    held = [
        name
        for name, values in varying.items()
        if name != lead and _distinct(values) < rows and not _distinct(values, varying[lead]) == steps < rows
    ]
    return held if held and 2 * _distinct(*map(varying.__getitem__, held)) <= rows else []


def _curves(varying: dict[str, Vector], along: Vector, lead: str) -> tuple[dict[Any, Indices], bool]:
    """The rows of each curve, in order, by its held values. Then whether the rest moves steadily along each."""
    held, groups = _families(varying, lead), defaultdict(list)
    for row in np.argsort(varying.get(lead, along), kind="stable"):
        groups[tuple((name, varying[name][row]) for name in held)].append(row)
    curves = {key: np.array(groups[key], int) for key in sorted(groups)}
    moves = (np.diff(values[rows]) for values in varying.values() for rows in curves.values())
    return curves, lead not in varying or not any((move > 0).any() and (move < 0).any() for move in moves)


def _draw(ax: Any, curves: dict[Any, Indices], along: Vector, heights: dict[str, Vector], is_joined: bool) -> None:
    """One curve takes a colour for each column. A family takes a dash for each, and a colour for each curve."""
    scale = None
    if len(curves) > LISTED:
        values = [key[0][1] for key in curves]
        scale = cm.ScalarMappable(colors.Normalize(np.nanmin(values), np.nanmax(values)), "viridis")
        ax.figure.colorbar(scale, ax=ax, label=as_text(next(iter(curves))[0][0]))
    for number, (key, rows) in enumerate(curves.items()):
        held = [f"{name} = {value:g}" for name, value in key]
        for k, (name, column) in enumerate(heights.items()):
            words = [name] * (len(heights) > 1 or not key) + ([] if scale else held)
            style = {"color": scale.to_rgba(key[0][1]) if scale else f"C{number}"} if key else {}
            style["linestyle"] = _DASHES[k % len(_DASHES) if key else 0] if is_joined else "none"
            label = as_text(", ".join(words)) if words and not (scale and number) else None
            ax.plot(along[rows], column[rows], marker=".", markersize=3 if is_joined else 6, label=label, **style)


def _changes(results: Sweep, rows: Indices) -> list[list[int]]:
    """The neighbours whose active sets differ."""
    sets = {row: sides_of(results[row])[2] for row in rows.tolist()}
    return [[first, second] for first, second in pairwise(sets) if (sets[first] != sets[second]).any()]


def _active(results: Sweep, row: int) -> tuple[str, ...]:
    model, n = model_of(results.problem), results.problem.x0.size
    flags: Mask = sides_of(results[row])[2].reshape(2, -1)
    return tuple(
        (model.name("x", k) if k < n else model.row_name(k - n)) + " (upper)" * (not flags[0, k])
        for k in np.flatnonzero(flags.any(axis=0)).tolist()
    )
