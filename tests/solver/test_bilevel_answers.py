"""A bilevel result is about the bilevel problem, and not only about its KKT form."""

import pickle

import casadi as ca
import numpy as np
import pytest
from helpers import seeded

import mpec_casadi as mpec
from mpec_casadi import Follower

pytestmark = pytest.mark.filterwarnings("ignore::mpec_casadi.ConvexityWarning")
x, y = ca.SX.sym("x"), ca.SX.sym("y")


def concave(kind=ca.SX, unit=1.0):
    """The KKT form prefers the follower's maximiser, y = x / 20. Its minimiser is −1."""
    x, y = kind.sym("x"), kind.sym("y")
    follower = Follower(y, f=unit * (-(y**2) + x * y / 10), lbx=-1, ubx=1, name="rival")
    return mpec.bilevel(x, f=(x - 0.5) ** 2 + y**2, lbx=0, ubx=1, followers=follower)


@pytest.mark.parametrize("method", ["auto", "global"])
@pytest.mark.parametrize(("kind", "unit"), [(ca.SX, 1), (ca.MX, 1), (ca.SX, 1e-8), (ca.SX, 1e6)])
def test_a_poor_answer_is_cut_off(method, kind, unit):
    result = mpec.solve(pickle.loads(pickle.dumps(concave(kind, unit))), method)
    assert result.success
    assert result.x == pytest.approx([0.5, -1])
    assert (result.proven, result.lam_g.size) == (method == "global", 0)


@pytest.mark.parametrize("method", ["lm", "scholtes"])
def test_a_method_that_cannot_cut_does_not_succeed(method):
    result = mpec.solve(concave(), method)
    assert result.status == "stalled"
    assert "the follower rival can do better" in result.message


def test_a_follower_with_no_optimum_gives_no_solution():
    result = mpec.solve(mpec.bilevel(x, f=x**2 + y**2, followers=Follower(y, f=-((y - x) ** 2), name="rival")))
    assert not result.success
    assert "rival" in result.message


@pytest.mark.parametrize(
    ("method", "parts", "answer"),
    [
        ("global", {"f": -(y**2), "g": [-y - 1, y - x - 2]}, lambda x: x + 2),
        ("global", {"f": -(y**2), "g": [-y - 1, y**3 - x - 8]}, lambda x: (x + 8) ** (1 / 3)),
        ("auto", {"f": -y, "h": (y - 1) ** 2 - x - 1}, lambda x: 1 + np.sqrt(x + 1)),
    ],
)
def test_cuts_follow_rows_that_move_with_the_leader(parts, answer, method):
    follower = Follower(y, lbx=-5, ubx=5, **parts)
    result = mpec.solve(mpec.bilevel(x, f=(x - 1) ** 2 + y**2, lbx=0, ubx=2, followers=follower), method)
    grid = np.linspace(0, 2, 20001)
    assert result.success
    assert result.x[1] == pytest.approx(answer(result.x[0]))
    assert result.objective == pytest.approx(((grid - 1) ** 2 + answer(grid) ** 2).min(), abs=1e-5)


def test_no_proof_rests_on_multipliers_that_do_not_exist():
    """At the optimum x = 0 the follower has one feasible point, and no multiplier."""
    problem = mpec.bilevel(
        x, f=x + 5 * ca.sin(8 * x) ** 2, lbx=0, ubx=1, x0=0.8, followers=Follower(y, f=y, g=y**2 - x)
    )
    result = mpec.solve(problem, "global", 10)
    assert result.bound <= 1e-6
    assert not result.proven or result.objective < 1e-4


@seeded(12)
def test_random_quartic_followers_equal_a_grid(rng):
    a, b = rng.normal(size=5), rng.normal(size=4)

    def objectives(x, y):
        own = y**4 + a[0] * y**3 - (1 + a[1] * x) * y**2 + (0.3 * a[2] + a[3] * x) * y
        return (x - b[0]) ** 2 + b[1] * y + b[2] * x * y + b[3] * y**2, own

    f, own = objectives(x, y)
    problem = mpec.bilevel(x, f=f, lbx=-1, ubx=1, followers=Follower(y, f=own, lbx=-1.5, ubx=1.5))
    ys = np.linspace(-1.5, 1.5, 3001)
    leader, follower = objectives(np.linspace(-1, 1, 1001)[:, None], ys)
    best = np.take_along_axis(leader, follower.argmin(axis=1)[:, None], axis=1).min()
    for method in ("auto", "global"):
        result = mpec.solve(problem, method)
        assert result.success
        assert objectives(*result.x)[1] <= objectives(result.x[0], ys)[1].min() + 2e-6
    assert result.proven
    assert result.objective == pytest.approx(best, abs=3e-2)
    assert result.bound <= best + 3e-3


@pytest.mark.parametrize("bounded", [False, True])
def test_other_multipliers_are_tried(bounded):
    """The follower answers min(1 − x, 1 + x), or min(1 − x, 1). Its KKT form has a minimum at the peak."""
    target = ca.SX.sym("target")
    rows = {"g": x + y - 1, "ubx": 1} if bounded else {"g": [x + y - 1, y - x - 1]}
    problem = mpec.bilevel(
        x, f=(x - target) ** 2 + (y - 1) ** 2, p=target, followers=Follower(y, f=y, sense="max", **rows)
    )
    solver, result = mpec.Solver(problem), None
    for value, best in ((1, 0.5), (-1, -1 if bounded else -0.5), (1, 0.5), (0, 0)):
        result = solver.solve(p=value, warm_start=result)
        assert result.success
        assert result.x[0] == pytest.approx(best, abs=1e-7)


def test_a_solution_on_a_cut_has_no_sensitivity():
    """The follower answers −1 only for x ≥ p, and the leader wants that answer at the least x."""
    p = ca.SX.sym("p")
    follower = Follower(y, f=-(y**2) + (x - p) * y, lbx=-1, ubx=1)
    result = mpec.solve(mpec.bilevel(x, f=x**2 + y, lbx=0, ubx=1, p=p, p0=0.5, followers=follower), "global")
    assert result.proven
    assert result.x == pytest.approx([0.5, -1], abs=1e-6)
    with pytest.raises(mpec.MpecError, match="no sensitivity"):
        result.sensitivity()


def test_a_limit_of_iterations_is_named_whole_in_a_later_round():
    x, y = ca.SX.sym("x"), ca.SX.sym("y")
    with pytest.warns(mpec.ConvexityWarning):
        problem = mpec.bilevel(x, f=x**2 + y**2, followers=mpec.Follower(y, f=-((y - x) ** 2), lbx=-1, ubx=2))
    results = {
        limit: mpec.solve(problem, max_iterations=limit) for limit in range(2, mpec.solve(problem).iterations, 3)
    }
    named = {limit: result.message for limit, result in results.items() if "limit of" in result.message}
    assert any("cut off" in message for message in named.values())
    assert all(f"limit of {limit} " in message for limit, message in named.items())
