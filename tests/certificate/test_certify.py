import itertools

import casadi as ca
import numpy as np
import pytest
from helpers import corner, example, in_other_units, random_linear, seeded
from scipy.optimize import linprog

import mpec_casadi as mpec
from mpec_casadi._certificate import classes

TOP = 1 + np.sqrt(2)


@pytest.mark.parametrize(
    ("number", "x", "strongest", "b_stationary"),
    [
        ("2.1", [0, 0], "M", True),
        ("2.2", [0, 0, 0, 0], "C", False),
        ("2.3", [1, TOP], "S", True),
        ("2.3", [0, 0], "M", True),
        ("2.3", [-0.4, 0.8], "W", False),
        ("2.4", [1, TOP, 0], "S", True),
        ("2.4", [0, 0, 0], "C", False),
        ("5.1", [0, 1], "S", True),
        ("5.2", [0, 0, 0], "M", True),
        ("5.3", [2, 0], "S", True),
        ("5.3", [0, 2], "S", True),
        ("5.3", [1, 1], "S", True),
        ("5.3", [1, 0], "C", False),
        ("5.3", [0, 0], "W", False),
        ("5.3", [1.5, 0], None, False),
    ],
)
def test_the_points_of_the_paper(number, x, strongest, b_stationary):
    certificate = mpec.certify(example(number), x)
    assert certificate.feasible
    assert (certificate.stationarity, certificate.b_stationary) == (strongest, b_stationary)


def by_enumeration(cost, A, B, C):
    """The strongest class and B-stationarity at 0, from one LP for each choice at each pair."""
    free, zero, up, down = (None, None), (0, 0), (0, None), (None, 0)

    def has_multipliers(signs):
        bounds = [up] * len(A) + [u for u, _ in signs] + [v for _, v in signs]
        matrix = np.vstack([A, -B, -C]).T
        return linprog(np.zeros(len(bounds)), A_eq=matrix, b_eq=-cost, bounds=bounds).status == 0

    def choices(*alternatives):
        return map(has_multipliers, itertools.product(alternatives, repeat=len(B)))

    definitions = {
        "S": [(up, up)],
        "M": [(up, up), (zero, free), (free, zero)],
        "C": [(up, up), (down, down)],
        "W": [(free, free)],
    }
    strongest = next((name for name, alternatives in definitions.items() if any(choices(*alternatives))), None)
    return strongest, all(choices((free, up), (up, free)))


@seeded(60)
def test_agrees_with_enumeration_in_any_units(rng):
    problem, cost, A, B, C = random_linear(int(rng.integers(10**6)), int(rng.integers(1, 4)), bool(rng.integers(2)))
    certificate = mpec.certify(in_other_units(problem, rng, 4)[0], 0)
    assert (certificate.stationarity, certificate.b_stationary) == by_enumeration(cost, A, B, C)


@pytest.mark.parametrize("branch_lps", [classes.BRANCH_LPS, 0], ids=["branching", "milp"])
def test_agrees_with_enumerating_the_branches(branch_lps, monkeypatch):
    monkeypatch.setattr(classes, "BRANCH_LPS", branch_lps)
    seen = set()
    for seed in range(150):
        problem, cost, A, B, C = random_linear(seed, pairs=1 + seed % 3)
        certificate = mpec.certify(problem, 0)
        verdict = (certificate.stationarity, certificate.b_stationary)
        assert verdict == by_enumeration(cost, A, B, C), seed
        seen.add(verdict)
        if not certificate.b_stationary:
            d = certificate.direction
            assert cost @ d < -1e-5
            assert (A @ d <= 1e-7).all()
            assert np.abs(np.minimum(B @ d, C @ d)).max() <= 1e-7
        if certificate.stationarity:
            residual = cost + A.T @ certificate.lam_g - B.T @ certificate.u - C.T @ certificate.v
            assert np.abs(residual).max() < 1e-5
    assert seen == {("S", True), ("M", True), ("M", False), ("C", False), ("W", False), (None, False)}


@pytest.mark.parametrize("seed", range(30))
def test_pairs_at_an_upper_bound_mirror_those_at_a_lower_one(seed):
    problem = random_linear(seed, pairs=2)[0]
    mirrored = problem.replace(G=-problem.G, H=3 - problem.H, lbH=-1, ubH=3)
    ours, theirs = mpec.certify(problem, 0), mpec.certify(mirrored, 0)
    assert (ours.stationarity, ours.b_stationary) == (theirs.stationarity, theirs.b_stationary)


def test_pairs_are_measured_by_min_and_the_worst_is_named():
    certificate = mpec.certify(corner(names={"pairs": ["valve"]}), [1e-4, 1e-4])
    assert (certificate.violation, certificate.feasible, certificate.stationarity) == (1e-4, False, None)
    assert "valve by 0.0001" in certificate.message
    assert mpec.certify(corner(), [1e-3, 1e17]).violation == 1e-3


def test_index_sets():
    x = ca.SX.sym("x", 6)
    found = mpec.certify(mpec.Problem(x=x, G=x[:3], H=x[3:], g=[x[0] - 5, x[2] - 2]), [0, 0, 2, 1, 0, 0])
    assert [list(s) for s in (found.G_active, found.biactive, found.H_active, found.active_g)] == [[0], [1], [2], [1]]


def test_undecided_when_time_runs_out():
    certificate = mpec.certify(example("2.1"), [0, 0], time_limit=1e-9)
    assert certificate.feasible
    assert (certificate.b_stationary, certificate.complete) == (None, False)
    assert "undecided" in str(certificate)


def test_a_tiny_objective_does_not_make_every_point_stationary():
    problem = corner()
    tiny = problem.replace(f=1e-9 * problem.f)
    assert mpec.certify(tiny, [1, 0]).stationarity is None
    assert mpec.certify(tiny, [2, 0]).stationarity == "S"


def test_a_large_variable_cannot_hide_a_slope():
    x = ca.SX.sym("x", 2)
    problem = mpec.Problem(x=x, f=(x[0] / 1e6 - 2) ** 2 + (x[1] - 3) ** 2, G=1e6 * (x[1] + 1) - x[0], H=x[1])
    near_miss = mpec.certify(problem, [2.99e6, 1.99])
    assert (near_miss.feasible, near_miss.stationarity) == (True, None)
    assert near_miss.direction[0] == pytest.approx(1e6 * near_miss.direction[1])
    assert mpec.solve(problem).x == pytest.approx([3e6, 2], rel=1e-9)


def test_undefined_values_and_slopes_are_never_certified():
    x = ca.SX.sym("x")
    undefined = mpec.certify(mpec.Problem(x=x, g=ca.log(x)), -1)
    assert (undefined.violation, undefined.feasible) == (np.inf, False)
    assert "g[0] is undefined" in undefined.message
    cusp = mpec.certify(mpec.Problem(x=x, f=-ca.sqrt(x), lbx=0), 0)
    assert (cusp.feasible, cusp.stationarity, cusp.b_stationary) == (True, None, False)


def test_bad_input():
    with pytest.raises(mpec.MpecError, match="x has 3 entries"):
        mpec.certify(corner(), [1, 2, 3])
    with pytest.raises(mpec.MpecError, match="must be a Problem"):
        mpec.certify("model.py", [1, 2])


@pytest.mark.parametrize("spoilt", [False, True])
def test_many_independent_pairs_are_judged_apart(spoilt):
    """Each block is M- but not S-stationary at 0. Together they have 2^300 branches."""
    a, b, c = (ca.SX.sym(name, 300) for name in "abc")
    f = ca.sum1(a + b - c) - 1.5 * spoilt * a[123]
    problem = mpec.Problem(x=[a, b, c], f=f, g=[c - 4 * a, c - 4 * b], G=a, H=b)
    found = mpec.certify(problem, 0, time_limit=None)
    assert found.b_stationary is (not spoilt)
    if spoilt:
        assert found.direction[123] > 0
    else:
        assert found.stationarity == "M"


@pytest.mark.parametrize("far", [1e10, 1e13, 1e15])
def test_a_point_far_down_a_valley_is_not_stationary(far):
    x = ca.SX.sym("x", 3)
    valley = 2 * (x[0] + 2 * x[1] - 1) ** 2
    found = mpec.certify(mpec.Problem(x, f=valley + 2 * x[0] + x[1], h=x[2] - x[1]), [-2 * far, far, far])
    assert (found.feasible, found.stationarity, found.b_stationary) == (True, None, False)
    assert found.direction @ [2, 1, 0] < 0
    assert mpec.certify(mpec.Problem(x, f=valley, h=x[2] - x[1]), [1 - 2 * far, far, far]).b_stationary
    assert mpec.certify(mpec.Problem(x, f=ca.sumsqr(x - far)), np.full(3, far * (1 + 1e-13))).b_stationary
