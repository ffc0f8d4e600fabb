"""Scalings: guesses at the size of each variable, each row and the objective. They steer the search, and no verdict."""

from __future__ import annotations

from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np

from .._model.model import Bounds, Model
from .._native.library import address, native
from .._support.errors import MpecError
from .._support.inputs import Vector
from .fit import Probes, fitted

FAR_PARAMETER = 1e3  # a parameter this far from p0, by ratio, changes the units
KEPT = 16  # sets of units for one model
STEEP = 100  # the largest slope that the user's own units leave alone, as in IPOPT


class Scaling(StrEnum):
    FITTED = "fitted"  # the same in whatever units the model is written. Traces and long chains mislead it.
    EQUILIBRATED = "equilibrated"  # Ruiz's, from max(1, |x|). It keeps close to the user's units.
    MEASURED = "measured"  # the certificate's sizes, which suit a point that is nearly a solution
    OWN = "own"  # the user's, but for steep functions


class Units(NamedTuple):
    x: Vector
    functions: Vector  # a large term of f, and then the largest of each row


def units_at(model: Model, p: Vector, bounds: Bounds, scaling: Scaling = Scaling.FITTED) -> Units:
    """The units for the model's own start. They depend on p only coarsely, so that a series of solves shares them."""
    known = model.cached(_known_units)
    typical = p if not p.size else np.ones(p.size) if model.p0 is None else model.p0
    if p.size > 16 or any(map(_is_far, p.tolist(), typical.tolist())):  # for a few, NumPy would take longer
        with np.errstate(all="ignore"):
            typical = np.where(_is_far(p, typical), np.sign(p) * 32 ** np.rint(np.log2(np.abs(p)) / 5), typical)
    if (units := known.get(key := (scaling, typical.tobytes()))) is None:
        try:
            bounds = model.bounds(typical)
        except MpecError:  # only made-up parameters can cross the bounds
            return units_from(model, model.x0, p, bounds, scaling)
        if len(known) >= KEPT:
            known.clear()
        units = known[key] = units_from(model, model.x0, typical, bounds, scaling)
    return units


@np.errstate(all="ignore")
def units_from(model: Model, x: Vector, p: Vector, bounds: Bounds, scaling: Scaling = Scaling.FITTED) -> Units:
    """For any point. The measured ones come from `units_of` instead."""
    x = np.minimum(np.maximum(x, bounds.lbx), bounds.ubx)
    if scaling is Scaling.FITTED:
        return Units(*fitted(model, x, p, bounds))
    if scaling is Scaling.OWN:
        sizes, functions = units_of(model, x, p, bounds, np.ones(x.size))
        return Units(sizes, np.maximum(functions / STEEP, 1.0))
    return units_of(model, x, p, bounds, np.maximum(np.abs(x), 1.0), equilibrates=True)


def units_of(model: Model, x: Vector, p: Vector, bounds: Bounds, sizes: Vector, equilibrates: bool = False) -> Units:
    """With these sizes for the variables, each function has that of its largest term. Or both are equilibrated."""
    probes, core = Probes(model, x, p, bounds, 2 * (x.size + 1 + model.rows.H.stop)), native()
    probes.memory[: x.size], slopes = sizes, np.concatenate(probes.first()[1:])
    core.probe(probes.at, 0.01, 1.0)
    probes.first()
    core.size_functions(probes.at, address(slopes), equilibrates)
    return Units(*probes.sizes())


def typical_data(model: Model) -> tuple[Vector, Bounds]:
    """Parameters and bounds to scale by, also for a model whose parameters have no value yet."""
    p = np.ones(model.sizes["p"]) if model.p0 is None else model.p0
    try:
        return p, model.bounds(p)
    except MpecError:
        sizes = (model.sizes[part] for part in ("x", "g", "pairs"))
        return p, Bounds(*(np.full(size, sign * np.inf) for size in sizes for sign in (-1, 1)))


def _is_far(p: Any, typical: Any) -> Any:
    ratio = abs(p) / (abs(typical) + (typical == 0))
    return (ratio > FAR_PARAMETER) | ((ratio > 0) & (ratio < 1 / FAR_PARAMETER))


def _known_units(model: Model) -> dict[tuple[Scaling, bytes], Units]:
    return {}
