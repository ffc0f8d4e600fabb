import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import seeded
from pyomo.mpec import Complementarity, complements

import mpec_casadi as mpec
from mpec_casadi._methods import plan


def lcp(M, q, **parts):
    x = ca.SX.sym("x", len(q))
    return mpec.Problem(x=x, G=ca.DM(M) @ x + q, H=x, **parts)


def assert_solves(M, q):
    result = mpec.solve(lcp(M, q))
    assert result.success, result.message
    assert np.abs(np.minimum(result.x, M @ result.x + q)).max() <= 1e-6 + 1e-14 * (np.abs(M) @ np.abs(result.x)).max()


def planted(M, rng):
    """A q for which the problem has a solution, with some pairs biactive."""
    side, sizes = rng.integers(0, 3, len(M)), rng.uniform(0.1, 3, len(M))
    return sizes * (side == 0) - M @ (sizes * (side == 1))


def definite(rng, n, rank=None):
    basis = np.linalg.qr(rng.normal(size=(n, n)))[0]
    spectrum = np.logspace(0, -rng.uniform(0, 10), n) * (np.arange(n) < (rank or n))
    return basis * spectrum @ basis.T


@pytest.fixture(params=["whole", "pivoting alone"])
def either_way(request, monkeypatch):
    if request.param != "whole":
        pivot = next(row for row in plan.PLAN if row.way is plan.Way.PIVOT)
        monkeypatch.setattr(plan, "PLAN", (pivot._replace(start=plan.Start.GIVEN),))


@seeded(50)
def test_p_matrices(either_way, rng):
    n = rng.integers(1, 25)
    if rng.random() < 0.5:
        M = np.diag(rng.uniform(0.5, 2, n)) + np.triu(rng.normal(size=(n, n)), 1)
    else:
        M = definite(rng, n)
    left, right = 10 ** rng.uniform(-1, 1, (2, n))
    M = left[:, None] * M * right
    assert_solves(M, planted(M, rng) if np.linalg.cond(M) > 1e6 else rng.normal(size=n))


@seeded(20)
def test_definite_matrices_with_far_solutions(either_way, rng):
    assert_solves(definite(rng, n := rng.integers(2, 15)), rng.normal(size=n))


@seeded(50)
def test_semidefinite_matrices(either_way, rng):
    n = rng.integers(2, 25)
    skew = np.triu(rng.normal(size=(n, n)), 1) * rng.integers(2)
    M = definite(rng, n, rng.integers(1, n)) + skew - skew.T
    assert_solves(M, planted(M, rng))


@seeded(40)
def test_bimatrix_games_in_the_classical_form(either_way, rng):
    m, n = rng.integers(2, 14, 2)
    A, B = rng.integers(1, 6, (2, m, n)) if rng.random() < 0.4 else rng.uniform(1, 2, (2, m, n))
    assert_solves(np.block([[np.zeros((m, m)), A], [B.T, np.zeros((n, n))]]), -np.ones(m + n))


@seeded(40)
def test_bimatrix_games_with_equations(either_way, rng):
    m, n = rng.integers(2, 12, 2)
    A, B = rng.integers(0, 5, (2, m, n)) if rng.random() < 0.4 else rng.normal(size=(2, m, n))
    x, y, value = ca.SX.sym("x", m), ca.SX.sym("y", n), ca.SX.sym("value", 2)
    G = [value[0] - ca.DM(A) @ y, value[1] - ca.DM(B.T) @ x]
    result = mpec.solve(mpec.Problem(x=[x, y, value], G=G, H=[x, y], h=[ca.sum1(x) - 1, ca.sum1(y) - 1]))
    assert result.success
    x, y = result.x[:m], result.x[m:-2]
    assert max((A @ y).max() - x @ A @ y, (x @ B).max() - x @ B @ y) < 1e-6


@seeded(40)
def test_any_matrix_on_a_box(either_way, rng):
    n = rng.integers(1, 15)
    M, q, low = rng.normal(size=(n, n)), rng.normal(size=n), rng.normal(size=n)
    high = low + rng.uniform(0, 3, n) * (rng.random(n) < 0.9)
    result = mpec.solve(lcp(M, q, lbH=low, ubH=high))
    assert result.success
    assert result.x == pytest.approx(np.clip(result.x - M @ result.x - q, low, high), abs=1e-6)


def test_infeasible_is_earned():
    x = ca.SX.sym("x")
    rows = mpec.solve(lcp([[1, -1], [-1, 1]], [-1, -1], names={"pairs": ["corn", "oats"]}))
    sides = mpec.solve(lcp([[0, 1], [0, 1]], [-2, 1]))
    for result, words in ((rows, "rows and bounds admit no point"), (sides, "No choice of sides")):
        assert (result.status, result.proven) == ("infeasible", True)
        assert words in result.message
    failed = mpec.solve(mpec.Problem(x=x, G=2 + ca.sin(x), H=x, lbx=1, names={"pairs": ["corn"]}))
    assert (failed.status, failed.proven) == ("stalled", False)
    assert all(words in failed.message for words in ("No solution was found", "may exist", "corn"))


@pytest.mark.parametrize("solve", [mpec.solve, lambda problem: mpec.compile(problem).solve()], ids=["auto", "C"])
def test_a_false_minimum_of_the_residual_is_left(solve):
    x = ca.SX.sym("x", 2)
    result = solve(mpec.Problem(x=x, G=[(x[0] - 2) ** 2 - 4.1, x[1] - x[0]], H=x))
    assert (result.success, list(result.x)) == (True, pytest.approx([2 + 4.1**0.5] * 2))


def exchange():
    """Two traders, and no numeraire. The second good costs twice the first."""
    price, income = ca.SX.sym("price", 2), ca.SX.sym("income", 2)
    demand = ca.DM([[0.5, 0.25], [0.5, 0.75]]) @ income / price
    return mpec.Problem(x=[price, income], G=1 - demand, H=price, h=income - price)


def test_collapsed_prices_are_no_solution():
    for point in ([1e-9, 1e-9, 0, 0], [1e-9, 1e-9, 1e-9, 0.5e-9]):
        found = mpec.certify(exchange(), point)
        assert not found.feasible
        assert "numeraire" in found.message
    for solve in (mpec.Solver(exchange()).solve, mpec.compile(exchange()).solve):
        for x0 in (0, 1e-9, [1e-9, 1e-9, 0, 0], 1, 1e4):
            result = solve(x0=x0)
            assert not result.success or result.x[1] / result.x[0] == pytest.approx(2, rel=1e-4)
    assert mpec.solve(exchange()).success


def test_a_price_that_runs_away_is_no_solution():
    price = ca.SX.sym("price")
    problem = mpec.Problem(x=price, G=-3 / price**2, H=price, x0=1, names={"x": ["rent"]})
    result = mpec.solve(problem)
    assert not result.success
    assert "rent diverges" in result.message
    assert not mpec.compile(problem).solve().success


def market():
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(initialize=10, mutable=True)
    m.output, m.price = pyo.Var([1, 2], bounds=(0, 6)), pyo.Var(bounds=(0, None))
    m.profit = Complementarity(
        [1, 2], rule=lambda m, k: complements(pyo.inequality(0, m.output[k], 6), k * m.output[k] + k - m.price)
    )
    m.clears = pyo.Constraint(expr=sum(m.output.values()) == m.demand - m.price)
    return mpec.from_pyomo(m, parameters=[m.demand])


def test_the_summary_speaks_of_the_residual_and_the_pairs():
    result = mpec.solve(market(), p=20)
    assert result.x == pytest.approx([6, 4, 10])
    assert [stage.name for stage in result.history] == ["lm", "certify"]
    text = f"{result} {result!r} {result._repr_html_()}"
    assert all(words in text for words in ("residual", "1 off their bounds, 1 at the upper bound"))
    assert not any(word in text for word in ("objective", "stationar"))


def test_warm_starts_sweeps_sensitivities_and_c():
    problem, demands = market(), np.linspace(0.5, 30, 40)
    swept, compiled, warm = mpec.sweep(problem, demands[:, None]), mpec.compile(problem), None
    for demand, result in zip(demands, swept, strict=True):
        warm = compiled.solve(p=demand, warm_start=warm)
        assert (result.success, warm.success) == (True, True)
        assert warm.x == pytest.approx(result.x, abs=1e-8)
    assert np.median([result.iterations for result in swept]) <= 5
    assert mpec.solve(problem, p=20).sensitivity().dx_dp[:, 0] == pytest.approx([0, 1 / 3, 2 / 3])


def test_a_variational_inequality_takes_the_same_path():
    x = ca.SX.sym("x", 2)
    result = mpec.solve(mpec.variational_inequality(x, ca.vertcat(x[1] - 1, -x[0] - 1), g=ca.sumsqr(x) - 1))
    assert result.success
    assert "relax" not in {stage.name for stage in result.history}
