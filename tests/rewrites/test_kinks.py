import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import seeded, with_idle_pair

import mpec_casadi as mpec

X, P = ca.SX.sym("x"), ca.SX.sym("p")


@pytest.mark.parametrize("method", ["auto", "lm", "scholtes", "global"])
@pytest.mark.parametrize(
    ("f", "x"),
    [
        (ca.fabs(X - 1) + X**2 / 10, 1),
        (ca.fmax(3 * (2 - X), X - 2) + X / 2, 2),
        (-ca.fmin(ca.fmin(X, 4 - X), 3), 2),
        (ca.fabs(ca.fabs(X + 3) - 1) + (X + 1.9) ** 2 / 5, -2),
    ],
)
def test_a_minimum_at_a_kink(f, x, method):
    result = mpec.solve(with_idle_pair(X, f), method)
    assert (result.success, result.b_stationary) == (True, True)
    assert result.x == pytest.approx([x, 1, 0], abs=1e-5)
    assert (result.lam_x.size, result.u.size, result.v.size) == (3, 1, 1)


@pytest.mark.parametrize("f", [X**2 - ca.fabs(X), X**2 + ca.fmin(X, -X), X**2 - ca.fmax(0, X)])
def test_a_kink_with_descent_is_left_and_never_certified(f):
    problem = with_idle_pair(X, f)
    peak = mpec.certify(problem, [0, 1, 0])
    assert (peak.stationary, peak.b_stationary, peak.direction.size) == (False, False, 3)
    assert "kink" in peak.message
    for result in (mpec.solve(problem), mpec.compile(problem).solve(x0=[0, 1, 0])):
        assert result.objective == pytest.approx(-0.25)


@seeded(30)
def test_kinks_agree_with_their_hand_lifted_twin(rng):
    n, kinks = rng.integers(1, 4, 2)
    x, up, down = ca.SX.sym("x", n), ca.SX.sym("up", kinks), ca.SX.sym("down", kinks)
    inside = ca.DM(rng.normal(size=(kinks, n))) @ x + rng.normal(size=kinks)
    smooth, weights = ca.sumsqr(x - rng.normal(size=n)), ca.DM(rng.uniform(0.2, 4, kinks))
    kinked = mpec.Problem(x=x, f=smooth + ca.dot(weights, ca.fabs(inside)), g=ca.fmax(x[0], 2 * x[-1]) - 1)
    twin = mpec.Problem(
        x=[x, up, down],
        f=smooth + ca.dot(weights, up + down),
        g=[x[0] - 1, 2 * x[-1] - 1],
        h=up - down - inside,
        G=up,
        H=down,
    )
    ours, theirs = mpec.solve(kinked), mpec.solve(twin)
    assert ours.b_stationary
    assert ours.x == pytest.approx(theirs.x[:n], abs=1e-6)
    assert mpec.certify(kinked, theirs.x[:n]).b_stationary


def test_sensitivities_warm_starts_and_c_show_only_the_users_variables():
    problem = mpec.Problem(x=X, f=(X - P) ** 2 / 2 + ca.fabs(X), p=P, p0=3)  # soft thresholding
    for solver in (mpec.Solver(problem), mpec.compile(problem)):
        result = None
        for p, x, slope in [(3, 2, 1), (0.5, 0, 0), (-4, -3, 1)]:
            result = solver.solve(p=p, warm_start=result)
            assert (result.success, result.u.size, list(result.x)) == (True, 0, [pytest.approx(x, abs=1e-9)])
            assert result.sensitivity().dx_dp == pytest.approx(np.array([[slope]]))
    edge = mpec.solve(problem, p=1).sensitivity()
    assert [edge.directional(dp)[0][0] for dp in (1, -1)] == pytest.approx([1, 0], abs=1e-6)


def test_kinks_in_mx_pyomo_and_nl(tmp_path):
    m, x = pyo.ConcreteModel(), ca.MX.sym("x")
    m.x = pyo.Var()
    m.cost = pyo.Objective(expr=abs(m.x - 1) + m.x**2 / 10)
    m.write(str(tmp_path / "kink.nl"))
    graph = mpec.Problem(x=x, f=ca.norm_1(x - 1) + x**2 / 10)
    for problem in (graph, mpec.from_pyomo(m), mpec.read(tmp_path / "kink.nl")):
        result = mpec.solve(problem)
        assert (result.b_stationary, list(result.x)) == (True, [pytest.approx(1)])


@pytest.mark.parametrize(
    ("f", "word"),
    [
        (X**2 + ca.sign(X), "sign"),
        (X**2 + ca.floor(X), "floor"),
        (X**2 + ca.if_else(X < 0, -1, 0), "if_else"),
        (ca.if_else(X > 0, -X, X**2), "if_else"),
    ],
)
def test_a_jump_is_named_and_nothing_is_claimed_there(f, word):
    problem = mpec.Problem(x=X, f=f, lbx=-0.5, ubx=1)
    found = mpec.certify(problem, 0)
    assert (found.feasible, found.stationarity, found.b_stationary) == (True, None, None)
    assert word in found.message
    for result in (mpec.solve(problem), mpec.compile(problem).solve()):
        assert not result.success or abs(result.x[0]) > 1e-6


def test_a_jump_elsewhere_does_no_harm():
    problem = mpec.Problem(x=X, f=(X - 2.5) ** 2 + ca.floor(X) / 100, x0=2.2)
    for result in (mpec.solve(problem), mpec.compile(problem).solve()):
        assert (result.success, result.x[0]) == (True, pytest.approx(2.5))
