import runpy

import casadi as ca
import numpy as np
import pytest
from helpers import MODELS, ROOT, corner, every_part, example

import mpec_casadi as mpec

TOP = 1 + np.sqrt(2)
w = ca.SX.sym("w", 2)


def function(*rows):
    return ca.Function("F", [w], [ca.vertcat(*rows)])


@pytest.mark.parametrize(
    ("rows", "region", "holding", "theorem", "proven", "gamma"),
    [
        ([w[0] - w[1], 2 * w[0] - 2 * w[1]], {}, ["C1"], "5.1", True, 1),
        ([ca.sin(w[0]) - w[1]], {}, ["C2", "C3"], "5.1", True, 1),
        ([ca.sin(w[0]) - w[1]], {"lower": 0}, ["C2"], "5.2", True, 1),
        ([ca.sin(w[0]) - w[1]], {"A": [1, 1], "lba": 0}, ["C2"], "5.2", True, 1),
        ([w[0], w[1], w[0] * w[1]], {"lower": 0}, [], "5.1", True, 1),
        ([w[0], w[0] * w[1]], {"lower": [-1, 0]}, [], "5.2", False, 1),
        ([w[0], w[1] ** 2], {}, [], None, False, 1 / 2),
        ([w[0] - w[1] ** 2, w[1] ** 3], {}, [], None, False, 1 / 3),
        ([w[0] + w[1] ** 2], {"lower": [0, -1]}, [], None, False, 1 / 2),
    ],
)
def test_conditions_elimination_and_exponent(rows, region, holding, theorem, proven, gamma):
    bound = mpec.error_bound(function(*rows), [0, 0], **region)
    assert [name for name, holds in bound.conditions.items() if holds] == holding
    assert (bound.theorem, bound.proven, bound.gamma) == (theorem, proven, pytest.approx(gamma, abs=0.05))
    assert not bound.findings[-1].proof


def test_an_inexact_singular_solution_is_not_taken_for_a_regular_one():
    bound = mpec.error_bound(function(w[0], w[1] ** 2), [0, 5e-4])
    assert (bound.proven, bound.rows) == (False, None)


def test_the_worked_case_of_example_2_1():
    system = mpec.stationarity_system(example("2.1"), "C", drop_slacks=True)
    point = system.pack(y=0.25, lam=1.5, u=-0.5, v=-0.5)
    papers = sorted(set(range(8)) - {system.rows["z1+g"].start, system.rows["z2*z3"].start})
    found = mpec.error_bound(system, point)
    assert (any(found.conditions.values()), len(found.rows), found.gamma) == (False, 6, pytest.approx(1, abs=0.05))
    assert mpec.error_bound(system, point, rows=papers).theorem == found.theorem == "5.1"
    assert mpec.error_bound(system, point, rows=papers[1:]).theorem is None
    assert mpec.error_bound(system, point).gamma == found.gamma


def test_the_exponents_of_section_5_and_example_2_2():
    system = mpec.stationarity_system(mpec.read(MODELS / "paper" / "fractional_powers.py"), "S", drop_slacks=True)
    assert mpec.error_bound(system, system.pack(alpha=1, beta=1)).gamma == pytest.approx(5 / 6, abs=0.02)
    # x₄² ≤ 0 has no gradient, but the other active rows fix x₄ to first order.
    system = mpec.stationarity_system(example("2.2"), "C")
    bound = mpec.error_bound(system, system.pack(y=4, lam=[0.5, 0.5, 1], u=-2, v=-2))
    assert bound.gamma == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"w": [1, 0]}, r"w is no solution: ‖F\(w\)‖ = 1"),
        ({"w": [0, -1], "lower": 0}, "w is no solution: it lies outside W"),
        ({"w": [0, 0], "rows": [3]}, "rows must be"),
        ({"w": [0, 0], "lowr": 0}, "no argument 'lowr'"),
    ],
)
def test_error_bound_refuses(arguments, words):
    with pytest.raises(mpec.MpecError, match=words):
        mpec.error_bound(function(w[0]), **arguments)


@pytest.mark.parametrize(
    ("problem", "x", "expected"),
    [
        (example("2.3"), [1, TOP], (True, True, False)),
        (example("2.3"), [0, 0], (False, False, True)),
        (example("2.2"), [0, 0, 0, 0], (False, False, None)),
        (example("5.1"), [0, 1], (True, True, True)),
        (example("5.3"), [1, 0], (True, True, False)),
        (*every_part(), (True, True, True)),
        (mpec.Problem(x=w, f=ca.sum1(w), g=[-w[0], -w[1], -ca.sum1(w)]), [0, 0], (False, True, True)),
        (mpec.Problem(x=w, f=w[0] ** 2 + w[1] ** 4), [0, 0], (True, True, None)),
        (mpec.Problem(x=w, f=ca.sumsqr(w) - 4 * w[0] * w[1], G=w[0], H=w[1]), [0, 0], (True, True, True)),
        (mpec.Problem(x=w, f=ca.sumsqr(w) - 4 * w[0] * w[1], lbx=0), [0, 0], (True, True, False)),
        (mpec.Problem(x=w, f=ca.sumsqr(w) + 4 * w[0] * w[1], lbx=0), [0, 0], (True, True, True)),
        (mpec.Problem(x=w, f=w[0] ** 2 - w[1] ** 2, G=w[0], H=w[1]), [0, 0], (True, True, False)),
        (mpec.Problem(x=w, f=ca.sumsqr(w), sense="max"), [0, 0], (True, True, False)),
        (corner(), [1, 1], (None, None, None)),
    ],
)
def test_diagnosis(problem, x, expected):
    found = mpec.certify(problem, x, diagnose=True)
    assert (found.licq, found.mfcq, found.strict_minimum) == expected
    assert mpec.certify(problem, x).licq is None


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize(
    ("number", "expected"),
    [
        ("2.3", [([0, 0], "M"), ([1, TOP], "S")]),
        ("5.3", [([2, 0], "S"), ([1, 1], "S"), ([0, 2], "S"), ([1, 0], "C")]),
    ],
)
def test_all_the_stationary_points_of_the_paper(number, expected, seed):
    points = mpec.stationary_points(example(number), seed=seed)
    assert [point.objective for point in points] == sorted(point.objective for point in points)
    found = sorted((point.x.round(5).tolist(), point.stationarity) for point in points)
    assert found == sorted((np.round(x, 5).tolist(), kind) for x, kind in expected)


@pytest.mark.parametrize("method", ["partial_augmented_lagrangian", "half_penalty"])
def test_comparison_methods_are_judged_by_the_certificate(method):
    result = mpec.solve(example("5.3"), method)
    assert (result.success, result.x) == (True, pytest.approx([2, 0], abs=1e-5))
    ranged = mpec.solve(corner(G=-1 + 0 * w[0], H=w[0], ubH=1, x=w, f=(w[1] - 3) ** 2), method)
    assert (ranged.success, ranged.x) == (True, pytest.approx([1, 3], abs=1e-4))
    assert not mpec.solve(corner(lbx=1), method).success
    assert mpec.solve(example("5.3"), method, max_iterations=2).status == "iteration_limit"


def test_the_tables_and_their_page(capsys):
    runpy.run_path(str(MODELS / "paper" / "tables.py"), run_name="__main__")
    printed = [line for line in capsys.readouterr().out.splitlines() if line.startswith("| ")]
    page = [line for line in (ROOT / "docs" / "paper.md").read_text(encoding="utf-8").splitlines() if line[:2] == "| "]
    assert printed[:11] == page[:11]
    assert [line.split(", ")[0].split(" | ")[3].strip(" |") for line in printed[2:11]] == [
        *["yes"] * 4,
        "no",
        "∅",
        *["yes"] * 3,
    ]
    assert [line.split(" | ")[:3] for line in printed] == [line.split(" | ")[:3] for line in page[: len(printed)]]
    assert sum("`auto`" in line and "solved" in line for line in printed) == 7


@pytest.mark.parametrize(
    ("number", "x"), [("2_1", [0, 0]), ("2_3", [0, 0]), ("5_1", [0, 1]), ("5_2", [0, 0, 0]), ("5_3", [2, 0])]
)
@pytest.mark.parametrize("start", [5, 5 + 1e-9, 5 + 2e-9])
def test_the_half_penalty_reaches_the_published_minimisers(number, x, start):
    result = mpec.solve(mpec.read(MODELS / "paper" / f"example_{number}.py"), "half_penalty", x0=start)
    assert result.success
    assert result.x == pytest.approx(x, abs=5e-5)  # they are published to four decimals
