"""What "auto" does about saddles, edges of a domain, divergence and a good start."""

import itertools
import time

import casadi as ca
import numpy as np
import pytest
from helpers import corner, with_idle_pair

import mpec_casadi as mpec

X, V = ca.SX.sym("x"), ca.SX.sym("v", 2)


@pytest.mark.parametrize(
    ("x", "f", "parts", "least"),
    [
        (X, X**4 - X**2, {}, -0.25),
        (V, V[0] * V[1] + ca.sumsqr(V) ** 2, {}, -1 / 16),
        (X, 1e8 * ca.cos(X / 1e3), {"lbx": -4e3, "ubx": 4e3}, -1e8),
        (V, ca.sum1(3 * V - 0.1 * V**2), {"h": ca.sum1(V) - 10, "lbx": 0, "ubx": 12, "x0": 2}, 20),
        (V, V[1], {"h": ca.sumsqr(V) - 1, "x0": [0, 1]}, -1),
        (X, -(X**2), {"lbx": 0, "ubx": 2}, -4),
    ],
)
def test_a_saddle_or_maximum_is_left(x, f, parts, least):
    result = mpec.solve(with_idle_pair(x, f, **parts))
    assert (result.success, result.objective) == (True, pytest.approx(least))


def test_a_saddle_among_many_variables_and_after_a_warm_start():
    x, p = ca.SX.sym("x", 300), ca.SX.sym("p")
    solver = mpec.Solver(with_idle_pair(x, ca.sumsqr(x[1:] - 1) + x[0] ** 4 + p * x[0] ** 2, p=p))
    assert solver.solve(p=-1).objective == pytest.approx(-0.25)
    assert solver.solve(p=-1, warm_start=solver.solve(p=1)).objective == pytest.approx(-0.25)


def test_lm_local_stays_as_printed():
    assert mpec.solve(mpec.Problem(x=X, f=X**4 - X**2), "lm_local").x == [0]


@pytest.mark.parametrize("row", [ca.sumsqr(V), V[0] * V[1], V[0] ** 4 + V[1] ** 4])
def test_a_maximum_of_the_violation_is_not_infeasible(row):
    result = mpec.solve(with_idle_pair(V, ca.sumsqr(V), g=row, lbg=1))
    assert (result.success, result.value(row)) == (True, pytest.approx(1))


@pytest.mark.parametrize(
    ("f", "parts", "x"),
    [
        (ca.sqrt(V[0]) + (V[0] + 1) ** 2 + (V[1] - 2) ** 2, {"lbx": 0, "x0": 1}, [0, 2]),
        (3 * V[0] ** 1.25 + V[0] + V[1] - 2 * V[1] ** 0.5, {"lbx": 0}, [0, 1]),
        (-((V[0] ** 0.5 + 2 * V[1] ** 0.5) ** 2), {"lbx": 0, "g": ca.sum1(V) - 5}, [1, 4]),
        (ca.sum1(V * ca.log(V)), {"lbx": 0, "h": ca.sum1(V) - 1}, [0.5, 0.5]),
        ((V[0] - 1) ** 2 + V[1], {"G": V[0] + 2 * V[1] ** 0.25 + 1, "H": V[1]}, [1, 0]),
    ],
)
def test_edges_of_a_domain(f, parts, x):
    result = mpec.solve(mpec.Problem(x=V, f=f, **parts))
    assert (result.success, list(result.x)) == (True, pytest.approx(x, abs=1e-6))
    assert result.iterations <= 200


@pytest.mark.parametrize(
    ("f", "status"),
    [
        (-ca.log(X), "unbounded"),
        (-ca.sqrt(X), "unbounded"),
        (1 / X, "stalled"),
        (-ca.atan(X), "stalled"),
        (1 / ca.sqrt(X), "stalled"),
    ],
)
def test_slow_divergence_ends_by_itself(f, status):
    result = mpec.solve(with_idle_pair(X, f, lbx=0, x0=1))
    assert result.status == status
    assert status == "unbounded" or "diverge" in result.message
    assert result.iterations <= 1000


@pytest.mark.parametrize("power", [4, 6, 8])
def test_a_flat_minimum(power):
    result = mpec.solve(with_idle_pair(X, (X - 3) ** power))
    assert (result.success, result.objective) == (True, pytest.approx(0, abs=1e-12))


@pytest.mark.parametrize("method", ["auto", "lm", "compiled"])
def test_the_answer_is_never_worse_than_a_feasible_start(method):
    wells = -ca.exp(-1e4 * (X - 2) ** 2) + X**2 / 10
    for problem in (
        mpec.Problem(x=V, f=(V[0] - 1) ** 2 + 1.5 * (V[1] / 1e-3 - 1) ** 2, G=V[0], H=V[1], x0=[0, 1.1e-3]),
        mpec.Problem(x=X, f=wells, lbx=-1, ubx=2.01, x0=2.001),
        corner(f=ca.sumsqr(V - ca.DM([2, 2.1])), x=V, G=V[0], H=V[1], x0=[0, 2.1]),
    ):
        result = mpec.compile(problem).solve() if method == "compiled" else mpec.solve(problem, method)
        assert result.success
        assert result.objective <= mpec.certify(problem, problem.x0).objective + 1e-12


def test_a_point_certified_before_the_time_ran_out_is_solved(monkeypatch):
    statuses = set()
    for limit in range(1, 60):
        clock = itertools.count()
        monkeypatch.setattr(time, "perf_counter", lambda clock=clock: float(next(clock)))
        result = mpec.solve(corner(), time_limit=limit)
        assert result.success == any("B-stationary" in stage.outcome for stage in result.history)
        statuses.add(result.status)
    assert statuses == {"solved", "time_limit"}


def test_a_proof_of_infeasibility_is_told_from_a_failed_search():
    proved, seeming = mpec.solve(corner(lbx=1)), mpec.solve(mpec.Problem(x=X, f=X, g=X**2 + 1))
    assert (proved.status, proved.proven, seeming.status, seeming.proven) == ("infeasible", True, "infeasible", False)
    assert "may exist" in seeming.message
    assert mpec.Result.from_json(proved.to_json()).proven
    assert np.isfinite(proved.x).all()
