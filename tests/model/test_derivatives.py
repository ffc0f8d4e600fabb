"""However a graph is cut up, its derivatives are CasADi's."""

import dataclasses
import operator

import casadi as ca
import numpy as np
import pytest
from helpers import seeded

import mpec_casadi as mpec
from mpec_casadi._model import derivatives, pieces
from mpec_casadi._model.problem import model_of
from mpec_casadi._model.structure import has_degree
from mpec_casadi._support import memory


def mixed(rng, n=60):
    """Dense and sparse rows, affine and curved, with a constant row, a parameter's slope and a quadratic objective."""
    x, p = ca.SX.sym("x", n), ca.SX.sym("p")
    sparse = ca.DM(rng.normal(size=(n, n)) * (rng.random((n, n)) < 0.05))
    rows = [ca.DM(rng.normal(size=(3, n))) @ x, ca.sparsify(sparse) @ x, ca.sumsqr(x), ca.sin(x[1:] * x[:-1])]
    rows += [p * ca.sum1(x), 2 + p, ca.exp(x[0]) * x]
    f = ca.bilin(ca.DM(rng.normal(size=(n, n))), x) + x[0] * ca.cos(p * x[1])
    return mpec.Problem(x=x, p=p, f=f, g=[rows[k] for k in rng.permutation(len(rows))])


def assert_casadis(problem, ours, x, rng):
    stacked, weights = ca.vertcat(problem.f, problem.g), rng.normal(size=1 + problem.g.numel())
    plain = [stacked, ca.jacobian(stacked, problem.x), ca.triu(ca.hessian(ca.dot(weights, stacked), problem.x)[0])]
    hessian = ours.hessian_buffer(first := ours.first_buffer(x))
    for p in (0.7, 0.3):
        first.inputs[1][:], hessian.inputs[2][:] = p, weights
        upper, (values, gradient, entries) = ours.hessian_pattern.dense(hessian()[0]), first()
        found = values[:, None], np.vstack([gradient, ours.jacobian_pattern.dense(entries)]), upper
        for own, theirs in zip(found, ca.Function("plain", [problem.x, problem.p], plain)(x, p), strict=True):
            np.testing.assert_allclose(own, theirs.full(), rtol=1e-10, atol=1e-11)


@pytest.mark.parametrize(("small", "piece"), [(10**9, 10**9), (0, 10**9), (0, 700)], ids=["whole", "sorted", "pieces"])
@pytest.mark.parametrize("as_functions", [True, False])
@seeded(3)
def test_against_plain_casadi(small, piece, as_functions, monkeypatch, rng):
    for module, name, value in ((derivatives, "SMALL", small), (derivatives, "PIECE", piece), (pieces, "PIECE", piece)):
        monkeypatch.setattr(module, name, value)
    problem = mixed(rng)
    ours = dataclasses.replace(model_of(problem), as_functions=as_functions).derivatives
    assert_casadis(problem, ours, rng.normal(size=60), rng)
    assert (ours.constant_slopes.size >= 180, ours.tape is None) == (small == 0, as_functions)


UNARY = "neg twice sq sqrt inv exp expm1 log log1p sin cos tan asin acos atan tanh erf fabs not sign"
BINARY = "add sub mul div pow fmin fmax if_else_zero lt le eq ne and or"


@pytest.mark.parametrize("name", [*UNARY.split(), *BINARY.split()])
@seeded(3)
def test_each_operation_of_a_tape(name, rng):
    x, p, code = ca.SX.sym("x", 3), ca.SX.sym("p"), getattr(ca, f"OP_{name.upper()}")
    sides = [x[0], x[0] * x[1], 0.5 * x[1] + x[2] / 3, p, ca.SX(0.6)]
    rows = [ca.SX.binary(code, a, b) for a in sides for b in sides] if name in BINARY.split() else []
    rows = ca.vcat(rows or [ca.SX.unary(code, a) for a in sides])
    problem = mpec.Problem(x, p=p, f=ca.sumsqr(rows) * x[2], g=[rows, rows[0], 3 * rows])
    ours = model_of(problem).derivatives
    assert ours.tape
    assert_casadis(problem, ours, rng.uniform(0.1, 0.9, 3), rng)


@seeded(30)
def test_a_tape_of_a_random_graph(rng):
    x, p = ca.SX.sym("x", 5), ca.SX.sym("p")
    nodes = [*ca.vertsplit(x), p, ca.SX(1.5), ca.SX(-0.4)]
    ways = [operator.add, operator.sub, operator.mul, lambda a, b: ca.sin(a), lambda a, b: a / (2 + b**2), ca.fmax]
    for _ in range(40):
        nodes.append(ways[rng.integers(len(ways))](*(nodes[k] for k in rng.integers(len(nodes), size=2))))
    problem = mpec.Problem(x, p=p, f=nodes[-1], g=[nodes[k] for k in rng.integers(len(nodes), size=8)])
    ours = model_of(problem).derivatives
    assert ours.tape
    assert_casadis(problem, ours, rng.normal(size=5), rng)
    assert model_of(problem).is_affine <= has_degree(problem.g, x, 1)


def test_an_idle_branch_spoils_no_slope_but_a_cusp_has_none():
    x = ca.SX.sym("x", 2)
    problem = mpec.Problem(x, f=ca.if_else(x[0] > 0, ca.sqrt(x[0]), x[0] ** 2), g=ca.sqrt(2 * x[1] ** 2))
    first = (ours := model_of(problem).derivatives).first_buffer(np.array([-1.0, 0.0]))
    (hessian := ours.hessian_buffer(first)).inputs[2][:] = 1, 0
    assert (list(first()[1]), hessian()[0].sum(), np.isnan(first()[2]).all()) == ([-2, 0], 2, True)


def test_casadi_takes_a_long_simulation_and_an_unknown_operation():
    state, x = 0, ca.SX.sym("x", 400)
    for push in ca.vertsplit(x):
        state = ca.sin(state + push)
    for f in (state, ca.atan2(x[0], x[1])):
        assert model_of(mpec.Problem(x, f=f)).derivatives.tape is None


def test_dense_derivatives_that_cannot_fit_are_refused(monkeypatch):
    monkeypatch.setattr(memory, "available_memory", lambda: 1e9)
    x = ca.SX.sym("x", 11_000)
    with pytest.raises(mpec.MpecError, match="dense derivatives of this problem would need"):
        mpec.solve(mpec.Problem(x=x, G=x * ca.sum1(x) - 1, H=x))
