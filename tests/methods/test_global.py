import functools
import itertools
import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import casadi as ca
import numpy as np
import pytest
from helpers import assert_optimality, corner, rigid_cart
from scipy.optimize import linprog, nnls

import mpec_casadi as mpec
from mpec_casadi._backends.scip import program
from mpec_casadi._methods.proving import globally


def random_program(seed, pairs):
    """min cᵀx with 0 ≤ z ⊥ Mx + q ≥ 0 in a box, where z is the first part of x. Some are infeasible."""
    rng = np.random.default_rng(seed)
    M, q, cost = rng.normal(size=(pairs, pairs + 2)), rng.normal(size=pairs) + 0.5, rng.normal(size=pairs + 2)
    x = ca.SX.sym("x", pairs + 2)
    problem = mpec.Problem(x=x, f=ca.dot(ca.DM(cost), x), G=ca.DM(M) @ x + q, H=x[:pairs], lbx=0, ubx=3)
    best = np.inf
    for held in map(np.array, itertools.product([False, True], repeat=pairs)):
        box = [(0, 0 if zero else 3) for zero in [*held, False, False]]
        found = linprog(cost, -M[held], q[held], M[~held], -q[~held], box)
        best = min(best, found.fun if found.status == 0 else np.inf)
    return problem, best


@pytest.mark.parametrize(("seed", "pairs"), [*((seed, 1 + seed % 7) for seed in range(20)), (20, 10)])
def test_linear_programs_equal_enumeration(seed, pairs):
    problem, best = random_program(seed, pairs)
    result = mpec.solve(problem, "global")
    if best == np.inf:
        assert result.status == "infeasible"
        assert "proven" in result.message
    else:
        assert result.success
        assert result.objective == pytest.approx(best, abs=1e-6)
        assert result.bound <= best + 1e-8
        assert result.gap <= 1e-6
        assert_optimality(problem, result)


@pytest.mark.parametrize("seed", range(16))
def test_least_squares_equal_enumeration(seed):
    rng, pairs, sign = np.random.default_rng(seed), 3 + seed % 8, (-1) ** seed
    A, b = rng.normal(size=(2 * pairs - seed % 3, 2 * pairs)), 3 * rng.normal(size=2 * pairs - seed % 3)
    best = min(nnls(A[:, sides], b)[1] ** 2 for sides in itertools.product(*((k, k + pairs) for k in range(pairs))))
    x = (ca.MX if seed % 4 == 3 else ca.SX).sym("x", 2 * pairs)
    f, sense = sign * ca.sumsqr(ca.DM(A) @ x - b), "min" if sign > 0 else "max"
    result = mpec.solve(mpec.Problem(x=x, f=f, sense=sense, G=x[:pairs], H=x[pairs:]), "global")
    assert result.success
    assert sign * result.objective == pytest.approx(best, abs=1e-6)
    assert sign * result.bound <= best + 1e-7
    assert result.gap <= 1e-6


def test_a_ranged_pair_has_three_sides(capfd):
    x = ca.SX.sym("x", 2)
    for target, best in (([3, -2], [2, -2]), ([-3, 2], [-1, 2]), ([0.5, 0.2], [0.5, 0])):
        problem = mpec.Problem(x=x, f=ca.sumsqr(x - ca.DM(target)), H=x[0], G=x[1], lbH=-1, ubH=2, x0=[-1, 5])
        np.testing.assert_allclose(mpec.solve(problem, "global").x, best, atol=1e-7)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("change", "best"),
    [
        (lambda x: {"f": x[0] ** 2 - 1e-6 * x[1] ** 2, "ubx": 1}, -1e-6),
        (lambda x: {"f": ca.sumsqr(x - 1) + x[0] ** 4}, 1),
        (lambda x: {"f": -x[0] - 0.5 * x[1], "g": ca.sumsqr(x) - 9}, -3),
        (lambda x: {"f": ca.sumsqr(x - 1), "sense": "max", "ubx": [5, 4], "x0": [0, 4]}, 17),
        (lambda x: {"f": ca.fabs(x[0] - 2) - ca.fmax(x[1], 1), "ubx": 4, "x0": [2, 0]}, -2),
    ],
)
def test_nonconvex_models_are_proven(change, best):
    problem = corner()
    result = mpec.solve(problem.replace(**change(problem.x)), "global")
    assert result.success
    assert result.proven
    assert (result.objective, result.bound) == pytest.approx((best, best), rel=1e-5)
    assert result.message.endswith("It is proven to be a global optimum.")


SMOOTH = "sin cos tan asin acos atan sinh cosh tanh asinh atanh exp expm1 log log1p sqrt"
FUNCTIONS = {name: getattr(ca, name) for name in SMOOTH.split()} | {
    "acosh": lambda t: ca.acosh(1 + t),
    "hypot": lambda t: ca.hypot(t, 0.5 - t),
    "powers": lambda t: t**1.5 + 2**t - t**-0.5 + (t - 0.5) ** 3,
    "quotient": lambda t: (t + 1) / (t**2 + 0.3),
    "deep": lambda t: functools.reduce(lambda a, _: a + 1e-3 * ca.sin(a) * a, range(6), t),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_function_is_bounded_as_a_grid_finds_it(name):
    t = ca.SX.sym("t")
    f = FUNCTIONS[name](t) + 0.3 * ca.sin(25 * t)
    result = mpec.solve(mpec.Problem(t, f=f, lbx=0.05, ubx=0.95, x0=0.7), "global")
    least = ca.Function("f", [t], [f])(np.linspace(0.05, 0.95, 20001)[None]).full().min()
    assert result.proven
    assert (result.objective, result.bound) == pytest.approx((least, least), abs=1e-5)


def test_what_scip_cannot_express_is_named_and_still_searched():
    x = ca.MX.sym("x", 3)
    table = ca.interpolant("tariff", "bspline", [np.arange(-1.0, 6)], (np.arange(-1.0, 6) - 3) ** 2)
    for cost, cause in (
        (table(x[0]), "'tariff'"),
        (9 - 9 * ca.erf(x[0]), "erf"),
        ((x[0] - 3) ** 2 + ca.floor(x[1] + 0.5), "floor"),
    ):
        f = cost + (x[1] - 1) ** 2 + (x[2] - 2.4) ** 2
        problem = mpec.Problem(x, f=f, G=x[0], H=x[1], x0=[0, 1, 40], lbx=0, ubx=[4, 4, 90], integer=[0, 0, 1])
        result = mpec.solve(problem)
        assert result.success
        assert result.objective == pytest.approx(1.16, abs=1e-6)
        assert (result.bound, result.gap, result.proven) == (None, None, False)
        assert "not proven" in result.message
        assert cause in result.message


def test_an_infinite_bound_names_its_variables(monkeypatch):
    monkeypatch.setattr(globally, "PATIENCE", 50)
    x = ca.SX.sym("x", 2)
    f = x[0] ** 4 * x[1] ** 2 + x[0] ** 2 * x[1] ** 4 - 3 * x[0] ** 2 * x[1] ** 2  # Motzkin's, whose least value is -1
    result = mpec.solve(mpec.Problem(x, f=f, x0=[2, 2], names={"x": ["left", "right"]}), "global")
    assert result.success
    assert (result.objective, result.bound) == (pytest.approx(-1), None)
    assert "no bounds: left, right" in result.message


def hard():
    rng, x = np.random.default_rng(0), ca.SX.sym("x", 40)
    return mpec.Problem(x, f=ca.dot(x, ca.DM(rng.normal(size=(40, 40))) @ ca.sin(3 * x)), lbx=-2, ubx=2)


def test_the_time_limit_and_ctrl_c_stop_scip(monkeypatch):
    result = mpec.solve(hard(), "global", 1.5)
    assert "time limit" in result.message
    assert not result.proven
    start, running = program._threads.start, []

    def start_and_interrupt(work):
        running.append(start(work))
        threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
        return running[-1]

    monkeypatch.setattr(program._threads, "start", start_and_interrupt)
    with pytest.raises(KeyboardInterrupt):
        mpec.solve(hard(), "global", np.inf)
    assert running[0].exception(timeout=60) is None


def test_many_searches_in_many_threads():
    x = ca.SX.sym("x", 2)
    problem = mpec.Problem(x, f=ca.sin(3 * x[0]) * x[1] + x[0] ** 4, lbx=-1, ubx=1)
    for _ in range(35):
        with ThreadPoolExecutor(2) as pool:
            assert all(result.proven for result in pool.map(mpec.solve, [problem] * 2, ["global"] * 2))


def test_an_unbounded_branch_is_found():
    problem = corner(x0=[1, 0])
    x = problem.x
    problem = problem.replace(f=(x[0] - 1) ** 2 - 0.1 * x[1])
    assert mpec.solve(problem, "global").status == mpec.solve(problem, starts=20).status == "unbounded"


def test_a_limit_keeps_the_best_point_and_a_valid_bound():
    rng, x = np.random.default_rng(0), ca.SX.sym("x", 24)
    problem = mpec.Problem(x=x, f=ca.sumsqr(ca.DM(rng.normal(size=(24, 24))) @ (x - 1)), G=x[:12], H=x[12:])
    whole = mpec.solve(problem, "global")
    cut = mpec.solve(problem, "global", max_iterations=mpec.solve(problem).iterations + 3)
    assert cut.status == "iteration_limit"
    assert "not proven" in cut.message
    assert cut.bound < whole.objective <= cut.objective + 1e-9
    assert cut.gap > 0
    assert mpec.solve(rigid_cart(10), "global", 1e-4).status == "time_limit"


def wavy():
    problem = corner(x0=[5.5, 0], ubx=6)
    return problem.replace(f=ca.sin(3 * problem.x[0]) + 0.1 * problem.x[0] + problem.x[1])


def test_more_starts_find_more_and_repeat():
    one, many = mpec.solve(wavy()), mpec.solve(wavy(), starts=20)
    assert many.success
    assert many.objective < one.objective - 0.1
    assert many.x[0] == pytest.approx((2 * np.pi - np.arccos(-0.1 / 3)) / 3)
    assert "of 20 starts" in many.message
    assert many.bound is None
    assert list(mpec.solve(wavy(), starts=20, workers=2).x) == list(many.x)
    assert mpec.solve(wavy(), starts=20, seed=1).iterations != many.iterations


@pytest.mark.parametrize("options", [{"starts": 0}, {"starts": 2.5}, {"starts": 2, "seed": -1}, {"workers": "two"}])
def test_bad_options(options):
    with pytest.raises(mpec.MpecError, match=list(options)[-1]):
        mpec.solve(corner(), **options)
