"""The certificate's commonest verdict as one CasADi Function: feasible, and S-stationary with the offered multipliers.

A warm solve takes less time than the hundred NumPy calls of `Point` and `Cone`. This makes their tests, with their
constants, in one call on the user's own problem. It can only accept. All that it does not is judged in full.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from .._model.model import Bounds, Model, Rows
from .._model.options import Options
from .._numerics.box import probe_step
from .._numerics.buffered import Buffered
from .._support.inputs import Expression, Vector
from . import cone, point
from .certificate import Certificate

_NONE = np.zeros(0, np.intp)  # of the index sets, only the biactive pairs are needed


class Screen:
    """For a model with neither kinks nor jumps. Each thread needs its own."""

    def __init__(self, model: Model, options: Options, within: float, message: str) -> None:
        self._call, self._model, self._message = Buffered(model.cached(_graph)), model, message
        self._x, self._y, self._start, self._p, self._natural, settings, *self._bounds = self._call.inputs
        settings[:] = options.tolerance, options.stationarity_tolerance, within
        self._loaded: tuple[object, object] = None, None
        n, rows = model.sizes["x"], model.rows
        self._parts = [slice(4, 4 + n), slice(4 + n, 4 + 2 * n)]
        self._parts += [slice(4 + 2 * n + part.start, 4 + 2 * n + part.stop) for part in rows]
        self._biactive = slice(4 + 2 * n + rows.H.stop, None)

    def __call__(
        self, x: Vector, y: Vector, start: Vector, p: Vector, bounds: Bounds, natural: Vector
    ) -> tuple[Certificate, bool] | None:
        """The verdict on x, moved onto any bound or 0 that it is `within`, and whether `start` may be better."""
        self._x[:], self._y[:], self._start[:], self._p[:] = x, y, start, p
        if bounds is not self._loaded[0] or natural is not self._loaded[1]:
            self._loaded, self._natural[:] = (bounds, natural), natural
            for held, bound in zip(self._bounds, bounds, strict=True):
                held[:] = bound
        answer = self._call()[0].copy()
        accepted, objective, violation, start_may_win = answer[:4].tolist()
        if accepted != 1:
            return None
        x, *multipliers = map(answer.__getitem__, self._parts)
        verdict = x, self._model.sign * objective, violation, True, self._message, "S", True, None, True
        sets = _NONE, _NONE, answer[self._biactive].nonzero()[0], _NONE
        return Certificate(*verdict, *sets, *multipliers), bool(start_may_win)  # type: ignore[arg-type]


class _Slopes(NamedTuple):
    values: Expression
    gradient: Expression
    jacobian: Expression
    is_finite: Expression


def _graph(model: Model) -> ca.Function:
    sizes, rows = model.sizes, model.rows
    n, m = sizes["x"], rows.H.stop
    lengths = (n, m, n, sizes["p"], n, 3, *(sizes[part] for part in ("x", "x", "g", "g", "pairs", "pairs")))
    inputs: list[Any] = [ca.MX.sym("input", length) for length in lengths]
    x, guess, start, p, natural, settings = inputs[:6]
    bounds, (tolerance, epsilon, within) = Bounds(*inputs[6:]), ca.vertsplit(settings)
    x, start = _snapped(x, bounds, within * natural), ca.fmin(ca.fmax(start, bounds.lbx), bounds.ubx)

    # As Point
    own = ca.fabs(x)
    size, resolution = ca.fmax(own, natural), ca.fmax(ca.fmax(own, point.FINEST * natural), ca.fmin(natural, 1))
    step, free = point.FAR_PROBE * resolution, np.full(n, np.inf)
    step *= ca.DM(probe_step(np.zeros(n), -free, free, np.ones(n)))
    above, below = bounds.ubx - x, x - bounds.lbx
    step = ca.if_else(above >= 0.999 * below, ca.fmin(step, above / 2), -ca.fmin(step, below / 2))
    here, near, far = _slopes(model, p, [x, x + point.NEAR_PROBE / point.FAR_PROBE * step, x + step])
    c, slopes = here.values[1:, 0], ca.fabs(here.jacobian)
    reach, nearby_rows = ca.densify(slopes @ size), ca.densify(ca.fabs(near.jacobian) @ size)
    row_size = ca.fmax(reach, point.VANISHING_SHARE * nearby_rows)
    row_size += row_size == 0
    terms, accepted = ca.densify(slopes @ own) + ca.fabs(c), tolerance * ca.fmin(row_size, 1)
    allowed = ca.fmax(accepted, point.ROUNDING * terms)
    margin = _split(rows, ca.fmax(point.ACTIVITY * accepted, point.ROUNDED_ACTIVITY * terms))
    x_margin = ca.fmax(point.ACTIVITY * tolerance * ca.fmin(size, 1), point.ROUNDED_ACTIVITY * own)
    parts, allowed, row_size = _split(rows, c), _split(rows, allowed), _split(rows, row_size)
    g, _, G, H = parts
    from_lower, from_upper, G = H - bounds.lbH, bounds.ubH - H, ca.fabs(G)
    gaps = ca.if_else(allowed.G < G, ca.fmin(ca.fabs(from_lower), ca.fabs(from_upper)) / row_size.H, 0)
    error = _largest(*_violations(parts, bounds, row_size)[:2], gaps)
    unresolved = error * row_size.G > ca.fmax(point.UNRESOLVED * G, 1e3 * allowed.G)
    feasible = (_largest(*_violations(parts, bounds, allowed)) <= 1) * (_largest(unresolved) == 0)

    # As Cone, on the piece of S
    at_lower, at_upper = from_lower <= margin.H, from_upper <= margin.H
    interior, both = (at_lower + at_upper) == 0, (at_lower != at_upper) * (margin.G >= G)
    pinned, rises, falls, always = 1 - interior - both, both * at_lower, both * at_upper, ca.DM.ones(sizes["h"])
    floor = ca.vertcat(g - bounds.lbg <= margin.g, always, interior + rises, pinned + rises)
    ceiling = ca.vertcat(bounds.ubg - g <= margin.g, always, interior + falls, pinned + falls)
    y = _cut(guess, floor, ceiling) * (reach > point.FLAT_ROW * nearby_rows) * model.has_objective
    needed = -here.gradient - ca.densify(y.T @ here.jacobian).T
    lam_x = _cut(needed, below <= x_margin, above <= x_margin)
    nearby = ca.fmin(ca.fabs(far.gradient), point.STEEPENING * ca.fabs(near.gradient))
    costs, terms = (
        ca.fabs(here.gradient) + cone.NEARBY_SHARE * nearby,
        ca.densify(ca.fabs(y).T @ slopes).T * (lam_x == 0),
    )
    share, total, largest = cone.SLOPE_SHARE * epsilon, ca.dot(terms, size), _largest(costs * size)
    excused = share * costs + ca.fmin(share, epsilon * largest / (total + (total == 0))) * terms
    left = ca.dot(ca.fmax(ca.fabs(needed - lam_x) - excused, 0), size)
    least = ca.mmin(ca.if_else(costs > 0, costs * size, largest))
    stationary = (left <= share * least) * (cone.SUM_ROUNDING * total <= epsilon * largest)

    defined = here.is_finite * near.is_finite * far.is_finite * _is_finite(ca.sum1(x) + ca.sum1(guess))
    (at_start,), ones = model.derivatives.values.call([start, p]), Rows(*[1.0] * 4)  # type: ignore[arg-type]
    start_violation = _largest(*_violations(_split(rows, at_start[1:, 0]), bounds, ones))
    verdict = (
        defined * feasible * stationary,
        here.values[0],
        _largest(*_violations(parts, bounds, ones)),
        (start_violation <= tolerance) * (at_start[0] < here.values[0]),
    )
    y = _split(rows, y)
    return ca.Function("screen", inputs, [ca.densify(ca.vertcat(*verdict, x, lam_x, y.g, y.h, -y.G, -y.H, both))])


def _slopes(model: Model, p: Expression, points: list[Expression]) -> list[_Slopes]:
    derivatives = model.derivatives
    rows, columns, (m, n) = derivatives.jacobian_pattern
    order = np.lexsort((rows, columns))
    sparsity = ca.Sparsity(m, n, np.searchsorted(columns[order], np.arange(n + 1)).tolist(), rows[order].tolist())
    constant, found = ca.DM(derivatives.constant_slopes.tolist()), []
    for x in points:
        values, gradient, varying = derivatives.first.call([x, p])
        entries = ca.vertcat(ca.sparsity_cast(varying, ca.Sparsity.dense(varying.nnz())), constant)
        jacobian = ca.MX(sparsity, entries[order.tolist(), 0]) if order.size else ca.MX(m, n)
        found.append(_Slopes(values, gradient, jacobian, _is_finite(ca.sum1(ca.vertcat(values, gradient, entries)))))
    return found


def _snapped(x: Expression, bounds: Bounds, near: Expression) -> Expression:
    x = ca.if_else(ca.fabs(x) <= near, 0, x)
    return ca.if_else(x - bounds.lbx <= near, bounds.lbx, ca.if_else(bounds.ubx - x <= near, bounds.ubx, x))


def _violations(c: Any, bounds: Bounds, unit: Any) -> list[Expression]:
    """Those of g, of h and of the pairs, as `violations`."""
    pairs = ca.fmax(ca.fmin(c.G / unit.G, (c.H - bounds.lbH) / unit.H), (c.H - bounds.ubH) / unit.H)
    return [ca.fmax(bounds.lbg - c.g, c.g - bounds.ubg) / unit.g, ca.fabs(c.h) / unit.h, ca.fabs(pairs)]


def _cut(multipliers: Expression, floor: Expression, ceiling: Expression) -> Expression:
    return ca.fmin(multipliers, 0) * floor + ca.fmax(multipliers, 0) * ceiling


def _split(rows: Rows, c: Expression) -> Any:
    return Rows._make(ca.vertsplit(ca.reshape(c, rows.H.stop, 1), [0, *(part.stop for part in rows)]))


def _largest(*parts: Expression) -> Expression:
    return ca.mmax(ca.densify(ca.vertcat(0, *parts)))


def _is_finite(number: Expression) -> Expression:
    return ca.fabs(number) < np.inf
