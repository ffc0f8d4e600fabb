"""Python and generated C call one certificate, which sees the problem and the point and nothing else."""

import casadi as ca
import numpy as np
import pytest
from helpers import cart, corner, every_part, in_other_units, leader_over_lcp, orbit, rigid_cart, seeded

import mpec_casadi as mpec

X = ca.SX.sym("x", 3)
FAR = 1e9


def rewritings(problem, point, rng):
    """The same problem near the point, with the point."""
    for unit in (1.0, 1e-6, 1e3):
        x = ca.SX.sym("x", point.size)
        parts = ca.substitute([getattr(problem, name) for name in "fghGH"], [problem.x], [x / unit])
        box = {name: getattr(problem, name) * unit for name in ("x0", "lbx", "ubx")}
        plain = problem.replace(x=x, **dict(zip("fghGH", parts, strict=True)), **box)
        others, ones = x[rng.permutation(point.size).tolist()], np.ones(point.size)
        noise = {name: part + 1e-17 * others[0] for name in "fghG" if (part := getattr(plain, name)).numel()}
        idle = {
            "g": [plain.g, x + others],
            "lbg": np.r_[plain.lbg, -np.inf * ones],
            "ubg": np.r_[plain.ubg, FAR * ones],
        }
        bounds = {"lbx": np.maximum(plain.lbx, -FAR), "ubx": np.minimum(plain.ubx, FAR)}
        for changes in ({}, {"x0": 1e6}, {"x0": 1e-9}, bounds, idle, noise):
            yield plain.replace(**changes), point * unit


@seeded(12)
def test_a_verdict_survives_rewritings_that_change_nothing_near_the_point(rng):
    problem = leader_over_lcp(rng).replace(lbx=-np.inf, ubx=np.inf)
    good = mpec.solve(problem)
    tilted = problem.replace(f=problem.f + 10 * ca.sumsqr(problem.x - good.x - rng.normal(size=good.x.size)))
    other = mpec.solve(tilted).x
    assert good.b_stationary
    for point, verdict in ((good.x, True), (other, mpec.certify(problem, other).b_stationary)):
        assert {mpec.certify(*form).b_stationary for form in rewritings(problem, point, rng)} == {verdict}


@pytest.mark.parametrize("through_a_row", [False, True])
@pytest.mark.parametrize("constant", [0, 1e4])
@pytest.mark.parametrize("unit", [1e-9, 1e-6, 1e6])
def test_a_big_m_row_hides_no_slope_of_a_small_variable(unit, constant, through_a_row):
    cost = (X[0] / unit - 3) ** 2 + constant
    aim = {"f": X[2], "h": X[2] - cost} if through_a_row else {"f": cost}
    problem = mpec.Problem(X, **aim, g=X[0] - 1e9 * X[1], lbx=[-np.inf, 1, -np.inf], ubx=[np.inf, 1, np.inf])
    assert mpec.certify(problem, [3 * unit, 1, constant]).b_stationary
    assert mpec.certify(problem, [unit, 1, constant + 4]).b_stationary is False


@pytest.mark.parametrize("solve", [mpec.solve, lambda problem: mpec.compile(problem).solve()], ids=["auto", "C"])
def test_coefficients_of_1e_minus_17_make_no_point_a_solution(solve):
    f = (X[0] - X[1] + X[2]) ** 2 + (2 * X[1] - X[2]) ** 2 + X[2] ** 2 - 8 * ca.sum1(X)
    exact = mpec.Problem(X, f=f, G=X[2] - 2, H=X[0], lbH=2, ubx=[np.inf, 0, np.inf])
    result = solve(exact.replace(G=exact.G + 1e-17 * (X[0] + X[1]), H=exact.H + 1e-17 * (X[1] + X[2])))
    assert not result.success or mpec.certify(exact, result.x).b_stationary


@pytest.mark.parametrize("offset", [0, 1e4, 1e6])
def test_a_slope_that_only_fades_is_no_error_of_x(offset):
    for f in (ca.exp(X[0] - offset), ca.exp(offset - X[0])):
        assert not mpec.certify(mpec.Problem(X[0], f=f), offset).stationary


def test_a_flat_minimum_passes_also_in_c():
    result = mpec.compile(mpec.Problem(X, f=ca.sum1((X - ca.DM([0, 1, 2])) ** 4), x0=3)).solve()
    assert (result.success, list(result.x)) == (True, pytest.approx([0, 1, 2], abs=2e-3))


def test_an_interior_point_solvers_answer_passes():
    problem = mpec.Problem(X, f=X[0] + X[1] ** 2 + (X[2] - 1) ** 2, g=X[0] * X[2], ubg=1, lbx=[0, -1, 0])
    assert mpec.certify(problem, [2e-8, -1e-8, 1 + 1e-8]).b_stationary


def test_a_short_size_hides_no_slope():
    problem = mpec.Problem(X[:2], f=X[0], h=X[0] - X[1], g=1e10 * X[1], ubg=1)
    assert not mpec.certify(problem, 0).stationary


def test_a_root_is_a_solution_from_any_start():
    result = mpec.solve(mpec.Problem(X[:2], h=[X[0] * X[1] - 0.5, X[1] - 40], x0=[1e12, 1e4]))
    assert (result.success, list(result.x)) == (True, pytest.approx([0.0125, 40]))


@pytest.mark.parametrize("problem", [every_part()[0], cart(3), rigid_cart(4), corner()])
def test_the_cores_own_verdicts_hold_in_python(problem):
    rng = np.random.default_rng(0)
    for form in [problem, *(in_other_units(problem, rng, 5)[0] for _ in range(5 * (not problem.p.numel())))]:
        result = mpec.solve(form, "lm")
        assert result.success
        assert mpec.certify(form, result.x).stationarity == result.stationarity


def test_warm_solves_agree_with_certify():
    problem, result = rigid_cart(8), None
    solver = mpec.Solver(problem)
    for p in orbit(30):
        result = solver.solve(p=p, warm_start=result)
        found = mpec.certify(problem, result.x, p=p)
        assert (result.objective, result.violation) == pytest.approx((found.objective, found.violation), abs=1e-14)
        assert result.b_stationary
        assert found.b_stationary


def test_a_warm_start_does_not_lose_to_a_better_x0():
    solver = mpec.Solver(corner())
    poor = solver.solve(x0=[0, 1], warm_start=mpec.solve(corner(ubx=[0, 5])))
    assert poor.x == pytest.approx([0, 1])
    assert solver.solve(x0=[1.9, 0], warm_start=poor).x == pytest.approx([2, 0])
