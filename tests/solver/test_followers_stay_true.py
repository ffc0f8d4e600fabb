"""A follower's check depends on no clock, and a changed problem keeps its followers true or is refused."""

import itertools
import time

import casadi as ca
import numpy as np
import pytest

import mpec_casadi as mpec

pytestmark = pytest.mark.filterwarnings("ignore::mpec_casadi.ConvexityWarning")
X, Y, Z = (ca.SX.sym(name) for name in "xyz")


def contrary(**leader):
    """The follower keeps as far from x as it can."""
    follower = mpec.Follower(Y, f=-((Y - X) ** 2), lbx=-1, ubx=1, name="rival")
    return mpec.bilevel(**{"x": X, "f": (X - 0.3) ** 2 + Y, "lbx": -1, "ubx": 1} | leader, followers=follower)


def test_a_slow_machine_gives_the_same_answer(monkeypatch):
    problem = contrary(f=(X + 0.3) ** 2 + Y, lbx=-0.4, ubx=-0.1)
    quick, ticks = mpec.solve(problem), itertools.count(0.0, 5.0)
    monkeypatch.setattr(time, "perf_counter", lambda: next(ticks))
    slow = mpec.solve(problem)
    assert (slow.message, list(slow.x), slow.iterations) == (quick.message, list(quick.x), quick.iterations)
    assert slow.x == pytest.approx([-0.3, 1])


def test_a_wider_range_reaches_the_follower():
    result = mpec.solve(contrary().replace(ubx=[1, 3], ubH=3), "global")
    assert result.x == pytest.approx([1, -1], abs=1e-4)
    assert mpec.check_followers(result)[0].optimal


def test_its_pairs_may_move_and_its_symbols_may_be_renamed():
    problem = contrary(x=[X, Z], G=Z + 1, H=Z, lbx=[-1, 0], ubx=1)
    moved = problem.replace(
        G=problem.G[::-1], H=problem.H[::-1], lbH=problem.lbH[::-1], ubH=problem.ubH[::-1], names=None
    )
    w = ca.SX.sym("w", 3)
    parts = dict(zip("fGH", ca.substitute([moved.f, moved.G, moved.H], [moved.x], [w]), strict=True))
    for form in (moved, moved.replace(x=w, **parts)):
        result = mpec.solve(form, "global")
        assert result.x == pytest.approx([0.3, 0, -1], abs=1e-5)
        assert mpec.check_followers(result)[0].optimal


@pytest.mark.parametrize("change", [lambda one: {"G": one.G + 1}, lambda one: {"H": 2 * one.H}, lambda one: {"ubH": X}])
def test_other_conditions_are_refused(change):
    problem = contrary(x=Z, p=X, p0=0.2, f=Z**2 + Y)
    with pytest.raises(mpec.MpecError, match="follower rival"):
        problem.replace(**change(problem))


def test_a_convex_follower_is_given_up_with_a_warning():
    problem = mpec.bilevel(X, f=(X - 1) ** 2 + Y, followers=mpec.Follower(Y, f=(Y - X) ** 2, name="rival"))
    with pytest.warns(UserWarning, match="follower rival"):
        changed = problem.replace(G=problem.G + 2)
    np.testing.assert_allclose(mpec.solve(changed).x, [0.5, -0.5])


def test_a_follower_without_a_say_is_named():
    with pytest.warns(UserWarning, match="objective of rival has none of its own variables"):
        mpec.bilevel(X, f=X**2 + Y, followers=mpec.Follower(Y, f=X, lbx=0, ubx=1, name="rival"))
