import runpy

import casadi as ca
import pyomo.environ as pyo
import pytest
from helpers import MODELS
from pyomo.mpec import Complementarity, complements

import mpec_casadi as mpec
from mpec_casadi import Leader

GAME = runpy.run_path(str(MODELS / "two_leaders.py"))["game"]
x = ca.SX.sym("x", 3)


@pytest.mark.parametrize("method", ["auto", "global"])
def test_the_two_leader_market(method):
    market, leaders = GAME()
    found = mpec.solve_leaders(market, leaders, method)
    assert found.success
    assert found.x == pytest.approx([10, 6, 1], abs=1e-7)
    assert [found.value(leader.f) for leader in leaders] == pytest.approx([50, 18])
    assert all(mpec.certify(r.problem, found.x, p=r.p).b_stationary for r in found.results.values())
    assert "north: objective 50" in str(found)


def test_a_cycle_is_reported_with_its_moves():
    """One wants to match the other, who wants to differ."""
    shared = mpec.Problem(x, lbx=[-1, -1, -9], ubx=[1, 1, 9], G=x[2] - x[0], H=x[2], x0=[1, 1, 1])
    found = mpec.solve_leaders(shared, [Leader(x[0], f=-x[0] * x[1], name="a"), Leader(x[1], f=x[0] * x[1], name="b")])
    assert (found.status, found.success) == ("cycle", False)
    assert "cycle of 2 rounds" in found.message
    assert sorted((move.leader, move.x[0]) for move in found.moves) == [("a", -1), ("a", 1), ("b", -1), ("b", 1)]


def test_leaders_who_count_on_different_answers_have_not_succeeded():
    shared = mpec.Problem(x, G=0 * x[2], H=x[2], ubH=1)
    found = mpec.solve_leaders(shared, [Leader(x[0], f=x[0] ** 2 + x[2]), Leader(x[1], f=x[1] ** 2 - x[2])])
    assert found.status == "stalled"
    assert "several answers" in found.message


def test_limits():
    assert mpec.solve_leaders(*GAME(), max_rounds=2).status == "iteration_limit"
    assert mpec.solve_leaders(*GAME(), time_limit=1e-6).status == "time_limit"


def test_a_pyomo_market_whose_start_breaks_a_rivals_row():
    m = pyo.ConcreteModel()
    m.made, m.fringe = pyo.Var([1, 2], bounds=(0, None)), pyo.Var()
    price = 24 - m.made[1] - m.made[2] - m.fringe
    m.supply = Complementarity(expr=complements(m.fringe >= 0, 6 + m.fringe - price >= 0))
    m.contract = pyo.Constraint(expr=m.made[2] >= 7)
    leaders = [Leader([m.made[k]], f=(price - 2 * k) * m.made[k], sense="max") for k in (1, 2)]
    found = mpec.solve_leaders(mpec.from_pyomo(m), leaders)
    assert found.success
    assert found.value(m.made) == pytest.approx([9.5, 7])


@pytest.mark.parametrize(
    ("problem", "leaders", "cause"),
    [
        (mpec.Problem(x), [], "one or more"),
        (mpec.Problem(x, f=x[0]), [Leader(x[0], f=x[0])], "has an objective"),
        (mpec.Problem(x), [Leader(x[:2], f=x[0]), Leader(x[1], f=x[0])], r"x\[1\] belongs to both"),
        (mpec.Problem(x), [Leader(2 * x[0], f=x[0])], "not one of the variables"),
    ],
)
def test_bad_input(problem, leaders, cause):
    with pytest.raises(mpec.MpecError, match=cause):
        mpec.solve_leaders(problem, leaders)
