import casadi as ca
import numpy as np
import pytest
from helpers import assert_optimality, cart, corner, every_part

import mpec_casadi as mpec
from mpec_casadi._methods.literature.penalty import _Program
from mpec_casadi._methods.run import Run


def weights(result):
    return [stage.outcome.split()[-1] for stage in result.history if stage.name == "ipopt"]


def test_the_weight_grows_until_the_pairs_hold():
    problem = corner()
    result = mpec.solve(problem.replace(f=300 * problem.f), "penalty")
    assert weights(result) == ["10", "100", "1000"]
    assert result.x == pytest.approx([2, 0], abs=1e-6)


def test_without_pairs_it_is_one_run_of_ipopt():
    x = ca.SX.sym("x", 2)
    result = mpec.solve(mpec.Problem(x, f=ca.sum1(x), g=ca.sumsqr(x) - 2), "penalty")
    assert (result.x, len(weights(result))) == (pytest.approx([-1, -1]), 1)


def test_a_side_that_is_a_variable_gets_no_slack(monkeypatch):
    programs, levels = [], _Program.levels
    monkeypatch.setattr(_Program, "levels", lambda *given: programs.append(given[0]) or levels(*given))
    assert mpec.solve(cart(3), "penalty").success
    assert programs[0]._places.tolist() == [12, 13, 14, 9, 10, 11]


@pytest.mark.parametrize("problem", [every_part()[0], every_part(ca.MX)[0], corner(), cart(5).replace(p0=[0.05, -1])])
def test_its_own_multipliers_pass_without_a_linear_program(problem, monkeypatch):
    judge = Run.judge
    monkeypatch.setattr(Run, "judge", lambda run, x, y: judge(run, x, y, search=False))
    result = mpec.solve(problem, "penalty")
    assert result.success
    assert_optimality(problem, result)


def test_a_small_objective_is_scaled_up():
    problem = corner()
    result = mpec.solve(problem.replace(f=1e-9 * problem.f), "penalty")
    assert result.success
    assert result.x == pytest.approx([2, 0], abs=1e-4)


def test_one_solver_follows_bounds_that_come_and_go():
    x, p = ca.SX.sym("x"), ca.SX.sym("p")
    solver = mpec.Solver(mpec.Problem(x, p=p, G=x - 3, H=x, ubH=p), "penalty")
    assert [solver.solve(p=top).x[0] for top in (2, 1e20, 1)] == pytest.approx([2, 3, 1])


def test_a_side_against_its_variables_bound_is_not_solved():
    assert not mpec.solve(corner(ubx=[np.inf, -1]), "penalty").success
