import copy
import pickle

import casadi as ca
import numpy as np
import pytest
from helpers import corner, every_part

import mpec_casadi as mpec

x, y, p = ca.SX.sym("x", 2), ca.SX.sym("stray"), ca.SX.sym("p")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"x": None}, "x must be CasADi symbols"),
        ({"x": [1.0, 2.0]}, "x must be CasADi symbols"),
        ({"x": 2 * x}, "x must be plain symbols"),
        ({"x": ca.SX(0, 1)}, "x is empty"),
        ({"x": ca.vertcat(x, x[0])}, "appears twice"),
        ({"p": x[0]}, "appears twice"),
        ({"f": x}, "f has 2 entries"),
        ({"f": "x**2"}, "f must be a real number"),
        ({"f": ca.MX.sym("m")}, "f is MX but x is SX"),
        ({"g": [x[0], ca.MX.sym("m")]}, "g is MX but x is SX"),
        ({"p": ca.MX.sym("m")}, "p is MX but x is SX"),
        ({"h": x[0] + y}, "h has free symbols.*stray"),
        ({"G": x, "H": x[0]}, "G has 2 entries and H has 1"),
        ({"G": x}, "G has 2 entries and H has 0"),
        ({"x0": [1, 2, 3]}, "x0 has 3 entries but needs 2"),
        ({"x0": [1, np.nan]}, r"x0\[1\] is NaN"),
        ({"x0": np.inf}, r"x0\[0\] is inf"),
        ({"x0": [1j, 2]}, "x0 must be a real number"),
        ({"x0": [[1, 2], [3]]}, "x0 must be a real number"),
        ({"x0": x}, "x0 must hold numbers"),
        ({"lbx": [0, np.nan]}, r"lbx\[1\] is NaN"),
        ({"lbx": [0, 2], "ubx": 1}, r"lbx\[1\] = 2 and ubx\[1\] = 1"),
        ({"lbx": np.inf}, r"lbx\[0\] = inf"),
        ({"g": x, "lbg": 1, "ubg": 0, "names": {"g": ["a", "b"]}}, "No value of a fits"),
        ({"G": x, "H": x, "ubH": -1}, "lbH is 0 unless"),
        ({"lbg": [1, 2]}, "lbg has 2 entries but needs 0"),
        ({"ubx": x}, "ubx may depend on p only"),
        ({"p": p, "p0": 2, "lbx": p, "ubx": 1}, r"lbx\[0\] = 2"),
        ({"p": p, "p0": [1, 2]}, "p0 has 2 entries but needs 1"),
        ({"sense": "maximise"}, "sense='maximise' is not known"),
        ({"names": {"x": ["a"]}}, "list of 2 names"),
        ({"names": {"pair": []}}, "Did you mean 'pairs'"),
        ({"lbh": 0}, "no argument 'lbh'"),
    ],
)
def test_bad_input_names_its_cause(arguments, words):
    with pytest.raises(mpec.MpecError, match=words) as caught:
        mpec.Problem(**{"x": x} | arguments)
    assert ".cpp" not in str(caught.value)


@pytest.mark.parametrize(
    ("given", "lower", "upper"),
    [
        ({}, -np.inf, 0),
        ({"lbg": 1}, 1, np.inf),
        ({"ubg": 1}, -np.inf, 1),
        ({"lbg": -1e20, "ubg": 1e30}, -np.inf, np.inf),
    ],
)
def test_default_bounds_of_g(given, lower, upper):
    problem = mpec.Problem(x=x, g=x[0], **given)
    assert (problem.lbg[0], problem.ubg[0]) == (lower, upper)


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
@pytest.mark.parametrize("clone", [lambda problem: pickle.loads(pickle.dumps(problem)), copy.deepcopy])
def test_a_copy_has_the_same_solution(kind, clone):
    problem, solution = every_part(kind)
    twin = clone(problem)
    assert isinstance(twin.x, kind)
    np.testing.assert_allclose(mpec.solve(twin).x, solution, atol=1e-8)
    assert mpec.solve(twin, p=1).x[0] == pytest.approx(1)


def test_a_problem_is_fixed_and_replace_gives_a_new_one():
    start = np.array([1.0, 0.5])
    problem = corner(x0=start)
    start[0] = 9
    assert problem.x0[0] == 1
    with pytest.raises(mpec.MpecError, match="replace"):
        problem.ubx = 1
    assert mpec.solve(problem.replace(ubx=1.5)).x == pytest.approx([1.5, 0], abs=1e-9)


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_matrices_are_read_by_columns(kind):
    X, target = kind.sym("X", 2, 3), np.arange(6.0).reshape(2, 3)
    result = mpec.solve(mpec.Problem(x=X, f=ca.sumsqr(X), lbx=target))
    np.testing.assert_allclose(result.value(X), target, atol=1e-8)


def test_replace_can_add_what_was_empty():
    x, p = ca.SX.sym("x"), ca.SX.sym("p", 2)
    plain = mpec.Problem(x, f=x**2, names={"x": ["level"], "p": [], "g": []})
    assert mpec.solve(plain.replace(p=p, f=(x - p[0]) ** 2, g=x - p[1]), p=[3, 2]).x == pytest.approx([2])
