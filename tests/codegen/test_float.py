import pickle
import re

import casadi as ca
import numpy as np
import pytest
from codegen.test_generate import SANITIZE, STRICT, run, shapes
from helpers import cart, corner, orbit, rigid_cart
from methods.test_lm_method import FRICTION

import mpec_casadi as mpec

TOLERANCES = {"tolerance": 1e-4, "stationarity_tolerance": 1e-2}


@pytest.mark.parametrize("shape", [*shapes(), "cart"])
def test_no_double_appears_and_the_answer_is_pythons(shape, tmp_path):
    problem = shapes().get(shape) or cart(30)
    files = mpec.generate_c(problem, tmp_path, casadi_real="float")
    assert not [file.name for file in files if re.search("double|DBL", file.read_text())]
    run("gcc", *STRICT.split(), "-Wdouble-promotion", "-fsyntax-only", "mpec.c", "mpec_model.c", cwd=tmp_path)
    run("g++", "-x", "c++", *STRICT.replace("c99", "c++17").split(), "-fsyntax-only", "mpec.c", cwd=tmp_path)
    run("make", "-j2", "-C", tmp_path, f"CFLAGS={STRICT} {SANITIZE}")
    printed = run(tmp_path / "mpec_main", env={"ASAN_OPTIONS": "detect_leaks=0"})
    x = list(map(float, re.findall(r"x\[\d+\] = (.*)", printed)))
    assert x == pytest.approx(mpec.solve(problem, "lm").x, abs=1e-3)


@pytest.mark.parametrize("build", [cart, rigid_cart, FRICTION["build"]], ids=["soft", "rigid", "friction"])
def test_each_step_of_a_path_holds_when_judged_in_double(build):
    solver, result = pickle.loads(pickle.dumps(mpec.compile(problem := build(12), casadi_real="float"))), None
    for p in orbit(40):
        result = solver.solve(p=p, warm_start=result)
        assert result.success
        assert result.x.tolist() == result.x.astype(np.float32).tolist()
        assert mpec.certify(problem, result.x, p=p, **TOLERANCES).stationary


def test_the_workspace_is_about_half():
    single, double = (mpec.compile(cart(5), casadi_real=real) for real in ("float", "double"))
    assert single._library.mpec_workspace_size() <= 0.55 * double._library.mpec_workspace_size()


def test_a_row_that_rounding_blurs_is_named_and_never_called_solved():
    x = ca.SX.sym("x", 2)
    problem = mpec.Problem(x, f=ca.sumsqr(x), h=x[0] + 3 * x[1] - 100000.1, names={"h": ["balance"]})
    with pytest.warns(UserWarning, match=r"balance has terms of 1e\+05.*tolerance=4e-02") as caught:
        assert not mpec.compile(problem, casadi_real="float").solve().success
    assert caught[0].filename == __file__
    result = mpec.compile(problem, casadi_real="float", tolerance=4e-2).solve()
    assert result.success
    assert abs(result.value(problem.h)) <= 4e-2


def test_a_bound_that_float_lacks_is_still_kept():
    x = ca.SX.sym("x", 2)
    result = mpec.compile(mpec.Problem(x, f=x[0] - x[1], lbx=10000.1, ubx=20000.1), casadi_real="float").solve()
    assert result.success
    assert 10000.1 <= result.x[0] < 10000.102
    assert 20000.097 < result.x[1] <= 20000.1


def test_bad_input_is_named(tmp_path):
    with pytest.raises(mpec.MpecError, match="casadi_real"):
        mpec.generate_c(corner(), tmp_path, casadi_real="half")
    x = ca.SX.sym("x")
    with pytest.raises(mpec.MpecError, match=r"1e\+50, which is too large for float"):
        mpec.generate_c(mpec.Problem(x, f=x**2 + ca.sin(x + 1e50)), tmp_path, casadi_real="float")
    mpec.generate_c(corner(), tmp_path, casadi_real="float")
    with pytest.raises(AssertionError, match="must_be_float"):
        run("gcc", "-fsyntax-only", "-Dcasadi_real=double", tmp_path / "mpec_model.c")


def test_a_point_at_a_jump_is_not_stationary():
    x = ca.SX.sym("x")
    problem = mpec.Problem(x, f=(x - 1) ** 2 - 0.1 * (x > 1), x0=0.0)
    assert not mpec.compile(problem, casadi_real="float").solve().success
