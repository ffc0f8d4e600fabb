"""Each row of a default sweep is as good as a plain solve, wherever warm starts would lead."""

import casadi as ca
import numpy as np
import pytest
from helpers import cart, orbit

import mpec_casadi as mpec


def plant():
    """It makes one of two products. The first earns (p − 2)² at best, and the second 1."""
    a, b, p = ca.SX.sym("a"), ca.SX.sym("b"), ca.SX.sym("p")
    return mpec.Problem([a, b], p=p, f=2 * ca.fabs(p - 2) * a - a**2 + 2 * b - b**2, sense="max", G=a, H=b)


def objectives(results):
    return np.array([result.objective for result in results])


@pytest.mark.parametrize("order", ["rising", "falling", "shuffled"])
def test_the_better_product_is_made_in_every_row(order):
    values = np.linspace(0.02, 3.98, 100)
    values = {"rising": values, "falling": values[::-1], "shuffled": np.random.default_rng(0).permutation(values)}[
        order
    ]
    np.testing.assert_allclose(objectives(mpec.sweep(plant(), values)), np.maximum((values - 2) ** 2, 1), atol=1e-7)


def test_a_grid_is_as_good_as_plain_solves():
    x, p = ca.SX.sym("x", 2), ca.SX.sym("p", 2)
    problem = mpec.Problem(x, p=p, f=ca.sumsqr(x - p), G=x[0], H=x[1])
    rows = np.array([[a, b] for a in np.linspace(0.1, 2, 12) for b in np.linspace(0.15, 2.1, 25)])
    np.testing.assert_allclose(objectives(mpec.sweep(problem, rows)), rows.min(axis=1) ** 2, atol=1e-7)


def test_following_keeps_to_one_product():
    values = np.linspace(0.02, 1.9, 400)
    followed = objectives(mpec.sweep(plant(), values, warm="follow"))
    assert followed[0] == pytest.approx(1.98**2)
    assert (followed < 1 - 1e-3).sum() > 20


def test_off_is_the_plain_solve_itself():
    problem, states = cart(3), orbit(12)
    plain = [mpec.solve(problem, p=p).x.tolist() for p in states]
    assert [result.x.tolist() for result in mpec.sweep(problem, states, warm="off")] == plain
    with pytest.raises(mpec.MpecError, match="follow"):
        mpec.sweep(problem, states, warm="folow")
