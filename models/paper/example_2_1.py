"""Example 2.1 of Guo, Lin and Ye. The minimiser (0, 0) is M-stationary but not S-stationary."""

import casadi as ca

import mpec_casadi as mpec


def build() -> mpec.Problem:
    x = ca.SX.sym("x", 2)
    return mpec.Problem(x=x, f=x[0] - 2 * x[1], g=x[1] - x[0], G=x[0], H=x[1], x0=5)
