import shutil
import subprocess
import sys

import casadi as ca
import numpy as np
import pytest
from helpers import cart, corner, every_part, example

import mpec_casadi as mpec


def pick():
    """x = (max(p, 0), max(−p, 0))"""
    x, p = ca.SX.sym("x", 2), ca.SX.sym("p")
    return mpec.Problem(x, f=(x[0] - p) ** 2 + (x[1] + p) ** 2, G=x[0], H=x[1], p=p, p0=1)


def slopes(function, p):
    q = ca.MX.sym("q", len(p))
    return ca.Function("slopes", [q], [ca.jacobian(function(q), q)])(p).full()


def cases():
    x, p = ca.SX.sym("x", 2), ca.SX.sym("p", 2)
    market = mpec.Problem(x, G=ca.vertcat(ca.exp(x[0]) - p[0], x[1] + x[0] - p[1]), H=x, ubH=[9, p[0]], p=p, p0=[2, 5])
    units = mpec.Problem(
        x, f=-1e4 * (x[0] - p[0]) ** 2 - 1e-2 * (x[1] - 1e3) ** 2, g=x[1] - 300 * p[1] * x[0], p=p, p0=1, sense="max"
    )
    kinked = mpec.Problem(x, f=ca.fabs(x[0] - p[0]) + 0.1 * ca.sumsqr(x - p[1]), p=p, p0=[1, 2])
    return {
        "cart": (cart(6), [0.02, -0.4]),
        "every part": (every_part()[0], [1.5]),
        "every part in MX": (every_part(ca.MX)[0], [1.5]),
        "equilibrium": (market, [2, 5]),
        "units": (units, [1, 2]),
        "kinked": (kinked, [1, 2]),
    }


@pytest.mark.parametrize("case", cases())
def test_the_jacobian_is_that_of_finite_differences(case):
    problem, p = cases()[case]
    function, steps = mpec.compile(problem).to_function(), 1e-5 * np.eye(len(p))
    assert function(p).full().ravel() == pytest.approx(mpec.solve(problem, "lm", p=p).x, abs=1e-6)
    differences = np.hstack([(function(p + step) - function(p - step)).full() / 2e-5 for step in steps])
    assert np.abs(differences).max() > 0.5
    assert slopes(function, p) == pytest.approx(differences, rel=1e-5, abs=1e-4)


@pytest.mark.parametrize("real", ["double", "float"])
def test_at_a_kink_the_slope_is_for_a_rise(real):
    function = mpec.compile(pick(), casadi_real=real).to_function("pick")
    assert function.name() == "pick"
    assert [slopes(function, [p]).ravel() for p in (-1, 0, 1)] == [
        pytest.approx(slope, abs=1e-5) for slope in ([0, -1], [1, 0], [1, 0])
    ]


def test_a_solution_that_is_only_m_stationary_has_slopes():
    plain, p = example("5.2"), ca.SX.sym("p")
    moved = {part: ca.substitute(getattr(plain, part), plain.x, plain.x - p) for part in "fgGH"}
    function = mpec.compile(mpec.Problem(plain.x, p=p, p0=0.3, x0=plain.x0, **moved)).to_function()
    assert slopes(function, [0.3]).ravel() == pytest.approx([1, 1, 1])


def test_no_solution_is_nan():
    function = mpec.compile(every_part()[0]).to_function()
    assert np.isnan([*function(np.nan).full().ravel(), *slopes(function, [np.nan]).ravel()]).all()


def test_threads_share_it_and_ipopt_can_use_its_hessian():
    function, values = mpec.compile(pick()).to_function(), np.linspace(-2, 2, 400)
    assert function.map(400, "thread", 4)(values).full() == pytest.approx(np.maximum([values, -values], 0), abs=1e-7)
    q = ca.MX.sym("q")
    options = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}}
    outer = ca.nlpsol("outer", "ipopt", {"x": q, "f": (function(q**2)[0] - 9) ** 2}, options)
    assert float(outer(x0=2)["x"]) == pytest.approx(3)


def test_a_saved_graph_runs_without_the_package_or_the_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    function, q = mpec.compile(pick()).to_function(folder=tmp_path / "kept"), ca.MX.sym("q")
    ca.Function("outer", [q], [function(2 * q)[0], ca.gradient(function(2 * q)[0], q)]).save(str(tmp_path / "outer"))
    shutil.rmtree(tmp_path / "cache")
    program = "import casadi; print(*casadi.Function.load('outer')(3))"
    printed = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path)
    assert list(map(float, printed.split())) == pytest.approx([6, 2])


def test_bad_input_is_named(tmp_path):
    with pytest.raises(mpec.MpecError, match="no parameters"):
        mpec.compile(corner()).to_function()
    (tmp_path / "file").touch()
    with pytest.raises(mpec.MpecError, match="Cannot write"):
        mpec.compile(pick()).to_function(folder=tmp_path / "file")
