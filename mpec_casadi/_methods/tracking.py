"""The commonest warm solve of method="auto" as one call of the core, where Python's share would be most of the time.

It takes the same steps as the general way, and gives up wherever that would do more.
"""

from __future__ import annotations

import time
from typing import Any

import numpy as np

from .._backends.native import Core, struct_of
from .._certificate.certifier import HOLDS, STRONG, Certifier
from .._certificate.smoothness import may_jump
from .._model.problem import Problem
from .._model.result import Result, Stage, Status
from .._native.library import address
from .._rewrites.units import units_at
from .._support.inputs import Vector
from .plan import first_scaling
from .run import TIDY
from .schedules import WARM


class Tracker:
    def __init__(self, problem: Problem, core: Core, certifier: Certifier) -> None:
        self._problem, self._core, self._model, self._point = problem, core, certifier.model, certifier.gauge
        n, rows = core.model.n, core.model.rows
        self._w, self._places = (
            np.zeros(2 * n + rows.H.stop),
            [slice(n), *(slice(n + r.start, n + r.stop) for r in rows)],
        )
        self._parts = [self._w[place] for place in self._places]
        self._arguments = core.at, self._point.at, address(self._w), struct_of(WARM), TIDY
        self._places.append(slice(n + rows.H.stop, None))
        self._verdict = Stage("certify", 0, STRONG if self._model.has_objective else HOLDS)
        self._scaling = None if self._model.bound_function else first_scaling(self._model, self._model.given_bounds)

    @staticmethod
    def suits(core: Core) -> bool:
        """The call never waits for Python, so it must be short."""
        model = core.model.source
        is_native = model.derivatives.tape is not None and core.linear.callback is None
        return is_native and core.patience >= 10 and not may_jump(model)

    def solve(self, started: float, p: Vector, earlier: Result) -> Result | None:
        core, model, scaled, point = self._core, self._model, self._core.model, self._point
        bounds = model.bounds(p)
        scaled.load(p, bounds, units_at(model, p, bounds, self._scaling or first_scaling(model, bounds)))
        point.pose(p, bounds)
        x, lam_g, lam_h, u, v = self._parts
        x[:], lam_g[:], lam_h[:], u[:], v[:] = earlier.x, earlier.lam_g, earlier.lam_h, earlier.u, earlier.v
        core.host.edges = address(scaled.edges) if scaled.has_edges else None
        if not core.calls.track(*self._arguments):
            return None
        w, count = self._w.copy(), core.host.logged
        x, lam_g, lam_h, u, v, lam_x = [w[place] for place in self._places]
        history = Stage("lm", count, "converged", tuple(core.host.log[:count])), self._verdict
        objective, violation, message = model.sign * point.values.item(0), point.state.violation, self._verdict.outcome
        fields: tuple[Any, ...] = (
            *(Status.SOLVED, x, objective, violation, "S", True, lam_x, lam_g, lam_h, u, v, count),
            *(history, message, p.copy(), "auto", time.perf_counter() - started, None, model.names, self._problem),
        )
        return Result(*fields)
