"""Prove that a follower is convex.

With its kinks as further variables, each part must be affine, or convex with a constant Hessian. It must also rise with
each max and fall with each min, wherever the other players' bounds let them be. The arguments of a max must be convex
in the same way, and those of a min concave.
"""

from __future__ import annotations

import casadi as ca
import numpy as np

from .._numerics.intervals import ANY, Interval, image, times
from .._numerics.ldl import is_semidefinite
from .._numerics.sparse import Pattern
from .._support.inputs import Expression, Vector
from .kink_graph import opened
from .levels import Level
from .model import Model
from .structure import has_degree, instructions_of

_UNARY: dict[int, str | float] = {ca.OP_SQ: 2.0, ca.OP_SQRT: 0.5, ca.OP_EXP: "exp", ca.OP_FABS: "abs", ca.OP_INV: -1.0}


def doubt_of(level: Level, model: Model) -> str | None:
    """Why convexity is not proved."""
    try:
        function = level.function.expand()
    except RuntimeError:
        return "its MX graph cannot be inspected"
    y, _, _, aim, inequalities, equations, _ = function.call(inputs := function.sx_in())
    if not has_degree(equations, y, 1):
        return "an equation is not affine in its variables"
    kinks = opened(ca.vertcat(aim if level.sense else 0, inequalities), y)
    signs, own = ca.DM(kinks.signs), ca.vertcat(y, kinks.z)
    lower, upper = model.box
    lower[level.places("y")], upper[level.places("y")] = level.lbx, level.ubx
    box = [
        (lower, upper),
        (np.full(model.sizes["p"], -np.inf), np.full(model.sizes["p"], np.inf)),
        (np.where(kinks.signs > 0, kinks.edges, -np.inf), np.where(kinks.signs > 0, np.inf, -kinks.edges)),
    ]
    for what, parts in (
        ("its objective", kinks.expression[0]),
        ("an inequality", kinks.expression[1:, 0]),
        ("an argument of a kink", ca.vertcat(signs * kinks.first, signs * kinks.second)),
    ):
        for part in [] if has_degree(parts, own, 1) else ca.vertsplit(parts):
            hessian = ca.triu(ca.hessian(part, own)[0])
            if not has_degree(part, own, 2) or ca.symvar(hessian):
                return f"{what} is not quadratic with a constant Hessian"
            if not is_semidefinite(Pattern.of(hessian.sparsity()), np.array(ca.evalf(hessian).nonzeros())):
                return f"{what} curves the wrong way"
        rises = ca.jacobian(parts, kinks.z) @ ca.diag(signs)
        if rises.nnz() and not _is_nonnegative(rises, [*inputs, kinks.z], box):
            return f"{what} has a kink that may bend the wrong way, as it does if its weight can be negative"
    return None


def _is_nonnegative(matrix: Expression, inputs: list[Expression], box: list[tuple[Vector, Vector]]) -> bool:
    function = ca.Function("rises", inputs, [matrix])
    ranges: list[Interval] = []
    for k, (code, sources) in enumerate(instructions_of(function)):
        arguments = [ranges[i] for i, _ in sources]
        if code == ca.OP_OUTPUT and not arguments[0][0] >= 0:
            return False
        if code == ca.OP_INPUT:
            which, entry = function.instruction_input(k)
            ranges.append((float(box[which][0][entry]), float(box[which][1][entry])))
        else:
            ranges.append((function.instruction_constant(k),) * 2 if code == ca.OP_CONST else _range(code, arguments))
    return True


def _range(code: int, arguments: list[Interval]) -> Interval:
    if code in _UNARY:
        return image(_UNARY[code], arguments[0])
    a, b = (*arguments, ANY, ANY)[:2]
    known = {
        ca.OP_ADD: (a[0] + b[0], a[1] + b[1]),
        ca.OP_SUB: (a[0] - b[1], a[1] - b[0]),
        ca.OP_NEG: (-a[1], -a[0]),
        ca.OP_TWICE: (2 * a[0], 2 * a[1]),
        ca.OP_MUL: times(a, b),
        ca.OP_DIV: times(a, image(-1.0, b)),
    }
    return known.get(code, (0.0, np.inf) if code in (ca.OP_POW, ca.OP_CONSTPOW) and a[0] >= 0 else ANY)
