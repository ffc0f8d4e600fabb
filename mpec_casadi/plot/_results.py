"""Plots of one result."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._certificate.certifier import Certifier
from .._model.options import Options
from .._model.problem import model_of
from .._model.result import Result
from .._support.errors import MpecError
from .._support.inputs import Vector
from ._drawing import as_text, axes, finished

_LABELLED = 8  # biactive pairs that get their names


def convergence(result: Result, ax: Any = None) -> Any:
    """Each stage's own measure of error, by iteration."""
    _check_result(result, needs_problem=False)
    ax, done, colours = axes(ax), 0, dict[str, str]()
    for stage in (stage for stage in result.history if stage.residuals):
        label = None if stage.name in colours else as_text(stage.name)
        colour = colours.setdefault(stage.name, f"C{len(colours)}")
        steps = done + 1 + np.arange(len(stage.residuals))
        ax.plot(steps, np.maximum(stage.residuals, 1e-17), ".-", color=colour, label=label)
        done = steps[-1]
    ax.set(xlabel="iteration", ylabel="residual", yscale="log", title=f"Convergence: {result.status}")
    ax.xaxis.get_major_locator().set_params(integer=True)
    return finished(ax)


def pairs(result: Result, ax: Any = None) -> Any:
    """Each pair in the plane of G and of H's distance from its nearer bound. A solution lies on the two axes."""
    problem = _check_result(result, needs_problem=True)
    ax, (G, gap, _) = axes(ax), sides_of(result)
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
    if names := [as_text(model_of(problem).name("pairs", int(k))) for k in np.flatnonzero(biactive)[:_LABELLED]]:
        names += [f"and {biactive.sum() - _LABELLED} more"] * bool(biactive.sum() > _LABELLED)
        ax.annotate("\n".join(names), (0, 0), (10, 10), textcoords="offset points", fontsize="small")
    # An axis on which all pairs are zero must not zoom in on their rounding errors.
    ax.update_datalim([(0, 0), [0 if side.any() else 1 for side in (G, gap)]])
    ax.autoscale_view()
    ax.set(xlabel="G, negated at an upper bound", ylabel="distance of H from its bound", title="Pairs")
    return finished(ax)


def sides_of(result: Result) -> tuple[Vector, Vector, Any]:
    """G signed for the nearer bound of H, H's distance from that bound, and the bounds that are active anywhere.

    The first two are exactly 0 where the certificate would count them so.
    """
    assert result.problem is not None
    model = model_of(result.problem)
    bounds, rows, n = model.bounds(result.p), model.rows, result.x.size
    with np.errstate(all="ignore"):
        point = Certifier(model, Options()).point(result.x, result.p, bounds)
    values, (lower, upper) = np.append(result.x, point.c), model.limits(bounds)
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
