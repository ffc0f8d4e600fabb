import pickle

import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pytest
from codegen.test_generate import SANITIZE, STRICT, run
from helpers import cart, corner
from methods.test_lm_method import FRICTION

import mpec_casadi as mpec

SHIFTED = """#include <stdio.h>
#include "mpec.h"
#define EACH(part, what) for (unsigned k = 0; k < sizeof r.part / sizeof r.x[0]; k++) what;
#define SHOW(part) EACH(part, r.part[k] = k) mpec_shift(&r); EACH(part, printf("%g ", r.part[k])) puts("");
int main(void) { static mpec_result r; SHOW(x) SHOW(lam_x) SHOW(lam_g) SHOW(lam_h) SHOW(u) SHOW(v) return 0; }
"""


def by_stage(kind=ca.SX):
    """Multiple shooting, with the stages in turn, a row for the first state, and a variable outside the horizon."""
    states, inputs = [kind.sym(f"s{k}", 2) for k in range(4)], [kind.sym(f"u{k}") for k in range(3)]
    span, start = kind.sym("span"), kind.sym("start", 2)
    steps = [states[k + 1] - ca.DM([[1, 2], [3, 4]]) @ states[k] - span * inputs[k] for k in range(3)]
    x = [span, *(part for k in range(3) for part in (states[k], inputs[k])), states[3]]
    g = [*(side * u - span for u in inputs for side in (1, -1)), span - 9]
    pairs = {"G": [state[0] for state in states[1:]], "H": inputs}
    return mpec.Problem(x, f=span**2, g=g, h=[states[0] - start, *steps], p=start, p0=0, **pairs), [states, inputs]


def listed(shift):
    return {part: places.tolist() for part, places in shift.sources.items()}


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_rows_follow_their_variables(kind):
    problem, (states, inputs) = by_stage(kind)
    found = listed(mpec.Shift(problem, [states, inputs]))
    assert found["x"] == [0, 4, 5, 6, 7, 8, 9, 10, 11, 9, 10, 11]
    assert (found["g"], found["pairs"]) == ([2, 3, 4, 5, 4, 5, 6], [1, 2, 2])
    assert found["h"][2:] == [4, 5, 6, 7, 6, 7]
    for series in ([ca.hcat(states), ca.vcat(inputs)], [[1, 4, 7, 10], range(2, 12, 3), ["u0", "u1", "u2"]]):
        assert listed(pickle.loads(pickle.dumps(mpec.Shift(problem, series)))) == found


def test_by_default_each_vector_is_a_series():
    found = listed(mpec.Shift(cart(3)))
    assert found == listed(mpec.Shift(cart(3), ["q", "v", "push", "contact"]))
    assert (found["x"][:6], found["h"], found["pairs"]) == ([1, 2, 2, 4, 5, 5], [1, 2, 2, 4, 5, 5], [1, 2, 2])


def test_pyomo_components_are_series():
    model = pyo.ConcreteModel()
    model.level, model.flow = pyo.Var(range(3)), pyo.Var("ab", range(3))
    model.cost = pyo.Objective(expr=sum(v**2 for v in model.component_data_objects(pyo.Var)))
    problem = mpec.from_pyomo(model)
    shift = mpec.Shift(problem, [model.level, [model.flow["b", t] for t in range(3)]])
    names = problem.names["x"]
    moved = {
        name: names[source] for name, source in zip(names, shift.sources["x"], strict=True) if name != names[source]
    }
    assert moved == {"level[0]": "level[1]", "level[1]": "level[2]", "flow[b,0]": "flow[b,1]", "flow[b,1]": "flow[b,2]"}


@pytest.mark.parametrize("make", [mpec.Solver, mpec.compile])
def test_the_closed_loop_takes_far_fewer_iterations(make):
    solver = make(problem := FRICTION["build"]())
    (_, plain), (last, shifted) = (FRICTION["closed_loop"](solver, shift=one) for one in (None, mpec.Shift(problem)))
    assert all(result.success for result in shifted)
    assert abs(last[0]) < 0.02
    assert sum(result.iterations for result in shifted[1:]) < 0.6 * sum(result.iterations for result in plain[1:])


def test_c_shifts_as_python_does(tmp_path):
    problem, series = by_stage()
    shift = mpec.Shift(problem, [series[0][::-1], series[1][::-1]])  # time may run against the order of x
    mpec.generate_c(problem, tmp_path, shift=shift)
    (tmp_path / "user.c").write_text(SHIFTED)
    run(
        "gcc",
        *STRICT.split(),
        "-Wno-misleading-indentation",
        *SANITIZE.split(),
        "user.c",
        "mpec.c",
        "mpec_model.c",
        "-lm",
        cwd=tmp_path,
    )
    lines = run(tmp_path / "a.out", env={"ASAN_OPTIONS": "detect_leaks=0"}).splitlines()
    expected = [listed(shift)[part] for part in ("x", "x", "g", "h", "pairs", "pairs")]
    assert [list(map(int, line.split())) for line in lines] == expected


def test_bad_input_is_named():
    problem, (states, inputs) = by_stage()
    for series, words in (
        (None, "not the stages of its rows"),
        ([inputs, inputs], "twice"),
        (["span"], "No series has two stages"),
        ([[states[0], inputs[0]]], "differ in size"),
        ([2 * ca.vcat(inputs)], "variables of x themselves"),
        ([ca.MX.sym("other", 2)], "variables of x themselves"),
        ([[0, 99]], "places below 12"),
        ("spam", "no variable named 'spam'"),
    ):
        with pytest.raises(mpec.MpecError, match=words):
            mpec.Shift(problem, series)
    for shift, words in ((True, "must be a Shift"), (mpec.Shift(cart(3)), "another problem")):
        with pytest.raises(mpec.MpecError, match=words):
            mpec.Solver(corner()).solve(shift=shift)


def test_the_warm_start_itself_stays():
    solver = mpec.Solver(problem := cart(4))
    before = (first := solver.solve()).x.copy()
    assert solver.solve(warm_start=first, shift=mpec.Shift(problem)).x == pytest.approx(before)
    assert np.array_equal(first.x, before)
