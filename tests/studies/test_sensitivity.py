import casadi as ca
import numpy as np
import pytest
from helpers import MODELS, cart, corner, every_part, finite_differences

import mpec_casadi as mpec


def curved():
    x, p = ca.SX.sym("x", 3), ca.SX.sym("p", 3)
    f = ca.exp(p[0] * x[0]) - 3 * x[0] + (x[1] - p[1]) ** 2 + (x[2] - 2) ** 2 + p[2] ** 2
    pair = {"G": x[1] - x[0] - 4, "H": x[1], "ubH": ca.sin(p[1])}
    return mpec.Problem(x=x, f=f, g=x[0] ** 2 + x[2] ** 2, ubg=p[2], p=p, p0=[1, 0.7, 2], **pair)


def doubled():
    problem = cart(3)
    return problem.replace(h=[problem.h, 2 * problem.h])


def nearest():
    """The point of the two half-axes nearest to p."""
    problem, p = corner(), ca.SX.sym("p", 2)
    return problem.replace(f=ca.sumsqr(problem.x - p), p=p, p0=[0, 0], x0=[0, 0])


@pytest.mark.parametrize(
    "problem",
    [
        curved(),
        doubled(),
        cart(8).replace(p0=[0.05, -1]),
        every_part()[0],
        every_part(ca.MX)[0],
        mpec.read(MODELS / "stackelberg.py"),
        nearest().replace(p0=[-1, -2]),
    ],
)
def test_smooth_solutions_agree_with_finite_differences(problem):
    solver = mpec.Solver(problem, tolerance=1e-10, stationarity_tolerance=1e-10)
    result = mpec.solve(problem)

    def solution(p):
        moved = solver.solve(p, warm_start=result)
        return np.append(moved.x, moved.objective)

    found, expected = result.sensitivity(), finite_differences(solution, result.p, 1e-4)
    assert found.smooth
    np.testing.assert_allclose(np.vstack([found.dx_dp, found.gradient]), expected, atol=1e-6)
    np.testing.assert_allclose(np.append(*found.directional(-result.p)), -expected @ result.p, atol=1e-4)


@pytest.mark.parametrize(("dp", "dx"), [([2, 1], [2, 0]), ([1, 3], [0, 3]), ([-1, -1], [0, 0]), ([0, 0], [0, 0])])
def test_a_biactive_pair_gives_directional_derivatives(dp, dx):
    found = mpec.solve(nearest()).sensitivity()
    assert not found.smooth
    assert found.dx_dp is None
    assert found.gradient is None
    assert "biactive" in found.message
    np.testing.assert_allclose(found.directional(dp)[0], dx, atol=1e-6)


def test_the_objective_has_a_kink_too():
    x, p = ca.SX.sym("x", 2), ca.SX.sym("p")
    found = mpec.solve(mpec.Problem(x=x, f=x[0] + 2 * x[1], h=x[0] - x[1] - p, G=x[0], H=x[1], p=p, p0=0)).sensitivity()
    assert not found.smooth
    assert [found.directional(dp)[1] for dp in (1, -1)] == pytest.approx([1, 2])


def test_a_weakly_active_bound_and_a_flat_solution_are_named():
    x, p = ca.SX.sym("x", 2), ca.SX.sym("p")
    weak = mpec.solve(mpec.Problem(x=x, f=ca.sumsqr(x - p), lbx=[0, -1], p=p, p0=0)).sensitivity()
    assert "x[0] is active with no multiplier" in weak.message
    np.testing.assert_allclose(weak.directional(-1)[0], [0, -1], atol=1e-6)
    flat = mpec.solve(mpec.Problem(x=x, f=(x[0] + x[1] - p) ** 2, p=p, p0=1)).sensitivity()
    assert not flat.smooth
    assert "not unique" in flat.message


def test_only_a_solution_with_parameters_has_one():
    with pytest.raises(mpec.MpecError, match="no parameters"):
        mpec.solve(corner()).sensitivity()
    with pytest.raises(mpec.MpecError, match="iteration_limit"):
        mpec.solve(curved(), max_iterations=1).sensitivity()


def test_a_solver_within_another_graph():
    problem, p = curved(), ca.MX.sym("p", 3)
    x = mpec.Solver(problem).to_function()(p)
    result = mpec.solve(problem)
    value, slope = ca.Function("outer", [p], [x, ca.jacobian(x, p)])(problem.p0)
    np.testing.assert_allclose(value.full().ravel(), result.x)
    np.testing.assert_allclose(slope, result.sensitivity().dx_dp)


def test_an_outer_solver_can_fit_a_parameter():
    demand = ca.MX.sym("demand")
    leader = mpec.Solver(mpec.read(MODELS / "stackelberg.py")).to_function()(demand)[0]
    quiet = {"ipopt.print_level": 0, "ipopt.sb": "yes", "print_time": False}
    outer = ca.nlpsol("fit", "ipopt", {"x": demand, "f": (leader - 37.5) ** 2}, quiet)
    assert float(outer(x0=102)["x"]) == pytest.approx(100)


def test_the_function_is_nan_where_nothing_is_solved():
    assert np.isnan(mpec.Solver(curved()).to_function()([1, 0.7, -1]).full()).all()


P, OUTPUT = ca.SX.sym("p"), ca.SX.sym("output")


@pytest.mark.parametrize("cap", [ca.fmin(P, 2), ca.if_else(P < 2, P, 2), (P + 2 - ca.fabs(P - 2)) / 2])
@pytest.mark.parametrize(
    "parts",
    [
        lambda cap: {"f": -OUTPUT, "ubx": cap},
        lambda cap: {"f": -OUTPUT, "g": OUTPUT - cap},
        lambda cap: {"f": (OUTPUT - cap) ** 2},
        lambda cap: {"G": OUTPUT - cap, "H": OUTPUT},
    ],
    ids=["bound", "row", "objective", "pair"],
)
def test_a_kink_in_the_parameters_is_not_smooth(parts, cap):
    problem = mpec.Problem(OUTPUT, p=P, **parts(cap))
    kink = mpec.solve(problem, p=2).sensitivity()
    assert (kink.smooth, kink.dx_dp) == (False, None)
    assert [kink.directional(side)[0][0] for side in (1, -1)] == pytest.approx([0, -1], abs=1e-7)
    assert mpec.solve(problem, p=1.5).sensitivity().dx_dp[0, 0] == pytest.approx(1)


def test_a_kink_in_an_idle_bound_is_none_and_a_jump_has_no_derivative():
    assert mpec.solve(mpec.Problem(OUTPUT, p=P, p0=2, f=(OUTPUT - P / 2) ** 2, ubx=ca.fmin(P, 2))).sensitivity().smooth
    step = mpec.solve(mpec.Problem(OUTPUT, p=P, p0=2, f=-OUTPUT, ubx=ca.floor(P))).sensitivity()
    assert step.directional(1)[0] == pytest.approx([0])
    with pytest.raises(mpec.MpecError, match="jumps"):
        step.directional(-1)
