import itertools

import casadi as ca
import numpy as np
import pytest
from helpers import assert_optimality, corner, rigid_cart
from scipy.optimize import linprog, nnls

import mpec_casadi as mpec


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
    "change",
    [
        lambda x: {"f": x[0] ** 2 - 1e-6 * x[1] ** 2, "ubx": 1},
        lambda x: {"f": ca.sumsqr(x - 1) + x[0] ** 4},
        lambda x: {"g": x[0] ** 2 - 9},
        lambda x: {"g": x[0] - ca.floor(x[1] + 0.5) - 9},
        lambda x: {"sense": "max", "ubx": 5},
    ],
)
def test_nothing_is_proven_outside_the_convex_class(change):
    problem = corner()
    result = mpec.solve(problem.replace(**change(problem.x)), "global")
    assert result.success
    assert result.bound is None
    assert result.gap is None
    assert "not proven" in result.message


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
