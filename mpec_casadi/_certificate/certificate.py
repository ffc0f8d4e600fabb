"""Judge a point from the user's own problem. Nothing that a solver reports is believed.

A solver may offer multipliers, but they only save work: they count once their signs and their residual
have been checked here.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .._model.model import Bounds, Model
from .._model.multipliers import split_multipliers
from .._model.options import Options
from .._numerics.box import probe_point
from .._numerics.buffered import Buffered
from .._support.inputs import Indices, Vector
from .classes import Classification, classify
from .cone import Cone
from .qualifications import diagnose

ACTIVITY = 10  # a bound within this many tolerances is active: solvers stop a little short of their bounds


def _no_indices() -> Indices:
    return np.zeros(0, np.intp)


@dataclass(eq=False)
class Certificate:
    """What holds at a point.

    Attributes:
        violation: The largest violation, with pairs measured by min() and not by the product.
        stationarity: The strongest of "S", "M", "C" and "W" that some multipliers satisfy, or None.
        b_stationary: Whether the linearised problem has no descent direction. None is undecided.
        direction: Such a direction, if `b_stationary` is False at a feasible point.
        complete: False if time ran out before a stronger class was shown or ruled out.
        active_g: The rows of g at a bound.
        G_active, biactive, H_active: The paper's index sets I, J and K: pairs with only G = 0, with G = 0
            and H at a bound, and with only H at a bound.
        lam_x, lam_g, lam_h, u, v: Multipliers of the class `stationarity`, or None.
        licq, mfcq, strict_minimum: Only on request: MPEC-LICQ, MPEC-MFCQ, and whether the point is a strict local
            minimiser, or maximiser when maximising. None is undecided.
    """

    x: Vector
    objective: float
    violation: float
    feasible: bool
    message: str
    stationarity: str | None = None
    b_stationary: bool | None = False
    direction: Vector | None = None
    complete: bool = True
    active_g: Indices = field(default_factory=_no_indices)
    G_active: Indices = field(default_factory=_no_indices)
    biactive: Indices = field(default_factory=_no_indices)
    H_active: Indices = field(default_factory=_no_indices)
    lam_x: Vector | None = None
    lam_g: Vector | None = None
    lam_h: Vector | None = None
    u: Vector | None = None
    v: Vector | None = None
    licq: bool | None = None
    mfcq: bool | None = None
    strict_minimum: bool | None = None

    @property
    def stationary(self) -> bool:
        """What `success` needs: C-stationary or better. W allows descent even under every constraint qualification."""
        return bool(self.b_stationary) or self.stationarity in ("S", "M", "C")

    def __str__(self) -> str:
        return f"{self.message}\n  objective  {self.objective:.10g}\n  violation  {self.violation:.2g}"


class Certifier:
    """Certifies points of one problem. It owns evaluation buffers, so each thread needs its own."""

    def __init__(self, model: Model, options: Options) -> None:
        self.model, self.options = model, options
        self._values = Buffered(model.derivatives.values)
        self._x, self._p = self._values.inputs

    @cached_property
    def _first(self) -> Buffered:
        return Buffered(self.model.derivatives.first, self._values.inputs)

    def measure(self, x: Vector, p: Vector, bounds: Bounds) -> tuple[float, float]:
        """The objective in the minimising sign, and the violation, which is infinite where a function is undefined."""
        self._x[:], self._p[:] = x, p
        return self._measure(x, self._values()[0], bounds)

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
        self._x[:], self._p[:] = x, p
        values = self._values()[0]
        objective, violation = self._measure(x, values, bounds)
        objective = self.model.sign * objective
        if violation > self.options.tolerance:
            return Certificate(x, objective, violation, False, self._infeasibility(x, values, bounds))
        gradient, jacobian = (array.copy() for array in self._first()[1:])
        if not math.isfinite(gradient.sum() + jacobian.sum()):
            message = f"Feasible, but stationarity is undecided: {self.undefined(x, p)}."
            return Certificate(x, objective, violation, True, message, b_stationary=None, complete=False)
        rows, scale, sizes = self.model.rows, self._gradient_scale(x, gradient, bounds), np.abs(x)
        # A variable of size 1e6 has slopes of 1e-6 that matter. So slopes count for a unit step, and also for a
        # step of the variable's own size, relative to the most that such a step changes f.
        reach = np.maximum(1.0, sizes * (scale / max(scale, np.abs(gradient * sizes).max(), 1e-300)))
        cone = Cone(
            rows,
            bounds,
            x,
            values[1:],
            gradient,
            self.model.derivatives.jacobian_pattern,
            jacobian,
            reach=reach,
            activity=ACTIVITY * self.options.tolerance,
            threshold=self.options.stationarity_tolerance * scale,
            deadline=deadline,
        )
        found = classify(cone, guess, search_limit)
        certificate = Certificate(
            x,
            objective,
            violation,
            True,
            _verdict(found),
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
            verdicts = diagnose(cone, lambda y: self._hessian(x, p, y), found.b_stationary)
            certificate.licq, certificate.mfcq, certificate.strict_minimum = verdicts
            licq, mfcq, strict = ({True: "holds", False: "fails", None: "is undecided"}[v] for v in verdicts)
            certificate.message += f" MPEC-LICQ {licq}, MPEC-MFCQ {mfcq}, and strict local optimality {strict}."
        return certificate

    def _hessian(self, x: Vector, p: Vector, y: Vector) -> Vector:
        upper = np.asarray(self.model.derivatives.hessian(x, p, np.append(1.0, y)).full())
        return upper + np.triu(upper, 1).T

    def undefined(self, x: Vector, p: Vector) -> str | None:
        """Words for the first function, or else derivative, that is not finite at x. None if all are."""
        self._x[:], self._p[:] = x, p
        values, gradient, jacobian = self._first()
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
        """The bounds of x, tightened by each row that depends on one variable, as linearised at x."""
        self._x[:], self._p[:] = x, p
        values, _, slopes = self._first()
        rows, columns, (m, _) = self.model.derivatives.jacobian_pattern
        limits = x[columns] + (np.array(bounds.rows(self.model.sizes["h"]))[:, rows] - values[1 + rows]) / slopes
        usable = (np.bincount(rows, minlength=m)[rows] == 1) & (slopes != 0) & np.isfinite(slopes + values[1 + rows])
        lower, upper = bounds.lbx.copy(), bounds.ubx.copy()
        np.maximum.at(lower, columns[usable], limits.min(axis=0)[usable])
        np.minimum.at(upper, columns[usable], limits.max(axis=0)[usable])
        return np.where(lower <= upper, lower, bounds.lbx), np.where(lower <= upper, upper, bounds.ubx)

    def _measure(self, x: Vector, values: Vector, bounds: Bounds) -> tuple[float, float]:
        if not math.isfinite(values.sum() + x.sum()):
            return float(values[0]), math.inf
        return float(values[0]), max(0.0, float(np.concatenate(self._violations(x, values, bounds)).max()))

    def _violations(self, x: Vector, values: Vector, bounds: Bounds) -> list[Vector]:
        g, h, G, H = (values[1:][rows] for rows in self.model.rows)
        return [
            np.maximum(bounds.lbx - x, x - bounds.ubx),
            np.maximum(bounds.lbg - g, g - bounds.ubg),
            np.abs(h),
            # H − clip(H − G), in an order in which a large H cannot absorb a small G
            np.abs(np.maximum(np.minimum(G, H - bounds.lbH), H - bounds.ubH)),
        ]

    def _infeasibility(self, x: Vector, values: Vector, bounds: Bounds) -> str:
        if not np.isfinite(values).all():
            return f"Not feasible: {self.undefined(x, self._p)} here."
        worst = [
            (amounts[i], self.model.name(part, i))
            for part, amounts in zip(("x", "g", "h", "pairs"), self._violations(x, values, bounds), strict=True)
            for i in np.argsort(-amounts, kind="stable")[:3].tolist()
            if amounts[i] > self.options.tolerance
        ]
        listed = ", ".join(f"{name} by {amount:.3g}" for amount, name in sorted(worst, key=lambda w: -w[0])[:3])
        return f"Not feasible. Most violated: {listed}."

    def _gradient_scale(self, x: Vector, gradient: Vector, bounds: Bounds) -> float:
        """What slopes are relative to: |∇f|, but at least 1 unless f is that flat a whole step away too.

        With a floor of 1 alone, every feasible point of a problem with a tiny objective would be stationary.
        """
        here = float(np.abs(gradient).max())
        if here >= 1:
            return here
        self._x[:] = probe_point(x, bounds.lbx, bounds.ubx, 1.0)
        away = float(np.abs(self._first()[1]).max())
        return max(here, away) if away < 1 else 1.0


def _verdict(found: Classification) -> str:
    if found.stationarity is None:
        return "Feasible, but not stationary." if found.complete else "Feasible. Stationarity is undecided."
    name = f"{found.stationarity}-stationary{'' if found.complete else ' (a stronger class is undecided)'}"
    if found.b_stationary is None:
        return f"Feasible and {name}. B-stationarity is undecided."
    if found.b_stationary:
        return f"Feasible, {name} and B-stationary."
    return f"Feasible and {name}, but not B-stationary: the linearised problem has a descent direction."
