import io
import json
import os
import pickle
import subprocess
import sysconfig

import pyomo.environ as pyo
import pyomo.version
import pytest
from readers.test_pyomo_import import model

import mpec_casadi as mpec
import mpec_casadi.pyomo

OLD = pyo.TerminationCondition
HAS_NEW = pyomo.version.version_info >= (6, 11)
if HAS_NEW:
    from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory
    from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition
    from pyomo.contrib.solver.common.util import NoOptimalSolutionError


@pytest.fixture(params=["old", "asl"] + ["new"] * HAS_NEW)
def solver(request, monkeypatch):
    monkeypatch.setenv("PATH", sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"])
    if request.param == "new":
        return NewFactory("mpec_casadi")
    return pyo.SolverFactory("mpec_casadi" if request.param == "old" else "asl:mpec-casadi")


def test_solves_and_solves_again_after_edits(solver):
    m = model()
    assert solver.available()
    assert solver.version()[:2] == tuple(map(int, mpec.__version__.split(".")[:2]))
    assert pyo.check_optimal_termination(solver.solve(m))
    assert (m.u.value, m.y.value) == pytest.approx((3, 2))
    m.cap = pyo.Constraint(expr=m.y <= 1)
    solver.solve(m)
    assert (m.u.value, m.y.value) == pytest.approx((2, 1))


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_duals_are_the_objectives_rate_of_change(solver, sense):
    def solved(cap=1.5, floor=1.0, link=4.0):
        m = model()
        m.a, m.b = pyo.Var(), pyo.Var()
        m.cap, m.floor = pyo.Constraint(expr=m.y <= cap), pyo.Constraint(expr=m.a >= floor)
        m.link = pyo.Constraint(expr=m.b + m.a == link)
        m.cost.set_value(sense * (m.cost.expr + 5 * m.a**2 + m.b**2))
        m.cost.sense = sense
        m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        solver.solve(m)
        return m

    m = solved()
    assert [sense * m.dual[row] for row in (m.cap, m.floor, m.link)] == pytest.approx([-2, 4, 6])
    moved = solved(cap=1.5 + 1e-6)
    assert (pyo.value(moved.cost) - pyo.value(m.cost)) / 1e-6 == pytest.approx(m.dual[m.cap], abs=1e-4)


def test_bound_multipliers_and_the_start():
    m = pyo.ConcreteModel()
    m.x, m.y, m.z = pyo.Var(bounds=(1, 2)), pyo.Var(bounds=(1, 2)), pyo.Var(initialize=-0.9)
    m.cost = pyo.Objective(expr=3 * m.x - 5 * m.y + (m.z**2 - 1) ** 2)
    m.ipopt_zL_out, m.ipopt_zU_out = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    pyo.SolverFactory("mpec_casadi").solve(m, suffixes=["dual"], keepfiles=False)
    assert (m.ipopt_zL_out[m.x], m.ipopt_zU_out[m.y], m.ipopt_zU_out[m.x], m.z.value) == pytest.approx((3, -5, 0, -1))


def test_old_interface_results_and_delayed_loading(capsys):
    m = model()
    results = pyo.SolverFactory("mpec_casadi").solve(m, load_solutions=False)
    assert (m.u.value, m.y.value) == (0, None)
    assert (results.solver.stationarity, results.solver.b_stationary) == ("S", True)
    assert results.extra_info.result.objective == pytest.approx(2)
    for form in ("yaml", "json"):
        results.write(ostream=(text := io.StringIO()), format=form)
        assert "stationary" in text.getvalue()
    m.solutions.load_from(results)
    assert m.y.value == pytest.approx(2)
    assert capsys.readouterr().out == ""


def test_old_interface_options_last_for_one_call(capfd, tmp_path):
    solver = pyo.SolverFactory("mpec_casadi")
    results = solver.solve(model(), tee=True, options={"max_iterations": 2}, logfile=tmp_path / "log")
    assert (results.solver.termination_condition, results.solver.status) == (OLD.maxIterations, "warning")
    assert "violation" in capfd.readouterr().out
    assert "violation" in (tmp_path / "log").read_text()
    assert solver.solve(model(), timelimit=1e-9).solver.termination_condition == OLD.maxTimeLimit
    capfd.readouterr()
    assert pyo.check_optimal_termination(solver.solve(model()))
    assert capfd.readouterr().out == ""
    solver.options["method"] = "scholtes"
    assert solver.solve(model()).extra_info.result.method == "scholtes"
    with pytest.raises(mpec.MpecError, match="Did you mean 'max_iterations'"):
        solver.solve(model(), options={"max_iteration": 5})


@pytest.mark.parametrize(
    ("change", "old", "new"),
    [
        (lambda m: (m.y.setlb(1), m.u.setub(0)), OLD.infeasible, "provenInfeasible"),
        (lambda m: m.cost.set_value(-m.u), OLD.unbounded, "unbounded"),
        (lambda m: m.cost.set_value(pyo.log(-1 - m.u**2)), OLD.error, "error"),
    ],
)
def test_termination_conditions(change, old, new):
    change(m := model())
    assert pyo.SolverFactory("mpec_casadi").solve(m, load_solutions=False).solver.termination_condition == old
    if not HAS_NEW:
        return
    with pytest.raises(NoOptimalSolutionError) as caught:
        NewFactory("mpec_casadi").solve(m)
    assert isinstance(caught.value, mpec.MpecError)
    results = NewFactory("mpec_casadi").solve(m, raise_exception_on_nonoptimal_result=False, load_solutions=False)
    assert (results.termination_condition, m.y.value) == (TerminationCondition[new], None)


@pytest.mark.skipif(not HAS_NEW, reason="the new interface needs Pyomo 6.11")
def test_new_interface_loader_and_tee():
    m, log = model(), io.StringIO()
    results = NewFactory("mpec_casadi").solve(m, load_solutions=False, tee=[log], solver_options={"tolerance": 1e-8})
    assert (results.solution_status, results.extra_info.b_stationary) == (SolutionStatus.optimal, True)
    assert results.incumbent_objective == pytest.approx(2)
    assert "violation" in log.getvalue()
    results.solution_loader.load_vars([m.y])
    assert (m.u.value, m.y.value) == pytest.approx((0, 2))


@pytest.mark.parametrize(
    ("preset", "keywords"),
    [
        (None, {"options_string": "method=lm tolerance=1e-8"}),
        (None, {"options": "method=lm"}),
        ("'method=lm tolerance=1e-8'", {"solver_options": None}),
        ({"method": "lm", "timelimit": None}, {"options": None}),
        ({"method": "scholtes"}, {"solver_options": {"method": "lm"}}),
    ],
)
def test_each_way_to_give_options(preset, keywords):
    solver = pyo.SolverFactory("mpec_casadi")
    solver.set_options(preset)
    assert solver.solve(model(), **keywords).extra_info.result.method == "lm"


def test_pickled_results_load_into_another_copy_with_all_suffixes():
    def with_suffixes():
        m = model()
        m.u.setub(2)
        m.a = pyo.Var()
        m.floor = pyo.Constraint(expr=m.a >= 1)
        m.cost.set_value(m.cost.expr + m.a**2)
        m.dual, m.ipopt_zU_out = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
        return m

    results = pickle.loads(pickle.dumps(pyo.SolverFactory("mpec_casadi").solve(with_suffixes(), load_solutions=False)))
    (m := with_suffixes()).solutions.load_from(results)
    assert (m.y.value, m.dual[m.floor], m.ipopt_zU_out[m.u]) == pytest.approx((1, 2, -4))
    assert results.extra_info.result.success


def test_pyomos_own_command(tmp_path):
    (tmp_path / "market.py").write_text(
        "import pyomo.environ as pyo\nmodel = pyo.ConcreteModel()\nmodel.u = pyo.Var()\n"
        "model.cost = pyo.Objective(expr=(model.u - 2) ** 2)\n"
    )
    words = "solve --solver=mpec_casadi --results-format=json --solver-options=tolerance=1e-8 market.py"
    subprocess.run([f"{sysconfig.get_path('scripts')}/pyomo", *words.split()], cwd=tmp_path, check=True)
    saved = json.loads((tmp_path / "results.json").read_text())
    assert saved["Solution"][-1]["Variable"]["u"]["Value"] == pytest.approx(2)
