"""The core as the package loads it."""

import os
import subprocess
import sys
import threading

import casadi as ca
import numpy as np
import pytest
from helpers import ROOT, cart

import mpec_casadi as mpec
from mpec_casadi._native import build, library

STRICT = ["-std=c99", "-Wall", "-Wextra", "-Wvla", "-pedantic", "-Werror"]
SANITIZED_TESTS = [
    "methods/test_lm_method.py",
    "methods/test_search.py",
    "rewrites",
    "numerics",
    "model/test_derivatives.py",
]
# The package then loads the given library in place of its own.
WITH_LIBRARY = """
import ctypes, sys, pytest
load = ctypes.CDLL
ctypes.CDLL = lambda path, *rest, **more: load(sys.argv[1] if "core-" in str(path) else path, *rest, **more)
code = pytest.main(["-qx", "--capture=sys", "-p", "no:cacheprovider", *sys.argv[2:]])
assert sys.argv[1] in open("/proc/self/maps").read()
sys.exit(code)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it preloads the sanitizer as Linux does")
def test_the_core_is_strict_c99_and_clean_under_the_sanitizers(tmp_path):
    flags = ["-O1", "-g", "-fsanitize=address,undefined", "-fno-sanitize-recover=all", "-fPIC", "-shared"]
    subprocess.run(["gcc", *STRICT, *flags, build.SOURCES / "host.c", "-lm", "-o", tmp_path / "checked.so"], check=True)
    shim = tmp_path / "plain_dlopen.so"
    subprocess.run(["gcc", "-fPIC", "-shared", ROOT / "tests/data/plain_dlopen.c", "-o", shim], check=True)
    runtimes = [str(shim)] + [
        subprocess.check_output(["gcc", f"-print-file-name={name}"], text=True).strip()
        for name in ("libasan.so", "libstdc++.so")
    ]
    # malloc gives each small array the guards that Python's own pools lack.
    environment = {
        "LD_PRELOAD": " ".join(runtimes),
        "ASAN_OPTIONS": "detect_leaks=0:verify_asan_link_order=0",
        "PYTHONMALLOC": "malloc",
    }
    tests = [f"tests/{name}" for name in SANITIZED_TESTS]
    command = [sys.executable, "-c", WITH_LIBRARY, tmp_path / "checked.so", *tests]
    done = subprocess.run(command, cwd=ROOT, env=os.environ | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]


def test_the_core_needs_only_libm_and_has_no_mutable_global(tmp_path):
    flags = ["-c", "-O0", "-fno-pic", "-fno-stack-protector"]
    text = (build.SOURCES / "host.c").read_text()
    (source := tmp_path / "core.c").write_text(text[: text.index('#include "host.h"')])
    flags += ["-Wno-unused-function", "-I", build.SOURCES]
    subprocess.run(["cc", *STRICT, *flags, source, "-o", tmp_path / "core.o"], check=True)
    symbols = [
        line.split()[-2:] for line in subprocess.check_output(["nm", tmp_path / "core.o"], text=True).splitlines()
    ]
    assert {name for kind, name in symbols if kind == "U"} <= {"sqrt", "log", "pow", "fabs", "memcpy", "memset"}
    assert ["t", "mpec_solve_cold"] in symbols
    assert not [name for kind, name in symbols if kind in "BbDdC"]


def test_changed_sources_are_built_again(tmp_path, monkeypatch):
    monkeypatch.setattr(build, "SOURCES", tmp_path)
    (tmp_path / "host.c").write_text("int one(void) { return 1; }")
    old = build.build_core(tmp_path)
    (tmp_path / "host.c").write_text("int two(void) { return 2; }")
    assert list(tmp_path.glob("core-*")) == [old]
    assert [build.build_core(tmp_path)] == list(tmp_path.glob("core-*")) != [old]


class Parabola(ca.Callback):
    def __init__(self, misbehave):
        super().__init__()
        self.misbehave, self.calls = misbehave, 0
        self.construct("parabola", {"enable_fd": True})

    def eval(self, arguments):
        self.calls += 1
        return [self.misbehave(self.calls) or (arguments[0] - 2) ** 2]


def fail(calls):
    if calls > 100:
        raise ValueError("out of order")


@pytest.mark.parametrize("method", ["auto", "lm"])
@pytest.mark.parametrize("misbehave", [lambda calls: None, lambda calls: np.nan if calls > 100 else None, fail])
def test_callbacks_that_work_give_nan_or_raise(method, misbehave):
    x, callback = ca.MX.sym("x", 2), Parabola(misbehave)
    result = mpec.solve(mpec.Problem(x=x, f=callback(x[0]) + x[1], G=x[0], H=x[1], x0=[1, 1]), method)
    assert callback.calls > 100
    if misbehave(0) is None and misbehave is not fail and misbehave(101) is None:
        assert result.x == pytest.approx([2, 0], abs=1e-5)
    else:
        assert not result.success


def test_the_core_releases_the_gil(monkeypatch):
    """With no forced switches, another thread can only run while this one is in the core."""
    solver, during, seen, done = mpec.Solver(cart(2000)), [], [], threading.Event()
    advance = library.native().advance

    def watched(*arguments):
        during.append(True)
        answer = advance(*arguments)
        during.clear()
        return answer

    def watch():
        while not done.wait(1e-4):
            seen.extend(during)

    monkeypatch.setattr(library.native(), "advance", watched)
    interval = sys.getswitchinterval()
    sys.setswitchinterval(100)
    threading.Thread(target=watch).start()
    try:
        for _ in range(50):
            assert seen or solver.solve().success
    finally:
        done.set()
        sys.setswitchinterval(interval)
    assert seen
