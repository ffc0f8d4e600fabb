import casadi as ca
import numpy as np
import pytest
from helpers import MODELS, every_part, example

import mpec_casadi as mpec

w = ca.SX.sym("w", 2)
CIRCLE = ca.Function("circle", [w], [ca.sumsqr(w) - 1])
METHODS = ["lm", "lm_local"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("sigma", [1, 2])
@pytest.mark.parametrize(
    ("rows", "region", "expected"),
    [
        ([w[0] ** 2 - 4, w[1] - w[0]], {"upper": 0}, [-2, -2]),
        ([w[0] - 1, w[1] - 2, w[0] * w[1] - 2], {}, [1, 2]),
        ([ca.sumsqr(w) - 1], {"lower": [0.6, 0.8]}, [0.6, 0.8]),
        ([ca.sumsqr(w) - 25], {"A": [[4, -3]], "lba": 0, "uba": 0, "upper": 0}, [-3, -4]),
        ([ca.sumsqr(w) - 2], {"A": [[1, 1], [1, -1]], "lba": [-np.inf, 0], "uba": [-2, 0]}, [-1, -1]),
    ],
)
def test_square_or_not_on_boxes_and_polyhedra(rows, region, expected, sigma, method, capfd):
    F = ca.Function("F", [w], [ca.vcat(rows)])
    run = mpec.solve_equations(F, [-3, -1], method=method, sigma=sigma, tolerance=1e-10, **region)
    assert run.success
    assert run.w == pytest.approx(expected, abs=1e-8)
    assert (run.residual, len(run.residuals)) == (pytest.approx(float(ca.norm_2(F(run.w)))), run.iterations + 1)
    assert capfd.readouterr() == ("", "")


def test_sigma_2_is_the_step_of_kanzow_yamashita_and_fukushima():
    J, F = np.array([[6.0, 2.0]]), 9.0
    expected = np.array([3, 1]) - np.linalg.solve(J.T @ J + 0.5 * F**2 * np.eye(2), J[0] * F)
    run = mpec.solve_equations(CIRCLE, [3, 1], method="lm_local", sigma=2, eta=0.5, max_iterations=1)
    assert (run.status, run.w) == ("iteration_limit", pytest.approx(expected))


def test_mx_matrices_and_parameters():
    X, p = ca.MX.sym("X", 2, 2), ca.MX.sym("p")
    run = mpec.solve_equations(ca.Function("root", [X, p], [X @ X - p * ca.DM.eye(2)]), np.eye(2), p=9, tolerance=1e-12)
    assert run.w == pytest.approx([3, 0, 0, 3], abs=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_failures_say_why(method):
    stalled = mpec.solve_equations(CIRCLE, [3, 3], A=[1, 1], lba=4, method=method)
    assert (stalled.status, stalled.w) == ("stalled", pytest.approx([2, 2]))
    assert "error_bound" in stalled.message
    assert "error_bound" in mpec.solve(example("2.1"), method, system="S", w0=5).message
    assert mpec.solve_equations(ca.Function("F", [w], [ca.log(w)]), -1, method=method).status == "evaluation_error"
    assert mpec.solve_equations(CIRCLE, 30, method=method, time_limit=1e-9).status == "time_limit"


@pytest.mark.parametrize("kind", "CMS")
def test_affine_rows_stay_in_w(kind):
    problem, solution = every_part()
    system = mpec.stationarity_system(problem, kind, drop_slacks="affine")
    # What keeps its slack: both sides of the cubic row, the bound and the G that depend on p
    assert [system.unpack(0)[name].size for name in ("z1", "z2", "z3")] == [3, 1, 0]
    assert (system.A @ system.initial(-9) >= system.lba - 1e-8).all()
    run = mpec.solve_equations(system, system.initial(solution + 0.1), tolerance=1e-11)
    assert system.unpack(run.w)["x"] == pytest.approx(solution, abs=1e-7)


def test_lm_local_without_slacks_for_affine_rows():
    result = mpec.solve(example("5.2"), "lm_local", system="M", w0=5, drop_slacks="affine")
    assert (result.success, result.w.size) == (True, 11)
    assert result.x == pytest.approx([0, 0, 0], abs=1e-7)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"sigma": 0.5}, "sigma must lie"),
        ({"eta": -1}, "eta must be a positive"),
        ({"lower": 1, "upper": 0}, "W is empty: entry 0 of w"),
        ({"lower": 1, "A": [1, 1], "uba": 1}, "W is empty"),
        ({"A": [[1, 1], [1, 1]], "lba": [2, -9], "uba": [9, 1]}, "W is empty"),
        ({"A": [[1, 1, 1]], "uba": 1}, "needs 2 columns"),
        ({"A": [1, 1]}, "A has no bounds"),
        ({"lba": 0}, "A, which is missing"),
        ({"A": [1, 1], "uba": 1, "qp_solver": "sparse"}, "takes only a box"),
        ({"w0": [1, 2, 3]}, "w0 has 3 entries"),
        ({"F": w}, "F must be a CasADi Function"),
        ({"method": "auto"}, "method='auto'"),
        ({"verbos": True}, "no option 'verbos'"),
    ],
)
def test_bad_input(arguments, words):
    with pytest.raises(mpec.MpecError, match=words):
        mpec.solve_equations(**{"F": CIRCLE, "w0": [1, 1]} | arguments)


@pytest.mark.parametrize(
    ("gamma", "sigma", "order", "superlinear", "iterates"),
    [
        (1, 1, 2, True, True),
        (1, 2, 2, True, True),
        (5 / 6, 1, 10 / 7, True, True),
        (5 / 6, 2, 8 / 7, True, False),
        (2 / 3, 1, 1, False, False),
        (0.75, 2, 0.8, False, False),
    ],
)
def test_predicted_order(gamma, sigma, order, superlinear, iterates):
    found = mpec.predicted_order(gamma, sigma)
    assert (found.order, found.superlinear, found.iterates_converge) == (pytest.approx(order), superlinear, iterates)


def test_observed_order_and_bad_input():
    assert mpec.observed_order([10 ** -(1.5**k) for k in range(9)]) == pytest.approx(1.5)
    assert mpec.observed_order([1, 0.1]) is mpec.observed_order([1, 0.1, 0.2]) is None
    for call, words in [(lambda: mpec.predicted_order(0.4), "gamma"), (lambda: mpec.predicted_order(1, 3), "sigma")]:
        with pytest.raises(mpec.MpecError, match=words):
            call()


@pytest.mark.parametrize("sigma", [1, 2])
def test_quadratic_convergence_where_gamma_is_1(sigma):
    run = mpec.solve_equations(CIRCLE, [3, 1], method="lm_local", sigma=sigma, tolerance=1e-13)
    assert mpec.observed_order(run) == pytest.approx(2, abs=0.1)
    result = mpec.solve(example("5.1"), "lm_local", system="S", w0=5, sigma=sigma)
    assert mpec.observed_order(result) > 1.7


def test_section_5s_example_is_superlinear_only_until_its_non_lipschitz_entry_dominates():
    system = mpec.stationarity_system(mpec.read(MODELS / "paper" / "fractional_powers.py"), "S", drop_slacks=True)

    def run(x3):
        return mpec.solve_equations(
            system, system.pack(x=[0.3, 0.2, x3], alpha=1.5, beta=1.1), method="lm_local", tolerance=1e-12
        )

    assert mpec.observed_order(run(0)) > mpec.predicted_order(5 / 6).order
    assert mpec.observed_order(run(1e-9).residuals[:4]) > mpec.predicted_order(5 / 6).order
    *_, before, last = run(0.1).residuals
    assert before / last == pytest.approx(6 ** (6 / 5), rel=0.02)
