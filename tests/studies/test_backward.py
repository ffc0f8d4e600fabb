"""The part of the learning layers that needs no framework. `make test-learning` runs the rest."""

import subprocess
import sys
import warnings

import casadi as ca
import numpy as np
import pytest
from helpers import MODELS, cart, every_part, finite_differences

import mpec_casadi as mpec
from mpec_casadi._studies.layer import Batch
from mpec_casadi._studies.linearised import Linearised

X, P = ca.SX.sym("x", 2), ca.SX.sym("p")
MARKET = mpec.read(MODELS / "stackelberg.py")
ROOT = mpec.Problem(X, p=P, p0=1, f=-ca.sum1(X), g=ca.sumsqr(X) - P)  # it has no point for p < 0


def batch_of(problem, at_kink="warn", on_failure="raise"):
    return Batch(mpec.Solver(problem), at_kink, on_failure)


def jacobian(batch, p):
    kept = batch.forward(np.array(p, float))[1]
    return batch.backward(np.tile(kept, (batch.variables, 1)), np.eye(batch.variables))


@pytest.mark.parametrize(
    "problem",
    [
        cart(8).replace(p0=[0.05, -1]),
        every_part()[0],
        every_part(ca.MX)[0],
        MARKET,
        ROOT,
        mpec.read(MODELS / "market_costs.py"),
        mpec.Problem(X, p=P, p0=2, f=1e6 * (X[0] + 2 * X[1]), h=ca.sum1(X) - P, lbx=0),
        mpec.Problem(X, p=P, p0=2, f=ca.sumsqr(X - ca.DM([3, 0.2])) + P * ca.norm_1(X)),
    ],
    ids=["cart", "every part", "MX", "market", "disc", "equilibrium", "linear", "lasso"],
)
@pytest.mark.filterwarnings("error")
def test_gradients_agree_with_finite_differences(problem):
    batch = batch_of(problem)
    expected = finite_differences(lambda p: batch.forward(p)[0], problem.p0, 1e-3)
    np.testing.assert_allclose(jacobian(batch, problem.p0), expected, atol=1e-4)


def test_all_parameters_and_all_rows_of_a_solve_share_one_factorisation(monkeypatch):
    widths, solve = [], Linearised._solve
    monkeypatch.setattr(Linearised, "_solve", lambda *given: widths.append(given[2].shape[1]) or solve(*given))
    p = ca.SX.sym("p", 50)
    found = jacobian(batch_of(mpec.Problem(X, p=p, f=ca.sumsqr(X - ca.sum1(p)))), np.ones(50))
    np.testing.assert_allclose(found, 1)
    assert widths == [3]  # two weights, and the probe for a kink


@pytest.mark.parametrize(
    ("problem", "p", "words"),
    [
        (MARKET, 150, "biactive"),
        (mpec.Problem(X, p=P, f=ca.sumsqr(X - P), lbx=[0, -1]), 0, "active with no multiplier"),
        (mpec.Problem(X, p=P, f=ca.sumsqr(X - P), ubx=[0, 1]), 0, "active with no multiplier"),
        (mpec.Problem(X, p=P, f=ca.sumsqr(X - ca.fmax(P, 2))), 2, "kink or a jump in p"),
    ],
)
def test_at_a_kink_the_gradient_is_that_of_a_rise(problem, p, words):
    batch = batch_of(problem)
    here, above = batch.forward(np.array([[p], [p + 0.01]], float))[0]
    with pytest.warns(UserWarning, match=words):
        np.testing.assert_allclose(jacobian(batch, [p])[:, 0], (above - here) / 0.01, atol=1e-4)
    with warnings.catch_warnings(action="error"):
        assert np.isfinite(jacobian(batch_of(problem, "ignore"), [p])).all()
    with pytest.raises(mpec.MpecError, match=words):
        jacobian(batch_of(problem, "fail"), [p])
    assert np.isnan(jacobian(batch_of(problem, "fail", "nan"), [p])).all()


def test_a_failed_solve_is_an_error_or_nan_and_never_zero():
    p = np.array([[2.0], [-1.0], [np.nan]])
    with pytest.raises(mpec.MpecError, match=r"p\[1\] is not solved.*infeasible"):
        batch_of(ROOT).forward(p)
    x, kept = (batch := batch_of(ROOT, on_failure="nan")).forward(p)
    np.testing.assert_allclose(x, [[1, 1], [np.nan] * 2, [np.nan] * 2], atol=1e-6)
    np.testing.assert_allclose(batch.backward(kept, np.ones((3, 2))), [[0.5], [np.nan], [np.nan]], atol=1e-6)


def test_a_row_that_the_loss_leaves_out_adds_nothing():
    x, kept = (batch := batch_of(ROOT, on_failure="nan")).forward(np.array([[2.0], [-1.0]]))
    np.testing.assert_allclose(batch.backward(kept, np.isfinite(x) * 1.0), [[0.5], [0]], atol=1e-6)


def test_only_what_is_unique_has_a_gradient():
    batch = batch_of(mpec.Problem(X, p=P, f=(ca.sum1(X) - P) ** 2))
    kept = batch.forward(np.ones(1))[1]
    assert batch.backward(kept, np.ones(2)) == pytest.approx([1])
    with pytest.raises(mpec.MpecError, match="not unique"):
        batch.backward(kept, np.array([1.0, 0.0]))


def test_bad_arguments_are_named():
    with pytest.raises(mpec.MpecError, match="at_kink"):
        batch_of(ROOT, "zero")
    with pytest.raises(mpec.MpecError, match="parameters"):
        batch_of(mpec.Problem(X, f=ca.sumsqr(X)))
    with pytest.raises(mpec.MpecError, match=r"shape \(4, 3\)"):
        batch_of(ROOT).check_shape((4, 3))


@pytest.mark.parametrize("name", ["torch", "jax"])
def test_a_framework_is_loaded_only_for_its_layer(name):
    script = f"import sys; sys.modules[{name!r}] = None; from mpec_casadi import *; print(1); import mpec_casadi.{name}"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout == "1\n"
    assert f"the extra `{name}`" in done.stderr
