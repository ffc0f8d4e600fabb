import io
import pickle
import runpy
import subprocess
import sys
from multiprocessing import get_context

import casadi as ca
import pyomo.environ as pyo
import pytest
from helpers import ROOT, corner

import mpec_casadi as mpec
from mpec_casadi._support import stored

FOLDER = ROOT / "tests" / "data" / "pickles"


class Watched(pickle.Unpickler):
    def __init__(self, data):
        super().__init__(io.BytesIO(data))
        self.asked = set()

    def find_class(self, module, name):
        if module.startswith("mpec_casadi"):
            self.asked.add(f"{module}.{name}")
        return super().find_class(module, name)


def again(thing, protocol=pickle.DEFAULT_PROTOCOL):
    """A copy, and the package's names that its pickle asks for."""
    with ca.global_pickle_context():
        reader = Watched(pickle.dumps(thing, protocol))
    with ca.global_unpickle_context():
        return reader.load(), reader.asked


def assert_whole(found):
    result = found["result"]
    assert (result.status, list(result.x), result.why_unproven) == (mpec.Status.SOLVED, pytest.approx([2, 0]), None)
    assert (result.value(result.problem.f), type(result.history[0])) == (pytest.approx(4), mpec.Stage)
    assert mpec.solve(result.problem, p=3, warm_start=result).x == pytest.approx([3, 0])
    assert (found["certificate"].stationarity, found["certificate"].stationary) == ("S", True)
    answer = found["solver"].solve(p=-4)
    assert (answer.method, list(answer.x)) == ("lm", pytest.approx([0, 4]))
    assert found["compiled"].solve().status == "iteration_limit"
    assert found["sweep"].table()["x[1]"] == pytest.approx([0, 1])
    assert [*found["smooth"].dx_dp.ravel(), *found["smooth"].directional(1)[0]] == pytest.approx([1, 0, 1, 0])
    assert [list(found["kinked"].directional(dp)[0]) for dp in (2, -1)] == [
        pytest.approx([2, 0]),
        pytest.approx([0, 1]),
    ]
    assert found["equations"].success
    assert found["system"].multipliers(found["equations"].w)["v"] == pytest.approx(result.v)
    assert found["system"].initial(result.x) == pytest.approx(found["equations"].w)
    assert found["bound"].findings[0].statement in str(found["bound"])
    follower = found["follower"]
    lead = next(symbol for symbol in ca.symvar(follower.f) if not ca.is_equal(symbol, follower.x))
    assert mpec.solve(mpec.bilevel(lead, f=(follower.x - 3) ** 2, followers=follower)).x == pytest.approx([3, 3])
    assert [(check.name, check.optimal) for check in found["checks"]] == [("rival", True)]
    assert [(type(one), str(one)) for one in found["errors"]] == [
        (mpec.MpecError, "words"),
        (mpec.ConvexityWarning, "words"),
    ]
    assert all(thing is getattr(mpec, name) for name, thing in found["names"].items())
    assert "report" not in found or found["report"].sizes["pairs"] == 1
    assert "shift" not in found or found["shift"].sources["x"].tolist() == [1, 1]
    assert found["sweep"].labels == {}
    if "game" in found:
        assert (found["game"].moves[-1].leader, list(found["game"].x)) == (
            found["leaders"][1].name,
            pytest.approx([3, 3]),
        )


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.pickle")), ids=lambda path: path.stem)
def test_what_each_release_stored_opens_whole_and_is_stored_anew_by_public_names(path):
    with ca.global_unpickle_context():
        found = pickle.loads(path.read_bytes())
    assert_whole(found)
    copy, asked = again(found)
    assert_whole(copy)
    assert asked <= {f"mpec_casadi.{name}" for name in mpec.__all__}


@pytest.mark.parametrize("protocol", [0, 2, pickle.HIGHEST_PROTOCOL])
def test_an_object_of_every_public_class_is_pickled(protocol):
    found = runpy.run_path(str(FOLDER / "write.py"))["samples"]()
    classes = {f"mpec_casadi.{name}" for name, thing in found.pop("names").items() if isinstance(thing, type)}
    copy, asked = again(found, protocol)
    assert asked == classes
    assert_whole(copy | {"names": {}})
    for name in found.keys() - {"follower", "leaders"}:  # only those hold bare symbols
        assert type(pickle.loads(pickle.dumps(found[name], protocol))) is type(found[name])


def test_an_old_pickle_opens_before_the_package_is_imported():
    program = "import casadi, pickle, sys\nwith casadi.global_unpickle_context(): pickle.load(open(sys.argv[1], 'rb'))"
    subprocess.run([sys.executable, "-c", program, FOLDER / "6e2b8cf.pickle"], check=True)


def test_a_pickle_of_a_later_version_is_refused(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(stored, "PICKLE_VERSION", 99)
        data = pickle.dumps(mpec.solve(corner()))
    with pytest.raises(mpec.MpecError, match=r"version 99.*Upgrade"):
        pickle.loads(data)


def test_equal_problems_have_equal_pickles_so_that_caches_find_them():
    assert pickle.dumps(corner()) == pickle.dumps(corner())


def solve_own(kind):
    return mpec.solve(corner(getattr(ca, kind)))


@pytest.mark.parametrize("kind", ["SX", "MX"])
def test_a_result_from_a_pool_evaluates_the_scripts_own_symbols(kind):
    problem, twin, other = corner(getattr(ca, kind)), corner(getattr(ca, kind)), corner(getattr(ca, kind), f=None)
    with get_context("spawn").Pool(1) as pool:
        results = [pool.apply(mpec.solve, [problem]), pool.apply(solve_own, [kind])]
    for result in (*results, pickle.loads(pickle.dumps(results[0]))):
        assert [result.value(3 * one.x[0]) for one in (problem, twin, result.problem)] == pytest.approx([6] * 3)
        with pytest.raises(mpec.MpecError, match="not in the problem"):
            result.value(other.x)
    with pytest.raises(mpec.MpecError, match="not in the problem"):
        mpec.solve(problem).value(twin.x)


def test_a_copied_result_evaluates_the_pyomo_model():
    m = pyo.ConcreteModel()
    m.x = pyo.Var()
    m.cost = pyo.Objective(expr=(m.x - 2) ** 2)
    problem = mpec.from_pyomo(m)
    assert pickle.loads(pickle.dumps(mpec.solve(problem))).value(m.x + 1) == pytest.approx(3)
