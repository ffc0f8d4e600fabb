import numpy as np
import pytest
from helpers import cart, seeded

import mpec_casadi as mpec
from mpec_casadi._model.problem import model_of
from mpec_casadi._numerics import ldl, mumps
from mpec_casadi._support import memory


def quasi_definite(rng, n=30, m=20):
    """Its entries have repeats, lie in both triangles, and some are on the diagonal."""
    rows, columns = n + rng.integers(m, size=120), rng.integers(n, size=120)
    flipped = rng.random(120) < 0.5
    rows, columns = np.r_[np.where(flipped, columns, rows), 0], np.r_[np.where(flipped, rows, columns), 0]
    diagonal, entries = np.r_[rng.uniform(0.1, 1, n), -rng.uniform(1e-6, 1, m)], np.r_[rng.normal(size=120), 1.0]
    dense = np.zeros((n + m, n + m))
    np.add.at(dense, (rows, columns), entries)
    return rows, columns, diagonal, entries, dense + dense.T + np.diag(diagonal - np.diag(dense))


@pytest.fixture(params=["core", "mumps", "no mumps", "no amd"])
def backend(request, monkeypatch):
    if "mumps" in request.param:
        monkeypatch.setattr(ldl, "HEAVY", 0)
        monkeypatch.setattr(ldl, "HEAVY_PER_UNKNOWN", 0)
    if request.param == "no mumps":
        monkeypatch.setattr(mumps, "load_mumps", lambda: None)
    if request.param == "no amd":
        monkeypatch.setattr(ldl, "bundled_function", lambda *_: None)
    return request.param


@seeded(10)
def test_solution_and_inertia(backend, rng):
    rows, columns, diagonal, entries, dense = quasi_definite(rng)
    solver, right = ldl.SymmetricSolver(diagonal.size, rows, columns), rng.normal(size=diagonal.size)
    assert (solver.callback is not None) == (backend == "mumps")
    solver.factorise(diagonal, entries)
    assert solver.positive_pivots() == (np.linalg.eigvalsh(dense) > 0).sum()
    np.testing.assert_allclose(dense @ solver.solve(right, 1e-13), right, atol=1e-9)


def test_a_breakdown_gives_nan_and_is_forgotten(backend):
    solver = ldl.SymmetricSolver(2, np.array([1]), np.array([0]))
    solver.factorise(np.array([np.nan, 1.0]), np.ones(1))
    assert np.isnan(solver.solve(np.ones(2), 1.0)).all()
    solver.factorise(np.array([2.0, 1.0]), np.ones(1))
    assert solver.solve(np.ones(2), 1.0) == pytest.approx([0, 1])


def test_a_solve_has_the_same_answer_with_each(backend):
    assert mpec.solve(cart(10)).objective == pytest.approx(mpec.solve(cart(10), "scholtes").objective, rel=1e-5)


def test_the_ordering_spares_an_arrow_its_fill(backend):
    assert ldl.SymmetricSolver(200, np.arange(1, 200), np.zeros(199, int)).work < 200


def test_factors_that_cannot_fit_are_refused(monkeypatch):
    problem = cart(10)
    assert model_of(problem).derivatives.hessian_pattern.rows.size  # built while there is room
    monkeypatch.setattr(memory, "WORTH_ASKING", 0)
    monkeypatch.setattr(memory, "available_memory", lambda: 100.0)
    with pytest.raises(mpec.MpecError, match=r"factors .* would need .* of memory"):
        mpec.solve(problem)
