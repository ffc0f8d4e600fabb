"""Example 5.2 of Guo, Lin and Ye. The minimiser (0, 0, 0) is M-stationary but not S-stationary."""

import casadi as ca

import mpec_casadi as mpec


def build() -> mpec.Problem:
    x = ca.SX.sym("x", 3)
    return mpec.Problem(
        x=x,
        f=x[0] + x[1] - x[2],
        g=[-4 * x[0] + x[2], -4 * x[1] + x[2]],
        G=x[0],
        H=x[1],
        x0=5,
    )
