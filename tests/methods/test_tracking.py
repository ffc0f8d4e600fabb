import casadi as ca
import numpy as np
import pytest
from helpers import assert_optimality, cart

import mpec_casadi as mpec
from mpec_casadi._methods.tracking import Tracker


@pytest.fixture
def taken(monkeypatch):
    """For each warm solve that was offered to the single call, whether it was taken."""
    answers, solve = [], Tracker.solve

    def noted(*arguments):
        answers.append((result := solve(*arguments)) is not None)
        return result

    monkeypatch.setattr(Tracker, "solve", noted)
    return answers


def test_one_call_gives_what_the_general_way_does(taken):
    problem = cart(8)
    quick, general = mpec.Solver(problem), mpec.Solver(problem, max_iterations=10**6)
    last = quick.solve(p=[1, 0])
    for angle in np.linspace(0, 6, 40):
        p = [np.cos(angle), -np.sin(angle)]
        expected, last = general.solve(p=p, warm_start=last), quick.solve(p=p, warm_start=last)
        for name in ("status", "stationarity", "b_stationary", "message", "iterations", "method"):
            assert getattr(last, name) == getattr(expected, name)
        for name in ("x", "objective", "violation", "lam_x", "lam_g", "lam_h", "u", "v", "p"):
            assert getattr(last, name) == pytest.approx(getattr(expected, name), abs=1e-9)
        assert_optimality(problem, last)
    assert len(taken) == 40
    assert sum(taken) > 30


def test_it_changes_branch_and_gives_way_where_the_model_is_undefined(taken):
    x, p = ca.SX.sym("x", 2), ca.SX.sym("p")
    solver = mpec.Solver(mpec.Problem(x, p=p, f=(x[0] - p) ** 2 + (x[1] + p) ** 2 + ca.sqrt(2 + p), G=x[0], H=x[1]))
    first = solver.solve(p=1)
    kept = first.x.copy()
    assert solver.solve(p=-1, warm_start=first).x == pytest.approx([0, 1], abs=1e-9)
    assert solver.solve(p=-3, warm_start=first).status == "evaluation_error"
    assert taken[-1] is False
    assert (first.x == kept).all()
