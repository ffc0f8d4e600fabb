"""The slope of a follower's Lagrangian across abs, min and max.

On the kink of max(a, b), any blend of the two slopes is a subgradient. So each kink gets a share θ, and a pair:

    max(a, b) = θ a + (1 − θ) b,        0 ≤ θ ≤ 1  ⊥  b − a,

or a − b for a min. The slope is that of the blend, with θ held still. The conditions are then Clarke's, which every
optimum with multipliers meets, and which suffice for a convex follower.
"""

from __future__ import annotations

from typing import NamedTuple

import casadi as ca
import numpy as np

from .._model.kink_graph import Opened, opened
from .._model.structure import other_symbols
from .._support.inputs import Expression, Mask


class Subgradient(NamedTuple):
    slope: Expression
    shares: Expression  # the new symbols θ
    gaps: Expression  # the G of their pairs


def subgradient(value: Expression, y: Expression) -> Subgradient:
    kind, inputs = type(y), [y, other_symbols(value, y)]
    try:
        function = ca.Function("value", inputs, [value]).expand()
    except RuntimeError:  # an MX graph with no scalar form
        return Subgradient(ca.gradient(value, y), kind(0, 1), kind(0, 1))
    scalars = function.sx_in()
    kinks = opened(function.call(scalars, True, False)[0], scalars[0])
    if not (sharp := _is_sharp(kinks)).any():
        return Subgradient(ca.gradient(value, y), kind(0, 1), kind(0, 1))
    rows, (smooth, z, a, b, signs, _) = np.flatnonzero(sharp).tolist(), kinks
    theta, sign = ca.SX.sym("share", len(rows)), ca.DM(signs)
    blends = sign * ca.fmax(sign * a, sign * b)
    blends[rows] = theta * a[rows, 0] + (1 - theta) * b[rows, 0]
    _, (blended, gaps) = ca.substitute_inplace([z], [blends], [smooth, (sign * (b - a))[rows, 0]], False)
    outputs, shares = [ca.gradient(blended, scalars[0]), gaps], kind.sym("share", len(rows))
    slope, gaps = ca.Function("subgradient", [*scalars, theta], outputs).call([*inputs, shares])
    return Subgradient(slope, shares, gaps)


def _is_sharp(kinks: Opened) -> Mask:
    """Not max(a, 0)², say, whose slope is the same on both sides."""
    if not (count := kinks.signs.size):
        return np.zeros(0, bool)
    pulls, edges = ca.gradient(kinks.expression, kinks.z), kinks.signs * np.nan_to_num(kinks.edges, neginf=0.0)
    rows, columns = map(np.array, ca.jacobian_sparsity(pulls, kinks.z).get_triplet())
    is_mixed = np.isin(np.arange(count), rows[rows != columns])
    is_nested = np.array(ca.which_depends(ca.vertcat(kinks.first, kinks.second), kinks.z, 1, False), bool)
    at_edge = ca.substitute(pulls, kinks.z, ca.SX(ca.DM(edges)))
    return is_mixed | is_nested | np.isinf(kinks.edges) | ~np.array([at_edge[k].is_zero() for k in range(count)])
