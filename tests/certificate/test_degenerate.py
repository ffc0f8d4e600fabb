"""Points that hold only by running away or by collapsing."""

import casadi as ca
import numpy as np
import pytest

import mpec_casadi as mpec

X = ca.SX.sym("x", 3)
FADING = [1 / (1 + X[0]), ca.exp(-X[0]), 2 / ca.sqrt(1 + X[0] ** 2)]


@pytest.mark.parametrize("f", [None, (X[2] - 1) ** 2])
@pytest.mark.parametrize("limit", [0, 0.5])
@pytest.mark.parametrize("fading", FADING, ids=["quotient", "exp", "root"])
def test_a_row_that_is_met_only_at_infinity_is_not_plainly_solved(fading, limit, f):
    problem = mpec.Problem(X, f=f, h=[X[1] - limit - fading, X[2] - 1], G=limit - X[1], H=X[0])
    result = mpec.solve(problem, max_iterations=3000)
    assert not result.success or "diverges" in result.message
    far = 25 if "exp" in str(fading) else 1e11
    assert "x[0] diverges" in mpec.certify(problem, [far, limit, 1]).message


def test_generated_c_refuses_it_too():
    problem = mpec.Problem(X[:2], h=X[1] - FADING[0], G=-X[1], H=X[0])
    assert not mpec.compile(problem).solve(x0=[1e11, 0]).success


def test_a_faded_term_beside_a_determined_variable_is_fine():
    problem = mpec.Problem(X[:2], h=[X[1] - ca.exp(-X[0]), X[0] - 40])
    assert mpec.solve(problem).message == "Every row and every pair holds."
    valley = mpec.Problem(X[:2], f=X[1], h=X[1] - (X[0] - 3000) ** 4 / 1e12)
    assert mpec.certify(valley, [3000, 0]).message == "Feasible, S-stationary and B-stationary."


def economy(numeraire=False):
    """Two goods are made from labour, and each market is written in values."""
    level, price, wage = ca.SX.sym("level", 2), ca.SX.sym("price", 2), ca.SX.sym("wage")
    value = price * level
    G = ca.vertcat(ca.DM([2, 3]) * wage - price, value - ca.DM([4, 6]) * wage, 10 * wage - ca.sum1(value))
    x, names = ca.vertcat(level, price, wage), {"x": ["bread", "wine", "bread's price", "wine's price", "wage"]}
    return mpec.Problem(x, G=G, H=x, lbx=[0, 0, 0, 0, numeraire], names=names)


@pytest.mark.parametrize("point", [[0] * 5, [1, 7, 0, 0, 0], [2, 2, 1e-13, 1e-13, 0]])
def test_prices_that_are_all_zero_are_named(point):
    message = mpec.certify(economy(), point).message
    assert "bread's price, wine's price, wage are all 0" in message
    assert "numeraire" in message


def test_a_linear_exchange_collapses_too():
    shares = ca.DM([[0.2, 0.5, 0.3], [0.3, 0.2, 0.5], [0.5, 0.3, 0.2]])
    assert "numeraire" in mpec.certify(mpec.Problem(X, G=X - shares @ X, H=X), 0).message


def test_other_zeros_are_not():
    assert mpec.certify(economy(), [2, 2, 2, 3, 1]).message == "Every row and every pair holds."
    for G in (X + 1, X + ca.sin(X[[1, 2, 0]]) ** 2):
        assert mpec.solve(mpec.Problem(X, G=G, H=X)).message == "Every row and every pair holds."
    np.testing.assert_allclose(mpec.solve(economy(numeraire=True), x0=1).x[:2], 2, rtol=1e-6)
