import itertools
import pickle

import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import seeded
from scipy.optimize import linprog

import mpec_casadi as mpec


def mixed_program(rng, decades=0):
    """Integers k in {0, 1, 2}, pairs 0 ≤ z ⊥ M (z, w, k) + q ≥ 0, and a cost that is linear once k is fixed."""
    pairs, count = int(rng.integers(1, 4)), int(rng.integers(1, 4))
    n = pairs + 1
    M, q = rng.normal(size=(pairs, n + count)), rng.normal(size=pairs) + 0.5
    row, cost, cross = rng.normal(size=n + count), rng.normal(size=n), rng.normal(size=(n, count)) * rng.integers(2)
    target, best = rng.uniform(0, 2, count), np.inf
    for k, held in itertools.product(
        itertools.product(range(3), repeat=count), itertools.product([0, 1], repeat=pairs)
    ):
        held, shift = np.array(held, bool), q + M[:, n:] @ k
        box = [(0, 0 if zero else 3) for zero in [*held, False]]
        A, b = np.vstack([-M[held, :n], row[:n]]), np.append(shift[held], 0.5 - row[n:] @ k)
        found = linprog(cost + cross @ k, A, b, M[~held, :n], -shift[~held], box)
        best = min(best, found.fun + np.sum((k - target) ** 2) if found.status == 0 else np.inf)
    of_x, of_G, of_f = (10 ** rng.uniform(-decades, decades, size) for size in (n, pairs, 1))
    y, k = ca.SX.sym("y", n), ca.SX.sym("k", count)
    x = ca.vertcat(y / of_x, k)
    f = ca.dot(cost + ca.DM(cross) @ k, x[:n]) + ca.sumsqr(k - target)
    bounds = {"lbx": 0, "ubx": np.append(3 * of_x, [2] * count), "ubg": 0.5}
    problem = mpec.Problem(
        [y, k], f=f * of_f, g=ca.dot(row, x), G=(ca.DM(M) @ x + q) * of_G, H=y[:pairs], integer=k, **bounds
    )
    return problem, best * of_f[0], of_f[0]


@pytest.mark.parametrize("decades", [0, 3])
@seeded(25)
def test_mixed_integer_programs_equal_enumeration(decades, rng):
    problem, best, unit = mixed_program(rng, decades)
    result = mpec.solve(problem)
    assert result.proven
    if best == np.inf:
        assert result.status == "infeasible"
        return
    assert result.success
    assert result.objective == pytest.approx(best, abs=1e-6 * unit)
    assert result.bound <= best + 1e-7 * unit
    assert (result.x == np.rint(result.x))[problem.integer].all()


def batches(**changes):
    x, demand = ca.SX.sym("x", 2), ca.SX.sym("demand")
    parts = {"f": (x[0] - demand) ** 2 + (x[1] - demand) ** 2, "integer": x[0], "names": {"x": ["batches", "rest"]}}
    return mpec.Problem(x, p=demand, p0=2.3, **parts | changes)


def test_the_certificate_checks_integrality_and_holds_the_integers():
    assert mpec.certify(batches(), [2, 2.3]).b_stationary
    assert mpec.certify(batches(), [5, 2.3]).b_stationary
    assert not mpec.certify(batches(), [2, 2]).stationary
    fractional = mpec.certify(batches(), [2.3, 2.3])
    assert (fractional.feasible, fractional.violation) == (False, pytest.approx(0.3))
    assert "the integer batches" in fractional.message
    assert not mpec.certify(batches(lbx=2.2), [2, 2.3]).feasible


def test_a_default_solve_is_global_and_has_sensitivities():
    result = mpec.solve(pickle.loads(pickle.dumps(batches())))
    assert (result.method, result.proven) == ("global", True)
    assert result.x == pytest.approx([2, 2.3])
    assert result.sensitivity().dx_dp.ravel() == pytest.approx([0, 1])
    assert [r.x[0] for r in mpec.sweep(batches(), [[0.2], [3.7]])] == [0, 4]
    assert mpec.solve(batches().replace(integer=False)).x == pytest.approx([2.3, 2.3])


def test_bounds_that_hold_no_whole_number():
    result = mpec.solve(batches(lbx=2.2, ubx=2.8))
    assert (result.status, result.proven) == ("infeasible", True)
    assert "batches" in result.message


@pytest.mark.parametrize(
    "call",
    [
        lambda problem: mpec.solve(problem, "lm"),
        lambda problem: mpec.solve(problem, "scholtes"),
        lambda problem: mpec.compile(problem),
        lambda problem: mpec.stationarity_system(problem, "S"),
        lambda problem: mpec.stationary_points(problem),
    ],
)
def test_what_cannot_take_integers_names_them(call):
    with pytest.raises(mpec.MpecError, match="batches is an integer variable"):
        call(batches())


@pytest.mark.parametrize("integer", [[0, 2], [True], "yes", ca.SX.sym("stranger")])
def test_bad_choices_of_integers(integer):
    with pytest.raises(mpec.MpecError, match="integer"):
        batches(integer=integer)


def test_integers_from_opti_pyomo_and_nl(tmp_path):
    opti = ca.Opti()
    free, whole = opti.variable(), opti.variable()
    opti.set_domain(whole, "integer")
    opti.minimize((free - 0.4) ** 2 + (whole - 1.6) ** 2)
    m = pyo.ConcreteModel()
    m.free, m.whole = pyo.Var(), pyo.Var(domain=pyo.Integers)
    m.cost = pyo.Objective(expr=(m.free - 0.4) ** 2 + (m.whole - 1.6) ** 2)
    m.write(str(tmp_path / "m.nl"))
    for problem in (mpec.from_opti(opti), mpec.from_pyomo(m), mpec.read(tmp_path / "m.nl")):
        assert mpec.solve(problem).x == pytest.approx([0.4, 2])


def test_a_row_that_ties_an_integer_faintly_to_a_small_variable_cuts_off_no_optimum():
    x = ca.SX.sym("x", 4)
    a, b, k, m = x[0] / 1e-4 - 300, x[1] / 0.1 - 300, x[2], x[3]
    terms = [1.24 * a + 0.255 * b + 0.681 * k - 0.27 * m, 1.1 * b - 0.144 * k - 0.045 * m, 1.06 * k - 0.747 * m]
    problem = mpec.Problem(
        x,
        f=ca.sumsqr(ca.vertcat(*terms, 1.76 * m)) / 2 + 4.4 * a - 0.68 * b - 4.34 * k + 3.24 * m,
        g=[2270 * x[0] - 0.67 * x[1] + 0.28 * k - 48.04061, 0.257 * k + 0.156 * m + 0.081],
        G=[2.29 * x[0] + 0.0011 * x[1] + 9.8e-5 * k - 0.10146314, -299000 * x[0] + 15.5 * m + 8968.804],
        H=x[:2],
        lbg=0,
        ubg=0.4,
        lbH=[0.02986, 29.536],
        ubH=[0.030196, np.inf],
        lbx=[-np.inf, -np.inf, 0, 0],
        ubx=[0.030296, np.inf, 3, 1],
        x0=[0.0299175834, 30.2955908, -0.0389586, 1.5628391],
        integer=[False, False, True, True],
    )
    result = mpec.solve(problem)
    first = 8968.804 / 299000  # with both integers at 0, the two G vanish
    assert (result.proven, list(result.x)) == (True, pytest.approx([first, (0.10146314 - 2.29 * first) / 0.0011, 0, 0]))
