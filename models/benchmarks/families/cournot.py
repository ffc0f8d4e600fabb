"""A spatial Nash-Cournot market for cement, as a pure mixed complementarity problem.

Half as many firms as the `size` markets each run one plant, with a capacity and a rising marginal cost,
and pay freight by distance. Demand is linear. A firm ships to a market until its marginal revenue there
falls to the freight plus the value of a tonne at its gate. Units: tonnes a year (about 1e6), $/t, km.

Feasible: each profit is concave on a compact polyhedron, so a Nash equilibrium exists, with multipliers.
"""

import casadi as ca
import numpy as np

import mpec_casadi as mpec

SIZES = (12, 42, 120)
FREIGHT = 0.08  # $ per tonne and km


def build(size: int, seed: int = 0) -> mpec.Problem:
    rng = np.random.default_rng(seed)
    markets, firms = size, size // 2
    plants, towns = rng.uniform(0, 1000, (firms, 2)), rng.uniform(0, 1000, (markets, 2))
    freight = FREIGHT * np.linalg.norm(plants[:, None] - towns, axis=2)
    capacity, base_cost = rng.uniform(4e6, 12e6, firms), rng.uniform(35, 60, firms)
    choke_price, saturation = rng.uniform(150, 220, markets), rng.uniform(4e6, 12e6, markets)
    slope = choke_price / saturation

    shipment = ca.SX.sym("shipment", firms, markets)
    output, gate_value = ca.SX.sym("output", firms), ca.SX.sym("gate_value", firms)
    price = ca.SX.sym("price", markets)
    marginal_revenue = ca.repmat(price.T, firms, 1) - shipment @ ca.diag(slope)
    marginal_cost = base_cost * (1 + 0.4 * (output / capacity) ** 2)
    g = ca.vertcat(output - ca.sum2(shipment), price - choke_price + slope * ca.sum1(shipment).T)

    x, routes = ca.veccat(shipment, output, gate_value, price), firms * markets
    return mpec.Problem(
        x=x,
        h=g,
        G=ca.veccat(ca.repmat(gate_value, 1, markets) + freight - marginal_revenue, marginal_cost - gate_value),
        H=ca.veccat(shipment, output),
        lbH=np.zeros(routes + firms),
        ubH=np.r_[np.full(routes, np.inf), capacity],
        x0=np.r_[np.tile(0.8 * capacity / markets, markets), 0.8 * capacity, base_cost, choke_price / 2],
    )
