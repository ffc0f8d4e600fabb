"""The screen and the C certificate repeat the full certificate's tests, so they are held against it."""

import math
import re

import casadi as ca
import numpy as np
import pytest
from helpers import cart, corner, every_part, in_other_units, orbit, random_linear, rigid_cart, seeded

import mpec_casadi as mpec
from mpec_casadi._certificate import cone, point, smoothness
from mpec_casadi._certificate.certifier import Certifier
from mpec_casadi._model.multipliers import row_multipliers
from mpec_casadi._model.options import Options
from mpec_casadi._model.problem import model_of
from mpec_casadi._native.build import SOURCES
from mpec_casadi._numerics import box
from mpec_casadi._rewrites.units import units_at


def both_verdicts(problem, x, y, p):
    model = model_of(problem)
    certifier, bounds = Certifier(model, Options()), model.bounds(p)
    x = np.clip(x, bounds.lbx, bounds.ubx)
    with np.errstate(all="ignore"):
        quick = certifier.screen(0.0)(x, y, x, p, bounds, units_at(model, p, bounds).x)
        return quick and quick[0], certifier.certify(x, p, bounds, y, -math.inf, 0)


def problems(rng):
    x = ca.SX.sym("x", 2)
    yield from (every_part()[0], every_part(ca.MX)[0], cart(3), rigid_cart(4))
    yield in_other_units(random_linear(int(rng.integers(1000)), quadratic=True)[0], rng, 5)[0]
    yield in_other_units(corner(), rng, 6)[0]
    yield mpec.Problem(x=x, G=ca.log(x + 2) - ca.DM([1, 0]), H=x)
    yield mpec.Problem(x=x, f=ca.sumsqr(x - 1), ubx=[0.5, 2])


@seeded(4)
def test_the_screen_accepts_just_what_the_certificate_does(rng):
    verdicts = []
    for problem in problems(rng):
        result = mpec.solve(problem)
        for size in (0, *10.0 ** rng.uniform(-13, -2, 12)):
            x, y = (
                v + size * (np.abs(v) + rng.integers(2)) * rng.normal(size=v.size) * (rng.random(v.size) < 0.3)
                for v in (result.x, row_multipliers(result))
            )
            quick, full = both_verdicts(problem, x, y, result.p)
            verdicts.append(quick is not None)
            assert verdicts[-1] == (full.stationarity == "S")
            for name in ("objective", "violation", "x", "lam_x", "lam_g", "lam_h", "u", "v", "biactive") * verdicts[-1]:
                np.testing.assert_allclose(getattr(quick, name), getattr(full, name), rtol=1e-9, atol=1e-12)
    assert 0.1 < np.mean(verdicts) < 0.9


@pytest.mark.parametrize(("x", "y"), [([np.nan, 0], [0, 0]), ([2, 0], [0, np.inf]), ([0, 0], [4, 2])])
def test_the_screen_refuses_undefined_points_and_wrong_signs(x, y):
    assert both_verdicts(corner(), np.array(x, float), np.array(y, float), np.zeros(0))[0] is None


def test_warm_solves_agree_with_certify():
    problem, result = rigid_cart(8), None
    solver = mpec.Solver(problem)
    for p in orbit(30):
        result = solver.solve(p=p, warm_start=result)
        found = mpec.certify(problem, result.x, p=p)
        assert (result.objective, result.violation) == pytest.approx((found.objective, found.violation), abs=1e-14)
        assert result.b_stationary
        assert found.b_stationary


def test_a_warm_start_does_not_lose_to_a_better_x0():
    solver = mpec.Solver(corner())
    poor = solver.solve(x0=[0, 1], warm_start=mpec.solve(corner(ubx=[0, 5])))
    assert poor.x == pytest.approx([0, 1])
    assert solver.solve(x0=[1.9, 0], warm_start=poor).x == pytest.approx([2, 0])


def test_the_c_certificate_has_the_same_constants():
    block = (SOURCES / "mpec_certificate.h").read_text().split("A test compares them. */")[1].split("\n\n")[0]
    constants = dict(re.findall(r"#define MPEC_(\w+) (\S+)", block))
    ours = vars(box) | vars(point) | vars(cone) | vars(smoothness)
    assert len(constants) > 10
    assert {name: float(value) for name, value in constants.items()} == {name: ours[name] for name in constants}
