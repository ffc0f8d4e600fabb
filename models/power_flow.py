"""AC power flow on five buses, in per unit, with generators that switch between PV and PQ.

A generator holds its bus at a set voltage for as long as its reactive power is within limits. At the upper limit the
voltage sags below the set point, and at the lower one it rises above. That is a pair with a range:

    least ≤ Q ≤ most   ⊥   V − set point.

The parameter scales all loads. Both generators hold their voltage at 0.6, and the second is at its limit at 1.
"""

import casadi as ca
import numpy as np

import mpec_casadi as mpec

# From, to, resistance and reactance. Bus 0 is the reference.
LINES = [
    (0, 1, 0.02, 0.08),
    (0, 3, 0.04, 0.16),
    (1, 2, 0.03, 0.12),
    (1, 3, 0.03, 0.1),
    (2, 4, 0.02, 0.09),
    (3, 4, 0.05, 0.2),
]
LOAD = np.array([0, 0.2 + 0.1j, 0.1 + 0.05j, 0.7 + 0.3j, 0.9 + 0.45j])
# For buses 1 and 2: active power, set voltage, and the limits of reactive power
POWER, SET_POINT, LEAST, MOST = np.array([[0.6, 0.5], [1.02, 1.01], [-0.5, -0.2], [1.2, 0.35]])


def build() -> mpec.Problem:
    admittance = np.zeros((5, 5), complex)
    for i, k, resistance, reactance in LINES:
        admittance[np.ix_([i, k], [i, k])] += np.array([[1, -1], [-1, 1]]) / complex(resistance, reactance)
    size, angle, reactive, load = ca.SX.sym("V", 4), ca.SX.sym("angle", 4), ca.SX.sym("Q", 2), ca.SX.sym("load")
    real, imaginary = ca.vertcat(1.03, size * ca.cos(angle)), ca.vertcat(0, size * ca.sin(angle))
    G, B = ca.DM(admittance.real), ca.DM(admittance.imag)
    current = G @ real - B @ imaginary, B @ real + G @ imaginary
    P = real * current[0] + imaginary * current[1] + load * LOAD.real - ca.vertcat(0, POWER, 0, 0)
    Q = imaginary * current[0] - real * current[1] + load * LOAD.imag - ca.vertcat(0, reactive, 0, 0)
    names = [f"{kind} {bus}" for kind, count in (("V", 4), ("angle", 4), ("Q", 2)) for bus in range(1, count + 1)]
    return mpec.Problem(
        [size, angle, reactive],
        h=[P[1:], Q[1:]],
        G=size[:2] - SET_POINT,
        H=reactive,
        lbH=LEAST,
        ubH=MOST,
        x0=[1] * 4 + [0] * 6,
        p=load,
        p0=1,
        names={"x": names, "p": ["load"]},
    )
