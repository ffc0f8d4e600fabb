"""Write the calls of CasADi's fixed-step integrator "rk" as the arithmetic that they are. CasADi has no C for them."""

from __future__ import annotations

import re
import struct
from functools import partial

import casadi as ca
import numpy as np

from .._model.kink_graph import KinkGraph, flat_call
from .._model.problem import Problem, model_of, rewritten
from .._support.inputs import Expression


def without_integrators(problem: Problem) -> Problem:
    """The problem itself if it has no such call, or if that cannot be done."""
    model = model_of(problem)
    function = model.derivatives.values
    plain = {hash(called): _stepped(called) for called in function.find_functions() if _is_rk(called)}
    if not any(plain.values()):
        return problem
    try:
        graph = KinkGraph(function.expand())
    except RuntimeError:
        return problem
    called = {k: hash(graph.nodes[k].which_function()) for k, code in enumerate(graph.codes) if code == ca.OP_CALL}
    calls = {k: partial(flat_call, steps, inline=True) for k, key in called.items() if (steps := plain.get(key))}
    rows: list[Expression] = ca.vertsplit(graph.replaced({}, calls)[0], [0, 1, *(1 + part.stop for part in model.rows)])
    (f, g, h, G, H), (x, p) = rows, graph.inputs
    bounds = model.bound_function.call([p]) if model.bound_function else model.given_bounds
    parts = dict(zip(model.given_bounds._fields, bounds, strict=True))
    return rewritten(problem, x=x, p=p, f=model.sign * f, g=g, h=h, G=G, H=H, **parts)


def _is_rk(function: ca.Function) -> bool:
    return function.class_name() == "RungeKutta"


def _stepped(integrator: ca.Function) -> ca.Function | None:
    """A Function that takes the integrator's own steps. None if it gives other values, as with events."""
    if not (grid := _grid(integrator)):
        return None
    times, counts = grid
    inputs: list[Expression] = integrator.sx_in()
    given = dict(zip(integrator.name_in(), inputs, strict=True))
    step, state, total = integrator.get_function("step"), given["x0"], ca.SX.zeros(integrator.size1_out("qf"))
    states, totals = [], []
    for k, count in enumerate(counts):
        length = (times[k + 1] - times[k]) / max(count, 1)
        control = given["u"][:, k] if given["u"].numel() else ca.SX(0, 1)
        for j in range(count):
            at = [times[k] + j * length, length, state, ca.SX(0, 1), given["p"], control]
            state, _, gain = step.call(list(map(ca.SX, at)), True, False)
            total = total + gain
        states.append(state)
        totals.append(total)
    found = {"xf": ca.hcat(states), "qf": ca.hcat(totals)}
    outputs = [found.get(name, ca.SX(integrator.sparsity_out(name))) for name in integrator.name_out()]
    plain = ca.Function("steps", inputs, [ca.densify(output) for output in outputs])
    rng = np.random.default_rng(0)
    point = [ca.DM(symbol.sparsity(), rng.uniform(0.1, 1, symbol.nnz())) for symbol in inputs]
    ours, theirs = (np.array(ca.veccat(*function.call(point)).nonzeros()) for function in (plain, integrator))
    return plain if ours.shape == theirs.shape and np.allclose(ours, theirs, 1e-9, 1e-12, equal_nan=True) else None


def _grid(integrator: ca.Function) -> tuple[list[float], list[int]] | None:
    """The start and the output times, and the steps between them. CasADi shows these only when it serialises."""
    letters = np.frombuffer(integrator.serialize({"debug": True}).encode(), np.uint8) - ord("a")
    data = (letters[::2] | letters[1::2] << 4).tobytes()

    def numbers(key: bytes, kind: str) -> list[float] | None:
        """Each has a letter before its eight bytes, and a vector begins with its length."""
        if len(places := [found.end() for found in re.finditer(re.escape(key), data)]) != 1:
            return None
        at, count = places[0], 1
        if data[at : at + 1] == b"V":
            (count,), at = struct.unpack_from("<xxq", data, at), at + 10
        return list(struct.unpack_from("<" + f"x{kind}" * count, data, at))

    start, ends = numbers(b"Integrator::t0", "d"), numbers(b"Integrator::tout", "d")
    marks = numbers(b"FixedStepIntegrator::disc", "q")
    if not (start and ends and marks and len(marks) == len(ends) + 1) or integrator.nnz_out("adj_x0"):
        return None
    return start + ends, np.diff(marks).astype(int).tolist()
