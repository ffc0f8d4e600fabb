"""The table of attempts, its scalings, and models of the kinds that need more than its first row."""

import runpy

import casadi as ca
import numpy as np
import pytest
from helpers import MINIMISERS, MODELS, every_part, example
from scipy.optimize import brentq, minimize

import mpec_casadi as mpec
from mpec_casadi._methods import plan, search
from mpec_casadi._methods.trail import Trail
from mpec_casadi._model import derivatives, pieces
from mpec_casadi._model.problem import model_of
from mpec_casadi._rewrites.units import units_at

X = ca.SX.sym("x", 3)


def test_each_row_has_a_way_and_known_conditions():
    assert {row.way for row in plan.PLAN} == set(search.WAYS) == set(plan.Way)
    assert all(hasattr(Trail, name) or name == "fresh" for row in plan.PLAN for name in row.when.split())


def test_generated_c_reads_the_same_table(monkeypatch, tmp_path):
    rows = tuple(row._replace(schedule=row.schedule._replace(barrier=0.123456)) for row in plan.PLAN)
    monkeypatch.setattr(plan, "PLAN", rows)
    mpec.generate_c(every_part()[0], tmp_path)
    in_c = [row for row in rows if row.in_c and "square" not in row.when]
    assert (tmp_path / "mpec_data.h").read_text().count("0.123456") == len(in_c)


@pytest.mark.parametrize("scaling", list(plan.Scaling))
def test_the_path_works_in_each_scaling(scaling, monkeypatch):
    monkeypatch.setattr(plan, "PLAN", (plan.Attempt(plan.OBLONG, plan.Way.PATH, plan.GIVEN, scaling),))
    problem, solution = every_part()
    assert mpec.solve(problem).x == pytest.approx(solution)


@pytest.mark.parametrize("number", MINIMISERS)
def test_the_papers_examples_take_few_iterations(number):
    result = mpec.solve(example(number), search_effort=0)
    assert result.success
    assert result.iterations <= 100


def test_infeasible_takes_two_opinions_and_ipopts_is_asked(monkeypatch):
    problem = mpec.Problem(X, f=ca.sumsqr(X), g=[ca.sumsqr(X) - 1, 3 - X[0]])
    result = mpec.solve(problem)
    attempts = [stage.outcome for stage in result.history if stage.name == "attempt"]
    assert result.status == "infeasible"
    assert {"path from the start, in equilibrated units", "ipopt from the start, in own units"} <= set(attempts)
    monkeypatch.setattr(plan, "PLAN", tuple(row for row in plan.PLAN if row.when == plan.OBLONG)[:1])
    assert mpec.solve(problem).status == "stalled"


@pytest.mark.parametrize("objective", [False, True])
def test_the_fit_does_not_drift_along_a_chain(objective):
    value, reward = ca.SX.sym("value", 300), np.maximum(np.arange(300) - 150.0, 0)
    onward = 0.98 * (0.8 * value[[*range(1, 300), 299]] + 0.2 * value[[0, *range(299)]])
    problem = mpec.Problem(value, f=ca.sum1(value) if objective else None, G=value - onward, H=value - reward)
    model = model_of(problem)
    assert units_at(model, model.p0, model.given_bounds).x.max() < 1e16
    result = mpec.solve(problem, search_effort=0)
    assert result.success
    assert result.x == pytest.approx(np.maximum(reward, result.value(onward)), abs=1e-6)


def test_a_root_a_hair_below_a_floor_is_a_solution():
    rows = [X[0] + X[1] - 2, X[1] - 1e-5, 1e6 * (X[2] / (X[1] + X[2]) - 0.9e-7)]
    result = mpec.solve(mpec.Problem(X, h=rows, lbx=1e-12, x0=[1, 1e-5, 1e-12]))
    assert result.success
    assert result.x[2] == pytest.approx(0.9e-12, rel=1e-4)
    assert not mpec.solve(mpec.Problem(X[0], h=X[0] + 1e-5, lbx=0)).success


def test_a_huge_graph_with_no_objective(monkeypatch):
    for module in (pieces, derivatives):
        monkeypatch.setattr(module, "PIECE", 500)
    monkeypatch.setattr(derivatives.Tape, "of", lambda *_: None)
    x = ca.SX.sym("x", 600)
    result = mpec.solve(mpec.Problem(x, G=x + ca.sin(x + ca.sin(x)) / 4 - 1, H=x))
    assert result.x == pytest.approx(brentq(lambda t: t + np.sin(t + np.sin(t)) / 4 - 1, 0, 2))


def test_bounds_that_stand_for_none_do_not_stop_leaders_early():
    shared = mpec.Problem(X, lbx=0, ubx=1e9, G=X[2] - 1, H=X[2])
    game = mpec.solve_leaders(shared, [mpec.Leader(X[k], f=(X[0] + X[1] - 9) * X[k]) for k in (0, 1)])
    assert (game.success, list(game.x)) == (True, pytest.approx([3, 3, 1], abs=1e-4))


def test_the_flowsheet_equals_a_search_over_simulations():
    data = runpy.run_path(str(MODELS / "flowsheet.py"))
    feed, boiling = (np.array(list(data[name].values())) for name in ("FEED", "BOILING"))

    def steady(purge, temperature):
        ratio, vapour = np.exp(10.6 * (1 - boiling / temperature)) / 3, 0 * feed
        for _ in range(600):
            effluent = (inlet := feed + (1 - purge) * vapour) + np.array([-0.4, 0.4, 0, 0]) * inlet[0]
            split = brentq(lambda v, z=effluent: z @ ((ratio - 1) / (1 + v * (ratio - 1))), 0, 1, xtol=1e-15)
            vapour = effluent * split * ratio / (1 + split * (ratio - 1))
        costs = 0.3 * (1 - purge) * vapour.sum() + 2e-3 * (340 - temperature) * effluent.sum()
        return 5 * (effluent - vapour)[1] - costs, effluent[3]

    model = data["build"]()
    result = mpec.solve(mpec.from_pyomo(model))
    best = minimize(lambda v: -steady(v[0], 100 * v[1])[0], [0.3, 3], bounds=[(0.01, 1), (2.7, 3.4)], tol=1e-9)
    assert (result.success, result.objective) == (True, pytest.approx(-best.fun, rel=1e-6))
    poison = steady(result.value(model.purge), result.value(model.temperature))[1]
    assert result.value(model.effluent["poison"]) == pytest.approx(poison, rel=1e-4, abs=0)


@pytest.mark.parametrize("make", [mpec.Solver, mpec.compile])
def test_a_generator_gives_up_its_voltage_at_its_limit(make):
    solver = make(mpec.read(MODELS / "power_flow.py"))
    light, heavy = solver.solve(p=0.6), solver.solve(p=1)
    assert (light.success, heavy.success) == (True, True)
    assert light.x[:2] == pytest.approx([1.02, 1.01])
    assert (heavy.x[0], heavy.x[-1]) == pytest.approx((1.02, 0.35))
    assert heavy.x[1] < 1.005


@pytest.mark.parametrize("amount", [1e-8, 1e-9, 1e-10, 1e-11])
def test_the_shares_of_a_trace_phase_are_found(amount):
    feed, shares = np.array([0.2, 0.45, 0.35]), np.array([0.6, 0.3, 0.1])
    drops, gas, heat = ca.SX.sym("drops", 3), ca.SX.sym("gas", 3), ca.SX.sym("heat")
    ratios = (feed - amount * shares) / (1 - amount) / shares * ca.exp(12 - 4800 / heat)
    rows = [drops + gas - feed, 2e6 * (gas / ca.sum1(gas) - ratios * drops / ca.sum1(drops)), heat**2 - 400**2]
    result = mpec.solve(mpec.Problem([drops, gas, heat], h=rows, lbx=0, x0=[*feed * (1 - 1e-9), *feed * 1e-9, 380]))
    assert result.success
    assert result.x[:3] / result.x[:3].sum() == pytest.approx(shares, abs=1e-9)
    assert result.x[:3].sum() == pytest.approx(amount, abs=2e-12)
