"""A problem of two variables, drawn in their plane."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from .._analysis.all_points import stationary_points
from .._certificate.certificate import Certificate
from .._model.problem import Problem, check_problem, model_of
from .._support.errors import MpecError
from .._support.inputs import Vector, numeric_vector
from ._drawing import as_text, axes, finished

_GRID = 401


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
    ax = axes(ax)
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
    ax.set(xlabel=as_text(model_of(problem).name("x", 0)), ylabel=as_text(model_of(problem).name("x", 1)))
    return finished(ax)


def _on_grid(problem: Problem, p: Vector, X: Vector, Y: Vector) -> tuple[Vector, Any, Any]:
    """f; where the bounds and rows hold; and where the pairs do too. Each holds if it does within the grid's cell."""
    bounds, rows = model_of(problem).bounds(p), model_of(problem).rows
    stacked = model_of(problem).derivatives.values.map(X.size)(ca.DM(np.array([X.ravel(), Y.ravel()])), p)
    values = np.asarray(stacked.full()).reshape(-1, *X.shape)
    e = np.concatenate([[X, Y], values[1:]])
    slack = 0.6 * np.abs(np.gradient(e, axis=(1, 2))).sum(axis=0) + 1e-12
    lower, upper = (limit[:, None, None] for limit in model_of(problem).limits(bounds))
    allowed = ((lower - slack <= e) & (e <= upper + slack)).all(axis=0)
    G, H = (slice(2 + part.start, 2 + part.stop) for part in (rows.G, rows.H))
    at_lower = (e[H] <= lower[H] + slack[H]) & (e[G] >= -slack[G])
    at_upper = (e[H] >= upper[H] - slack[H]) & (e[G] <= slack[G])
    return values[0], allowed, allowed & (at_lower | at_upper | (np.abs(e[G]) <= slack[G])).all(axis=0)
