"""Piecewise-linear models in each form, and the edge of a spline."""

import itertools

import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import seeded

import mpec_casadi as mpec
import mpec_casadi.pyomo
from mpec_casadi._cli.main import main
from mpec_casadi._model import tables
from mpec_casadi._readers.ordered_sets import pairs_of
from mpec_casadi._readers.tape import Tape


@pytest.mark.parametrize("kind", [1, 2])
@pytest.mark.parametrize("size", range(1, 9))
def test_the_pairs_hold_just_where_the_set_does(kind, size):
    for members in itertools.product([0.0, -1.0], repeat=size):
        places = np.flatnonzero(members)
        pairs = pairs_of(Tape(), [(member, False) for member in members], kind)
        assert all(min(pair) == 0 for pair in pairs) == (not places.size or np.ptp(places) < kind)


def curves(grid, values, form, total):
    m = pyo.ConcreteModel()
    m.s, m.t = pyo.Var(range(len(values)), bounds=(grid[0], grid[-1])), pyo.Var(range(len(values)))
    points, heights = (
        {k: list(map(float, row)) for k, row in enumerate(rows)} for rows in ([grid] * len(values), values)
    )
    m.curve = pyo.Piecewise(m.s.index_set(), m.t, m.s, pw_pts=points, f_rule=heights, pw_constr_type="EQ", pw_repn=form)
    m.total, m.cost = pyo.Constraint(expr=sum(m.s.values()) == total), pyo.Objective(expr=sum(m.t.values()))
    return m


@seeded(12)
def test_every_form_has_the_same_global_optimum(rng, tmp_path):
    grid = np.cumsum(rng.uniform(0.3, 2, rng.integers(3, 9)))
    values, total = rng.normal(size=(2, grid.size)), 2 * rng.uniform(grid[0], grid[-1])
    corners = [
        s
        for s in (*grid, *(total - grid))
        if min(s, total - s) >= grid[0] - 1e-12 and max(s, total - s) <= grid[-1] + 1e-12
    ]
    least = min(np.interp(s, grid, values[0]) + np.interp(total - s, grid, values[1]) for s in corners)
    s = (ca.SX if rng.random() < 0.5 else ca.MX).sym("s", 2)
    cost = sum(ca.interpolant("table", "linear", [grid], row)(s[k]) for k, row in enumerate(values))
    curves(grid, values, "SOS2", total).write(str(tmp_path / "m.nl"))
    for problem in (
        *(mpec.from_pyomo(curves(grid, values, form, total)) for form in ("SOS2", "CC")),
        mpec.read(tmp_path / "m.nl"),
        mpec.Problem(s, f=cost, h=ca.sum1(s) - total, lbx=grid[0], ubx=grid[-1]),
    ):
        result = mpec.solve(problem, "global")
        assert (result.proven, result.objective) == (True, pytest.approx(least, abs=1e-5))
        assert mpec.solve(problem).success


def one_of(declare):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4), bounds=(-5, 5))
    m.cost = pyo.Objective(expr=sum((m.x[k] - target) ** 2 for k, target in enumerate([3, 1, -2, -4])))
    declare(m)
    return m


def by_suffix(number):
    def declare(m):
        m.sosno, m.ref = pyo.Suffix(direction=pyo.Suffix.EXPORT), pyo.Suffix(direction=pyo.Suffix.EXPORT)
        for k, weight in enumerate([1, 3, 4, 2]):
            m.sosno[m.x[k]], m.ref[m.x[k]] = number, weight

    return declare


@pytest.mark.parametrize(
    ("declare", "x"),
    [
        (lambda m: m.add_component("one", pyo.SOSConstraint(var=m.x, sos=1)), [0, 0, 0, -4]),
        (lambda m: m.add_component("two", pyo.SOSConstraint(var=m.x, sos=2)), [0, 0, -2, -4]),
        (by_suffix(7), [0, 0, 0, -4]),
        (by_suffix(-7), [3, 0, 0, -4]),
    ],
)
def test_members_of_any_sign_in_the_order_of_their_weights(declare, x, tmp_path):
    pyo.SolverFactory("mpec_casadi").solve(m := one_of(declare), options={"method": "global"})
    assert [m.x[k].value for k in range(4)] == pytest.approx(x, abs=1e-6)
    m.write(str(tmp_path / "m.nl"))
    assert main([str(tmp_path / "m"), "-AMPL", "method=global"]) == 0
    lines = (tmp_path / "m.sol").read_text().split("objno")[0].split()
    assert list(map(float, lines[-4:])) == pytest.approx(x, abs=1e-6)


@pytest.mark.parametrize("make", [mpec.Solver, mpec.compile])
def test_the_minimum_of_a_table_on_a_corner_is_certified(make):
    grid, s = np.arange(-4.0, 5.0), ca.MX.sym("s")
    table = ca.interpolant("table", "linear", [grid], np.c_[grid**2, -grid / 2].ravel())
    result = make(mpec.Problem(s, f=ca.sum1(table(s)), x0=2.5)).solve()
    assert (result.success, list(result.x)) == (True, pytest.approx([0], abs=1e-8))


def test_a_table_goes_on_beyond_its_grid_and_a_fine_one_stays_a_call(monkeypatch):
    s, table = ca.MX.sym("s"), ca.interpolant("table", "linear", [[0, 1, 3]], [1, 0, 4])
    assert mpec.solve(mpec.Problem(s, f=table(s), sense="max", lbx=-9, ubx=5), "global").objective == pytest.approx(10)
    monkeypatch.setattr(tables, "MOST_CORNERS", 0)
    assert "table" in mpec.solve(mpec.Problem(s, f=table(s), lbx=2, ubx=5), "global").why_unproven


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize("limit", [lambda s: {"lbx": -4, "ubx": 4}, lambda s: {"g": 2 * s, "lbg": -8, "ubg": 8}])
def test_the_edge_of_a_spline_is_a_bound(side, limit):
    grid, s = np.arange(-4.0, 5.0), ca.MX.sym("s")
    spline = ca.interpolant("spline", "bspline", [grid], grid**2)
    result = mpec.solve(mpec.Problem(s, f=spline(s) - 20 * side * s, **limit(s)))
    assert (result.success, result.objective) == (True, pytest.approx(-64))
