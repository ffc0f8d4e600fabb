import casadi as ca
import numpy as np
import pytest
from helpers import assert_optimality, cart, corner, every_part, example
from scipy.optimize import lsq_linear

import mpec_casadi as mpec
from mpec_casadi._backends.lm import steps
from mpec_casadi._numerics.sparse import Pattern

TOP = 1 + np.sqrt(2)


@pytest.mark.parametrize(
    ("number", "system", "iterations", "x", "uv"),
    [
        ("2.1", "M", 12, [0, 0], [0, -1]),
        ("2.2", "C", 34, [0, 0, 0, 0], [-2, -2]),
        ("2.3", "C", 17, [0, 0], [-0.72, -0.28]),
        ("2.3", "M", 22, [0, 0], [-1, 0]),
        ("2.3", "S", 21, [1, TOP], [0, -1.3536]),
        ("2.4", "S", 21, [1, TOP, 0], [0, -1.3536]),
        ("5.1", "S", 7, [0, 1], [1, 0]),
        ("5.2", "M", 42, [0, 0, 0], [0, -2]),
        ("5.3", "C", 26, [2, 0], [0, 0.5]),
        ("5.3", "M", 34, [2, 0], [0, 0.5]),
        ("5.3", "S", 12, [1, 1], [-0.5, 0]),
    ],
)
def test_algorithm_4_1_from_five(number, system, iterations, x, uv):
    result = mpec.solve(example(number), "lm_local", system=system, w0=5)
    assert result.history[0].outcome == "converged"
    assert result.iterations == pytest.approx(iterations, abs=1)  # the last step may land just beside the tolerance
    assert result.x == pytest.approx(x, abs=1e-3)
    assert [*result.u, *result.v] == pytest.approx(uv, abs=5e-3)


@pytest.mark.parametrize("system", "CM")
def test_algorithm_4_1_misses_example_2_4_and_says_so(system):
    result = mpec.solve(example("2.4"), "lm_local", system=system, w0=5)
    assert (result.status, result.iterations) == ("iteration_limit", 100)
    assert result.history[0].residuals[-1] == pytest.approx(3e-3, rel=0.5)


@pytest.mark.parametrize("method", ["lm_local", "lm"])
def test_a_system_without_solutions_is_never_solved(method):
    result = mpec.solve(example("2.1"), method, system="S", w0=5, max_iterations=5000)
    assert not result.success


def test_a_small_step_with_a_large_residual_is_stalled():
    x = ca.SX.sym("x")
    result = mpec.solve(mpec.Problem(x=x, h=x**2 + 1), "lm_local", w0=0)
    assert result.status == "stalled"
    assert "h[0] by 1" in result.message


def test_first_step_is_the_minimiser_of_eq_22():
    system = mpec.stationarity_system(example("5.3"), "M")
    w0 = np.linspace(0.1, 2, system.size)
    F, J = system.residual(w0, []).full().ravel(), system.jacobian(w0, []).full()
    root = np.sqrt(0.3 * np.linalg.norm(F) ** 1.5)
    matrix, right = np.vstack([J, root * np.eye(w0.size)]), np.r_[-F, 0 * w0]
    expected = w0 + lsq_linear(matrix, right, (system.lower - w0, np.inf), method="bvls").x
    result = mpec.solve(system.problem, "lm_local", system="M", w0=w0, eta=0.3, sigma=1.5, max_iterations=1)
    np.testing.assert_allclose(result.w, expected, atol=1e-9)


@pytest.mark.parametrize("size", [1.0, 1e-11])
@pytest.mark.parametrize("solver", ["qpoases", "pivoting", "piqp"])
def test_step_solvers_agree_with_bounded_least_squares(solver, size, monkeypatch, capfd):
    if solver == "piqp":
        monkeypatch.setattr(steps, "PIVOT_ROUNDS", 0)
    for seed in range(20):
        rng = np.random.default_rng(seed)
        J = rng.normal(size=(9, 12)) * (rng.random((9, 12)) < 0.4)
        F, low = rng.normal(size=9), np.where(rng.random(12) < 0.7, -rng.random(12) * (rng.random(12) < 0.5), -np.inf)
        high = np.where(rng.random(12) < 0.3, 0.2, np.inf)
        expected = lsq_linear(np.vstack([J, 0.1 * np.eye(12)]), np.r_[-F, np.zeros(12)], (low, high), method="bvls").x
        step = (steps.QpoasesStep if solver == "qpoases" else steps.SparseStep)(Pattern(*J.nonzero(), J.shape))
        np.testing.assert_allclose(
            step(J[J != 0], size * F, 0.01, np.zeros(12), size * low, size * high) / size, expected, atol=1e-5
        )
    assert capfd.readouterr() == ("", "")


def test_qpoases_is_not_given_nan():
    step = steps.QpoasesStep(Pattern(np.array([0]), np.array([0]), (1, 1)))
    assert np.isnan(step(np.array([np.nan]), np.ones(1), 1.0, np.zeros(1), -np.ones(1), np.ones(1))).all()


def test_the_step_solver_is_chosen_by_size():
    def chosen(n, name, reference=False, time_limit=None):
        return type(steps.choose_step(Pattern(np.arange(n), np.arange(n), (n, n)), name, reference, time_limit))

    assert chosen(5, "auto") is chosen(900, "qpoases") is chosen(900, "auto", True) is steps.QpoasesStep
    assert chosen(900, "auto") is chosen(5, "sparse") is chosen(900, "auto", True, 1.0) is steps.SparseStep


@pytest.mark.parametrize("qp_solver", ["qpoases", "sparse"])
@pytest.mark.parametrize("system", "CMS")
def test_globalised_lm_on_each_system(system, qp_solver):
    problem, solution = every_part()
    result = mpec.solve(problem, "lm", system=system, qp_solver=qp_solver, x0=solution + 0.2)
    assert result.success
    assert result.x == pytest.approx(solution, abs=1e-6)
    assert_optimality(problem, result)


def test_globalised_lm_on_a_large_system():
    problem = cart(150)
    start = mpec.solve(problem)
    result = mpec.solve(problem, "lm", system="C", p=[0.49, 0], x0=start.x)
    assert result.success
    assert_optimality(problem, result)


@pytest.mark.parametrize("options", [{"method": "lm_local"}, {"method": "lm", "system": "C"}])
def test_nan_on_the_way_shortens_the_step(options):
    x = ca.SX.sym("x")
    result = mpec.solve(mpec.Problem(x=x, h=100 * ca.log(x), x0=20), **options)
    assert result.success
    assert result.x == pytest.approx([1])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"sigma": 2.5}, r"sigma must lie in \[1, 2\]"),
        ({"eta": 0}, "eta must be a positive number"),
        ({"w0": [1, 2]}, "w0 has 2 entries but needs 7"),
        ({"w0": [1, 1, -1, 1, 1, 1, 1]}, "in the block y, lies outside W"),
        ({"system": "B"}, "system='B'"),
    ],
)
def test_bad_options(options, words):
    with pytest.raises(mpec.MpecError, match=words):
        mpec.solve(corner(), "lm_local", **options)
