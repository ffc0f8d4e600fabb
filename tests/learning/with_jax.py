"""Run by `make test-learning`."""

import pickle

import casadi as ca
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import MODELS, cart, finite_differences

import mpec_casadi as mpec
from mpec_casadi.jax import Layer

STATES = np.array([[0.05, -1.0], [0.5, 0.0], [0.2, -0.6]])
X, P = ca.SX.sym("x"), ca.SX.sym("p")
SQUARE_ROOT = mpec.Problem(X, p=P, f=-X, g=X**2 - P)


@pytest.fixture(params=[False, True], ids=["float32", "float64"], autouse=True)
def precision(request):
    jax.config.update("jax_enable_x64", request.param)


@pytest.mark.parametrize("transform", [lambda function: function, jax.jit], ids=["eager", "jit"])
def test_gradients_agree_with_finite_differences(transform):
    layer, solver = Layer(cart(4)), mpec.Solver(cart(4))
    expected = np.array([finite_differences(lambda p: solver.solve(p).x, p, 1e-4) for p in STATES])
    np.testing.assert_allclose(transform(jax.vmap(jax.jacrev(layer)))(STATES), expected, atol=1e-4)
    np.testing.assert_allclose(transform(jax.grad(lambda p: layer(p).sum()))(STATES), expected.sum(axis=1), atol=1e-4)


def test_any_batch_shape_is_kept():
    x = Layer(cart(4))(p := jnp.array([STATES, STATES]))
    assert (x.shape, x.dtype) == ((2, 3, 16), p.dtype)
    np.testing.assert_allclose(x[1, 2], mpec.solve(cart(4), p=STATES[2]).x, atol=1e-6)
    with pytest.raises(mpec.MpecError, match="last axis"):
        Layer(cart(4))(jnp.zeros((2, 3)))


def test_a_kink_warns():
    layer = Layer(mpec.read(MODELS / "stackelberg.py"))
    with pytest.warns(UserWarning, match="kink"):
        assert float(jax.grad(lambda p: layer(p)[3])(jnp.array([150.0]))[0]) == pytest.approx(1 / 6)


def test_a_failure_is_an_error_or_nan():
    p, layer = jnp.array([[4.0], [-1.0]]), Layer(SQUARE_ROOT, on_failure="nan")
    with pytest.raises(Exception, match=r"p\[1\] is not solved"):  # JAX wraps an error of a callback in its own
        Layer(SQUARE_ROOT)(p).block_until_ready()
    np.testing.assert_allclose(jax.grad(lambda p: layer(p).sum())(p), [[0.25], [np.nan]], atol=1e-6)
    np.testing.assert_allclose(jax.grad(lambda p: jnp.nansum(layer(p)))(p), [[0.25], [0]], atol=1e-6)


def test_forward_mode_and_second_derivatives_are_refused():
    layer, p = Layer(SQUARE_ROOT), jnp.array([4.0])
    with pytest.raises(TypeError, match="forward-mode"):
        jax.jacfwd(layer)(p)
    with pytest.raises(ValueError, match="JVP"):
        jax.jacrev(jax.jacrev(layer))(p)


def test_a_layer_pickles():
    assert float(pickle.loads(pickle.dumps(Layer(SQUARE_ROOT)))([9])[0]) == pytest.approx(3)
