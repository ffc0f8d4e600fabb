"""Solve a Pyomo model, and give the answer by the model's own components."""

from __future__ import annotations

import contextlib
import io
import math
import time
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import casadi as ca
import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.common.tee import TeeStream, capture_output
from pyomo.core.base import Objective, Suffix
from pyomo.core.staleflag import StaleFlagManager

from .._backends.ipopt_options import from_ipopt
from .._model.options import Options
from .._model.problem import origin_of
from .._readers.pyomo.entry import read_pyomo
from .._solver.solver import solve
from .._support.inputs import positive_number

CERTIFICATE = ("violation", "stationarity", "b_stationary", "message", "iterations", "proven")


class Answer:
    """Duals have Ipopt's signs in Pyomo: the objective's rate of change with the bound, in either sense.

    For a follower's constraint or variable, that is the follower's objective.
    """

    def __init__(
        self, model: Any, options: dict[str, Any], tee: Sequence[Any], timer: Any, bilevel: dict[str, Any]
    ) -> None:
        began, self.model, log = time.perf_counter(), model, io.StringIO()
        options, ignored = from_ipopt(options)
        if ignored:
            warnings.warn(ignored, stacklevel=4)
        with _timed(timer, "import"):
            imported = read_pyomo(model, (), bilevel.get("followers"), bilevel.get("duals"))
        if (limit := options.get("time_limit")) is not None:
            left = positive_number("time_limit", limit or 1e-9, infinite=True) - (time.perf_counter() - began)
            options = options | {"time_limit": max(left, 1e-9)}
        with _timed(timer, "solve"), _copied_to(log, *tee) if tee else contextlib.nullcontext():
            self.result = result = solve(imported.problem, **dict[str, Any](verbose=bool(tee)) | options)
        self.log, self.is_maximising = log.getvalue() or f"{result}\n", imported.problem.sense == "max"
        self.has_point = math.isfinite(result.violation)
        self.is_feasible = result.violation <= options.get("tolerance", Options.tolerance)
        has_objective = next(model.component_data_objects(Objective, active=True), None) is not None
        self.incumbent = result.objective if self.is_feasible and has_objective else None
        self.values = ComponentMap(zip(imported.variables, result.x.tolist(), strict=False))

        sign = 1.0 if self.is_maximising else -1.0
        pulls, signs = result.lam_x.copy(), np.full(result.x.size, sign)
        duals = dict(zip(imported.constraints, (sign * result.lam_g + 0.0).tolist(), strict=False))
        G = np.ravel(result.value(imported.problem.G)) if imported.lower_rows else np.zeros(0)
        for level, rows in zip(origin_of(imported.problem).followers, imported.lower_rows, strict=True):
            own, places = level.at(ca.DM(result.x), ca.DM(result.p)).duals.nonzeros(), level.places("y")
            duals |= {
                row: dual + 0.0 for row, dual in zip(rows, own, strict=True) if row.ctype.__name__ == "Constraint"
            }
            pulls[places] = -G[level.first_pair : level.first_pair + places.size]
            signs[places] = 1.0 if level.sense == "max" else -1.0
        costs = list(zip(imported.variables, (signs * pulls + 0.0).tolist(), pulls < 0, strict=False))
        self.suffixes = {
            "dual": ComponentMap(duals.items()),
            "rc": ComponentMap((v, cost) for v, cost, _ in costs),
            "ipopt_zL_out": ComponentMap((v, cost if low else 0.0) for v, cost, low in costs if v.has_lb()),
            "ipopt_zU_out": ComponentMap((v, 0.0 if low else cost) for v, cost, low in costs if v.has_ub()),
        }

    def load_values(self) -> None:
        StaleFlagManager.mark_all_as_stale()
        for variable, value in self.values.items():
            variable.set_value(value, skip_validation=True)
        StaleFlagManager.mark_all_as_stale(delayed=True)

    def load_suffixes(self) -> None:
        """A suffix on a Block gets the entries of that Block's components."""
        for suffix in self.model.component_objects(Suffix, active=True):
            if suffix.import_enabled():
                suffix.clear_all_values()
                block, entries = suffix.parent_block(), self.suffixes.get(suffix.local_name, ComponentMap()).items()
                suffix.update(entry for entry in entries if block is self.model or _lies_in(entry[0], block))


def _lies_in(component: Any, block: Any) -> bool:
    while component is not None and component is not block:
        component = component.parent_block()
    return component is block


@contextlib.contextmanager
def _timed(timer: Any, name: str) -> Iterator[None]:
    timer.start(name)
    try:
        yield
    finally:
        timer.stop(name)


@contextlib.contextmanager
def _copied_to(*streams: Any) -> Iterator[None]:
    with TeeStream(*streams) as tee, capture_output(tee.STDOUT):
        yield
