"""Conflicts, notices, names and the table of pairs."""

import pickle

import casadi as ca
import numpy as np
import pytest
from helpers import MODELS, cart, corner, every_part, seeded

import mpec_casadi as mpec
from mpec_casadi._cli.main import main
from mpec_casadi._solver import conflict


def only(data, names):
    """The linear model with just these members."""
    A, b, B, C, c, lower, upper = data
    x = ca.SX.sym("x", lower.size)
    rows, pairs = ([k for k in range(len(M)) if f"{part}[{k}]" in names] for part, M in (("g", A), ("pair", B)))
    lbx, ubx = (
        np.where([f"the {side} bound of x[{j}]" in names for j in range(lower.size)], bound, free)
        for side, bound, free in (("lower", lower, -np.inf), ("upper", upper, np.inf))
    )
    parts = {"g": [ca.dot(A[k], x) - b[k] for k in rows], "G": [ca.dot(B[k], x) + c[k] for k in pairs]}
    parts["H"] = [ca.dot(C[k], x) for k in pairs]
    named = {"g": [f"g[{k}]" for k in rows], "pairs": [f"pair[{k}]" for k in pairs]}
    return mpec.Problem(x, lbx=lbx, ubx=ubx, names=named, **{name: part or None for name, part in parts.items()})


class Everything:
    def __contains__(self, _):
        return True


@seeded(25)
def test_a_conflict_is_infeasible_alone_and_needs_each_member(rng):
    for _ in range(100):
        A, B, C = (rng.integers(-2, 3, (count, 4)).astype(float) for count in (4, 2, 2))
        data = A, rng.integers(-3, 3, 4) * 1.0, B, C, rng.integers(-3, 3, 2) * 1.0, np.full(4, -1.0), np.full(4, 2.0)
        if (result := mpec.solve(only(data, Everything()))).status == "infeasible":
            break
    assert result.proven
    assert "These conflict: " + ", ".join(result.conflict) in result.message
    assert mpec.solve(only(data, result.conflict), "global").status == "infeasible"
    for member in result.conflict:
        assert mpec.solve(only(data, set(result.conflict) - {member}), "global").success


def apart(**more):
    x = ca.SX.sym("x", 3)
    rows, names = [x[2] - 5, x[0] ** 2 + x[1] ** 2 - 1, 3 - x[0] - x[1]], {"g": ["idle", "disc", "line"]}
    return mpec.Problem(x, f=ca.sumsqr(x), g=rows, lbx=-9, ubx=9, names=names, **more)


@pytest.mark.parametrize("method", ["auto", "scholtes", "global"])
def test_a_curved_conflict_is_named_with_or_without_a_proof(method):
    result = mpec.solve(apart(), method)
    assert (result.status, result.proven, set(result.conflict)) == ("infeasible", method == "global", {"disc", "line"})
    assert ("check(problem)" in result.message) == (method != "global")
    assert mpec.Result.from_json(result.to_json()).conflict == result.conflict


def test_a_conflict_of_an_integer_and_of_a_kink():
    x = ca.SX.sym("x", 2)
    whole = mpec.solve(mpec.Problem(x, h=[2 * x[0] - 1, x[1]], lbx=-3, ubx=3, integer=[True, False]))
    kinked = mpec.solve(mpec.Problem(x, g=[x[1], ca.fabs(x[0]) - 1], lbx=[2, -5]))
    assert (whole.conflict, kinked.conflict) == (("h[0]",), ("the lower bound of x[0]", "g[1]"))


def test_a_conflict_that_was_not_shrunk_says_so(monkeypatch):
    monkeypatch.setattr(conflict, "MOST_TRIALS", 1)
    result = mpec.solve(apart(), "global")
    assert {"disc", "line"} < set(result.conflict)
    assert "some may not be needed" in result.message


def test_rows_that_contradict_each_other_do_not_hold_far_out():
    x = ca.SX.sym("x", 2)
    result = mpec.solve(mpec.Problem(x, f=x[1], g=[x[0] - x[1], x[1] - (x[0] - 1)]))
    assert (result.status, result.proven, result.violation > 0.1) == ("infeasible", True, True)


def test_a_model_that_lacks_a_pair_gets_both_counts_also_when_warm():
    x, p = ca.SX.sym("x", 3), ca.SX.sym("p")
    solver = mpec.Solver(problem := mpec.Problem(x, p=p, p0=1, G=x[0] + x[2] - p, H=x[0], h=x[1] - 2))
    for result in (first := solver.solve(), solver.solve(p=5, warm_start=first)):
        assert result.message.count("3 unknowns and only 2 equations and pairs") == 1
    assert "unknowns" not in mpec.solve(problem.replace(lbx=[-9, -9, 0], ubx=[9, 9, 0])).message


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
@pytest.mark.parametrize("make", [mpec.Solver, mpec.compile])
def test_names_stand_for_vectors(kind, make):
    left, right, target, weight = kind.sym("left"), kind.sym("right"), kind.sym("target", 2), kind.sym("weight")
    f = weight * ca.sumsqr(ca.vertcat(left, right) - target)
    solver = make(mpec.Problem([left, right], p=[target, weight], p0=[1, 1, 2], f=f, G=left, H=right))
    result = solver.solve(p={"target": [-1, 3]}, x0={"right": 2})
    assert [result.value(name) for name in ("right", "weight", "target_0", "x[0]")] == pytest.approx([3, 2, -1, 0])
    assert solver.solve(p={"target_0": 7}).value("target") == pytest.approx([7, 1])
    with pytest.raises(mpec.MpecError, match="Did you mean 'weight'"):
        solver.solve(p={"wieght": 1})


def test_given_names_in_solve_certify_and_a_loaded_result():
    problem = corner(names={"x": ["flow[a]", "flow[b]"]})
    result = mpec.solve(problem, x0={"flow[b]": 1, "flow[a]": 0}, method="lm_local")
    assert mpec.Result.from_json(result.to_json()).value("flow") == pytest.approx(result.x)
    assert mpec.certify(problem, {"flow": [2, 0]}).b_stationary
    for call, words in (
        (lambda: mpec.solve(corner(names={"x": ["a", "a"]}), x0={"a": 1}), "Several are named 'a'"),
        (lambda: mpec.solve(cart(2).replace(p0=None), p={"start_0": 1}), r"p lacks p\[1\]"),
        (lambda: mpec.solve(problem, x0={"flow": [1, 2, 3]}), "flow has 3 entries"),
        (lambda: mpec.solve(problem, p={"flow": 1}), "no parameter named 'flow'"),
        (lambda: result.value("flwo"), "Did you mean 'flow'"),
    ):
        with pytest.raises(mpec.MpecError, match=words):
            call()


def test_the_table_of_pairs(capsys):
    problem, _ = every_part()
    result = mpec.solve(problem.replace(names={"pairs": ["<b>", *"wxyz"]}))
    table = result.pairs()
    assert list(table) == ["name", "G", "H", "active", "u", "v"]
    assert table["active"] == ["lbH", "ubH", "G", "ubH", "G"]
    assert (table["G"], table["H"]) == (pytest.approx([3, -3, 0, -2, 0]), pytest.approx([1, 2, 0.5, 1, 6]))
    assert (table["u"], table["v"]) == (list(result.u), list(result.v))
    assert "&lt;b&gt;" in table._repr_html_()
    assert type(pickle.loads(pickle.dumps(table))) is dict
    result.x[7:9] = 5, 5
    assert result.pairs()["active"][:2] == ["neither"] * 2
    assert main(["solve", str(MODELS / "paper" / "example_2_1.py"), "--pairs"]) == 0
    assert capsys.readouterr().out.splitlines()[-1].split()[3] == "both"
