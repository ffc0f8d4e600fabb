"""A producer chooses how much to offer, and is paid the price at which the market clears: the dual of its balance.

Rivals offer 40 at 5, 40 at 10 and 100 at 30, and the demand is 100. At a cost of 2, selling 100 at 5 earns 300,
60 at 10 earns 480, and 20 at 30 earns 560. Each is a local optimum, so solve it with method="global".
"""

import casadi as ca

import mpec_casadi as mpec


def build() -> mpec.Problem:
    offer, price, sold, rivals = ca.SX.sym("offer"), ca.SX.sym("price"), ca.SX.sym("sold"), ca.SX.sym("rivals", 3)
    market = mpec.Follower(
        [sold, rivals],
        f=2 * sold + ca.dot(ca.DM([5, 10, 30]), rivals),
        h=sold + ca.sum1(rivals) - 100,
        lbx=0,
        ubx=[offer, 40, 40, 100],
        name="market",
        names={"x": ["sold", "cheap", "middle", "dear"], "h": ["balance"]},
        duals={"balance": price},
    )
    return mpec.bilevel(
        offer, f=(price - 2) * sold, sense="max", lbx=0, ubx=100, followers=market, names={"x": ["offer"]}
    )
