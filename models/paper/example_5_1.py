"""Example 5.1 of Guo, Lin and Ye. The minimiser (0, 1) is S-stationary."""

import casadi as ca

import mpec_casadi as mpec


def build() -> mpec.Problem:
    x = ca.SX.sym("x", 2)
    return mpec.Problem(
        x=x,
        f=x[0] + x[1],
        g=1 - x[1] ** 2,
        G=x[0],
        H=x[1],
        x0=5,
    )
