import casadi as ca
import numpy as np
import pytest
from helpers import MODELS, cart, corner, in_other_units, leader_over_lcp, seeded

import mpec_casadi as mpec
from mpec_casadi._model.problem import model_of
from mpec_casadi._rewrites.units import units_at

X = ca.SX.sym("x", 3)


@seeded(40)
def test_the_verdict_survives_a_change_of_units_and_order(rng):
    problem = leader_over_lcp(rng)
    changed, back = in_other_units(problem, rng, 5)
    here, there = mpec.solve(problem), mpec.solve(changed)
    assert (here.status, here.b_stationary) == (there.status, there.b_stationary) == ("solved", True)
    assert mpec.certify(problem, back(there.x)).b_stationary


@seeded(30)
def test_no_unit_makes_a_wrong_point_pass(rng):
    problem = leader_over_lcp(rng)
    changed, back = in_other_units(problem, rng, 5)
    # Feasible but not stationary, and then not feasible
    anywhere = mpec.solve(changed.replace(f=ca.sumsqr(changed.x / (changed.ubx - changed.lbx) - 0.01))).x
    assert mpec.certify(changed, anywhere).stationary == mpec.certify(problem, back(anywhere)).stationary
    assert not mpec.certify(changed, anywhere + 1e-3 * changed.ubx).feasible


@seeded(20)
def test_natural_sizes_follow_the_units(rng):
    problem = leader_over_lcp(rng)
    changed, back = in_other_units(problem, rng, 8)
    here, there = (units_at(model, model.p0, model.given_bounds).x for model in map(model_of, (problem, changed)))
    assert np.abs(np.log(back(there) / here)).max() < np.log(4)


@pytest.mark.parametrize("seed", range(4))
def test_units_hardly_change_the_work(seed):
    problem = cart(12)
    f, h, G = ca.substitute([problem.f, problem.h, problem.G], [problem.p], [ca.SX([0.3, -1])])
    problem = problem.replace(f=f, h=h, G=G, p=None, p0=None)
    changed, back = in_other_units(problem, np.random.default_rng(seed), 6)
    here, there = mpec.solve(problem), mpec.solve(changed)
    assert back(there.x) == pytest.approx(here.x, abs=1e-7)
    assert there.iterations <= 1.5 * here.iterations


@pytest.mark.parametrize("penalty", [1e4, 1e7, 1e10])
@pytest.mark.parametrize(
    "cost",
    [
        lambda penalty: penalty * X[0] + X[1] - X[2],
        lambda penalty: penalty * (X[0] + X[1]) + (X[2] - 20) ** 2 / 30,
        lambda penalty: penalty * (X[0] + 1) ** 2 + X[1] - ca.log(1 + X[2]),
    ],
)
def test_a_penalty_hides_no_slope(cost, penalty):
    problem = mpec.Problem(x=X, f=cost(penalty), lbx=0, ubx=10, G=X[0], H=X[1])
    assert mpec.certify(problem, [0, 0, 10]).b_stationary
    assert not mpec.certify(problem, [0, 0, 3]).stationary
    assert mpec.solve(problem, x0=[0, 0, 3]).x == pytest.approx([0, 0, 10])


def test_generated_c_sees_past_a_penalty():
    problem = mpec.Problem(x=X, f=1e7 * X[0] + X[1] - X[2], lbx=0, ubx=10, G=X[0], H=X[1])
    solver = mpec.compile(problem)
    warm = solver.solve()
    assert (warm.success, list(warm.x)) == (True, pytest.approx([0, 0, 10]))
    warm.x = np.array([0.0, 0.0, 3.0])
    assert solver.solve(warm_start=warm).x == pytest.approx([0, 0, 10])


@pytest.mark.parametrize("penalty", [1e4, 1e7])
def test_a_penalty_that_ties_variables_hides_no_slope_along_the_tie(penalty):
    problem = mpec.Problem(x=X, f=penalty * (X[0] - X[1]) ** 2 + (X[0] - 5) ** 2 / 10 + X[2], G=X[0], H=X[2])
    assert not mpec.certify(problem, [2, 2, 0]).stationary
    assert mpec.solve(problem).x == pytest.approx([5, 5, 0], abs=1e-5)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
@pytest.mark.parametrize("solve", [mpec.solve, lambda problem: mpec.compile(problem).solve()], ids=["auto", "C"])
def test_tiny_and_huge_variables(solve, unit):
    x = X[:2]
    problem = mpec.Problem(x=x, f=ca.sumsqr(x / unit - ca.DM([2, 1])), G=x[0], H=x[1])
    assert solve(problem).x / unit == pytest.approx([2, 0], abs=1e-7)
    assert not mpec.certify(problem, [2 * unit, unit]).feasible


@pytest.mark.parametrize("big", [1e6, 1e9, 1e15])
def test_a_bound_that_stands_for_none_changes_nothing(big):
    market = mpec.read(MODELS / "stackelberg.py")
    boxed = market.replace(lbx=np.maximum(market.lbx, -big), ubx=big)
    assert mpec.solve(boxed).x == pytest.approx(mpec.solve(market).x, abs=1e-8)
    assert mpec.solve(corner(lbx=-big, ubx=big, x0=0)).x == pytest.approx([2, 0], abs=1e-9)


@pytest.mark.parametrize(("start", "target"), [(1e-6, 1e5), (1e7, 1e-3)])
def test_an_answer_far_from_the_size_of_the_start(start, target):
    result = mpec.solve(mpec.Problem(x=X[:2], f=(ca.log(X[0] / target)) ** 2 + X[1], G=X[0], H=X[1], x0=[start, 0]))
    assert result.success
    assert result.x[0] == pytest.approx(target, rel=1e-5)


def test_a_variable_at_its_bound_is_exactly_there():
    assert list(mpec.solve(mpec.read(MODELS / "stackelberg.py")).x[3:]) == [0]
    assert list(mpec.solve(corner(ubx=[1.7, 9])).x) == [1.7, 0]


@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_sensitivities_in_any_unit(unit):
    x, p = X[:2], ca.SX.sym("p")
    problem = mpec.Problem(x=x, f=(x[0] / unit - p) ** 2 + (x[1] + 1) ** 2, G=x[0], H=x[1], p=p, p0=2)
    assert mpec.solve(problem).sensitivity().dx_dp[:, 0] / unit == pytest.approx([1, 0])
