"""Judge a point from the user's own problem. Nothing that a solver reports is believed.

A solver may offer multipliers, but they only save work: they count once their signs and their residual
have been checked here.
"""

from __future__ import annotations

import math
from functools import cached_property, partial

import numpy as np

from .._model.derivatives import SMALL
from .._model.model import Bounds, Model
from .._model.multipliers import split_multipliers
from .._model.options import Options
from .._model.structure import SINGULAR
from .._numerics.buffered import Buffered
from .._numerics.sparse import Pattern
from .._rewrites.domain import implied_bounds
from .._rewrites.kinks import Lifting
from .._rewrites.units import units_at
from .._support.inputs import Vector
from .certificate import Certificate
from .classes import Classification, classify
from .cone import Cone
from .point import Point, violations
from .qualifications import diagnose
from .screen import Screen
from .smoothness import find_jump, may_jump, slopes_from_inside

HOLDS = "Every row and every pair holds."
SCREENED_VARIABLES = 5000  # beyond this, the calls that a Screen saves are a small part of the work


class Certifier:
    """Certifies points of one problem. It owns evaluation buffers, so each thread needs its own.

    Integer variables must be whole, and are held there when stationarity is judged.
    With a `lifting`, the model is the lifted one. A point's kink variables are then computed afresh from the user's.
    """

    def __init__(self, model: Model, options: Options, lifting: Lifting | None = None) -> None:
        self.model, self.options, self._lifting = model, options, lifting
        self._x, self._p = np.zeros(model.sizes["x"]), np.zeros(model.sizes["p"])
        self._complete = Buffered(lifting.complete) if lifting else None

    @cached_property
    def _first(self) -> Buffered:
        return self.model.derivatives.first_buffer([self._x, self._p])

    @cached_property
    def _values(self) -> Buffered:
        derivatives = self.model.derivatives
        is_cheap = derivatives.has_first and derivatives.instructions <= SMALL
        return self._first if is_cheap else Buffered(derivatives.values, [self._x, self._p])

    def screen(self, within: float) -> Screen | None:
        """A quick test for a long series of points, if the model allows one."""
        if self._lifting or self.model.integers.size or self.model.x0.size > SCREENED_VARIABLES or may_jump(self.model):
            return None
        message = _verdict(Classification("S", None, True), False) if self.model.has_objective else HOLDS
        return Screen(self.model, self.options, within, message)

    def measure(self, x: Vector, p: Vector, bounds: Bounds) -> tuple[float, float]:
        """The objective in the minimising sign, and the violation, which is infinite where a function is undefined."""
        self._x[:], self._p[:] = (x := self._completed(x, p)), p
        values = self._values()[0]
        return float(values[0]), self._violation(x, values, bounds)

    def excess(self, x: Vector, p: Vector, bounds: Bounds) -> tuple[float, float]:
        """As `measure`, but the violation is in multiples of what is allowed."""
        point = self.point(x, p, bounds)
        return float(point.values[0]), _largest(point.excess()) if np.isfinite(point.values).all() else math.inf

    def point(self, x: Vector, p: Vector, bounds: Bounds) -> Point:
        self._p[:] = p
        natural, bounds = units_at(self.model, p, bounds).x, self.model.holding(bounds, x)
        return Point(self.model, self._evaluate, self._completed(x, p), bounds, natural, self.options.tolerance)

    def certify(
        self,
        x: Vector,
        p: Vector,
        bounds: Bounds,
        guess: Vector | None,
        deadline: float,
        search_limit: float,
        in_depth: bool = False,
    ) -> Certificate:
        point = self.point(x, p, bounds)
        x, objective = point.x, self.model.sign * float(point.values[0])
        violation = self._violation(x, point.values, bounds)
        if violation == math.inf or (violation and _largest(point.excess()) > 1):
            return Certificate(x, objective, violation, False, self._infeasibility(point))
        if self.model.operations & SINGULAR and (collapse := self._collapse(point, p)):
            return Certificate(x, objective, violation, False, collapse)
        if doubt := self._doubt(point, p):
            message = f"Feasible, but stationarity is undecided: {doubt}."
            return Certificate(x, objective, violation, True, message, b_stationary=None, complete=False)
        rows, hessian = self.model.rows, partial(self._hessian, x, p)
        cone = Cone(point, self.options.stationarity_tolerance, hessian, deadline)
        found = classify(cone, guess, search_limit)
        at_kink = self._lifting is not None and bool((cone.biactive >= self._lifting.pairs).any())
        if at_kink and not found.b_stationary:  # the weaker classes would pass a peak
            found = found._replace(stationarity=None, multipliers=None)
        certificate = Certificate(
            x,
            objective,
            violation,
            True,
            _verdict(found, at_kink) if self.model.has_objective else HOLDS,
            found.stationarity,
            found.b_stationary,
            found.direction,
            found.complete,
            (cone.floor[rows.g] | cone.ceiling[rows.g]).nonzero()[0],
            cone.interior.nonzero()[0],
            cone.biactive,
            cone.pinned.nonzero()[0],
            *(split_multipliers(rows, found.multipliers) if found.multipliers else ()),
        )
        if in_depth:
            verdicts = diagnose(cone, found.b_stationary)
            certificate.licq, certificate.mfcq, certificate.strict_minimum = verdicts
            licq, mfcq, strict = ({True: "holds", False: "fails", None: "is undecided"}[v] for v in verdicts)
            certificate.message += f" MPEC-LICQ {licq}, MPEC-MFCQ {mfcq}, and strict local optimality {strict}."
        return certificate

    def undefined(self, x: Vector, p: Vector) -> str | None:
        """Words for the first function, or else derivative, that is not finite at x. None if all are."""
        self._p[:] = p
        values, gradient, jacobian = self._evaluate(x)
        if math.isfinite(values.sum() + gradient.sum() + jacobian.sum()):
            return None
        rows = self.model.derivatives.jacobian_pattern.rows
        bad_slopes = np.concatenate([0 * np.flatnonzero(~np.isfinite(gradient)), 1 + rows[~np.isfinite(jacobian)]])
        for prefix, bad in (("", np.flatnonzero(~np.isfinite(values))), ("the derivative of ", bad_slopes)):
            if bad.size:
                row = int(bad.min())
                return f"{prefix}{self.model.row_name(row - 1) if row else 'the objective f'} is undefined"
        return None

    def implied_bounds(self, x: Vector, p: Vector, bounds: Bounds) -> tuple[Vector, Vector]:
        self._p[:] = p
        return implied_bounds(self.model, self._first, x, units_at(self.model, p, bounds).x, bounds)

    def _completed(self, x: Vector, p: Vector) -> Vector:
        if self._complete is None:
            return x
        own, parameters = self._complete.inputs
        own[:], parameters[:] = x[: own.size], p
        return self._complete()[0].copy()

    def _evaluate(self, x: Vector) -> list[Vector]:
        self._x[:] = x
        return self._first()

    def _hessian(self, x: Vector, p: Vector, y: Vector) -> tuple[Pattern, Vector]:
        """∇²L, with both triangles."""
        derivatives = self.model.derivatives
        rows, columns, shape = derivatives.hessian_pattern
        upper = np.array(derivatives.hessian(x, p, np.append(1.0, y)).nonzeros())
        off = rows != columns
        pattern = Pattern(np.append(rows, columns[off]), np.append(columns, rows[off]), shape)
        return pattern, np.append(upper, upper[off])

    def _collapse(self, point: Point, p: Vector) -> str | None:
        """Words for a variable that meets the tolerances only by lying next to a pole, as a price can beside 0."""
        if not point.is_unresolved():
            return None
        x, limits = point.x, np.array(self.implied_bounds(point.x, p, point.bounds))
        near = (np.abs(limits - x) <= 100 * point.margin[: x.size]) & (limits != x)
        values = self._evaluate(np.where(near[0], limits[0], np.where(near[1], limits[1], x)))[0]
        if (undefined := np.flatnonzero(~np.isfinite(values[1:]))).size == 0:
            return None
        in_row = point.pattern.columns[point.pattern.rows == undefined[0]]
        name = self.model.name("x", int(in_row[near.any(axis=0)[in_row].argmax()]))
        return (
            f"Not feasible: {name} collapses to its bound, where {self.model.row_name(int(undefined[0]))} is "
            "undefined. If the model is homogeneous in its prices, fix one as the numeraire."
        )

    def _doubt(self, point: Point, p: Vector) -> str | None:
        """Why the linearisation says nothing here, if it does not."""
        if not self.model.has_objective:  # every feasible point is a minimiser
            point.jacobian[~np.isfinite(point.jacobian)] = 0.0
            return None
        if not point.has_slopes:
            edges = self.implied_bounds(point.x, p, point.bounds)
            if not slopes_from_inside(point, self._evaluate, *edges):
                return self.undefined(point.x, p)
        return find_jump(point, self._evaluate) if may_jump(self.model) else None

    def _violation(self, x: Vector, values: Vector, bounds: Bounds) -> float:
        if not math.isfinite(values.sum() + x.sum()):
            return math.inf
        return _largest(violations(self.model.rows, self.model.holding(bounds, x), x, values[1:]))

    def _infeasibility(self, point: Point) -> str:
        if not np.isfinite(point.values).all():
            return f"Not feasible: {self.undefined(point.x, self._p)} here."
        amounts = violations(self.model.rows, point.bounds, point.x, point.c)
        worst = sorted(
            (
                (
                    excess[i],
                    amount[i],
                    "the integer " * (part == "x" and i in self.model.integers) + self.model.name(part, i),
                )
                for part, amount, excess in zip(("x", "g", "h", "pairs"), amounts, point.excess(), strict=True)
                for i in np.argsort(-excess, kind="stable")[:3].tolist()
                if excess[i] > 1
            ),
            key=lambda entry: -entry[0],
        )[:3]
        message = f"Not feasible. Most violated: {', '.join(f'{name} by {amount:.3g}' for _, amount, name in worst)}."
        if worst and worst[0][1] <= self.options.tolerance:
            message += " That is within the tolerance, but large on the scale of its own terms."
        return message


def _largest(parts: list[Vector]) -> float:
    return max(0.0, float(np.concatenate(parts).max()))


def _verdict(found: Classification, at_kink: bool) -> str:
    if found.stationarity is None:
        if found.b_stationary is None:
            return f"Feasible. Stationarity is undecided{' at a kink' if at_kink else ''}."
        return f"Feasible, but not stationary{': there is descent from a kink' if at_kink else ''}."
    name = f"{found.stationarity}-stationary{'' if found.complete else ' (a stronger class is undecided)'}"
    if found.b_stationary is None:
        return f"Feasible and {name}. B-stationarity is undecided."
    if found.b_stationary:
        return f"Feasible, {name} and B-stationary."
    return f"Feasible and {name}, but not B-stationary: the linearised problem has a descent direction."
