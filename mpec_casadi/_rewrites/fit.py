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
be, it is made again with a pull toward the start, or 1. The arithmetic is in _native/c/host_scaling.h.
"""

from __future__ import annotations

import ctypes

import numpy as np

from .._model.model import Bounds, Model
from .._native.library import address, native
from .._numerics.ldl import SymmetricSolver
from .._support.inputs import Vector
from .._support.interrupt import checkpoint

LEAST_FITS, MOST_FITS, SETTLED = 3, 12, 1.0  # fitting ends when no log d changes by the last of these
DRIFT = 1e16  # the ratio of sizes, 1 among them, beyond which the fit has drifted
PULL = 0.03  # the weight that then holds it


def adopt_sizes(model: Model, sizes: Vector) -> None:
    """For a new model that was derived from another, whose variables' sizes are known."""
    model.cached(_adopted).append(sizes)


def _adopted(model: Model) -> list[Vector]:
    return []


class Probes:
    """The model near a point, for the core's scalings. They leave the sizes of x, f and the rows in `memory`."""

    def __init__(self, model: Model, x: Vector, p: Vector, bounds: Bounds, room: int) -> None:
        rows, columns, (m, n) = model.derivatives.jacobian_pattern
        self.first, self._n, self._m = model.derivatives.first_buffer(x, p), n, m
        self._data = np.concatenate([x, *bounds[:2], *model.row_bounds(bounds)])
        self.memory = np.zeros(room)
        arrays = rows, columns, self._data, self.first.inputs[0], *self.first.outputs, self.memory
        self.state = native().Scaling(n, m, rows.size, *map(address, arrays))
        self.at = ctypes.addressof(self.state)

    def sizes(self) -> tuple[Vector, Vector]:
        return self.memory[: self._n].copy(), self.memory[self._n : self._n + 1 + self._m].copy()


def fitted(model: Model, x0: Vector, p: Vector, bounds: Bounds) -> tuple[Vector, Vector]:
    """The sizes of the variables, and those of f and the rows. x0 is within its bounds."""
    (rows, columns, (m, n)), core = model.derivatives.jacobian_pattern, native()
    places = np.concatenate([np.arange(n), columns]), np.concatenate([np.full(n, n), n + 1 + rows])
    normal = SymmetricSolver(n + 1 + m, *places)
    for pull in (0.0, PULL):
        probes = Probes(model, x0, p, bounds, 13 * (n + 1 + m) + 9 * (n + rows.size))
        state, at, evaluate = probes.state, probes.at, probes.first
        state.normal, state.pull = ctypes.addressof(normal.matrix), pull
        for sizes in model.cached(_adopted):
            state.adopted = address(sizes)
        evaluate()
        core.begin_fit(at)
        for count in range(1, MOST_FITS + 1):
            checkpoint()
            change = core.fit(at)
            normal.check()
            evaluate()
            if (change < SETTLED and count >= LEAST_FITS) or count == MOST_FITS:
                break
            if core.note_bends(at):
                evaluate()
            core.weigh_evidence(at, count > 1)  # the first fit may rest on bounds
        if core.end_fit(at) <= DRIFT:
            break
    return probes.sizes()
