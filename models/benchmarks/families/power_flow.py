"""AC power flow with PV/PQ switching, on a meshed 230 kV network of `size` by `size` buses, from a flat start.

A generator holds its voltage set-point while its reactive power is within limits. At the upper limit the
voltage may sag, and at the lower it may rise: one ranged pair for each. Bus 0 is the slack. There is no objective.
Units: kV, radians, MW, MVAr, ohms.

Feasible: the loads, limits and set-points are read off an operating point, with some generators at a limit.
"""

import casadi as ca
import numpy as np

import mpec_casadi as mpec

SIZES = (7, 21, 59)
NOMINAL = 230.0  # kV


def build(size: int, seed: int = 0) -> mpec.Problem:
    rng = np.random.default_rng(seed)
    buses = size * size
    ends = [(i, i + 1) for i in range(buses) if (i + 1) % size]
    ends += [(i, i + size) for i in range(buses - size) if i % size == 0 or rng.random() < 0.5]
    lines = len(ends)
    tail, head = (ca.DM.triplet(range(lines), e, ca.DM.ones(lines), lines, buses) for e in zip(*ends, strict=True))
    admittance = 1 / (rng.uniform(8, 25, lines) * (rng.uniform(0.08, 0.2, lines) + 1j))
    conductance, susceptance, incidence = admittance.real, -admittance.imag, tail - head
    generators = [4 * k + int(rng.integers(1, 4)) for k in range(buses // 4)]

    voltage, angle = ca.SX.sym("voltage", buses), ca.SX.sym("angle", buses)
    reactive = ca.SX.sym("reactive", len(generators))
    P, Q = ca.SX.zeros(buses), ca.SX.zeros(buses)
    for near, far in ((tail, head), (head, tail)):
        own, cross, shift = (near @ voltage) ** 2, (near @ voltage) * (far @ voltage), (near - far) @ angle
        P += near.T @ (conductance * (own - cross * ca.cos(shift)) + susceptance * cross * ca.sin(shift))
        Q += near.T @ (susceptance * (own - cross * ca.cos(shift)) - conductance * cross * ca.sin(shift))

    # The operating point is a linearised flow for typical loads, so the exact loads come out typical too.
    load, share, regulated = rng.uniform(20, 80, buses), np.zeros(buses), np.zeros(buses)
    share[generators], regulated[[0, *generators]] = rng.uniform(0.7, 1.3, len(generators)), 1.0
    laplacian, surplus = incidence.T @ ca.diag(susceptance) @ incidence, share * load.sum() / share.sum() - load
    theta = np.r_[0, ca.solve(laplacian[1:, 1:], ca.DM(surplus[1:]), "ldl").full().ravel()] / NOMINAL**2
    support = regulated * rng.uniform(2, 5, buses) - 0.3 * load / NOMINAL
    v = NOMINAL + ca.solve(laplacian + ca.diag(regulated), ca.DM(support), "ldl").full().ravel()
    p, q = (a.full().ravel() for a in ca.Function("injections", [voltage, angle], [P, Q])(v, theta))
    made = q[generators] + 0.3 * load[generators]
    at_upper, at_lower = made > np.quantile(made, 0.75), made < np.quantile(made, 0.1)
    set_point = v[generators] + rng.uniform(0.5, 3, made.size) * (1.0 * at_upper - at_lower)
    Q[generators] -= reactive - made

    g, free = ca.vertcat((P - p)[1:], (Q - q)[1:]), np.full(buses - 1 + made.size, np.inf)
    return mpec.Problem(
        x=ca.vertcat(voltage, angle, reactive),
        h=g,
        G=voltage[generators] - set_point,
        H=reactive,
        lbH=np.where(at_lower, made, np.minimum(made, 0) - 40),
        ubH=np.where(at_upper, made, made + 60),
        lbx=np.r_[v[0], np.minimum(v[1:], 0.8 * NOMINAL), 0, -free],
        ubx=np.r_[v[0], np.maximum(v[1:], 1.2 * NOMINAL), 0, free],
        x0=np.r_[v[0], np.full(buses - 1, NOMINAL), np.zeros(buses + made.size)],
    )
