"""The scripts that repeat the manual's tables, on small files of our own in each collection's format."""

import importlib
import subprocess
import sys

import casadi as ca
import known
import numpy as np
import pytest
from collection import summary
from formats.formulas import formula
from helpers import MODELS

import mpec_casadi as mpec

GAMS = """* a comment; with a semicolon
Variables  x1,objvar
          ,x3;
Positive Variables x3;
Equations  e1,e2,e3;
e1..  sqr(x1 - 4) + POWER(x3,
   2) + objvar =E= 1.5E+1;
e2..  x3 - x1 =G= -1;
e3..  x1**2 =L= 4;
x1.lo = 0.5; x1.up = +INF; x1.l = 7; e1.m = 1;
Model m / e1,e2.x3,e3 /;
$if NOT '%gams.u1%' == '' $include '%gams.u1%'
Solve m using MPEC maximizing objvar;
"""
BASBLIB = """set J := {1..2};  # var x in a comment
param yub{J};
var x >= 0, <= 3;
var y{j in J} >= -1, <= yub[j];
var l{1..4} >= 0;
minimize outer_obj: (x - 5)^2
  + y[2];
subject to
  outer_con: x >= 1;
  inner_obj: (y[1] - x)^2 - y[2] = 0;
  inner_con_1: y[1] - 2 <= 0;
  stationarity_1: l[1] = 0;
data;
param yub := 1 9 2 4;
"""
VIEWS = "\n\t\tx = @view xy[1:n1]\n\t\ty = @view xy[n1+1:n1+n2]\n\t\t"
BODIES = {
    "F": "(x[1] - 5)^2 + y[2]",
    "G": "[3 - x[1]]",
    "f": "(y[1] - x[1])^2 - y[2]",
    "g": "[4 - y[2]; x[1] - y[1] - 1]",
}
BOLIB = "n1::Int64 = 1\nn2::Int64 = 2\n" + "".join(f"function {k}(xy){VIEWS}{v}\n\tend\n" for k, v in BODIES.items())


@pytest.mark.parametrize(
    ("name", "text", "solution"),
    [
        ("a.gms", GAMS, [2, 10, 1]),
        ("a.mod", BASBLIB, [3, 2, 4]),
        ("a.jl", BOLIB, [3, 2, 4]),
        ("lcp_a.dat", "2 0 2 2 2 2  2 0 1 1  -8 -2  some words", [3, 2]),
        ("a_mlcp.dat", "1 1 1 1 0 1 2 0 1  0 2 2 2 2  1 0 1 1  3 -2", [-5, 2]),
        ("sliding.dat", "2 1  0 2 2 2 2  2 0 0 1  -8 5  0.5 1", [4, 0, 2, 3]),
        ("blocks.dat", "2 1  1 2 2 1 1 1 2 2 2 1 0 1 0  0 2 1 0 1  -8 5  0.5 1", [4, 0, 2, 7]),
        ("sticking.dat", "3 1  0 3 3 3 3  1 0 0 0 1 0 0 0 1  -8 -1 3  0.5", [8, 1, 0, 0, 3, 0]),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 15 else "",
)
def test_each_format_is_read(name, text, solution, tmp_path):
    (tmp_path / name).write_text(text)
    result = mpec.solve(known.read(tmp_path / name))
    assert result.success
    assert result.x[: len(solution)] == pytest.approx(solution, abs=1e-5)


def test_formulas_keep_precedence_and_run_nothing():
    assert float(formula("-x^2 + 2*-3/4/2 - (1 - x)**2*1.E1" + " + 1" * 5000, {"x": ca.SX(3)})) == 4950.25
    for text in ("__import__('os')", "(1", "1 2"):
        with pytest.raises(ValueError, match=r"convert|bracket|understood"):
            formula(text, {})


def test_a_row_counts_what_both_solve():
    cells = [("a", 1, 1, 1), ("a", 1, 2, 8), ("b", 1, 5, 1), ("b", 1, 5, 2), ("c", 1, 9, 1), ("c", 0, 0, 99)]
    rows = [
        {"problem": f"{name}.py", "method": method, "success": str(bool(solved)), "proven": "False"}
        | {"objective": objective, "bare_seconds": seconds}
        for (name, solved, objective, seconds), method in zip(cells, ["auto", "penalty"] * 3, strict=True)
    ]
    assert summary(rows, {"a": 1, "b": 5, "c": 0}, (1e-3, 1e-5)).splitlines() == [
        "3 problems",
        "auto: 3 solved, 2 best, 0 proven",
        "penalty: 2 solved, 1 best, 0 proven; auto is lower on 1, higher on 0, and 4.0 times as fast",
    ]


def test_a_collection_is_benched_and_what_is_missing_is_named(tmp_path):
    (tmp_path / "aampec_1.gms").write_text(GAMS)
    (tmp_path / "aampec_3.gms").write_text("nothing")
    command = [sys.executable, MODELS / "benchmarks" / "collection.py", "mpeclib", tmp_path]
    done = subprocess.run(command, capture_output=True, text=True)
    assert "penalty: 1 solved, 1 best" in done.stdout
    assert "no Solve statement" in done.stderr
    assert "tollmpec is left out" in done.stderr


@pytest.mark.parametrize("name", known.APPLICATIONS)
def test_each_application_is_solved_at_its_least_size(name):
    family = importlib.import_module(f"families.{name}")
    assert mpec.solve(family.build(family.SIZES[0])).b_stationary


def test_the_equilibria_are_all_there():
    problems = dict(known.problems("equilibria", None))
    assert len(problems) == 78
    np.testing.assert_allclose(mpec.solve(problems["billups-0"]).x, 1 + 1.01**0.5)
