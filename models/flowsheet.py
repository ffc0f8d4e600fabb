"""A reactor, a cooled flash drum and a recycle with a purge, in Pyomo and in SI units.

A light feed A turns into a heavy product B. The drum condenses B, and its vapour goes back, but for a purge that keeps
an inert gas from building up. The feed also has a trace of a poison, 1e-12 mol/s, beside pressures of 3e5 Pa.

The plant chooses its purge and the drum's temperature, for the most profit. The start is one pass with no recycle.
"""

import pyomo.environ as pyo

FEED = {"A": 10.0, "B": 0.0, "inert": 0.5, "poison": 1e-12}  # mol/s
BOILING = {"A": 240.0, "B": 380.0, "inert": 110.0, "poison": 300.0}  # K, at 1e5 Pa
CONVERSION, PRESSURE = 0.4, 3e5
START = {"A": 6.0, "B": 4.0, "inert": 0.5, "poison": 1e-12}
CONDENSED = {"A": 0.05, "B": 0.95, "inert": 1e-3, "poison": 0.5}  # a guess of each one's share in the liquid


def build() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel()
    m.species = pyo.Set(initialize=list(FEED))
    m.purge = pyo.Var(bounds=(0.01, 1), initialize=1)
    m.temperature = pyo.Var(bounds=(270, 340), initialize=300)
    m.effluent = pyo.Var(m.species, bounds=(0, None), initialize=START)
    m.liquid = pyo.Var(m.species, bounds=(0, None), initialize=lambda m, s: START[s] * CONDENSED[s])
    m.vapour = pyo.Var(m.species, bounds=(0, None), initialize=lambda m, s: START[s] * (1 - CONDENSED[s]))

    def inlet(s):
        return FEED[s] + (1 - m.purge) * m.vapour[s]

    @m.Constraint(m.species)
    def reactor(m, s):
        return m.effluent[s] == inlet(s) + {"A": -1, "B": 1}.get(s, 0) * CONVERSION * inlet("A")

    @m.Constraint(m.species)
    def drum(m, s):
        return m.effluent[s] == m.liquid[s] + m.vapour[s]

    @m.Constraint(m.species)
    def equilibrium(m, s):
        saturation = 1e5 * pyo.exp(10.6 * (1 - BOILING[s] / m.temperature))
        return PRESSURE * m.vapour[s] / sum(m.vapour.values()) == saturation * m.liquid[s] / sum(m.liquid.values())

    recycle, cooling = (1 - m.purge) * sum(m.vapour.values()), (340 - m.temperature) * sum(m.effluent.values())
    m.profit = pyo.Objective(expr=5 * m.liquid["B"] - 0.3 * recycle - 2e-3 * cooling, sense=pyo.maximize)
    return m
