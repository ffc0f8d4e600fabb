import casadi as ca
import numpy as np
import pytest
from helpers import MINIMISERS, MODELS, assert_optimality, cart, corner, every_part, example, random_linear

import mpec_casadi as mpec
from mpec_casadi._methods import plan, schedules, trail

GLOBAL_METHODS = ["auto", "penalty", "scholtes"]


@pytest.mark.parametrize("number", MINIMISERS)
def test_auto_reaches_the_global_minimisers_of_the_paper(number):
    problem = example(number)
    result = mpec.solve(problem, x0=5)
    assert result.success
    assert result.x == pytest.approx(MINIMISERS[number], abs=1e-5)
    assert_optimality(problem, result)


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
@pytest.mark.parametrize("method", GLOBAL_METHODS)
def test_every_kind_of_bound_row_and_pair(method, kind, capfd):
    problem, solution = every_part(kind)
    result = mpec.solve(problem, method)
    assert (result.status, result.stationarity, result.b_stationary) == ("solved", "S", True)
    assert result.x == pytest.approx(solution, abs=1e-5)
    assert_optimality(problem, result)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("method", [*GLOBAL_METHODS, "lm", "lm_local"])
@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
@pytest.mark.parametrize(
    ("parts", "solution"),
    [
        (lambda x: {}, [1.5]),
        (lambda x: {"f": (x - 1) ** 2}, [1]),
        (lambda x: {"f": (x - 3) ** 2, "g": x - 2}, [2]),
        (lambda x: {"h": x**3 - 8}, [2]),
        (lambda x: {"G": x - 1, "H": x}, [1]),
        (lambda x: {"G": x - 3, "H": x, "ubH": 2}, [2]),
        (lambda x: {"G": x - 5, "H": x, "lbH": 1, "ubH": 1}, [1]),
        (lambda x: {"f": x, "lbx": 2, "ubx": 2}, [2]),
    ],
)
def test_any_part_may_be_absent(parts, solution, kind, method):
    x = kind.sym("x")
    result = mpec.solve(mpec.Problem(x=x, x0=1.5, **parts(x)), method)
    assert result.success
    assert result.x == pytest.approx(solution, abs=1e-5)


@pytest.mark.parametrize("method", [*GLOBAL_METHODS, "lm", "lm_local"])
def test_mx_that_cannot_be_expanded(method):
    x = ca.MX.sym("x", 2)
    knots = np.linspace(-1, 4, 8)
    table = ca.interpolant("table", "bspline", [knots], (knots - 2) ** 2)
    halves = ca.solve(ca.MX(2 * np.eye(2)), x, "qr")
    problem = mpec.Problem(x=x, f=table(x[0]) + (x[1] - 1) ** 2, G=halves[0], H=halves[1], x0=[1.8, 0.1])
    result = mpec.solve(problem, method)
    assert result.success
    assert result.x == pytest.approx([2, 0], abs=1e-5)


@pytest.mark.parametrize("seed", range(40))
def test_random_degenerate_problems_end_b_stationary(seed):
    problem = random_linear(seed, quadratic=True)[0]
    result = mpec.solve(problem, x0=1)
    assert result.success
    assert result.b_stationary
    assert_optimality(problem, result)


@pytest.mark.parametrize("factor", [1e-4, 1e4])
@pytest.mark.parametrize("part", ["f", "h", "G", "H"])
def test_rescaling_keeps_the_answer(part, factor):
    problem = cart(8)
    expected = mpec.solve(problem, p=[0.1, -0.5])
    result = mpec.solve(problem.replace(**{part: factor * getattr(problem, part)}), p=[0.1, -0.5])
    assert result.success
    assert result.x == pytest.approx(expected.x, abs=1e-6)


@pytest.mark.parametrize("factor", [1e-5, 1e-2, 1e5])
@pytest.mark.parametrize("part", range(4))
def test_rescaling_variables_keeps_the_answer(part, factor):
    problem = cart(8)
    units = np.repeat(np.where(np.arange(4) == part, factor, 1), 8)
    f, h, G, H = ca.substitute([problem.f, problem.h, problem.G, problem.H], [problem.x], [problem.x / units])
    result = mpec.solve(problem.replace(f=f, h=h, G=G, H=H), p=[0.1, -0.5])
    assert result.success
    assert result.x / units == pytest.approx(mpec.solve(problem, p=[0.1, -0.5]).x, abs=1e-6)


def test_permuting_keeps_the_answer():
    problem, solution = every_part()
    order = np.random.default_rng(0).permutation(12).tolist()
    permuted = problem.replace(x=problem.x[order], lbx=problem.lbx[order], ubx=problem.ubx[order])
    assert mpec.solve(permuted).x == pytest.approx(solution[order])


def test_history_shows_the_stages():
    result = mpec.solve(corner(), search_effort=0)
    assert [stage.name for stage in result.history] == ["relax", "lm", "certify"]
    assert result.iterations == sum(len(stage.residuals) for stage in result.history) > 0
    assert result.history[1].residuals[-1] < 1e-10


def test_improve_leaves_a_point_that_is_only_c_stationary():
    x = ca.SX.sym("x", 2)
    # The relaxed path stays on the diagonal, by symmetry, and ends at the local maximiser (0, 0).
    result = mpec.solve(mpec.Problem(x=x, f=ca.sumsqr(x - 1), G=x[0], H=x[1]))
    assert result.b_stationary
    assert sorted(result.x) == pytest.approx([0, 1], abs=1e-9)


def test_a_cusp_without_multipliers_comes_with_a_warning():
    x = ca.SX.sym("x", 2)
    result = mpec.solve(mpec.Problem(x=x, f=ca.sumsqr(x - ca.DM([2, 0])), g=x[1] - (1 - x[0]) ** 3, lbx=0))
    assert result.x == pytest.approx([1, 0], abs=1e-3)
    assert not result.success or "the exact solution may have none" in result.message


def test_ipopt_takes_over_when_the_paths_fail(monkeypatch):
    monkeypatch.setattr(plan, "PLAN", tuple(row for row in plan.PLAN if row.way is not plan.Way.PATH))
    problem, solution = every_part()
    result = mpec.solve(problem)
    assert {"ipopt", "lm"} <= {stage.name for stage in result.history}
    assert result.x == pytest.approx(solution)


def test_qpoases_can_be_forced_on_the_finish():
    problem, solution = every_part()
    assert mpec.solve(problem, qp_solver="qpoases").x == pytest.approx(solution)


@pytest.mark.parametrize("method", GLOBAL_METHODS)
@pytest.mark.parametrize(
    ("parts", "worst"),
    [
        (lambda x: {"lbx": 1}, r"pair[0] by 1"),
        (lambda x: {"lbx": 1e-3}, r"pair[0] by 0.001"),
        (lambda x: {"g": ca.sumsqr(x) + 1, "names": {"g": ["budget"]}}, "budget by 1"),
        (lambda x: {"h": [x[0] - 1, x[0] - 2]}, "h["),
        (lambda x: {"f": -x[0], "G": None, "H": None, "g": [x[1], 1 - x[1]]}, "g["),
    ],
)
def test_infeasible_names_its_worst_rows(parts, worst, method):
    x = ca.SX.sym("x", 2)
    result = mpec.solve(mpec.Problem(**{"x": x, "f": ca.sumsqr(x), "G": x[0], "H": x[1]} | parts(x)), method)
    assert not result.success
    assert worst in result.message
    if method == "penalty" and worst.startswith("pair"):  # IPOPT does not see the pairs as constraints
        assert result.status == "stalled"
    else:
        assert result.status == "infeasible" or (method == "scholtes" and worst == "g[")


@pytest.mark.parametrize(
    "parts",
    [
        lambda x: {"f": -x[0]},
        lambda x: {"f": x[0] + x[1], "sense": "max"},
        lambda x: {"f": x[1] - x[0] ** 2, "x0": 1},
        lambda x: {"f": -x[0], "h": x[2] - 3 * x[0] - 1},
        lambda x: {"f": x[2], "G": None, "H": None},
        lambda x: {"f": -1e-6 * x[0] + x[1]},
        lambda x: {"f": 2 * (x[1] + 2 * x[2] - 1) ** 2 + x[0] + 2 * x[1] + x[2], "G": x[0] + x[2] - 2, "H": x[0]},
    ],
)
def test_unbounded(parts):
    x = ca.SX.sym("x", 3)
    result = mpec.solve(mpec.Problem(**{"x": x, "G": x[0], "H": x[1]} | parts(x)))
    assert result.status == "unbounded"
    assert result.violation <= 1e-6


def test_an_unbounded_relaxation_or_a_far_minimum_is_not_unbounded():
    x = ca.SX.sym("x", 2)
    steep = mpec.solve(mpec.Problem(x=x, f=ca.sumsqr(x) - 40 * (x[0] * x[1]) ** 2, G=x[0], H=x[1], x0=3))
    assert steep.success
    assert steep.objective == pytest.approx(0, abs=1e-9)
    far = mpec.solve(mpec.Problem(x=x, f=x[1] - x[0], G=x[0], H=x[1], ubx=1e9))
    assert far.success
    assert far.x == pytest.approx([1e9, 0])


@pytest.mark.parametrize("method", [*GLOBAL_METHODS, "lm"])
def test_an_undefined_start_moves_into_the_bounds_or_names_the_row(method):
    x = ca.SX.sym("x")
    assert mpec.solve(mpec.Problem(x=x, f=x - ca.log(x), lbx=0), method).x == pytest.approx([1], abs=1e-5)
    assert mpec.solve(mpec.Problem(x=x, G=ca.log(x) - 1, H=x), method).x == pytest.approx([np.e], abs=1e-5)
    result = mpec.solve(mpec.Problem(x=x, g=[x, ca.log(x - 5)], ubx=1, names={"g": ["a", "entropy"]}), method)
    assert result.status == "evaluation_error"
    assert "entropy is undefined" in result.message


def test_nan_on_the_way_and_a_cusp_at_the_start():
    x = ca.SX.sym("x", 2)
    assert mpec.solve(mpec.Problem(x=x, f=ca.sum1(x - ca.log(x)), x0=50)).x == pytest.approx([1, 1])
    assert mpec.solve(mpec.Problem(x=x, f=ca.norm_2(x), h=ca.sum1(x) - 2)).x == pytest.approx([1, 1])


def test_a_solver_is_reused_without_memory():
    problem = cart(10)
    solver = mpec.Solver(problem)
    first = solver.solve()
    moved = solver.solve(p=[0.45, -0.1], warm_start=first)
    assert [stage.name for stage in moved.history] == ["lm", "certify"]
    assert_optimality(problem, moved)
    for again in (solver.solve(), mpec.solve(problem)):
        np.testing.assert_array_equal(again.x, first.x)
        assert again.history == first.history


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: mpec.solve(corner(), time_limt=1), "no option 'time_limt'. Did you mean 'time_limit'"),
        (lambda: mpec.solve(corner(), method="sholtes"), "Did you mean 'scholtes'"),
        (lambda: mpec.solve(corner(), time_limit=-1), "time_limit must be a positive number"),
        (lambda: mpec.solve(corner(), tolerance=np.nan), "tolerance must be a positive number"),
        (lambda: mpec.solve(corner(), max_iterations=2.5), "max_iterations must be a whole number"),
        (lambda: mpec.solve(corner(), verbose="yes"), "verbose must be True or False"),
        (lambda: mpec.solve(corner(), eta=1), "eta has no effect with method='auto'"),
        (lambda: mpec.solve(cart(2).replace(p0=None)), "parameters have no value"),
        (lambda: mpec.solve(cart(2), p=[1, np.nan]), r"p\[1\] is NaN"),
        (lambda: mpec.solve(corner(), warm_start=[1, 2]), "warm_start must be a Result"),
        (lambda: mpec.solve(cart(2), warm_start=mpec.solve(corner())), "from another problem"),
        (lambda: mpec.Solver(corner()).solve(tolerance=1), "Give options to Solver"),
        (lambda: mpec.solve({"x": 1}), "must be a Problem"),
    ],
)
def test_bad_input(call, words):
    with pytest.raises(mpec.MpecError, match=words):
        call()


@pytest.mark.parametrize(
    ("name", "objective", "x"),
    [("stackelberg", 703.125, [37.5, 20, 8.75, 0]), ("road_tolls", 6 * 83 + 0.13, [13, 3, 3, 0, 83])],
)
def test_application_models(name, objective, x):
    result = mpec.solve(mpec.read(MODELS / f"{name}.py"))
    assert result.success
    assert result.objective == pytest.approx(objective)
    assert result.x == pytest.approx(x, abs=1e-7)


def test_the_search_for_a_better_minimum_keeps_to_its_budget_and_never_costs_the_answer(monkeypatch):
    x = ca.SX.sym("x", 2)
    problem = mpec.Problem(x=x, f=ca.sumsqr(x - ca.DM([2, 1])), G=x[0], H=x[1], x0=[0, 1])
    nearby = schedules.CLOSE_BY._replace(relaxation=1.0)
    rows = [row._replace(schedule=nearby) if row.schedule is schedules.QUICK else row for row in plan.PLAN]
    monkeypatch.setattr(plan, "PLAN", tuple(row for row in rows if row.schedule is not schedules.PATIENT))
    first = mpec.solve(problem, search_effort=0)
    assert first.x == pytest.approx([0, 1], abs=1e-9)
    assert "reopen" not in {stage.name for stage in first.history}
    assert mpec.solve(problem).x == pytest.approx([2, 0], abs=1e-9)
    for limit in ({"max_iterations": first.iterations + 2}, {"search_effort": 2 / (first.iterations + trail.SET_UP)}):
        cut_short = mpec.solve(problem, **limit)
        assert (cut_short.success, cut_short.history[-1].name) == (True, "reopen")
        assert cut_short.iterations == first.iterations + 2
        assert cut_short.x == pytest.approx(first.x)
