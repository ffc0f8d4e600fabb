"""Example 2.3 of Guo, Lin and Ye. The minimiser (0, 0) is M-stationary; the only S-point is the maximiser."""

import casadi as ca

import mpec_casadi as mpec


def build() -> mpec.Problem:
    x = ca.SX.sym("x", 2)
    return mpec.Problem(
        x=x,
        f=(x[0] - 1) ** 2 + (x[1] - 0.5) ** 2,
        g=[x[0] - 1, -x[1]],
        G=2 * x[0] + x[1],
        H=2 - (x[0] - 1) ** 2 - (x[1] - 1) ** 2,
        x0=5,
    )
