"""Contact-implicit trajectory optimisation of a planar hopper, over `size` backward Euler steps.

A body that cannot pitch and a foot are joined by a telescopic leg, driven by a thrust and a hip torque.
The body should follow a point that moves at 1 m/s, with little effort. No contact sequence is given:
ground contact and Coulomb friction (maximum dissipation) are the pairs. Units: m, s, kg, N, N m.

Feasible: the hopper can stand still, with the thrust carrying the body's weight.
"""

import casadi as ca
import numpy as np

import mpec_casadi as mpec

SIZES = (8, 70, 550)
STEP, GRAVITY, SPEED, LEG = 0.05, 9.81, 1.0, 0.5


def build(size: int, seed: int = 0) -> mpec.Problem:
    rng = np.random.default_rng(seed)
    body, foot, friction = rng.uniform(8, 12), rng.uniform(0.8, 1.2), rng.uniform(0.5, 0.9)
    mass, standing = np.array([body, body, foot, foot]), np.array([0, LEG, 0, 0])
    weight = GRAVITY * mass * [0, 1, 0, 1]

    x = ca.SX.sym("x", 14, size)
    last_q, last_v = ca.DM(standing), ca.DM.zeros(4)
    f, rows, G, H, start = ca.SX(0), [], [], [], []
    for k in range(size):
        q, v = x[:4, k], x[4:8, k]  # body x, body z, foot x, foot z
        thrust, torque, normal, forward, backward, slip = ca.vertsplit(x[8:, k])
        leg = q[:2] - q[2:]
        length = ca.norm_2(leg)
        push = thrust * leg / length + torque * ca.vertcat(leg[1], -leg[0]) / length**2
        force = ca.vertcat(push, ca.vertcat(forward - backward, normal) - push) - weight
        rows += [q - last_q - STEP * v, mass * (v - last_v) - STEP * force, length]
        G += [q[3], slip + v[2], slip - v[2], friction * normal - forward - backward]
        H += [normal, forward, backward, slip]
        target = SPEED * STEP * (k + 1)
        f += STEP * (100 * ca.sumsqr(q[:2] - np.array([target, LEG])) + 1e-4 * thrust**2 + 1e-2 * torque**2)
        # The start slides the standing pose along the target's path.
        start += [target, LEG, target, 0, SPEED, 0, SPEED, 0, body * GRAVITY, 0, weight.sum(), 0, 0, 0]
        last_q, last_v = q, v

    inf = np.inf
    return mpec.Problem(
        x=ca.vec(x),
        f=f,
        g=ca.vertcat(*rows),
        lbg=np.tile([0] * 8 + [0.3], size),
        ubg=np.tile([0] * 8 + [0.7], size),
        G=ca.vertcat(*G),
        H=ca.vertcat(*H),
        lbx=np.tile([-inf, 0.25] + [-inf] * 6 + [-200, -40] + [-inf] * 4, size),
        ubx=np.tile([inf] * 8 + [600, 40] + [inf] * 4, size),
        x0=np.array(start, dtype=float),
    )
