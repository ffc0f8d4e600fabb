"""Two producers lead, and a fringe firm follows. Run this file to find their equilibrium.

The price is 24 less the total output, and unit costs are 2, 4 and 6. While the fringe produces, it answers the leaders'
total Q with (18 − Q) / 2, so that the price is 15 − Q / 2. The leaders make 10 and 6, and the fringe 1.
"""

import casadi as ca

import mpec_casadi as mpec

COSTS = {"north": 2, "south": 4}


def game() -> tuple[mpec.Problem, list[mpec.Leader]]:
    output, fringe = ca.SX.sym("output", 2), ca.SX.sym("fringe")
    price = 24 - ca.sum1(output) - fringe
    follower = mpec.Follower(fringe, f=(price - 6) * fringe, sense="max", lbx=0, name="fringe")
    market = mpec.bilevel(output, lbx=0, followers=[follower], names={"x": list(COSTS)})
    return market, [
        mpec.Leader(output[k], f=(price - cost) * output[k], sense="max", name=name)
        for k, (name, cost) in enumerate(COSTS.items())
    ]


if __name__ == "__main__":
    print(mpec.solve_leaders(*game()))
