"""Words for a point that holds only by running away or by collapsing. The core's certificate finds the suspects."""

from __future__ import annotations

import numpy as np

from .._model.structure import SINGULAR
from .._numerics.box import PROBE_TURN, probe_step
from .._numerics.ldl import SymmetricSolver
from .._numerics.sparse import Pattern
from .point import Point

NUMERAIRE = "If the model is homogeneous in its prices, fix one as the numeraire."
SOFT = 1e-12  # by which the identity may give way, so that repeated rows do no harm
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
    marked, (lower, upper), limits = point.marks.nonzero()[0], point.bounds[:2], point.model.row_bounds(point.bounds)
    offsets = np.where(np.isfinite(limits[0]), limits[0], np.where(np.isfinite(limits[1]), limits[1], 0.0))
    kept = point.marks[point.pattern.columns].nonzero()[0]
    rows, columns = point.pattern.rows[kept], point.pattern.columns[kept]
    touched, places = np.unique(rows, return_inverse=True)
    pattern = Pattern(places, marked.searchsorted(columns), (touched.size, marked.size))
    shares, costs = np.zeros((4, kept.size)), np.zeros((4, marked.size))
    for k, share in enumerate(shares, 2):
        lengths = 0.2 + 0.8 * (np.arange(1, point.x.size + 1) ** 2 * k * PROBE_TURN % 1)
        x = point.x + probe_step(point.x, lower, upper, point.resolution * lengths)
        values, gradient, jacobian = point.first(x)
        terms = jacobian[kept] * x[columns]
        share[:] = terms / np.where(terms == 0, 1.0, (values[1:] - offsets)[rows])
        costs[k - 2] = (gradient * x)[marked] / (np.abs(gradient * x).max() or 1.0)
    if not np.isfinite(shares.sum() + costs.sum()):
        return []
    count, every = marked.size, np.arange(4 * marked.size)
    system = Pattern(
        np.append(np.add.outer(touched.size * np.arange(3), places), 3 * touched.size + every // count),
        np.append(np.tile(pattern.columns, 3), every % count),
        (3 * touched.size + 4, count),
    )
    entries, size = np.append(shares[1:] - shares[0], costs), count + system.shape[0]
    solver, is_degree = SymmetricSolver(size, count + system.rows, system.columns), np.arange(size) < count
    solver.factorise(np.where(is_degree, 1.0, -SOFT), entries)
    degrees = solver.solve(is_degree.astype(float), 1e-14)[:count]
    degrees *= pattern.transposed_times(np.abs(shares[0]), np.ones(touched.size)) > 0
    largest = pattern.times(np.abs(shares[0]), np.abs(degrees)).max(initial=0.0)
    is_exact = np.abs(system.times(entries, degrees)).max() <= EXACT * largest
    scaled = marked[degrees > 0.1].tolist()
    return [point.model.name("x", j) for j in scaled] if is_exact and len(scaled) > 1 else []
