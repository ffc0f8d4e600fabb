"""The set W = {lower ≤ w ≤ upper, lba ≤ A w ≤ uba}, and quadratic programs over it by qpOASES."""

from __future__ import annotations

from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from .._support.errors import MpecError
from .._support.inputs import Vector
from .._support.quiet import quiet
from .plugins import solver_of

SLACK = 1e-9  # how far a point may miss a row of A, relative to the size of its terms


class Polyhedron(NamedTuple):
    lower: Vector
    upper: Vector
    A: Vector  # a matrix, with no rows for a box
    lba: Vector
    uba: Vector

    def contains(self, w: Vector) -> bool:
        rows, slack = self.A @ w, SLACK * (1 + np.abs(self.A) @ np.abs(w))
        in_box = (self.lower <= w).all() and (w <= self.upper).all()
        return bool(in_box and (self.lba - slack <= rows).all() and (rows <= self.uba + slack).all())

    def project(self, w: Vector) -> Vector:
        """The nearest point of W."""
        for name, low, high in (("w", self.lower, self.upper), ("A w", self.lba, self.uba)):
            for i in np.flatnonzero((low > high) | (low == np.inf) | (high == -np.inf)):
                raise MpecError(f"W is empty: entry {i} of {name} must lie in [{low[i]:g}, {high[i]:g}]. Uncross them.")
        nearest = np.clip(w, self.lower, self.upper)
        if not self.contains(nearest):
            nearest = np.clip(w + self.minimise(np.eye(w.size), np.zeros(w.size), w, 1.0), self.lower, self.upper)
        if not self.contains(nearest):
            raise MpecError("W is empty: no point meets its bounds and its linear rows together. Loosen some of them.")
        return nearest

    def minimise(self, hessian: Vector, slope: Vector, w: Vector, unit: float) -> Vector:
        """The d with w + d in W that minimises a quadratic in d / unit, or NaN."""
        rows, n = self.A @ w, w.size
        options: dict[str, Any] = {"printLevel": "none", "error_on_fail": False, "terminationTolerance": 1e-16}
        # Rounding may leave w just outside a row. In small units that would look like a large violation.
        lba, uba = self.lba - rows, self.uba - rows
        if self.contains(w):
            lba, uba = np.minimum(lba, 0.0), np.maximum(uba, 0.0)
        limits = {"lbx": self.lower - w, "ubx": self.upper - w, "lba": lba, "uba": uba}
        with quiet():
            # With rows it starts from its last answer, so a new one keeps each step independent of the others.
            shapes = {"h": ca.Sparsity.dense(n, n), "a": ca.Sparsity.dense(*self.A.shape)}
            program = solver_of("qpoases", shapes, options)
            answer = program(h=hessian, g=slope, a=self.A, **{name: limit / unit for name, limit in limits.items()})
        return np.array(answer["x"].nonzeros()) * unit if program.stats()["success"] else np.full(n, np.nan)
