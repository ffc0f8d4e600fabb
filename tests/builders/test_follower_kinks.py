import pickle
import runpy
import warnings

import casadi as ca
import numpy as np
import pytest
from helpers import MODELS
from scipy.optimize import minimize_scalar

import mpec_casadi as mpec

T, Y = ca.SX.sym("t"), ca.SX.sym("y")
pytestmark = pytest.mark.filterwarnings("error::mpec_casadi.ConvexityWarning")


def lasso(kind=ca.SX, lbx=0):
    weight, w = kind.sym("weight"), kind.sym("w", 3)
    follower = mpec.Follower(w, f=ca.sumsqr(w - ca.DM([4, -3, 1])) / 2 + weight * ca.norm_1(w))
    return mpec.bilevel(weight, f=ca.sumsqr(w - ca.DM([2, -1, 0])), lbx=lbx, ubx=9, followers=follower)


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
@pytest.mark.parametrize("method", ["auto", "global"])
def test_a_lasso_is_tuned(kind, method):
    result = mpec.solve(pickle.loads(pickle.dumps(lasso(kind))), method)
    assert (result.success, result.proven) == (True, method == "global")
    assert result.x[:4] == pytest.approx([2, 2, -1, 0], abs=1e-6)
    assert [check.optimal for check in mpec.check_followers(result)] == [True]


@pytest.mark.parametrize(
    "aim",
    [
        Y**2 / 2 + ca.exp(T) * ca.fmax(0, 1 - Y),
        (Y - 2 * T) ** 2 + ca.fmax(ca.fabs(Y - 1), ca.fmax(Y, 0.3)),
        (Y - T) ** 2 / 2 - ca.fmin(Y, 1 - Y**2),
        (Y - 3 * T) ** 2 / 2 + ca.fmax(Y, 0) ** 2 + T**2 / 3 * ca.fabs(Y + 0.5),
    ],
)
@pytest.mark.parametrize("t", [-1.5, -0.2, 0.1, 0.4, 2.0])
@pytest.mark.parametrize("sense", ["min", "max"])
def test_the_answer_is_the_followers_optimum(aim, t, sense):
    follower = mpec.Follower(Y, f=aim if sense == "min" else -aim, sense=sense)
    result, function = mpec.solve(mpec.bilevel(T, lbx=t, ubx=t, followers=follower)), ca.Function("f", [T, Y], [aim])
    best = minimize_scalar(lambda y: float(function(t, y)), bounds=(-9, 9), options={"xatol": 1e-10})
    assert (result.success, result.x[1]) == (True, pytest.approx(best.x, abs=1e-6))


@pytest.mark.parametrize("method", ["auto", "global"])
def test_a_kink_in_a_row(method):
    y = ca.SX.sym("y", 2)
    follower = mpec.Follower(y, f=ca.sumsqr(y - ca.DM([3, 1])), g=ca.norm_1(y) - T, ubx=9, lbx=-9)
    result = mpec.solve(mpec.bilevel(T, f=(y[0] - 1.5) ** 2 + y[1], lbx=0.5, ubx=3, followers=follower), method)
    assert (result.success, list(result.x[:3])) == (True, pytest.approx([1.5, 1.5, 0], abs=1e-5))


@pytest.mark.parametrize("aim", [Y**2 - ca.fabs(Y), Y**2 + T * ca.fabs(Y), ca.fabs(Y**2 - 1), ca.fabs(ca.fabs(Y) - 1)])
def test_a_kink_that_may_bend_the_wrong_way_is_doubted_and_checked(aim):
    with pytest.warns(mpec.ConvexityWarning):
        problem = mpec.bilevel(T, f=Y**2 + T, lbx=-1, ubx=1, followers=mpec.Follower(Y, f=aim, lbx=-2, ubx=2))
    result, function = mpec.solve(problem, "global"), ca.Function("f", [T, Y], [aim])
    assert result.success
    assert float(function(*result.x[:2])) <= function(result.x[0], np.linspace(-2, 2, 401)[None]).full().min() + 1e-5


def test_a_wider_bound_on_the_weight_ends_the_proof():
    follower = mpec.Follower(Y, f=Y**2 / 2 + T * ca.fabs(Y))
    problem = mpec.bilevel(T, f=T + 0.1 * Y**2, lbx=0, ubx=1, followers=follower)
    result = mpec.solve(problem.replace(lbx=[-1, -np.inf, 0]))
    assert (result.success, abs(result.x[1])) == (True, pytest.approx(-result.x[0], abs=2e-3))


def test_a_follower_goes_with_the_pairs_of_its_kinks():
    problem = lasso()
    with pytest.warns(UserWarning, match="no longer knows"):
        problem.replace(G=ca.vertcat(problem.G[:-1], 1))


def test_a_kink_that_is_smoothed_adds_no_variable():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for loss in (ca.fmax(0, 1 - Y) ** 2, ca.if_else(ca.fabs(Y) < 1, Y**2 / 2, ca.fabs(Y) - 0.5)):
            assert mpec.bilevel(T, followers=mpec.Follower(Y, f=loss + (Y - T) ** 2)).x0.size == 2


def test_the_example_equals_a_search_over_lassos():
    data = runpy.run_path(str(MODELS / "lasso.py"))
    (A, B), (a, b) = (
        [data[name][data[part]] for part in ("TRAINING", "VALIDATION")] for name in ("FEATURES", "TARGETS")
    )

    def error(weight):
        w, step = np.zeros(A.shape[1]), 1 / np.linalg.norm(A, 2) ** 2
        for _ in range(600):
            w -= step * A.T @ (A @ w - a)
            w -= np.clip(w, -step * weight * a.size, step * weight * a.size)
        return np.mean((B @ w - b) ** 2) / 2

    result = mpec.solve(data["build"]())
    assert result.objective == pytest.approx(error(result.value("weight")))
    assert result.objective <= min(map(error, np.linspace(0, 1, 21)))
