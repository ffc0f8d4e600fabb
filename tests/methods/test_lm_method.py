import runpy

import casadi as ca
import numpy as np
import pytest
from helpers import (
    MINIMISERS,
    MODELS,
    assert_optimality,
    cart,
    every_part,
    example,
    orbit,
    rigid_cart,
)

import mpec_casadi as mpec
from mpec_casadi._methods import plan, schedules

FRICTION = runpy.run_path(str(MODELS / "friction_control.py"))


@pytest.mark.parametrize("number", ["2.1", "5.1", "5.2"])
def test_cold_start_needs_no_nlp_solver(number, monkeypatch):
    monkeypatch.setattr(ca, "nlpsol", None)
    result = mpec.solve(example(number), "lm")
    assert {stage.name for stage in result.history} == {"lm", "certify"}
    assert result.success
    assert result.x == pytest.approx(MINIMISERS[number], abs=1e-8)


@pytest.mark.parametrize("method", ["auto", "lm"])
@pytest.mark.parametrize("build", [cart, rigid_cart, FRICTION["build"]], ids=["soft", "rigid", "friction"])
def test_warm_starts_follow_the_active_set_and_build_nothing(build, method, monkeypatch):
    problem = build(8)
    solver = mpec.Solver(problem, method)
    results = [solver.solve()]
    with monkeypatch.context() as patch:
        patch.setattr(ca, "Function", None)
        for p in orbit(40):
            results.append(solver.solve(p=p, warm_start=results[-1]))
    for result in results:
        assert result.success
        assert_optimality(problem, result)
    assert {result.history[0].name for result in results[1:]} == {"lm"}
    assert np.median([result.iterations for result in results]) <= 5
    assert len({tuple(np.abs(result.value(problem.G)) < 1e-7) for result in results}) > 3


@pytest.mark.parametrize("method", ["auto", "lm"])
def test_a_useless_warm_start_falls_back_on_the_cold_path(method):
    x = ca.SX.sym("x")
    solver = mpec.Solver(mpec.Problem(x=x, f=x - ca.log(x), x0=3), method)
    warm = solver.solve()
    warm.x, warm.status = np.array([-1.0]), mpec.Status.STALLED
    assert solver.solve(warm_start=warm).x == pytest.approx([1])


def test_later_schedules_take_over(monkeypatch):
    hopeless = schedules.QUICK._replace(max_iterations=0)
    rows = (row._replace(schedule=hopeless) if row.schedule is schedules.QUICK else row for row in plan.PLAN)
    monkeypatch.setattr(plan, "PLAN", tuple(rows))
    monkeypatch.setattr(schedules, "ON_BRANCH", hopeless)
    problem, solution = every_part()
    assert mpec.solve(problem, "lm").x == pytest.approx(solution)


@pytest.mark.parametrize("make", [mpec.Solver, lambda problem: mpec.Solver(problem, "lm"), mpec.compile])
def test_the_friction_loop_comes_to_rest_near_zero(make):
    (position, speed), results = FRICTION["closed_loop"](make(FRICTION["build"]()))
    assert all(result.success for result in results)
    assert abs(position) < 0.02
    assert speed == 0
