"""Road tolls on Braess's network: which toll on the shortcut minimises the total travel time?

Six units of traffic go from A to D. Drivers take the routes that are cheapest in time plus toll (Wardrop's
equilibrium): a route carries flow only if it costs no more than any other.

With no toll, the shortcut B-C draws a third of the drivers and everyone takes 92 minutes. A toll of 13 or
more empties it, and everyone takes 83. A small charge on the toll itself picks the least such toll.
"""

import casadi as ca

import mpec_casadi as mpec

LINKS = ["AB", "AC", "BD", "CD", "BC"]
FREE_FLOW_MINUTES = [0, 50, 50, 0, 10]
MINUTES_PER_UNIT = [10, 1, 1, 10, 1]
ROUTES = ["ABD", "ACD", "ABCD"]


def build() -> mpec.Problem:
    flows, least_cost, toll = ca.SX.sym("flows", 3), ca.SX.sym("least_cost"), ca.SX.sym("toll")
    demand = ca.SX.sym("demand")
    uses = ca.DM([[link in route for route in ROUTES] for link in LINKS])
    load = uses @ flows
    minutes = ca.DM(FREE_FLOW_MINUTES) + ca.DM(MINUTES_PER_UNIT) * load
    route_costs = uses.T @ (minutes + ca.vertcat(0, 0, 0, 0, toll))
    return mpec.Problem(
        x=ca.vertcat(toll, flows, least_cost),
        f=ca.dot(load, minutes) + 0.01 * toll,
        h=ca.sum1(flows) - demand,
        G=route_costs - least_cost,
        H=flows,
        lbx=[0, 0, 0, 0, -ca.inf],
        p=demand,
        p0=6,
        names={"x": ["toll", *ROUTES, "least cost"], "h": ["demand is met"], "pairs": ROUTES, "p": ["demand"]},
    )
