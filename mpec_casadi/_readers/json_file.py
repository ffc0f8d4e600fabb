"""The JSON dialects of MacMPEC and NOSBENCH, in which the functions are serialised CasADi.

Both have w0, lbw, ubw, G_fun, H_fun and optionally g_fun with lbg and ubg. MacMPEC has f_fun, lbH and ubH.
NOSBENCH has augmented_objective_fun, and its functions take parameters, whose values are p0.
"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from .._model.problem import Problem
from .._support.errors import MpecError, casadi_reason
from .._support.files import decode, parse_json, read_bytes
from .._support.inputs import Expression, numeric_vector
from .._support.quiet import quiet


def read_json(path: Path, trust: bool) -> Problem:
    data = parse_json(decode(read_bytes(path), path), path)
    objective = next(
        (key for key in ("f_fun", "augmented_objective_fun") if isinstance(data, dict) and key in data), ""
    )
    if not objective or "w0" not in data:
        raise MpecError(
            f"{path} is not a MacMPEC or NOSBENCH problem: it needs the keys w0, and f_fun or augmented_objective_fun."
        )
    if trust is not True:
        raise MpecError(
            f"{path} holds serialised CasADi functions, and loading those can run code, as loading a pickle can. "
            "If you trust the file's source, pass trust=True, or --trust on the command line."
        )
    try:
        return _problem(data, objective)
    except MpecError as error:
        raise MpecError(f"{path}: {error}") from None


def _problem(data: dict[str, Any], objective: str) -> Problem:
    x0, p0 = numeric_vector("w0", data["w0"], None), numeric_vector("p0", data.get("p0", []), None)
    x, p = ca.SX.sym("x", x0.size), ca.SX.sym("p", p0.size)
    f, g, G, H = (_expression(key, data.get(key), x, p) for key in (objective, "g_fun", "G_fun", "H_fun"))

    def bound(key: str, part: Expression, required: bool = False) -> Any:
        if part is None or not part.numel():
            return None
        if key not in data and required:
            raise MpecError(f"the key {key} is missing. Give it; Infinity or 1e20 means no bound.")
        if key not in data:
            return None
        values = numeric_vector(key, data[key], None, infinite=True)
        return numeric_vector(key, values[0] if values.size == 1 else values, part.numel(), infinite=True)

    if any(limit is not None and np.isfinite(limit).any() for limit in (bound("lbG", G), bound("ubG", G))):
        raise MpecError("lbG and ubG must be infinite: the bounds of H decide the sign of G. Move the limit into g.")
    bounds = {"lbx": bound("lbw", x, True), "ubx": bound("ubw", x, True)}
    bounds |= {key: bound(key, g, True) for key in ("lbg", "ubg")} | {key: bound(key, H) for key in ("lbH", "ubH")}
    return Problem(x, f=f, g=g, G=G, H=H, p=p, x0=x0, p0=p0, **bounds)


def _expression(key: str, text: object, x: Expression, p: Expression) -> Expression:
    if not text:
        return None
    if not isinstance(text, str):
        raise MpecError(f"{key} must be the text of a serialised CasADi function.")
    try:
        with quiet():
            function = ca.Function.deserialize(text)
            sizes = [function.numel_in(i) for i in range(function.n_in())]
            if sizes not in ([x.numel()], [x.numel(), p.numel()]) or function.n_out() != 1:
                raise MpecError(f"{key} takes inputs of sizes {sizes}, but w0 has {x.numel()} and p0 {p.numel()}.")
            return function.call([x, p][: len(sizes)])[0]
    except (RuntimeError, ValueError, NotImplementedError) as error:
        raise MpecError(
            f"CasADi cannot load {key} ({casadi_reason(error)}). It is damaged, or was saved by a newer CasADi."
        ) from None
