import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import casadi as ca
import numpy as np
import pytest
from helpers import MINIMISERS, MODELS, assert_optimality, cart, corner, every_part, example, orbit, rigid_cart
from methods.test_lm_method import FRICTION

import mpec_casadi as mpec


@pytest.mark.parametrize("build", [cart, rigid_cart, FRICTION["build"]], ids=["soft", "rigid", "friction"])
def test_c_and_python_agree_along_a_path(build):
    problem = build(8)
    compiled, python, warm = mpec.compile(problem), mpec.Solver(problem, "lm"), None
    for p in orbit(40):
        ours, theirs = compiled.solve(p=p, warm_start=warm), python.solve(p=p, warm_start=warm)
        assert ours.success
        assert (ours.stationarity, ours.b_stationary) == (theirs.stationarity, theirs.b_stationary)
        np.testing.assert_allclose(ours.x, theirs.x, atol=1e-7)
        assert_optimality(problem, ours)
        warm = ours


@pytest.mark.parametrize("number", MINIMISERS)
def test_c_and_python_agree_cold_and_no_claim_is_false(number):
    problem = example(number)
    compiled = mpec.compile(problem)
    for x0 in np.random.default_rng(0).normal(0, 2, (8, problem.x0.size)):
        ours, theirs = compiled.solve(x0=x0), mpec.solve(problem, "lm", x0=x0)
        certificate = mpec.certify(problem, ours.x)
        assert ours.violation == pytest.approx(certificate.violation, abs=1e-14)
        if ours.success:
            assert certificate.stationary
            assert certificate.b_stationary or not ours.b_stationary
            assert_optimality(problem, ours)
        if number not in ("2.2", "2.4"):  # there no error bound holds, and rounding decides where LM ends
            assert ours.success == theirs.success
            assert not ours.success or ours.x == pytest.approx(theirs.x, abs=1e-6)


def test_m_multipliers_are_told_from_s():
    result = mpec.compile(example("5.2")).solve()
    assert (result.status, result.stationarity, result.b_stationary) == ("solved", "M", None)


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_every_part_with_bounds_that_depend_on_parameters(kind):
    problem, solution = every_part(kind)
    solver = mpec.compile(problem)
    first = solver.solve()
    second = solver.solve(p=1, warm_start=first)
    assert first.x == pytest.approx(solution)
    assert (second.x[0], second.value(problem.p)) == pytest.approx((1, 1))
    assert_optimality(problem, second)


def test_scaled_variables_and_an_undefined_start():
    x = ca.SX.sym("x", 3)
    f = 1e-4 * ((x[0] / 1e6 - 2) ** 2 + (x[1] - 3) ** 2)
    problem = mpec.Problem(x=x, f=f, G=[1e6 * (x[1] + 1) - x[0], ca.log(x[2]) - 1], H=x[1:])
    result = mpec.compile(problem).solve()
    assert result.x == pytest.approx([3e6, 2, np.e])
    assert_optimality(problem, result)


def test_an_mx_graph_with_a_table():
    x, knots = ca.MX.sym("x", 2), np.linspace(-1, 4, 8)
    table = ca.interpolant("table", "bspline", [knots], (knots - 2) ** 2)
    problem = mpec.Problem(x=x, f=table(x[0]) + (x[1] - 1) ** 2, G=x[0], H=x[1], x0=[1.8, 0.1])
    assert mpec.compile(problem).solve().x == pytest.approx([2, 0], abs=1e-8)


def test_a_pyomo_model_with_chosen_params():
    solver = mpec.compile(mpec.read(MODELS / "flash.py", parameters=["temperature"]))
    result = None
    for temperature, share in [(350, 0), (368, 0.471), (400, 1)]:
        result = solver.solve(p=temperature, warm_start=result)
        assert (result.success, result.x[0]) == (True, pytest.approx(share, abs=1e-3))


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_bad_parameter_gives_a_status_and_keeps_the_warm_start(bad):
    solver = mpec.compile(cart(8))
    good = solver.solve()
    failed = solver.solve(p=[bad, 0], warm_start=good)
    assert (failed.status, failed.success, failed.stationarity) == ("evaluation_error", False, None)
    again = solver.solve(warm_start=failed)
    assert (again.success, again.iterations) == (True, 0)
    assert solver.solve(warm_start=solver.solve(p=[bad, 0])).success


def test_failures_are_not_solved():
    x, p = ca.SX.sym("x", 2), ca.SX.sym("p")
    solver = mpec.compile(mpec.Problem(x=x, f=ca.sumsqr(x), G=x[0], H=x[1], lbx=p, ubx=2, p=p))
    assert (solver.solve(p=1).status, solver.solve(p=1).violation) == ("stalled", 1)
    assert solver.solve(p=3).status == "evaluation_error"
    assert solver.solve(p=0).success
    capped = mpec.compile(cart(8), max_iterations=2).solve()
    assert (capped.status, capped.iterations) == ("iteration_limit", 2)


def test_answers_do_not_depend_on_earlier_solves_or_other_threads():
    problem = cart(8)

    def track(solver):
        results = [None]
        for p in orbit(30):
            results.append(solver.solve(p=p, warm_start=results[-1]))
        return [result.x for result in results[1:]]

    solver = mpec.compile(problem)
    expected = track(solver)
    with ThreadPoolExecutor(3) as pool:
        for answers in pool.map(track, [solver, mpec.compile(problem), pickle.loads(pickle.dumps(solver))]):
            np.testing.assert_array_equal(answers, expected)


def test_bad_input():
    solver = mpec.compile(cart(8).replace(p0=None))
    for call, words in [
        (lambda: solver.solve(), "parameters have no value"),
        (lambda: solver.solve(p=np.zeros(3)), "p has 3 entries"),
        (lambda: solver.solve(p=0, x0=[1, 2]), "x0 has 2 entries"),
        (lambda: solver.solve(p=0, warm_start=mpec.solve(corner())), "another problem"),
        (lambda: solver.solve(p=0, tolerance=1), "Give options to compile"),
        (lambda: mpec.compile(corner(), time_limit=1), "no option 'time_limit'"),
    ]:
        with pytest.raises(mpec.MpecError, match=words):
            call()


def test_without_a_compiler_only_compile_fails(monkeypatch, tmp_path):
    monkeypatch.setenv("CC", "false")
    with pytest.raises(mpec.MpecError, match="false failed"):
        mpec.compile(corner())
    monkeypatch.delenv("CC")
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setitem(sys.modules, "ziglang", None)
    with pytest.raises(mpec.MpecError, match="needs a C compiler"):
        mpec.compile(corner())
    assert mpec.generate_c(corner(), tmp_path)
    assert mpec.solve(corner(), "lm").success


def test_the_cache(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    code = f"import mpec_casadi as m; assert m.compile(m.read({str(MODELS / 'stackelberg.py')!r})).solve().success"

    def run(count):
        processes = [subprocess.Popen([sys.executable, "-c", code]) for _ in range(count)]
        assert [process.wait() for process in processes] == [0] * count
        return sorted((tmp_path / "mpec_casadi").iterdir())

    (library,) = run(2)
    assert library.parent.stat().st_mode & 0o777 == 0o700
    built = library.stat().st_mtime_ns
    assert (run(1), library.stat().st_mtime_ns) == ([library], built)
    library.write_bytes(library.read_bytes()[:5000])
    assert run(1) == [library]
    assert library.stat().st_size > 5000
    library.unlink()
    library.parent.chmod(0o777)
    assert run(1) == []
