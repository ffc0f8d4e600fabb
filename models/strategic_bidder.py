"""An electricity market with one strategic bidder, as a Pyomo AbstractModel. Its data is strategic_bidder.dat.

The operator meets a price-sensitive demand from the cheapest offers. Rivals offer at their marginal cost, which
rises with output. The strategic plant chooses the price of its offer, knowing how the market will clear.

With that data it offers at 28.33, above its cost of 10, and sells 55 for a profit of 1,008.33. Hydro runs at
capacity, gas makes 16.67, and the peaker stays off.
"""

import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

model = m = pyo.AbstractModel()
m.rivals = pyo.Set()
m.base_cost = pyo.Param(m.rivals)
m.cost_slope = pyo.Param(m.rivals)
m.capacity = pyo.Param(m.rivals)
m.own_cost = pyo.Param()
m.own_capacity = pyo.Param()
m.free_demand = pyo.Param(mutable=True)
m.demand_slope = pyo.Param()

m.offer = pyo.Var(bounds=(0, 100))
m.sold = pyo.Var()
m.price = pyo.Var()
m.output = pyo.Var(m.rivals)


def clears(m):
    return m.sold + sum(m.output[r] for r in m.rivals) == m.free_demand - m.demand_slope * m.price


def dispatch(output, capacity, offer, price):
    """A plant is off if its offer is above the price, and full if below."""
    return complements(pyo.inequality(0, output, capacity), offer - price)


m.clears = pyo.Constraint(rule=clears)
m.own_dispatch = Complementarity(rule=lambda m: dispatch(m.sold, m.own_capacity, m.offer, m.price))
m.rival_dispatch = Complementarity(
    m.rivals,
    rule=lambda m, r: dispatch(m.output[r], m.capacity[r], m.base_cost[r] + m.cost_slope[r] * m.output[r], m.price),
)
m.profit = pyo.Objective(rule=lambda m: (m.price - m.own_cost) * m.sold, sense=pyo.maximize)
