"""The example that opens Section 5 of Guo, Lin and Ye. Its S system has an error bound with γ = 5/6, but not 1."""

import casadi as ca

import mpec_casadi as mpec


def build() -> mpec.Problem:
    x = ca.SX.sym("x", 3)
    size = ca.fabs(x[2])  # CasADi has no real powers of negative numbers
    return mpec.Problem(x=x, f=x[0] + x[1] + size ** (11 / 5), h=size ** (12 / 5), G=x[0], H=x[1], x0=5)
