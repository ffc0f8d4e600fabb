import gc
import subprocess
import sys
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path

import casadi as ca
import numpy as np
import pytest
from helpers import ROOT, cart, corner, orbit

import mpec_casadi as mpec
from mpec_casadi._backends.scip import program
from mpec_casadi._numerics import mumps
from mpec_casadi._support.background import Threads
from mpec_casadi._support.once import once

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc, or needs gcc's sanitizer")


@pytest.fixture
def busy_switches():
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(interval)


@pytest.mark.usefixtures("busy_switches")
@pytest.mark.parametrize("method", ["auto", "lm", "scholtes", "global", "compiled"])
def test_threads_that_share_a_solver_get_their_own_answers(method):
    problem, states = cart(3), orbit(200 if method == "compiled" else 16)
    solver = mpec.compile(problem) if method == "compiled" else mpec.Solver(problem, method)
    with ThreadPoolExecutor(4) as pool:
        shared = list(pool.map(solver.solve, states))
    np.testing.assert_array_equal([result.p for result in shared], states)
    np.testing.assert_array_equal([result.x for result in shared], [solver.solve(p).x for p in states])


def test_threads_that_race_for_a_cached_value_get_the_same_one():
    gate = threading.Barrier(2)

    class Owner:
        @once
        def value(self):
            return [gate.wait()]

    owner = Owner()
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(lambda _: owner.value, range(2))
    assert first is second


def test_work_waits_its_turn_for_a_few_threads():
    threads, gate = Threads(2), threading.Event()
    futures = [threads.start(lambda: gate.wait() and threading.get_ident()) for _ in range(9)]
    assert futures.pop().cancel()
    gate.set()
    wait(futures)
    assert len({future.result() for future in futures} | {threads.start(threading.get_ident).result()}) <= 2


def test_a_global_solve_that_gets_no_turn_ends_at_its_limit_unproven(monkeypatch):
    monkeypatch.setattr(program, "_threads", Threads(0))
    result = mpec.solve(corner(), "global", time_limit=1)
    assert (result.proven, list(result.x)) == (False, pytest.approx([2, 0]))


@on_linux
@pytest.mark.parametrize("duplicates", [True, False])
def test_ipopt_never_gets_our_copy_of_mumps(duplicates):
    script = f"""
import ctypes, casadi as ca
from mpec_casadi._numerics import mumps
if not {duplicates}:
    files = mumps.bundled_files("coinmumps")
    mumps.bundled_files = lambda _: files[:1]
ours = mumps.load_mumps()[0]
assert ca.has_nlpsol("ipopt")
theirs = ctypes.CDLL(next(line.split()[-1] for line in open("/proc/self/maps") if "/libipopt" in line)).dmumps_c
assert len({{ctypes.cast(function, ctypes.c_void_p).value for function in (ours, theirs)}}) == 2
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_mumps_is_found_by_its_name_on_each_platform(tmp_path, monkeypatch):
    names = ["libcoinmumps-3.dll", "libcoinmumps.3.dylib", "libcoinmumps.so.3.0.12"]
    for name in (*names, "libcoinmumps.dll.a", "libcoinmumps.la", "libcoinmumps_other.so"):
        (tmp_path / name).touch()
    monkeypatch.setattr(ca, "__file__", str(tmp_path / "__init__.py"))
    assert [path.name for path in mumps.bundled_files("coinmumps")] == names


@on_linux
def test_the_thread_sanitizer_finds_a_race_only_in_a_shared_workspace(tmp_path):
    mpec.generate_c(cart(4), tmp_path, name="step")
    sources = [ROOT / "tests/data/two_threads.c", tmp_path / "step.c", tmp_path / "step_model.c"]
    build = ["gcc", "-O1", "-fsanitize=thread", "-pthread", "-I", tmp_path, *sources, "-lm", "-o", tmp_path / "two"]
    subprocess.run(build, check=True)
    # The sanitizer cannot start where addresses are too random.
    fixed = ["setarch", "-R"] if not subprocess.run(["setarch", "-R", "true"], capture_output=True).returncode else []
    own, shared = (
        subprocess.run([*fixed, tmp_path / "two", *words], capture_output=True, env={"TSAN_OPTIONS": "halt_on_error=1"})
        for words in ([], ["shared"])
    )
    assert (own.returncode, own.stderr) == (0, b"")
    assert b"data race" in shared.stderr


def test_a_solution_function_lives_just_as_long_as_a_graph_needs_it():
    x, p, q = ca.SX.sym("x", 2), ca.SX.sym("p"), ca.MX.sym("q")
    solver = mpec.Solver(mpec.Problem(x, p=p, f=ca.sumsqr(x - ca.vertcat(p**2, -1)), G=x[0], H=x[1]))
    alive, value = weakref.ref(solver), solver.to_function()(q)[0]
    slope = ca.Function("slope", [q], [ca.jacobian(value, q)])
    del solver, value
    gc.collect()
    assert float(slope(3)) == pytest.approx(6)
    del slope
    gc.collect()
    assert alive() is None


@on_linux
def test_a_compiled_library_is_unloaded_with_its_last_solver():
    def loaded():
        return {line.split()[-1] for line in Path("/proc/self/maps").read_text().splitlines() if line.endswith(".so")}

    first, before = mpec.compile(corner(x0=[7, 0.25])), loaded()
    second = mpec.compile(corner(x0=[7, 0.25]))
    del first
    assert second.solve().success
    del second
    assert len(before - loaded()) == 1
