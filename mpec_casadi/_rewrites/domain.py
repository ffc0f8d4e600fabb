"""The edges of a model's domain: bounds at which a function or its slope stops being finite, as √x and log x do at 0,
or at which a spline drops to 0.

Such a bound is often written as the side of a pair, 0 ≤ x ⊥ F(x). An iteration may cross the bound of a row on its way,
but not this one. So it becomes a bound on the variable, a hair inside the true one.
"""

from __future__ import annotations

import casadi as ca
import numpy as np

from .._model.derivatives import Buffer
from .._model.model import Bounds, Model
from .._numerics.box import probe_step
from .._support.inputs import Mask, Vector

HAIR = 1e-12  # relative to the variable's size


def implied_bounds(model: Model, first: Buffer, x: Vector, sizes: Vector, bounds: Bounds) -> tuple[Vector, Vector]:
    """The bounds of x, tightened by each affine row of one variable. `first` must hold the parameters."""
    rows, columns, (m, _) = model.derivatives.jacobian_pattern
    alone = np.flatnonzero(np.bincount(rows, minlength=m)[rows] == 1)
    rows, columns = rows[alone], columns[alone]
    first.inputs[0][:] = x + probe_step(x, bounds.lbx, bounds.ubx, sizes)
    slopes = first()[2][alone]
    first.inputs[0][:] = 0.0  # where the constant is exact
    values, _, at_zero = first()
    usable = (slopes == at_zero[alone]) & (slopes != 0) & np.isfinite(slopes + values[1 + rows])
    limits = ((np.array(model.row_bounds(bounds))[:, rows] - values[1 + rows]) / slopes)[:, usable] + 0.0
    lower, upper = bounds.lbx.copy(), bounds.ubx.copy()
    np.maximum.at(lower, columns[usable], limits.min(axis=0))
    np.minimum.at(upper, columns[usable], limits.max(axis=0))
    return np.where(lower <= upper, lower, bounds.lbx), np.where(lower <= upper, upper, bounds.ubx)


def singular_columns(model: Model, first: Buffer, x: Vector) -> Mask:
    """The variables in which some slope is not finite at x."""
    first.inputs[0][:] = x
    _, gradient, jacobian = first()
    singular: Mask = ~np.isfinite(gradient)
    singular[model.derivatives.jacobian_pattern.columns[~np.isfinite(jacobian)]] = True
    return singular


def _jumping_columns(model: Model, first: Buffer, x: Vector, step: Vector) -> Mask:
    """The variables of each function whose value or slope jumps just beyond x, as a spline's does after its grid."""
    (rows, columns, _), samples = model.derivatives.jacobian_pattern, []
    for length in (-1.0, 1.0, 3.0):
        first.inputs[0][:] = x + length * step
        samples.append(np.concatenate(first()))
    across, beyond = np.abs(np.diff(samples, axis=0))
    jumps, count = across > 100 * beyond + 1e-9 * np.abs(samples[0]), first.outputs[0].size
    found = jumps[count : count + x.size] | (jumps[0] & (samples[0][count : count + x.size] != 0))
    found[columns[jumps[count + x.size :] | jumps[1 + rows]]] = True
    return found


@np.errstate(all="ignore")
def find_edges(model: Model, first: Buffer, x: Vector, sizes: Vector, lower: Vector, upper: Vector) -> Mask:
    """For the lower and for the upper implied bound of each variable, whether it is an edge."""
    edges = np.zeros((2, x.size), bool)
    inside = np.minimum(np.maximum(x, lower), upper)
    inside += probe_step(inside, lower, upper, 0.1 * sizes)
    for edge, bound, outward in zip(edges, (lower, upper), (-1e-6, 1e-6), strict=True):
        if (bounded := np.isfinite(bound) & (lower < upper)).any():
            for beyond in (0.0, outward):
                edge |= bounded & singular_columns(model, first, np.where(bounded, bound + beyond * sizes, inside))
            if ca.OP_CALL in model.operations:
                edge |= bounded & _jumping_columns(
                    model, first, np.where(bounded, bound, inside), bounded * outward * sizes
                )
    return edges
