"""Second-best toll setting on a `size` by `size` grid of two-way roads.

The authority tolls a fifth of the links to minimise total travel time. Drivers reach a user equilibrium,
in link-node form: flow to a destination uses a link only if the link lies on a cheapest route to it.
Units: vehicles/h, minutes, $; the objective is in vehicle-hours per hour. Link times follow the BPR curve.

Feasible: the grid is strongly connected and link times rise with flow, so every toll has an equilibrium.
"""

import casadi as ca
import numpy as np

import mpec_casadi as mpec

SIZES = (3, 7, 14)
MINUTES_PER_DOLLAR = 4.0
MAX_TOLL = 5.0  # $


def build(size: int, seed: int = 0) -> mpec.Problem:
    rng = np.random.default_rng(seed)
    nodes = size * size
    roads = [(i, i + 1) for i in range(nodes) if (i + 1) % size] + [(i, i + size) for i in range(nodes - size)]
    ends = roads + [(j, i) for i, j in roads]
    links = len(ends)
    incidence = ca.DM(nodes, links)
    for link, (tail, head) in enumerate(ends):
        incidence[tail, link], incidence[head, link] = 1, -1
    free_time, capacity = rng.uniform(2, 6, links), rng.uniform(800, 2000, links)
    destinations = rng.choice(nodes, (size + 1) // 2, replace=False)
    tolled = rng.choice(links, links // 5, replace=False).tolist()

    toll, volume = ca.SX.sym("toll", len(tolled)), ca.SX.sym("volume", links)
    flow = ca.SX.sym("flow", links, destinations.size)
    time_to_go = ca.SX.sym("time_to_go", nodes - 1, destinations.size)  # zero at the destination itself
    time = free_time * (1 + 0.15 * (volume / capacity) ** 4)
    charge = ca.SX.zeros(links)
    charge[tolled] = MINUTES_PER_DOLLAR * toll
    rows, detours = [volume - ca.sum2(flow)], []
    for k, destination in enumerate(destinations):
        leaving = incidence[[i for i in range(nodes) if i != destination], :]
        trips = rng.uniform(0.5, 1.5, nodes - 1) * 5000 / (nodes - 1)
        rows.append(leaving @ flow[:, k] - trips)
        detours.append(time + charge - leaving.T @ time_to_go[:, k])

    x, g = ca.veccat(toll, volume, flow, time_to_go), ca.vertcat(*rows)
    return mpec.Problem(
        x=x,
        f=ca.dot(volume, time) / 60,
        h=g,
        G=ca.vertcat(*detours),
        H=ca.vec(flow),
        lbx=np.zeros(x.numel()),
        ubx=np.r_[np.full(len(tolled), MAX_TOLL), np.full(x.numel() - len(tolled), np.inf)],
        x0=np.zeros(x.numel()),
    )
