"""Words for a point that holds only by running away or by collapsing. The core's certificate finds the suspects."""

from __future__ import annotations

import numpy as np

from .._model.structure import SINGULAR
from .._numerics.box import probe_step
from .._numerics.scipy_modules import scipy_module
from .point import Point

NUMERAIRE = "If the model is homogeneous in its prices, fix one as the numeraire."
EXACT = 1e-8  # what rounding leaves of Euler's identity, relative to its terms


def remark(point: Point) -> str:
    """What must be said of a feasible point, with a space before it. Mostly nothing."""
    if point.state.runaway >= 0:
        name = point.model.name("x", point.state.runaway)
        return f" That rests on the tolerance: the rows hold only as {name} diverges to infinity. Give it a bound."
    if point.state.collapsed > 1 and (names := _homogeneous(point)):
        return (
            f" But {', '.join(names[:5])}{', ...' * (len(names) > 5)} are all 0, where a model that is homogeneous in "
            "them holds trivially. If they are prices, fix one as the numeraire."
        )
    return ""


def beside_a_pole(point: Point) -> str:
    """The same for an infeasible point whose variables near 0 make a row undefined at 0, as prices can."""
    near = (np.abs(point.x) <= 10 * point.state.tolerance) & (point.x != 0)
    if not (near.sum() > 1 and point.model.operations & SINGULAR):
        return ""
    undefined = np.flatnonzero(~np.isfinite(point.first(np.where(near, 0.0, point.x))[0][1:]))
    if not undefined.size:
        return ""
    in_row = point.pattern.columns[point.pattern.rows == undefined[0]]
    name, row = point.model.name("x", int(in_row[near[in_row].argmax()])), point.model.row_name(int(undefined[0]))
    return f" {name} collapses to 0, where {row} is undefined. {NUMERAIRE}"


def _homogeneous(point: Point) -> list[str]:
    """The marked variables that can be scaled together, so that each function only changes by a factor.

    With degrees w for the variables, Euler's identity says that Σⱼ wⱼ xⱼ ∂cᵢ/∂xⱼ / cᵢ is the same at every point, and
    for the objective it is 0. That is linear in w. So project w = 1 onto what a few generic points allow.
    """
    sparse, marked, (lower, upper) = scipy_module("sparse"), point.marks.astype(bool), point.bounds[:2]
    limits = np.concatenate([point.bounds.rows(point.model.sizes["h"])[side] for side in (0, 1)]).reshape(2, -1)
    offsets = np.where(np.isfinite(limits[0]), limits[0], np.where(np.isfinite(limits[1]), limits[1], 0.0))
    rng, shares, costs = np.random.default_rng(0), [], []
    for _ in range(4):
        x = point.x + probe_step(point.x, lower, upper, point.resolution * rng.uniform(0.2, 1, point.x.size))
        values, gradient, jacobian = point.first(x)
        terms = jacobian * (x * marked)[point.pattern.columns]
        shares.append(
            point.pattern.matrix(terms / np.where(terms == 0, 1.0, (values[1:] - offsets)[point.pattern.rows]))
        )
        costs.append(gradient * x * marked / (np.abs(gradient * x).max() or 1.0))
    system = sparse.vstack([*(share - shares[0] for share in shares[1:]), sparse.csr_matrix(costs)])
    if not np.isfinite(system.data).all():
        return []
    found = scipy_module("sparse.linalg").lsqr(system, system @ marked, atol=1e-14, btol=1e-14, iter_lim=500)
    degrees = (marked - found[0]) * (abs(shares[0]).sum(axis=0).A1 > 0)
    is_exact = np.abs(system @ degrees).max() <= EXACT * (abs(shares[0]) @ np.abs(degrees)).max(initial=0.0)
    scaled = np.flatnonzero(degrees > 0.1).tolist()
    return [point.model.name("x", j) for j in scaled] if is_exact and len(scaled) > 1 else []
