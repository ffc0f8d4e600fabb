"""A bound, a proof and "unbounded" are claims about the user's model."""

import pickle

import casadi as ca
import numpy as np
import pytest
from helpers import corner, seeded

import mpec_casadi as mpec
from mpec_casadi._numerics import intervals

X = ca.SX.sym("x", 2)
WHOLE = {"x": X, "integer": [False, True]}
TERMS = [
    lambda t, k: ca.tanh(k * t),
    lambda t, k: 1 / (1 + ca.exp(k * (t - 1))),
    lambda t, k: ca.log(1 + ca.exp(k * (t - 2))) / k,
    lambda t, k: ca.exp(k * t) / (1 + ca.exp(k * t)),
    lambda t, k: ca.log(t + 1e-13) / 10,
    lambda t, k: 1e-11 / (t + 1e-11),
    lambda t, k: ca.sin(k * t / 10),
    lambda t, k: 1e-12 * k * t**3,
]


@seeded(25)
def test_no_sampled_point_beats_a_bound(rng):
    unit = 10.0 ** rng.integers(-4, 5, 2)
    t = X / unit
    f = sum(rng.normal() * TERMS[rng.integers(len(TERMS))](t[j], rng.uniform(5, 40)) for j in (0, 0, 1))
    f += 0.1 * rng.normal() * ca.sumsqr(t - rng.uniform(0, 5, 2))
    result = mpec.solve(mpec.Problem(X, f=f, G=X[0], H=X[1], lbx=0, ubx=5 * unit), "global", max_iterations=3000)
    line = np.r_[0, np.logspace(-14, 0, 200), np.linspace(0, 5, 2000)]
    samples = np.hstack([np.outer(axis * unit, line) for axis in np.eye(2)])
    least = ca.Function("f", [X], [f])(samples).full().min()
    assert result.bound is None or result.bound <= least + 1e-5 * max(1, abs(least))
    assert result.proven or result.why_unproven


@pytest.mark.parametrize("term", TERMS[:3], ids=["tanh", "logistic", "softplus"])
def test_steep_bounded_functions_are_written_without_large_values(term):
    f = term(X[0], 30) - 0.2 * (X[0] - 1) ** 2
    result = mpec.solve(mpec.Problem(X[0], f=f, lbx=0, ubx=5, x0=0), "global")
    assert result.proven
    assert result.objective == pytest.approx(ca.Function("f", [X[0]], [f])(np.linspace(0, 5, 5001)[None]).full().min())


@pytest.mark.parametrize(
    ("parts", "cause"),
    [
        ({"f": -X[1], "h": ca.log10(X[0]) + X[1], "lbx": [0, 0], "ubx": [1, 13], "x0": [1, 0]}, "logarithm"),
        ({"f": X[0] * X[1] + X[1], "g": ca.exp(X[0]) * (X[1] - 1), "lbx": 0, "ubx": [90, 3]}, "larger than"),
        ({"f": (X[0] - 1) ** 2, "g": X[0] - 1e-17 * X[1], "lbx": 0}, "too small"),
    ],
)
def test_a_model_beyond_scips_numbers_gets_no_bound_and_is_told_why(parts, cause):
    result = mpec.solve(mpec.Problem(**WHOLE, **parts), max_iterations=5000)
    assert (result.proven, result.bound) == (False, None)
    assert cause in result.why_unproven
    assert result.why_unproven in result.message
    assert mpec.Result.from_json(result.to_json()).why_unproven == result.why_unproven
    assert pickle.loads(pickle.dumps(result)).why_unproven == result.why_unproven


@pytest.mark.parametrize(
    "parts",
    [
        {"f": ca.exp(X[0]) - 2 * X[0] + X[1] ** 2},  # the objective keeps exp small
        {"f": X[0] - ca.log(X[0]) + X[1], "lbx": 0, "ubx": 9, "x0": 2},  # and the logarithm from 0
        {"f": X[0] * ca.log(X[0]) + X[1], "lbx": 0, "ubx": 9, "x0": 2},
        {"f": X[0] / (3 - X[0] - X[1]), "g": [X[0] + 2 * X[1] - 3, 2 * X[0] + X[1] - 3], "lbx": 0, "ubx": 3},
        {"f": ca.log(1e-12 * X[0]) ** 2 + X[1], "lbx": [1e11, 0], "ubx": [1e13, 1], "x0": [2e12, 0]},
    ],
)
def test_what_rows_and_objective_keep_in_range_is_still_proven(parts):
    assert mpec.solve(mpec.Problem(X, **parts), "global").proven


def test_a_trace_quantity_is_not_proven_infeasible():
    problem = mpec.Problem(**WHOLE, f=X[1], h=ca.log10(X[0]) + X[1], lbx=[1e-15, 11], ubx=[1, 14], x0=[1e-3, 11])
    result = mpec.solve(problem, max_iterations=5000)
    assert not (result.status == "infeasible" and result.proven)
    assert not result.success or result.objective == 11


@pytest.mark.parametrize("big", [1e12, 1e20, 1e30])
def test_scip_neither_raises_nor_prints(big, capfd):
    result = mpec.solve(mpec.Problem(**WHOLE, f=(X[0] - 5) ** 2 + 3 * X[1], g=X[0] - big * X[1], lbx=0, ubx=[10, 1]))
    assert result.bound is None or result.bound <= 3 + 1e-6
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("integer", [False, True])
def test_an_endless_branch_behind_a_local_minimum_is_found(integer):
    problem = mpec.Problem(X, f=X[0] - X[1] + 4 * ca.fmin(X[1], 3), G=X[0], H=X[1], integer=[False, integer])
    result = mpec.solve(problem, "global")
    assert (result.status, result.proven, result.bound) == ("unbounded", False, None)


@pytest.mark.parametrize("method", ["auto", "global", "scholtes"])
@pytest.mark.parametrize("far", [{"ubx": [1e13, 1]}, {"g": X[0] + X[1], "ubg": 1e13}])
def test_a_far_limit_is_not_unbounded(far, method):
    assert mpec.solve(mpec.Problem(X, f=-X[0], G=X[0], H=X[1], x0=[1, 0], **far), method).status != "unbounded"


@pytest.mark.parametrize("method", ["auto", "scholtes"])
@pytest.mark.parametrize("threshold", [0.35, 0.45])
def test_a_multiplier_that_runs_off_makes_no_objective_unbounded(threshold, method):
    x, y, multiplier = ca.vertsplit(v := ca.SX.sym("v", 3))
    pairs = {"G": [1 + 2 * multiplier * y * (x - threshold), y**2 * (threshold - x)], "H": [y, multiplier]}
    box = {"lbH": [-1, 0], "ubH": [1, np.inf], "lbx": [-1, -1, 0], "ubx": [1, 1, np.inf], "x0": [0, 1, 0]}
    result = mpec.solve(
        mpec.Problem(v, f=x**2, g=1 + 2 * x - 10 * x**2 - y, **pairs, **box), method, max_iterations=3000
    )
    assert result.status != "unbounded"


def test_iterates_that_wander_do_not_make_the_objective_improve():
    grid, s = np.arange(-3.0, 4.0), ca.SX.sym("s")
    problem = mpec.Problem([s, X], f=ca.pw_lin(s, grid, grid**2) - 2 * s + (X[0] - 1) ** 2 + X[1], G=X[0], H=X[1])
    result = mpec.solve(problem)
    assert result.status != "unbounded"
    assert "keeps improving" not in result.message
    assert mpec.solve(corner(), "global").why_unproven is None


@pytest.mark.parametrize("kind", ["exp", "log", "abs", "sin", "cos", "same", 2, 3, -1.0, -2.0, 0.5, -1.5])
@seeded(20)
def test_intervals_hold_every_value(kind, rng):
    box = tuple(np.sort(rng.normal(size=2) * 3 + rng.normal() * 3).tolist())
    points = np.linspace(*box, 101)
    with np.errstate(all="ignore"):
        values = points if kind == "same" else getattr(np, kind)(points) if isinstance(kind, str) else points**kind
    low, high = intervals.image(kind, box)
    for point, value in zip(points[np.isfinite(values)], values[np.isfinite(values)], strict=True):
        assert low - 1e-9 * abs(value) <= value <= high + 1e-9 * abs(value)
        before = intervals.preimage(kind, (value, value), box)
        assert before[0] - 1e-9 <= point <= before[1] + 1e-9
