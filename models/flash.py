"""A flash drum of benzene and toluene, in Pyomo, in which either phase may vanish.

Raoult's law holds only while both phases exist. It is relaxed by a factor, which a pair ties to the share of
vapour: the factor is 1 between the bubble and the dew point, above 1 for a liquid and below 1 for a vapour.

An even feed at 1 bar is all liquid at 350 K, 47% vapour at 368 K, and all vapour at 400 K.
"""

import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

# Antoine's equation: log10 of the vapour pressure in bar is A − B / (T + C), with T in kelvin.
ANTOINE = {"benzene": (4.018, 1203.8, -53.2), "toluene": (4.078, 1343.9, -53.8)}


def build() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel()
    m.species = pyo.Set(initialize=list(ANTOINE))
    m.temperature = pyo.Param(initialize=368, mutable=True)
    m.pressure = pyo.Param(initialize=1, mutable=True)
    m.feed = pyo.Param(m.species, initialize=0.5, mutable=True)

    m.vapour_share = pyo.Var(initialize=0.5)
    m.factor = pyo.Var(bounds=(0, None), initialize=1)
    m.liquid = pyo.Var(m.species, bounds=(0, 1), initialize=0.5)
    m.vapour = pyo.Var(m.species, bounds=(0, 1), initialize=0.5)

    @m.Constraint(m.species)
    def balance(m, s):
        return m.feed[s] == m.vapour_share * m.vapour[s] + (1 - m.vapour_share) * m.liquid[s]

    @m.Constraint(m.species)
    def equilibrium(m, s):
        A, B, C = ANTOINE[s]
        return m.vapour[s] == m.factor * 10 ** (A - B / (m.temperature + C)) / m.pressure * m.liquid[s]

    m.closure = pyo.Constraint(expr=sum(m.vapour[s] - m.liquid[s] for s in m.species) == 0)
    m.phases = Complementarity(expr=complements(pyo.inequality(0, m.vapour_share, 1), m.factor - 1))
    return m
