"""Example 2.2 of Guo, Lin and Ye. The minimiser (0, 0, 0, 0) is C-stationary but not M-stationary."""

import casadi as ca

import mpec_casadi as mpec


def build() -> mpec.Problem:
    x = ca.SX.sym("x", 4)
    return mpec.Problem(
        x=x,
        f=x[0] + x[1] - x[2] - x[3] / 2,
        g=[-6 * x[0] + x[2] + x[3], -6 * x[1] + x[2], x[3] ** 2],
        G=x[0],
        H=x[1],
        x0=5,
    )
