"""Optimal control of a membrane above an obstacle, on `size` by `size` interior points of a 1 m square.

A distributed pressure shapes the clamped, loaded membrane towards a target, part of which lies beneath
the obstacle. The membrane is clear of the obstacle or pressed on by it: that is the pair.
Units: m, Pa, N/m; the objective is the mean squared error in mm², plus a charge for the pressure.

Feasible: the five-point Laplacian is positive definite, so every pressure has exactly one deflection.
"""

import casadi as ca
import numpy as np

import mpec_casadi as mpec

SIZES = (7, 22, 60)
TENSION = 500.0  # N/m
LOAD = 200.0  # Pa, downwards
MAX_PRESSURE = 800.0  # Pa
PRESSURE_CHARGE = 1e-4  # mm² per Pa²


def build(size: int, seed: int = 0) -> mpec.Problem:
    rng = np.random.default_rng(seed)
    points, spacing = size * size, 1 / (size + 1)
    s, t = (a.ravel() for a in np.meshgrid(*2 * [spacing * np.arange(1, size + 1)]))
    second_difference = ca.sparsify(ca.DM(2 * np.eye(size) - np.eye(size, k=1) - np.eye(size, k=-1)))
    identity = ca.DM.eye(size)
    stiffness = TENSION / spacing**2 * (ca.kron(identity, second_difference) + ca.kron(second_difference, identity))
    centre = rng.uniform(0.4, 0.6, 2)
    obstacle = -0.005 - 0.04 * ((s - centre[0]) ** 2 + (t - centre[1]) ** 2)
    target = rng.uniform(0.015, 0.025) * np.sin(2 * np.pi * s) * np.sin(np.pi * t) - 0.005 * np.sin(np.pi * t)

    height, pressure = ca.SX.sym("height", points), ca.SX.sym("pressure", points)
    limit = np.r_[np.full(points, np.inf), np.full(points, MAX_PRESSURE)]
    return mpec.Problem(
        x=ca.vertcat(height, pressure),
        f=(ca.sumsqr(1000 * (height - target)) + PRESSURE_CHARGE * ca.sumsqr(pressure)) / points,
        G=stiffness @ height + LOAD - pressure,
        H=height,
        lbH=obstacle,
        lbx=-limit,
        ubx=limit,
        x0=np.zeros(2 * points),
    )
