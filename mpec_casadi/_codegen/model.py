"""The scaled problem's functions, as C from CasADi."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from .._model.structure import operations_in
from .._rewrites.kinks import Lifting
from .._rewrites.scaling import ScaledModel
from .._support.errors import MpecError, casadi_reason
from .._support.inputs import INFINITE_BOUND, Expression
from .._support.quiet import quiet

LOCAL_VARIABLES = 256  # a function with more intermediate values keeps them in the workspace, not on the stack

_PLAIN_CLASSES = ("SXFunction", "MXFunction", "Map", "MapSum", "Switch", "Interpolant")
# These print, or carry the user's text into the code.
_REFUSED_NODES = {
    ca.OP_PRINTME: "printme",
    ca.OP_MONITOR: "monitor",
    ca.OP_ASSERTION: "attachAssert",
    ca.OP_DUMP: "dump",
}


class ModelCode(NamedTuple):
    text: str
    work: dict[str, int]  # the lengths of CasADi's four work arrays


def check_generable(function: ca.Function) -> None:
    """Refuse what would need a library, the heap or I/O at run time."""
    remedy = "Write that part with plain CasADi operations, or use Solver."
    for part in (function, *function.find_functions()):
        if not part.class_name().endswith(_PLAIN_CLASSES):
            raise MpecError(f"The function {part.name()!r}, a {part.class_name()}, cannot be generated as C. {remedy}")
        if part.is_a("SXFunction") or part.is_a("MXFunction"):
            for code in {part.instruction_id(k) for k in range(part.n_instructions())} & _REFUSED_NODES.keys():
                raise MpecError(f"An embedded solver cannot have the problem's {_REFUSED_NODES[code]} node. Remove it.")


def model_code(model: ScaledModel, lifting: Lifting | None, name: str, in_p: bool) -> ModelCode:
    derivatives = model.source.derivatives
    kind = type(derivatives.x)
    x, p, y = (kind.sym("i", size) for size in (model.n, derivatives.p.numel(), model.m))
    user_x, scales = x * ca.DM(model.x_scale), ca.DM(model.scales)
    values, gradient, varying = derivatives.first.call([user_x, p])
    jacobian = ca.vertcat(_entries(varying), ca.DM(derivatives.constant_slopes.tolist()))
    first = [
        values * scales,
        gradient * ca.DM(model.objective_scale * model.x_scale),
        _scaled(jacobian, model.jacobian_scale),
    ]
    functions = [ca.Function(f"{name}_first", [p, x], [ca.densify(output) for output in first])]
    if model.source.has_objective and model.hessian_scale.size:
        (hessian,) = derivatives.hessian.call([user_x, p, ca.vertcat(1, y) * scales])
        functions.append(ca.Function(f"{name}_hessian", [p, x, y], [_scaled(_entries(hessian), model.hessian_scale)]))
    if model.source.bound_function is not None:
        functions.append(_bounds(model, f"{name}_bounds"))
    if lifting:
        own = kind.sym("i", lifting.variables)
        (full,) = lifting.complete.call([own * ca.DM(model.x_scale[: lifting.variables]), p])
        functions.append(ca.Function(f"{name}_complete", [p, own], [ca.densify(full / ca.DM(model.x_scale))]))
    if in_p:
        functions.append(_slopes_in_p(model, f"{name}_in_p"))
    options: dict[str, Any] = {"casadi_int": "int", "prefix": f"{name}_model", "with_export": False, "verbose": False}
    options["avoid_stack"] = max(function.sz_w() for function in functions) > LOCAL_VARIABLES
    try:
        with quiet():
            generator = ca.CodeGenerator(f"{name}_model", options)
            for function in functions:
                generator.add(function)
            text = generator.dump()
    except RuntimeError as error:
        raise _refusal(casadi_reason(error), derivatives.values) from None
    if errors := re.search(r"^\s*#error (.*)", text, re.M):  # it raises nothing for these
        raise _refusal(errors[1], derivatives.values)
    sizes = {"REAL": "sz_w", "INT": "sz_iw", "ARG": "sz_arg", "RES": "sz_res"}
    return ModelCode(text, {key: 3 + max(getattr(f, size)() for f in functions) for key, size in sizes.items()})


def _slopes_in_p(model: ScaledModel, name: str) -> ca.Function:
    """(p, w, dp) → how (∇L, c) moves along dp, and how the lower and the upper bounds of (x, c) do. All is scaled."""
    derivatives = model.source.derivatives
    kind, count = type(derivatives.x), derivatives.p.numel()
    p, w, dp = (kind.sym("i", size) for size in (count, model.n + model.m, count))
    rows = ca.DM(model.row_scale)
    y = w[model.n :, 0] * rows / model.objective_scale
    _, Wp, _, ep, lower, upper, *_ = model.source.derivatives_in_p.call([w[: model.n] * ca.DM(model.x_scale), p, y])
    scale = ca.vertcat(ca.DM(1 / model.x_scale), rows)
    slope = (Wp @ dp) * ca.DM(model.objective_scale * model.x_scale)
    moves = ca.vertcat(slope, (ep @ dp)[model.n :, 0] * rows, (lower @ dp) * scale, (upper @ dp) * scale)
    function = ca.Function(name, [p, w, dp], [ca.densify(moves)])
    return function.expand(name) if derivatives.is_scalar and not function.is_a("SXFunction") else function


def _refusal(reason: str, function: ca.Function) -> MpecError:
    if node := re.match(r"N6casadi\d+(\w+)E", reason):
        reason = f"it has no code for the node {node[1]}"
    elif any(
        ca.OP_SOLVE in operations_in(part) for part in (function, *function.find_functions()) if part.is_a("MXFunction")
    ):
        reason += ". Its linear solvers 'qr' and 'ldl' have code, so give casadi.solve one of those"
    return MpecError(f"CasADi cannot generate this problem as C: {reason}. Solver needs no C.")


def _entries(matrix: Expression) -> Expression:
    return ca.vec(matrix.nz[:]) if matrix.nnz() else type(matrix)(0, 1)


def _scaled(entries: Expression, scale: Any) -> Expression:
    return ca.densify(entries * ca.DM(scale)) if scale.size else entries


def _bounds(model: ScaledModel, name: str) -> ca.Function:
    """p → the scaled bounds of (x, c), as `Bounds.rows` and `ScaledModel.load` give them."""
    source = model.source.bound_function
    assert source is not None
    p: Expression = (source.sx_in if source.is_a("SXFunction") else source.mx_in)(0)
    bounds = [ca.if_else(ca.fabs(b) >= INFINITE_BOUND, b * np.inf, b) if b.numel() else b for b in source.call([p])]
    lbx, ubx, lbg, ubg, lbH, ubH = bounds
    zeros = ca.DM.zeros(model.source.sizes["h"])
    G_lower, G_upper = (
        (ca.if_else(ubH < np.inf, -np.inf, 0), ca.if_else(lbH > -np.inf, np.inf, 0)) if lbH.numel() else (lbH, ubH)
    )
    scale = ca.DM(np.concatenate([1 / model.x_scale, model.row_scale]))
    outputs = [ca.vertcat(lbx, lbg, zeros, G_lower, lbH), ca.vertcat(ubx, ubg, zeros, G_upper, ubH)]
    function = ca.Function(name, [p], [ca.densify(output * scale) for output in outputs])
    return function if function.find_functions() or function.is_a("SXFunction") else function.expand(name)
