"""Judge a point from the user's own problem. Nothing that a solver reports is believed.

A solver may offer multipliers, but they only save work: they count once their signs and their residual
have been checked here.
"""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from .._model.derivatives import Buffer
from .._model.model import Bounds, Model
from .._model.multipliers import split_multipliers
from .._model.options import Options
from .._numerics.buffered import Buffered
from .._numerics.sparse import Pattern
from .._rewrites.domain import implied_bounds
from .._rewrites.kinks import Lifting
from .._support.inputs import Vector
from .._support.once import once
from .certificate import NO_INDICES, Certificate
from .classes import Classification, classify
from .cone import Cone
from .degenerate import beside_a_pole, remark
from .point import FIXED, Gauge, Point
from .qualifications import diagnose
from .smoothness import find_jump, may_jump, slopes_from_inside

HOLDS = "Every row and every pair holds."
STRONG = "Feasible, S-stationary and B-stationary."


class Certifier:
    """Certifies points of one problem. It owns evaluation buffers, so each thread needs its own.

    Integer variables must be whole, and are held there when stationarity is judged.
    With a `lifting`, the model is the lifted one. A point's kink variables are then computed afresh from the user's.
    """

    def __init__(self, model: Model, options: Options, lifting: Lifting | None = None) -> None:
        self.model, self.options, self._lifting = model, options, lifting
        self._complete = Buffered(lifting.complete) if lifting else None

    @once
    def gauge(self) -> Gauge:
        return self._point if self.model.derivatives.tape else Gauge(self.model, self.options)

    @once
    def _point(self) -> Point:
        return Point(self.model, self.options)

    @once
    def _may_jump(self) -> bool:
        return may_jump(self.model)

    @property
    def is_ready(self) -> bool:
        """Whether a verdict needs no more derivatives to be built."""
        derivatives = self.model.derivatives
        return "_point" in vars(self) or (
            derivatives.has_first and (derivatives.has_hessian or not self.model.has_objective)
        )

    def measure(self, x: Vector, p: Vector, bounds: Bounds) -> tuple[float, float]:
        """The objective in the minimising sign, and the violation, which is infinite where a function is undefined."""
        violation = self.gauge.violation_at(self._completed(x, p), p, self.model.holding(bounds, x))
        return float(self.gauge.values[0]), violation

    def is_feasible(self, x: Vector, p: Vector, bounds: Bounds) -> bool:
        return self._point.measure(self._completed(x, p), p, self.model.holding(bounds, x))

    def point(self, x: Vector, p: Vector, bounds: Bounds) -> Point:
        """The next call of any other method may move it."""
        self.is_feasible(x, p, bounds)
        return self._point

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
        feasible, point, rows = self.is_feasible(x, p, bounds), self._point, self.model.rows
        x, objective, violation = point.x, self.model.sign * float(point.values[0]), point.state.violation
        if not feasible:
            return Certificate(x, objective, violation, False, self._infeasibility(point, p))
        if doubt := self._doubt(point, p):
            message = f"Feasible, but stationarity is undecided: {doubt}."
            return Certificate(x, objective, violation, True, message, b_stationary=None, complete=False)
        cone, biactive = None, point.sides.nonzero()[0]
        multipliers = point.balanced(0.0 if guess is None else guess) or (guess is not None and point.balanced(0.0))
        if in_depth or not multipliers:
            cone = Cone(point, partial(self._hessian, x, p), deadline)
        if multipliers:
            found = Classification("S", multipliers, True)
        elif way := point.state.slides:
            found = Classification(None, None, False, way * x * ((point.held[: x.size] == 0) & (point.size == abs(x))))
        else:
            found = classify(cone, guess, search_limit)  # type: ignore[arg-type]
        at_kink = self._lifting is not None and bool((biactive >= self._lifting.pairs).any())
        if at_kink and not found.b_stationary:  # the weaker classes would pass a peak
            found = found._replace(stationarity=None, multipliers=None)
        held = point.held[x.size :] if guess is None else None  # a solve needs only the biactive pairs
        certificate = Certificate(
            x,
            objective,
            violation,
            True,
            (_verdict(found, at_kink) if self.model.has_objective else HOLDS) + remark(point),
            found.stationarity,
            found.b_stationary,
            found.direction,
            found.complete,
            NO_INDICES if held is None else held[rows.g].nonzero()[0],
            NO_INDICES if held is None else (held[rows.G] == FIXED).nonzero()[0],
            biactive,
            NO_INDICES if held is None else (held[rows.H] == FIXED).nonzero()[0],
            *(split_multipliers(rows, found.multipliers) if found.multipliers else ()),
        )
        if cone and in_depth:
            verdicts = diagnose(cone, found.b_stationary)
            certificate.licq, certificate.mfcq, certificate.strict_minimum = verdicts
            licq, mfcq, strict = ({True: "holds", False: "fails", None: "is undecided"}[v] for v in verdicts)
            certificate.message += f" MPEC-LICQ {licq}, MPEC-MFCQ {mfcq}, and strict local optimality {strict}."
        return certificate

    def undefined(self, x: Vector, p: Vector) -> str | None:
        """Words for the first function, or else derivative, that is not finite at x. None if all are."""
        first = self._first(p)
        first.inputs[0][:] = x
        values, gradient, jacobian = first()
        if math.isfinite(values.sum() + gradient.sum() + jacobian.sum()):
            return None
        rows = self.model.derivatives.jacobian_pattern.rows
        bad_slopes = np.concatenate([0 * np.flatnonzero(~np.isfinite(gradient)), 1 + rows[~np.isfinite(jacobian)]])
        for prefix, bad in (("", np.flatnonzero(~np.isfinite(values))), ("the derivative of ", bad_slopes)):
            if bad.size:
                row = int(bad.min())
                return f"{prefix}{self.model.row_name(row - 1) if row else 'the objective f'} is undefined"
        return None

    def implied_bounds(self, x: Vector, p: Vector, bounds: Bounds, sizes: Vector) -> tuple[Vector, Vector]:
        return implied_bounds(self.model, self._first(p), x, sizes, bounds)

    def _first(self, p: Vector) -> Buffer:
        first = self._point.functions[0]
        first.inputs[1][:] = p
        return first

    def _completed(self, x: Vector, p: Vector) -> Vector:
        if self._complete is None:
            return x
        own, parameters = self._complete.inputs
        own[:], parameters[:] = x[: own.size], p
        return self._complete()[0].copy()

    def _hessian(self, x: Vector, p: Vector, y: Vector) -> tuple[Pattern, Vector]:
        """∇²L, with both triangles."""
        derivatives = self.model.derivatives
        rows, columns, shape = derivatives.hessian_pattern
        hessian = derivatives.hessian_buffer(derivatives.first_buffer(x, p))
        hessian.inputs[2][:] = np.append(1.0, y)
        (upper,) = hessian()
        off = rows != columns
        pattern = Pattern(np.append(rows, columns[off]), np.append(columns, rows[off]), shape)
        return pattern, np.append(upper, upper[off])

    def _doubt(self, point: Point, p: Vector) -> str | None:
        """Why the linearisation says nothing here, if it does not."""
        if not self.model.has_objective:  # every feasible point is a minimiser
            point.jacobian[~np.isfinite(point.jacobian)] = 0.0
            return None
        if not point.state.has_slopes:
            edges = self.implied_bounds(point.x, p, point.bounds, point.resolution)
            if not slopes_from_inside(point, *edges):
                return self.undefined(point.x, p)
        return (
            find_jump(point, *self.implied_bounds(point.x, p, point.bounds, point.resolution))
            if self._may_jump
            else None
        )

    def _infeasibility(self, point: Point, p: Vector) -> str:
        model = self.model
        if point.state.violation == math.inf:
            return f"Not feasible: {self.undefined(point.x, p)} here."
        if point.state.runaway >= 0:
            name = model.name("x", point.state.runaway)
            return f"Not feasible: the violation fades only as {name} diverges to infinity."
        (amounts, excess), starts = point.excesses(), [0, *(point.x.size + part.start for part in model.rows[:3])]
        worst = []
        for place in np.argsort(-excess, kind="stable")[:3].tolist():
            part, start = [pair for pair in zip(("x", "g", "h", "pairs"), starts, strict=True) if pair[1] <= place][-1]
            if excess[place] > 1:
                name = "the integer " * (place in model.integers) + model.name(part, place - start)
                worst.append((amounts[place], name))
        message = f"Not feasible. Most violated: {', '.join(f'{name} by {amount:.3g}' for amount, name in worst)}."
        if worst and worst[0][0] <= self.options.tolerance:
            message += " That is within the tolerance, but large on the scale of its own terms."
        return message + beside_a_pole(point)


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
