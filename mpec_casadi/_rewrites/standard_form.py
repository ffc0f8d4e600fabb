"""Rewrite a Problem in the paper's form (1):

    min f   s.t.   g ≤ 0,   h = 0,   0 ≤ G ⊥ H ≥ 0.

Each finite bound becomes a row of g, and equal bounds a row of h. A pair with only an upper bound is mirrored.
A pair with two bounds gets a variable s, the negative part of G, and becomes two pairs:

    0 ≤ G + s ⊥ H − lbH ≥ 0,        0 ≤ s ⊥ ubH − H ≥ 0.

Every new row is ± an entry of e = (x, c, s), less a bound, but for G + s. So the way back for the
multipliers is the transpose of that selection.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import casadi as ca
import numpy as np

from .._model.model import Bounds, Model
from .._model.multipliers import Multipliers
from .._numerics.sparse import scatter
from .._support.inputs import Expression, Indices, Mask, Vector, is_symbolic, widen_huge


class Selection(NamedTuple):
    """Rows sign · (e[source] − bound). `bound` is NaN where it depends on the parameters."""

    source: Indices
    sign: Vector
    bound: Vector
    rows: Expression


@dataclass(frozen=True)
class StandardForm:
    x: Expression
    split: Expression  # s
    p: Expression
    f: Expression
    g: Selection
    h: Selection
    G: Selection
    H: Selection
    split_start: Expression  # the s that fits x
    variable_of: Indices  # for each entry of e, the entry of (x, s) that it simply is, or -1
    sizes: tuple[int, int]  # of x and of c

    def user_multipliers(self, lam: Vector, mu: Vector, u: Vector, v: Vector) -> Multipliers:
        parts = ((self.g, lam), (self.h, mu), (self.G, -u), (self.H, -v))
        y = sum(scatter(part.source, part.sign * values, self.variable_of.size) for part, values in parts)
        n, m = self.sizes
        return Multipliers(np.asarray(y)[:n], np.asarray(y)[n : n + m])


def standard_form(model: Model) -> StandardForm:
    derivatives, rows = model.derivatives, model.rows
    x, p, (f, c) = derivatives.x, derivatives.p, derivatives.objective_and_rows
    kind, n, m = type(x), x.numel(), c.numel()
    bounds, fixed = _bound_expressions(model, p), _fixed_bounds(model)
    has = [~np.isinf(bound) for bound in fixed]
    equal = [_equal(model, *pair, fixed) for pair in (("lbx", "ubx"), ("lbg", "ubg"), ("lbH", "ubH"))]
    has_lbH, has_ubH = has[4] & ~equal[2], has[5] & ~equal[2]
    ranged = has_lbH & has_ubH
    split = kind.sym("split", int(ranged.sum()))
    e = ca.vertcat(x, c, split)
    g0, h0, G0, H0 = (n + part.start for part in rows)

    def select(*groups: tuple[int, Mask, float, int | None]) -> Selection:
        """Each group is the offset in e, which entries, their sign, and which of the six bounds they lose."""
        pieces = []
        for offset, mask, sign, which in groups:
            chosen = np.flatnonzero(mask)
            bound = np.zeros(chosen.size) if which is None else fixed[which][chosen]
            shift = 0 if which is None else _take(bounds[which], chosen)
            pieces.append(
                (offset + chosen, np.full(chosen.size, sign), bound, sign * (_take(e, offset + chosen) - shift))
            )
        source, signs, limits, expressions = zip(*pieces, strict=True)
        return Selection(np.concatenate(source), np.concatenate(signs), np.concatenate(limits), ca.vcat(expressions))

    g = select(
        (g0, has[3] & ~equal[1], 1.0, 3),
        (g0, has[2] & ~equal[1], -1.0, 2),
        (0, has[1] & ~equal[0], 1.0, 1),
        (0, has[0] & ~equal[0], -1.0, 0),
    )
    h = select(
        (h0, np.ones(model.sizes["h"], bool), 1.0, None),
        (g0, equal[1], 1.0, 2),
        (0, equal[0], 1.0, 0),
        (H0, equal[2], 1.0, 4),
        (G0, ~has[4] & ~has[5], 1.0, None),
    )
    lower_only, upper_only = has_lbH & ~ranged, has_ubH & ~ranged
    G = select(
        (G0, lower_only, 1.0, None),
        (G0, upper_only, -1.0, None),
        (G0, ranged, 1.0, None),
        (n + m, np.ones(split.numel(), bool), 1.0, None),
    )
    H = select((H0, lower_only, 1.0, 4), (H0, upper_only, -1.0, 5), (H0, ranged, 1.0, 4), (H0, ranged, -1.0, 5))
    if count := split.numel():
        before = G.source.size - 2 * count
        G.bound[before:-count] = np.nan  # G + s is no simple bound
        G = G._replace(rows=G.rows + ca.vertcat(kind.zeros(before), split, kind.zeros(count)))
    variable_of = np.concatenate([np.arange(n), _plain_variables(model, c), n + np.arange(count)])
    split_start = ca.fmax(-_take(e, G0 + np.flatnonzero(ranged)), 0)
    return StandardForm(x, split, p, f, g, h, G, H, split_start, variable_of, (n, m))


def _take(vector: Expression, indices: Indices) -> Expression:
    return vector[indices.tolist(), 0] if indices.size else type(vector)(0, 1)


def _bound_expressions(model: Model, p: Expression) -> list[Expression]:
    if model.bound_function is None:
        return [type(p)(ca.DM(bound)) for bound in model.bounds(np.zeros(0))]
    return list(model.bound_function.call([p]))


def _fixed_bounds(model: Model) -> list[Vector]:
    """The six bounds, with NaN for the entries that depend on the parameters."""
    function = model.bound_function
    if function is None:
        return list(model.bounds(np.zeros(0)))
    fixed = [np.array(value.nonzeros()) for value in function.call([ca.DM.ones(model.sizes["p"])])]
    for index, values in enumerate(fixed):
        values[function.jac_sparsity(index, 0).row()] = np.nan
    return list(map(widen_huge, fixed))


def _equal(model: Model, lower: str, upper: str, fixed: list[Vector]) -> Mask:
    """Where two bounds are the same number, or the same expression."""
    low, high = (fixed[Bounds._fields.index(name)] for name in (lower, upper))
    equal: Mask = low == high
    first, second = getattr(model.given_bounds, lower), getattr(model.given_bounds, upper)
    if is_symbolic(first) and is_symbolic(second):
        for i in np.flatnonzero(np.isnan(low) & np.isnan(high)).tolist():
            equal[i] = ca.is_equal(first[i], second[i], 4)
    return equal


def _plain_variables(model: Model, c: Expression) -> Indices:
    """For each row of c, the variable that it is, or -1. Only the pairs are looked at, and only in scalar graphs."""
    found = np.full(c.numel(), -1)
    if model.derivatives.values.is_a("SXFunction"):
        pattern, start = model.derivatives.jacobian_pattern, model.rows.G.start
        found[pattern.rows] = pattern.columns
        found[:start] = -1
        found[start:][[not entry.is_symbolic() for entry in c.nonzeros()[start:]]] = -1
    return found
