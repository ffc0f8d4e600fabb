"""However a graph is cut up, its derivatives are CasADi's."""

import casadi as ca
import numpy as np
import pytest
from helpers import seeded

import mpec_casadi as mpec
from mpec_casadi._model import derivatives, pieces
from mpec_casadi._model.problem import model_of
from mpec_casadi._support import memory


def mixed(rng, n=60):
    """Dense and sparse rows, affine and curved, with a constant row, a parameter's slope and a quadratic objective."""
    x, p = ca.SX.sym("x", n), ca.SX.sym("p")
    sparse = ca.DM(rng.normal(size=(n, n)) * (rng.random((n, n)) < 0.05))
    rows = [ca.DM(rng.normal(size=(3, n))) @ x, ca.sparsify(sparse) @ x, ca.sumsqr(x), ca.sin(x[1:] * x[:-1])]
    rows += [p * ca.sum1(x), 2 + p, ca.exp(x[0]) * x]
    f = ca.bilin(ca.DM(rng.normal(size=(n, n))), x) + x[0] * ca.cos(p * x[1])
    return mpec.Problem(x=x, p=p, f=f, g=[rows[k] for k in rng.permutation(len(rows))])


@pytest.mark.parametrize(("small", "piece"), [(10**9, 10**9), (0, 10**9), (0, 700)], ids=["whole", "sorted", "pieces"])
@seeded(3)
def test_against_plain_casadi(small, piece, monkeypatch, rng):
    for module, name, value in ((derivatives, "SMALL", small), (derivatives, "PIECE", piece), (pieces, "PIECE", piece)):
        monkeypatch.setattr(module, name, value)
    problem = mixed(rng)
    ours, x, weights = model_of(problem).derivatives, rng.normal(size=60), rng.normal(size=1 + problem.g.numel())
    stacked = ca.vertcat(problem.f, problem.g)
    plain = [ca.jacobian(stacked, problem.x), ca.hessian(ca.dot(weights, stacked), problem.x)[0]]
    jacobian, hessian = (part.full() for part in ca.Function("plain", [problem.x, problem.p], plain)(x, 0.7))
    first = ours.first_buffer()
    first.inputs[0][:], first.inputs[1][:] = x, 0.7
    _, gradient, entries = first()
    np.testing.assert_allclose(np.vstack([gradient, ours.jacobian_pattern.dense(entries)]), jacobian, atol=1e-11)
    upper = ours.hessian_pattern.dense(np.array(ours.hessian(x, 0.7, weights).nonzeros()))
    np.testing.assert_allclose(upper, np.triu(hessian), atol=1e-11)
    assert (ours.constant_slopes.size >= 180) == (small == 0)


def test_dense_derivatives_that_cannot_fit_are_refused(monkeypatch):
    monkeypatch.setattr(memory, "available_memory", lambda: 1e9)
    x = ca.SX.sym("x", 11_000)
    with pytest.raises(mpec.MpecError, match="dense derivatives of this problem would need"):
        mpec.solve(mpec.Problem(x=x, G=x * ca.sum1(x) - 1, H=x))
