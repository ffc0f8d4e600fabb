"""Example 5.3 of Guo, Lin and Ye. Of five weakly stationary points, (2, 0) is the global minimiser."""

import casadi as ca

import mpec_casadi as mpec


def build() -> mpec.Problem:
    x = ca.SX.sym("x", 2)
    return mpec.Problem(
        x=x,
        f=-x[0] - x[1] / 2,
        g=x[0] + x[1] - 2,
        G=x[0] ** 2 - x[0],
        H=x[1],
        x0=5,
    )
