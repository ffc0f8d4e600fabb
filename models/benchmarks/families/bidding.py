"""Strategic bidding in a nodal electricity market on a DC network, over `size` hours.

A firm that owns every fourth generator chooses hourly offer prices to maximise its profit. The market
maximises declared welfare under line limits; the KKT conditions of that linear program are the pairs.
Units: MW, $/MWh, radians; the objective is minus the profit in $.

Feasible: zero dispatch is feasible in the market's bounded LP, so it has a KKT point for constant offers.
"""

import casadi as ca
import numpy as np

import mpec_casadi as mpec

SIZES = (3, 8, 24)
PRICE_CAP = 150.0  # $/MWh
OFFER_STEP = 20.0  # $/MWh, the most that an offer may move from one hour to the next


def build(size: int, seed: int = 0) -> mpec.Problem:
    rng = np.random.default_rng(seed)
    hours, buses = size, 5 * size // 2
    ends = [(i, (i + 1) % buses) for i in range(buses)]
    ends += [(i, (i + rng.integers(2, buses // 2 + 1)) % buses) for i in range(0, buses, 2)]
    lines, owned = len(ends), list(range(0, buses, 4))
    incidence = ca.DM(lines, buses)
    for line, (i, j) in enumerate(ends):
        incidence[line, i], incidence[line, j] = 1, -1
    flow_per_angle = ca.diag(rng.uniform(500, 2000, lines)) @ incidence[:, 1:]  # bus 0 is the reference
    rating, capacity = rng.uniform(80, 250, lines), rng.uniform(150, 400, buses)
    cost, willingness = rng.uniform(20, 80, buses), rng.uniform(90, 140, buses)
    cost[owned], capacity[owned] = rng.uniform(15, 35, len(owned)), 1.5 * capacity[owned]
    load = np.outer(0.8 - 0.2 * np.cos(2 * np.pi * np.arange(hours) / hours), rng.uniform(120, 320, buses))

    offer = ca.SX.sym("offer", len(owned), hours)
    output, served, price = (ca.SX.sym(name, buses, hours) for name in ("output", "served", "price"))
    angle, congestion = ca.SX.sym("angle", buses - 1, hours), ca.SX.sym("congestion", lines, hours)
    asked = ca.SX(np.tile(cost, (hours, 1)).T)
    asked[owned, :] = offer
    flow = flow_per_angle @ angle
    balance = incidence.T @ flow - output + served
    angle_stationarity = flow_per_angle.T @ (incidence @ price + congestion)
    equalities, steps = ca.veccat(balance, angle_stationarity), ca.vec(offer[:, 1:] - offer[:, :-1])
    step_limit = np.r_[np.zeros(equalities.numel()), np.full(steps.numel(), OFFER_STEP)]

    x = ca.veccat(offer, output, served, price, angle, congestion)
    truthful, free = np.tile(cost[owned], hours), np.full(x.numel() - offer.numel(), np.inf)
    return mpec.Problem(
        x=x,
        f=-ca.dot(price[owned, :] - ca.repmat(cost[owned], 1, hours), output[owned, :]),
        g=ca.vertcat(equalities, steps),
        lbg=-step_limit,
        ubg=step_limit,
        G=ca.veccat(asked - price, price - ca.repmat(willingness, 1, hours), -congestion),
        H=ca.veccat(output, served, flow),
        lbH=np.r_[np.zeros(2 * load.size), -np.tile(rating, hours)],
        ubH=np.r_[np.tile(capacity, hours), load.ravel(), np.tile(rating, hours)],
        lbx=np.r_[truthful, -free],
        ubx=np.r_[np.full(truthful.size, PRICE_CAP), free],
        x0=np.r_[
            truthful,
            load.ravel(),
            load.ravel(),
            np.full(load.size, cost.mean()),
            np.zeros(angle.numel() + congestion.numel()),
        ],
    )
