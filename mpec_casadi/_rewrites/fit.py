"""Find the natural size of each variable, of each row and of the objective, whatever units they were written in.

With dⱼ the size of variable j and rᵢ that of function i, each of these should be of order one:

    |Jᵢⱼ| dⱼ / rᵢ        a term of a function, at the start
    |ΔJᵢⱼ| dⱼ / rᵢ       what a step of the variables' own size adds to that term
    |kᵢ| / rᵢ            the constant of a row, beside its bound
    |bⱼ| / dⱼ            a variable's start, or one of its bounds

Their logarithms are linear in log d and log r, so least squares fits them, as Curtis and Reid do for a matrix. A
change of units only shifts that fit, so the scaled problem stays the same. Terms that are far too small are outliers,
so the fit is repeated with less weight on what it missed. Many bounds only stand for "no bound". So a bound counts
once the other evidence has come near it, or where there is no other.

Along a chain of rows, the fit multiplies every small imbalance. If it ends with sizes further apart than a model's can
be, it is made again with a pull toward the start, or 1.
"""

from __future__ import annotations

import numpy as np

from .._model.model import Bounds, Model
from .._numerics.box import probe_step
from .._numerics.ldl import SymmetricSolver
from .._numerics.sparse import scatter
from .._support.inputs import Mask, Vector
from .._support.interrupt import checkpoint

OBJECTIVE_WEIGHT = 0.3  # costs differ by orders of magnitude on purpose, so they say less than the terms of a row
BEND_WEIGHT = 0.3  # many terms are nearly linear
OUTLIER = 2.0  # the miss, in natural logarithms, that halves a weight
PLAUSIBLE = 4.0  # the miss beyond which a bound's weight falls away
LAST_RESORT = 1e-5  # the weight that a bound has in any case
STEP = 0.1  # of the probe, relative to d
LEAST_FITS, MOST_FITS, SETTLED = 3, 12, 1.0  # fitting ends when no log d changes by the last of these
NOISE = 1e-15  # a slope this small beside the largest of its row is a 0 that was computed
DRIFT, PULL = (
    1e16,
    0.03,
)  # the ratio of sizes, 1 among them, beyond which the fit has drifted, and the weight that holds it


def adopt_sizes(model: Model, sizes: Vector) -> None:
    """For a new model that was derived from another, whose variables' sizes are known."""
    model.cached(_adopted).append(sizes)


def _adopted(model: Model) -> list[Vector]:
    return []


def fitted(model: Model, x0: Vector, p: Vector, bounds: Bounds) -> tuple[Vector, Vector]:
    """The sizes of the variables, and those of f and the rows. x0 is within its bounds."""
    for pull in (0.0, PULL):
        evidence = _Evidence(model, x0, p, bounds, pull)
        for count in range(1, MOST_FITS + 1):
            checkpoint()
            if evidence.fit() < SETTLED and count >= LEAST_FITS:
                break
            evidence.weigh(with_bounds=count > 1)
        sizes, functions = evidence.units()
        if sizes.max(initial=1.0) <= DRIFT * sizes.min(initial=1.0):
            break
    return sizes, functions


class _Evidence:
    """Slopes are listed as the entries of ∇f, and then those of the Jacobian."""

    def __init__(self, model: Model, x0: Vector, p: Vector, bounds: Bounds, pull: float) -> None:
        J = model.derivatives.jacobian_pattern
        (m, n), self._x0, self._bounds = J.shape, x0, bounds
        self._first = model.derivatives.first_buffer()
        self._first.inputs[1][:] = p
        self._rows = np.concatenate([np.zeros(n, np.intp), 1 + J.rows])
        self._columns = np.concatenate([np.arange(n), J.columns])
        self._trust = np.where(self._rows == 0, OBJECTIVE_WEIGHT, 1.0)
        self._normal = SymmetricSolver(n + 1 + m, self._columns, n + self._rows)
        slopes = self._slopes(x0)
        self._least_degree = np.where(np.isfinite(slopes), 1.0, -4.0)  # a pole at the start has a negative one
        self._start = np.where(np.isfinite(slopes), slopes, 0.0)
        self._terms, known = _logarithms(self._start)
        largest = np.zeros(1 + m)
        np.maximum.at(largest, self._rows, np.abs(self._start))
        self._term_trust: Vector = self._trust * (known & (np.abs(self._start) > NOISE * largest[self._rows]))
        self._term_weight = self._term_trust
        self._bends, self._bend_weight, self._powers = (np.zeros(slopes.size) for _ in range(3))

        # Direct evidence of each unknown: a start or the constant of a row, and two bounds
        terms = self._start[n:] * x0[J.columns]
        constants = self._first.outputs[0][1:] - J.times(self._start[n:], x0) - bounds.rows(model.sizes["h"])
        constants[np.abs(constants) < 1e-10 * scatter(J.rows, np.abs(terms), m)] = 0.0
        direct = np.zeros((3, n + 1 + m))
        direct[:, :n], direct[1:, n + 1 :] = (x0, bounds.lbx, bounds.ubx), constants
        for sizes in model.cached(_adopted):
            direct[0, :n] = sizes
        self._direct, self._is_given = _logarithms(direct)
        self._is_bound = np.zeros(direct.shape, bool)
        self._is_bound[1:, :n] = True
        self._is_bound[1:, n + 1 :] = (np.bincount(J.rows, minlength=m) == 1) & (constants[0] != constants[1])
        self._direct_weight: Vector = np.where(self._is_bound, LAST_RESORT, 1.0) * self._is_given
        self._fitted, self._pull = np.zeros(n + 1 + m), pull
        widest = np.maximum(np.abs(bounds.lbx), np.abs(bounds.ubx))
        self._range = np.maximum(np.abs(x0), 1e-100), np.where(widest > 0, np.minimum(widest, 1e100), 1e100)
        for sizes in model.cached(_adopted):
            self._range = sizes, sizes

    def fit(self) -> float:
        """Solve the normal equations. Returns the largest change of a log d."""
        n, size, rows, columns = self._x0.size, self._fitted.size, self._rows, self._columns
        bent = self._bend_weight * self._powers
        terms, bends = self._term_weight * self._terms, self._bend_weight * self._bends
        # The tiny pull to the last fit, at first the user's own units, decides what no evidence does.
        diagonal = self._direct_weight.sum(axis=0) + 1e-10
        right = (self._direct_weight * self._direct).sum(axis=0) + 1e-10 * self._fitted
        diagonal[:n] += scatter(columns, self._term_weight + bent * self._powers, n) + self._pull
        right[:n] += self._pull * self._direct[0, :n]
        diagonal[n:] += scatter(rows, self._term_weight + self._bend_weight, size - n)
        right[:n] -= scatter(columns, terms + bends * self._powers, n)
        right[n:] += scatter(rows, terms + bends, size - n)
        self._normal.factorise(diagonal, -self._term_weight - bent)
        before, self._fitted = self._fitted, self._normal.solve(right, 1.0)
        return float(np.abs(self._fitted[:n] - before[:n]).max())

    def weigh(self, with_bounds: bool) -> None:
        """Probe at the fitted sizes, and weigh all evidence by how well it fits. The first fit may rest on bounds."""
        sizes, step = self._probe()
        far, near = (np.abs(self._slopes(self._x0 + share * step) - self._start) for share in (1.0, 0.5))
        # Each change is taken for a power of its own variable, whose degree the two probes give.
        degree = np.log2(far / near)
        known = (far > 1e-10 * np.abs(self._start)) & np.isfinite(degree)
        degree = np.where(known, np.minimum(np.maximum(degree, self._least_degree), 8.0), 0.0)
        self._bends = np.where(known, np.log(far) - degree * np.log(0.75 * STEP * sizes)[self._columns], 0.0)
        self._powers = 1 + degree
        variable, function = self._fitted[self._columns], self._fitted[sizes.size + self._rows]
        self._term_weight = self._term_trust * _if_too_small(self._terms + variable - function)
        trust = BEND_WEIGHT * known * self._trust / np.maximum(self._powers, 1.0) ** 2
        self._bend_weight = trust * _if_too_small(self._bends + self._powers * variable - function)
        miss = (self._direct - self._fitted) ** 2
        weight = np.where(self._is_bound, with_bounds * np.exp(-miss / PLAUSIBLE**2), 1.0) + LAST_RESORT
        self._direct_weight = self._is_given * weight / (1 + miss / OUTLIER**2)

    def units(self) -> tuple[Vector, Vector]:
        sizes, step = self._probe()
        terms = np.abs(self._slopes(self._x0 + step)) * sizes[self._columns]
        largest = np.zeros(self._fitted.size - sizes.size)
        np.maximum.at(largest, self._rows, np.where(terms < 1e100, terms, 0.0))
        largest[0] = np.sqrt(largest[0] * np.exp(self._fitted[sizes.size]))  # a penalty must not dwarf all other costs
        fitted = np.exp(np.clip(self._fitted[sizes.size :], -230, 230))
        # A row that x does not move has no size to go by, and its constant may be mere rounding.
        fitted[1:] = np.where(np.bincount(self._rows, minlength=fitted.size), fitted, np.maximum(fitted, 1.0))[1:]
        return sizes, np.where(largest > 1e-100, largest, fitted)

    def _probe(self) -> tuple[Vector, Vector]:
        """d, and a step from the start."""
        sizes = np.fmin(np.fmax(np.exp(self._fitted[: self._x0.size]), self._range[0]), self._range[1])
        return sizes, probe_step(self._x0, self._bounds.lbx, self._bounds.ubx, STEP * sizes)

    def _slopes(self, x: Vector) -> Vector:
        self._first.inputs[0][:] = x
        return np.concatenate(self._first()[1:])


def _logarithms(values: Vector) -> tuple[Vector, Mask]:
    """Those of the sizes, and where they are finite. Elsewhere they are 0."""
    logarithms = np.log(np.abs(values))
    known = np.isfinite(logarithms)
    return np.where(known, logarithms, 0.0), known


def _if_too_small(miss: Vector) -> Vector:
    """A term may be negligible in its row, but cannot be larger than the row. So only the first loses weight."""
    return 1 / (1 + (np.minimum(miss, 0.0) / OUTLIER) ** 2)
