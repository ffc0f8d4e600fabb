"""Run by `make test-learning`."""

import pickle
import runpy

import casadi as ca
import numpy as np
import pytest
import torch
from helpers import MODELS, ROOT, cart
from test_docs import examples

import mpec_casadi as mpec
from mpec_casadi.torch import Layer

STATES = [[0.05, -1.0], [0.5, 0.0], [0.2, -0.6]]
X, P = ca.SX.sym("x"), ca.SX.sym("p")
SQUARE_ROOT = mpec.Problem(X, p=P, f=-X, g=X**2 - P)


def tensor(values, kind=torch.float64):
    return torch.tensor(values, dtype=kind, requires_grad=True)


def test_gradients_agree_with_finite_differences():
    assert torch.autograd.gradcheck(Layer(cart(4)), tensor(STATES), eps=1e-4, atol=1e-5)


def test_any_batch_shape_and_precision_is_kept():
    layer, p = Layer(cart(4)), tensor([STATES, STATES], torch.float32)
    (x := layer(p)).sum().backward()
    assert (x.shape, x.dtype, p.grad.dtype) == ((2, 3, 16), torch.float32, torch.float32)
    np.testing.assert_allclose(x[1, 2].detach(), mpec.solve(cart(4), p=STATES[2]).x, atol=1e-6)
    np.testing.assert_allclose(p.grad[1, 2], mpec.solve(cart(4), p=STATES[2]).sensitivity().dx_dp.sum(0), atol=1e-5)
    assert layer(torch.zeros(0, 2)).shape == (0, 16)
    assert Layer(SQUARE_ROOT)(torch.tensor([2])).item() == pytest.approx(2**0.5)
    with pytest.raises(mpec.MpecError, match="last axis"):
        layer(torch.zeros(2, 3))


def test_function_transforms_give_each_jacobian():
    found = torch.func.vmap(torch.func.jacrev(Layer(cart(4))))(tensor(STATES))
    np.testing.assert_allclose(
        found.detach(), [mpec.solve(cart(4), p=p).sensitivity().dx_dp for p in STATES], atol=1e-7
    )


def test_a_kink_warns():
    p = tensor([150.0])
    with pytest.warns(UserWarning, match="kink"):
        Layer(mpec.read(MODELS / "stackelberg.py"))(p)[3].backward()
    assert p.grad.item() == pytest.approx(1 / 6)


def test_a_failure_is_an_error_or_nan():
    p = tensor([[4.0], [-1.0]])
    with pytest.raises(mpec.MpecError, match=r"p\[1\] is not solved"):
        Layer(SQUARE_ROOT)(p)
    x = Layer(SQUARE_ROOT, on_failure="nan")(p)
    np.testing.assert_allclose(torch.autograd.grad(x.sum(), p, retain_graph=True)[0], [[0.25], [np.nan]], atol=1e-6)
    np.testing.assert_allclose(torch.autograd.grad(x[x.isfinite()].sum(), p)[0], [[0.25], [0]], atol=1e-6)


def test_a_second_derivative_is_refused():
    p = tensor([4.0])
    (slope,) = torch.autograd.grad(Layer(SQUARE_ROOT)(p).sum() + p.square().sum(), p, create_graph=True)
    with pytest.raises(mpec.MpecError, match="first derivatives only"):
        slope.sum().backward()


def test_a_network_with_a_layer_pickles():
    network = torch.nn.Sequential(torch.nn.Softplus(), Layer(SQUARE_ROOT))
    assert pickle.loads(pickle.dumps(network))(torch.tensor([100.0])).item() == pytest.approx(10)


def test_the_example_recovers_the_costs():
    example = runpy.run_path(str(MODELS / "market_costs.py"))
    np.testing.assert_allclose(example["fit"](), example["TRUE_COSTS"], atol=0.15)


def test_the_manual_runs(monkeypatch):
    monkeypatch.chdir(ROOT)
    exec("\n".join(code for kind, code in examples(ROOT / "docs" / "learning.md") if kind == "python"), page := {})
    assert page["slopes"].shape == (2, 1)
