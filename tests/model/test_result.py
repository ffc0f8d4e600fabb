import dataclasses
import json
import pickle

import casadi as ca
import numpy as np
import pytest
from helpers import ROOT, corner, every_part

import mpec_casadi as mpec


def strict(text):
    return json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


def assert_same(first, second):
    for field in dataclasses.fields(mpec.Result):
        if field.name != "problem":
            np.testing.assert_equal(getattr(first, field.name), getattr(second, field.name), err_msg=field.name)


@pytest.mark.parametrize("method", ["auto", "lm_local"])
def test_json_round_trip(method, tmp_path):
    problem = corner(names={"x": ['"quoted"', "naïve\n"]})
    result = mpec.solve(problem, method)
    text = result.to_json(tmp_path / "r.json")
    assert (strict(text)["format_version"], strict(text)["success"]) == (1, result.success)
    assert_same(mpec.Result.from_json(text), result)
    assert_same(pickle.loads(pickle.dumps(result)), result)
    assert mpec.Result.load(tmp_path / "r.json", problem).value(problem.f) == result.objective
    assert [path.name for path in tmp_path.iterdir()] == ["r.json"]


def test_a_failure_is_valid_json_too():
    x = ca.SX.sym("x")
    result = mpec.solve(mpec.Problem(x=x, f=ca.log(x), x0=-1))
    assert (strict(result.to_json())["objective"], strict(result.to_json())["violation"]) == (None, None)
    assert_same(mpec.Result.from_json(result.to_json()), result)


def test_a_stored_result_of_format_1_opens_and_warm_starts():
    stored = mpec.Result.load(ROOT / "tests" / "data" / "result_format_1.json")
    assert (stored.status, list(stored.x), stored.history[-1].name) == (mpec.Status.SOLVED, [2, 0], "certify")
    assert mpec.solve(corner(), warm_start=stored).iterations == 0


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"format": "other"}, "not a saved result"),
        ({"format_version": 2}, "Upgrade"),
        ({"x": "abc"}, "field 'x'"),
        ({"x": 3}, "field 'x'"),
        ({"status": "fine"}, "field 'status'"),
        ({"history": [1]}, "field 'history'"),
        ({"x": [1, 2, 3]}, "x has 3 entries"),
    ],
)
def test_damaged_results_are_refused(change, words):
    data = strict(mpec.solve(corner()).to_json()) | change
    with pytest.raises(mpec.MpecError, match=words):
        mpec.Result.from_json(json.dumps(data), corner())


def test_a_failed_write_keeps_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "r.json").write_text("old")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(mpec.MpecError, match="No space left"):
        mpec.solve(corner()).to_json(tmp_path / "r.json")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_value_and_summary():
    problem, solution = every_part()
    result = mpec.solve(problem)
    assert result.value(problem.x[0] * problem.p) == pytest.approx(4)
    assert result.value(problem.H) == pytest.approx(solution[7:])
    with pytest.raises(mpec.MpecError, match="not in the problem's x or p: other"):
        result.value(ca.SX.sym("other"))
    with pytest.raises(mpec.MpecError, match="without its problem"):
        mpec.Result.from_json(result.to_json()).value(problem.x)
    assert str(result).startswith("solved: Feasible, S-stationary and B-stationary.")
    assert "2 more variables" in str(result)


def plants(order):
    x, cost = ca.SX.sym("x", 3), {"hydro": 1, "coal": 2, "gas": 3, "wind": 4}
    costs = ca.DM([cost[name] for name in order])
    return mpec.Problem(x, f=ca.dot(costs, x), g=costs - x, names={"x": order, "g": [f"{name}!" for name in order]})


def test_a_saved_result_goes_by_name():
    text = mpec.solve(plants(["hydro", "coal", "gas"])).to_json()
    result = mpec.Result.from_json(text, plants(["gas", "hydro", "coal"]))
    assert result.names["x"] == ("gas", "hydro", "coal")
    assert [*result.x, *result.lam_g] == pytest.approx([3, 1, 2] * 2)
    with pytest.raises(mpec.MpecError, match="no value for wind"):
        mpec.Result.from_json(text, plants(["hydro", "coal", "wind"]))
    with pytest.raises(mpec.MpecError, match="which is which"):
        mpec.Result.from_json(text, plants(["gas", "gas", "coal"]))
