"""The LM step on a polyhedron W = {lower ≤ w ≤ upper, lba ≤ A w ≤ uba}, through qpOASES's linear constraints."""

from __future__ import annotations

import math

import numpy as np

from ..._model.options import Options
from ..._numerics.polyhedron import Polyhedron
from ..._numerics.sparse import Pattern
from ..._support.errors import MpecError
from ..._support.inputs import Vector
from .equations import Equations
from .steps import Step, choose_step, normal_equations


class PolyhedralStep:
    def __init__(self, pattern: Pattern, region: Polyhedron) -> None:
        self.pattern, self.region, self.deadline = pattern, region, math.inf

    def __call__(
        self, jacobian: Vector, residual: Vector, eta: float, w: Vector, lower: Vector, upper: Vector
    ) -> Vector:
        hessian, slope, unit = normal_equations(self.pattern, jacobian, residual, eta, self.deadline)
        if np.isfinite(hessian.sum() + slope.sum()):  # qpOASES would report success
            # It sometimes gives up on a nearly singular JᵀJ. The least extra damping that it accepts is used.
            for extra in (0.0, 1e-12, 1e-9, 1e-6):
                d = self.region.minimise(hessian + extra * hessian.max() * np.eye(w.size), slope, w, unit)
                if self.region.contains(np.clip(w + d, lower, upper)):
                    return d
        return np.full(w.size, np.nan)


def step_on(equations: Equations, region: Polyhedron, options: Options) -> Step:
    if not region.A.size:
        return choose_step(equations.pattern, options.qp_solver, options.method == "lm_local", options.time_limit)
    if options.qp_solver == "sparse":
        raise MpecError("qp_solver='sparse' takes only a box. Leave it out: linear rows in W go through qpOASES.")
    return PolyhedralStep(equations.pattern, region)
