"""Plots of results, by Matplotlib (the extra `plot`). Each draws on `ax`, or on a new figure, and returns the Axes."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import casadi as ca
import numpy as np

from ._analysis.all_points import stationary_points
from ._certificate.certificate import Certificate
from ._certificate.certifier import Certifier
from ._model.options import Options
from ._model.problem import Problem, check_problem, model_of
from ._model.result import Result
from ._studies.sweep import Sweep, columns
from ._support.errors import MpecError, suggestion
from ._support.inputs import Vector, numeric_vector

try:
    import matplotlib  # noqa: F401
except ImportError:
    raise MpecError(
        "Plots need Matplotlib, the extra `plot` of mpec_casadi. Install it: pip install matplotlib."
    ) from None

__all__ = ["convergence", "feasible_set", "pairs", "sweep"]

_LABELLED = 8  # biactive pairs that get their names
_GRID = 401


def convergence(result: Result, ax: Any = None) -> Any:
    """Each stage's own measure of error, by iteration."""
    _check_result(result, needs_problem=False)
    ax, done, colours = _axes(ax), 0, dict[str, str]()
    for stage in (stage for stage in result.history if stage.residuals):
        label = None if stage.name in colours else _text(stage.name)
        colour = colours.setdefault(stage.name, f"C{len(colours)}")
        steps = done + 1 + np.arange(len(stage.residuals))
        ax.plot(steps, np.maximum(stage.residuals, 1e-17), ".-", color=colour, label=label)
        done = steps[-1]
    ax.set(xlabel="iteration", ylabel="residual", yscale="log", title=f"Convergence: {result.status}")
    ax.xaxis.get_major_locator().set_params(integer=True)
    return _finished(ax)


def pairs(result: Result, ax: Any = None) -> Any:
    """Each pair in the plane of G and of H's distance from its nearer bound. A solution lies on the two axes."""
    problem = _check_result(result, needs_problem=True)
    ax, (G, gap, _) = _axes(ax), _sides(result)
    violated = np.minimum(G, gap) != 0
    biactive = ~violated & (np.maximum(G, gap) == 0)
    for line in (ax.axhline, ax.axvline):
        line(0, color="0.7", linewidth=1, zorder=0)
    for label, mask, marker, colour, size in (
        ("one side active", ~violated & ~biactive, "o", "C0", 30),
        ("biactive", biactive, "*", "C1", 180),
        ("violated", violated, "x", "C3", 40),
    ):
        if mask.any():
            ax.scatter(G[mask], gap[mask], size, colour, marker=marker, label=f"{label} ({mask.sum()})")
    if names := [_text(model_of(problem).name("pairs", int(k))) for k in np.flatnonzero(biactive)[:_LABELLED]]:
        names += [f"and {biactive.sum() - _LABELLED} more"] * bool(biactive.sum() > _LABELLED)
        ax.annotate("\n".join(names), (0, 0), (10, 10), textcoords="offset points", fontsize="small")
    # An axis on which all pairs are zero must not zoom in on their rounding errors.
    ax.update_datalim([(0, 0), [0 if side.any() else 1 for side in (G, gap)]])
    ax.autoscale_view()
    ax.set(xlabel="G, negated at an upper bound", ylabel="distance of H from its bound", title="Pairs")
    return _finished(ax)


def sweep(results: Sweep, x: str | None = None, y: str | Sequence[str] = "objective", ax: Any = None) -> Any:
    """Columns `y` of the table over column `x`, with a line wherever the active set changes.

    By default `x` is the parameter that varies, or the row's number if several do.
    """
    if not isinstance(results, Sweep):
        raise MpecError(f"results must be what mpec.sweep returns, not {type(results).__name__}.")
    table = results.table() | {"row": list(range(1, len(results) + 1))}
    varying = [name for name in columns(results.problem)[: results.problem.p.numel()] if len(set(table[name])) > 1]
    x, shown = x or (varying[0] if len(varying) == 1 else "row"), [y] if isinstance(y, str) else list(y)
    numeric = [name for name in table if name not in ("status", "stationarity", "b_stationary", "message")]
    if unknown := [name for name in (x, *shown) if name not in numeric]:
        raise MpecError(f"The table has no numeric column {unknown[0]!r}. {suggestion(unknown[0], numeric[:50])}")
    order = np.argsort(table[x], kind="stable")
    ax, along, solved = _axes(ax), np.array(table[x])[order], np.array(table["success"], bool)[order]
    for name in shown:
        ax.plot(
            along, np.where(solved, np.array(table[name], float)[order], np.nan), ".-", markersize=3, label=_text(name)
        )
    sides = [_sides(results[int(k)])[2] for k in order[solved]]
    changed = np.array([(a != b).any() for a, b in pairwise(sides)], bool)
    across = {"ymin": 0, "ymax": 1, "transform": ax.get_xaxis_transform()}
    for label, places, style in (
        (
            "the active set changes",
            ((along[solved][1:] + along[solved][:-1]) / 2)[changed],
            {"color": "0.5", "linestyles": ":"},
        ),
        ("not solved", along[~solved], {"color": "C3", "alpha": 0.4}),
    ):
        if places.size:
            ax.vlines(places, **across, **style, label=label)
    ax.set(xlabel=_text(x), title="Sweep")
    return _finished(ax)


def feasible_set(
    problem: Problem,
    *,
    p: object = None,
    points: Sequence[Certificate] | None = None,
    window: object = None,
    ax: Any = None,
) -> Any:
    """For two variables: the objective's contours, the feasible set, and `points`, by default `stationary_points`.

    `window` is (left, right, bottom, top). By default it is fitted around the points.
    """
    check_problem(problem)
    if problem.x0.size != 2:
        raise MpecError(f"feasible_set draws two variables, and this problem has {problem.x0.size}.")
    values = model_of(problem).parameters(p)
    points = stationary_points(problem, p=values) if points is None else points
    corners = np.array([point.x for point in points] or [problem.x0])
    margin = max(1.0, 0.4 * np.ptp(corners, axis=0).max())
    fitted = np.c_[corners.min(axis=0) - margin, corners.max(axis=0) + margin].ravel()
    left, right, bottom, top = fitted if window is None else numeric_vector("window", window, 4)
    X, Y = np.meshgrid(np.linspace(left, right, _GRID), np.linspace(bottom, top, _GRID))
    ax = _axes(ax)
    with np.errstate(all="ignore"):
        f, allowed, feasible = _on_grid(problem, values, X, Y)
    if np.isfinite(f).any() and np.nanmax(f) > np.nanmin(f):
        ax.contour(X, Y, np.ma.masked_invalid(f), 15, colors="0.8", linewidths=0.6)
    ax.scatter(X[allowed], Y[allowed], 2, "#e3eef8", marker="s", linewidths=0, zorder=0, rasterized=True)
    ax.scatter(X[feasible], Y[feasible], 3, "C0", marker="s", linewidths=0, zorder=2, rasterized=True)
    ax.scatter([], [], 30, "#e3eef8", marker="s", label="without complementarity")
    ax.scatter([], [], 30, "C0", marker="s", label="feasible")
    for kind, marker, colour in (("S", "o", "C2"), ("M", "D", "C1"), ("C", "^", "C3"), ("W", "v", "C4")):
        if chosen := [point.x for point in points if point.stationarity == kind]:
            ax.scatter(
                *np.transpose(chosen),
                70,
                colour,
                marker=marker,
                edgecolors="black",
                zorder=3,
                label=f"{kind}-stationary",
            )
    ax.set(xlim=(left, right), ylim=(bottom, top), title="Feasible set")
    ax.set(xlabel=_text(model_of(problem).name("x", 0)), ylabel=_text(model_of(problem).name("x", 1)))
    return _finished(ax)


def _on_grid(problem: Problem, p: Vector, X: Vector, Y: Vector) -> tuple[Vector, Any, Any]:
    """f; where the bounds and rows hold; and where the pairs do too. Each holds if it does within the grid's cell."""
    bounds, rows = model_of(problem).bounds(p), model_of(problem).rows
    stacked = model_of(problem).derivatives.values.map(X.size)(ca.DM(np.array([X.ravel(), Y.ravel()])), p)
    values = np.asarray(stacked.full()).reshape(-1, *X.shape)
    e = np.concatenate([[X, Y], values[1:]])
    slack = 0.6 * np.abs(np.gradient(e, axis=(1, 2))).sum(axis=0) + 1e-12
    lower, upper = (
        np.concatenate(pair)[:, None, None]
        for pair in zip(bounds[:2], bounds.rows(model_of(problem).sizes["h"]), strict=True)
    )
    allowed = ((lower - slack <= e) & (e <= upper + slack)).all(axis=0)
    G, H = (slice(2 + part.start, 2 + part.stop) for part in (rows.G, rows.H))
    at_lower = (e[H] <= lower[H] + slack[H]) & (e[G] >= -slack[G])
    at_upper = (e[H] >= upper[H] - slack[H]) & (e[G] <= slack[G])
    return values[0], allowed, allowed & (at_lower | at_upper | (np.abs(e[G]) <= slack[G])).all(axis=0)


def _sides(result: Result) -> tuple[Vector, Vector, Any]:
    """G signed for the nearer bound of H, H's distance from that bound, and the bounds that are active anywhere.

    The first two are exactly 0 where the certificate would count them so.
    """
    assert result.problem is not None
    model = model_of(result.problem)
    bounds, rows, n = model.bounds(result.p), model.rows, result.x.size
    with np.errstate(all="ignore"):
        point = Certifier(model, Options()).point(result.x, result.p, bounds)
    values, limits = np.append(result.x, point.c), zip(bounds[:2], bounds.rows(model.sizes["h"]), strict=True)
    lower, upper = map(np.concatenate, limits)
    lower[n:][rows.G] = upper[n:][rows.G] = 0.0
    active = np.abs([values - lower, upper - values]) <= point.margin
    G, H, zero = point.c[rows.G], point.c[rows.H], active.any(axis=0)[n:]
    sign = np.where(bounds.lbH == bounds.ubH, np.sign(G), np.where(H - bounds.lbH <= bounds.ubH - H, 1.0, -1.0))
    return sign * G * ~zero[rows.G], np.minimum(H - bounds.lbH, bounds.ubH - H) * ~zero[rows.H], active.ravel()


def _check_result(result: object, needs_problem: bool) -> Any:
    if not isinstance(result, Result):
        raise MpecError(f"result must be a Result, not {type(result).__name__}.")
    if needs_problem and result.problem is None:
        raise MpecError("This result was loaded without its problem. Load it with problem=... to plot its pairs.")
    return result.problem


def _axes(ax: Any) -> Any:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def _finished(ax: Any) -> Any:
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small")
    return ax


def _text(name: str) -> str:
    """Matplotlib reads $...$ as mathematics, and leaves a label that begins with _ out of the legend."""
    return (" " + name if name.startswith("_") else name).replace("$", r"\$")
