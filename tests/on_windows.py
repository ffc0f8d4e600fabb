"""What `make windows` runs, under Wine."""

import os
import subprocess
import sys

import casadi as ca
import numpy as np
import pytest
from helpers import MODELS, ROOT, cart

import mpec_casadi as mpec
from mpec_casadi._numerics import mumps
from mpec_casadi._studies.tables.saved import _locked


def command(*words, code=0):
    done = subprocess.run(["mpec-casadi", *map(str, words)], capture_output=True, text=True)
    assert done.returncode == code, done.stdout + done.stderr
    return done.stdout + done.stderr


def test_this_is_windows_with_backslashes_in_cc():
    assert (sys.platform, "\\" in os.environ["CC"]) == ("win32", True)


def test_the_demo():
    assert "solved" in command("solve", MODELS / "stackelberg.py")


def test_verbose_into_a_pipe():
    program = f"import mpec_casadi as m; m.solve(m.read({str(MODELS / 'stackelberg.py')!r}), verbose=True)"
    assert "solved" in subprocess.check_output([sys.executable, "-c", program], text=True)


def test_a_sweep_with_workers_resumes_and_is_locked(tmp_path):
    rows, output = tmp_path / "rows.csv", tmp_path / "out.csv"
    rows.write_text("demand\n100\n110\n120\n")
    words = ["sweep", MODELS / "stackelberg.py", rows, "--output", output]
    assert "3 of 3 rows solved" in command(*words, "--workers", 2)
    with _locked(output):
        assert len(output.read_bytes().splitlines()) == 4
        assert "Another sweep" in command(*words, code=2)
    assert "3 from an earlier run" in command(*words)


def test_mumps_is_found_and_factorises(monkeypatch):
    served, serve = [], mumps.Mumps.serve
    monkeypatch.setattr(mumps.Mumps, "serve", lambda *arguments: served.append(1) or serve(*arguments))
    x, (a, b) = ca.SX.sym("x", 1300), np.random.default_rng(0).integers(0, 1300, (2, 7800)).tolist()
    assert mpec.solve(mpec.Problem(x, f=ca.sumsqr(x - 1) + ca.sumsqr(x[a] - x[b]), G=x[0], H=x[1])).success
    assert served


@pytest.mark.parametrize("method", ["auto", "global", "lm", "scholtes"])
def test_methods_agree_with_generated_c(method):
    problem = cart(3)
    assert mpec.solve(problem, method).objective == pytest.approx(mpec.compile(problem).solve().objective, rel=1e-4)


@pytest.mark.parametrize("program", sorted(ROOT.glob("tests/released/*/program.py")), ids=lambda path: path.parent.name)
def test_a_program_for_an_earlier_release(program):
    done = subprocess.run([sys.executable, "-X", "utf8", program], capture_output=True, text=True, errors="replace")
    assert "released interface holds" in done.stdout, done.stdout + done.stderr
