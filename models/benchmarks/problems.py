"""Scalable models for the benchmarks."""

import casadi as ca
import numpy as np

import mpec_casadi as mpec


def cart(horizon: int, rigid: bool = False) -> mpec.Problem:
    """A cart that presses on a wall, from the position and speed p. It has four variables a stage."""
    q, v, push, contact = (ca.SX.sym(name, horizon) for name in ("q", "v", "push", "contact"))
    start = ca.SX.sym("start", 2)
    return mpec.Problem(
        x=[q, v, push, contact],
        f=ca.sumsqr(q + 0.2) + 0.1 * ca.sumsqr(v) + 0.1 * ca.sumsqr(push),
        h=[q - ca.vertcat(start[0], q[:-1]) - 0.1 * v, v - ca.vertcat(start[1], v[:-1]) - 0.1 * (push + contact)],
        G=q if rigid else contact / 20 + q,
        H=contact,
        p=start,
        p0=[0.5, 0],
    )


def obstacle(side: int) -> mpec.Problem:
    """Load a membrane above a flat obstacle so that it takes a wanted shape. It has two variables a grid point."""
    height, load = ca.SX.sym("height", side, side), ca.SX.sym("load", side, side)
    grid, step = np.linspace(0, 1, side + 2)[1:-1], 1 / (side + 1)
    wanted = ca.DM(0.1 * np.outer(np.sin(2 * np.pi * grid), np.sin(np.pi * grid)))
    second = (2 * ca.DM.eye(side) - ca.DM.ones(ca.Sparsity.band(side, 1) + ca.Sparsity.band(side, -1))) / step**2
    return mpec.Problem(
        x=[height, load],
        f=step**2 * (ca.sumsqr(height - wanted) + 1e-4 * ca.sumsqr(load)),
        G=second @ height + height @ second - load + 1,
        H=height,
    )
