"""A Stackelberg market: a leader sets its output, knowing how three rivals will answer in Cournot competition.

The price is demand − total output. A rival produces until its marginal profit is zero, unless that lies
below zero output or above its capacity: a pair with two bounds.

At a demand of 100 the leader makes 37.5, for a profit of 703.125. The cheap rival runs at its capacity of 20,
the next makes 8.75, and the price of 33.75 keeps the dear one out.
"""

import casadi as ca

import mpec_casadi as mpec

LEADER_COST = 15.0
RIVAL_COSTS = [5.0, 25.0, 40.0]
RIVAL_CAPACITIES = [20.0, 30.0, 30.0]


def build() -> mpec.Problem:
    leader, rivals, demand = ca.SX.sym("leader"), ca.SX.sym("rivals", 3), ca.SX.sym("demand")
    price = demand - leader - ca.sum1(rivals)
    marginal_loss = ca.DM(RIVAL_COSTS) + rivals - price
    return mpec.Problem(
        x=ca.vertcat(leader, rivals),
        f=(price - LEADER_COST) * leader,
        sense="max",
        G=marginal_loss,
        H=rivals,
        ubH=RIVAL_CAPACITIES,
        lbx=0,
        p=demand,
        p0=100,
        names={"x": ["leader", "cheap rival", "middle rival", "dear rival"], "p": ["demand"]},
    )
