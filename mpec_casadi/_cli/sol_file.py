"""The .sol file of the AMPL solver protocol. A dual is the objective's rate of change with a bound."""

from __future__ import annotations

import numpy as np

from .._model.problem import model_of
from .._model.result import Result, Status
from .._readers.nl.file import NlModel
from .._support.inputs import Vector

_CODES = {
    Status.SOLVED: 0,
    Status.INFEASIBLE: 200,
    Status.UNBOUNDED: 300,
    Status.ITERATION_LIMIT: 400,
    Status.TIME_LIMIT: 401,
    Status.STALLED: 500,
    Status.EVALUATION_ERROR: 501,
}
REAL_VARIABLE_SUFFIX = 4


def row_duals(model: NlModel, result: Result) -> Vector:
    duals = np.zeros(model.header.constraints)
    duals[model.g_rows], duals[model.pair_rows] = -result.lam_g, result.u[: len(model.pair_rows)]
    return np.nan_to_num(duals * model_of(model.problem).sign) + 0.0


def sol_text(model: NlModel, result: Result, message: str, objective: int) -> str:
    """`objective` is the number of the one that was solved for, counted from 1."""
    header, duals = model.header, row_duals(model, result)
    options, tolerance = header.options or (1, 1, 0), [] if header.tolerance is None else [header.tolerance]
    lines = [message.encode("ascii", "backslashreplace").decode(), "", "Options", len(options) + 2 * len(tolerance)]
    lines += [*options, duals.size, duals.size, header.variables, header.variables, *tolerance]
    lines += [*duals.tolist(), *(np.nan_to_num(result.x[: header.variables]) + 0.0).tolist()]
    lines.append(f"objno {objective - 1} {_CODES[result.status]}")
    for name, values in _bound_duals(model, result).items():
        if places := np.flatnonzero(values[: header.variables]).tolist():
            lines += [f"suffix {REAL_VARIABLE_SUFFIX} {len(places)} {len(name) + 1} 0 0", name]
            lines += [f"{j} {float(values[j])}" for j in places]
    return "".join(f"{line}\n" for line in lines)


def _bound_duals(model: NlModel, result: Result) -> dict[str, Vector]:
    """Under Ipopt's names, which JuMP and Pyomo read. A pair's multiplier v is that of its variable's bound."""
    pulls, bounds, x = np.nan_to_num(-result.lam_x), model_of(model.problem).bounds(result.p), result.x
    np.add.at(pulls, model.pair_columns, np.nan_to_num(result.v[: len(model.pair_columns)]))
    at_lower = np.where(bounds.lbx == bounds.ubx, pulls > 0, x - bounds.lbx < bounds.ubx - x)
    duals = model_of(model.problem).sign * pulls
    return {"ipopt_zL_out": duals * at_lower, "ipopt_zU_out": duals * (~at_lower & np.isfinite(bounds.ubx))}
