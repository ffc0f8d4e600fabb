"""A solve as a differentiable function for JAX (the extra `jax`). It works under `jit`, `vmap` and `jacrev`."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from ._model.problem import Problem
from ._solver.solver import Solver
from ._studies.layer import Batch
from ._support.errors import MpecError

try:
    import jax
except ImportError:
    raise MpecError("This layer needs JAX, the extra `jax` of mpec_casadi. pip install jax.") from None

__all__ = ["Layer"]


class Layer:
    """p → x over a batch: the last axis of p holds the parameters, and that of the answer the variables.

    Args:
        at_kink: Where x is not differentiable, "warn" and "ignore" give the gradient of a side on which the parameters
            rise. "fail" counts it as a failure.
        on_failure: Where a solve fails or has no gradient, "raise" raises an error, and "nan" gives NaN for that row.
        **options: Those of `solve`.
    """

    def __init__(self, problem: Problem, *, at_kink: str = "warn", on_failure: str = "raise", **options: Any) -> None:
        self._settings = Solver(problem, **options), at_kink, on_failure
        self._solve = _differentiable(Batch(*self._settings))

    def __call__(self, p: jax.Array) -> jax.Array:
        return self._solve(jax.numpy.asarray(p) * 1.0)

    def __getstate__(self) -> tuple[Solver, str, str]:
        return self._settings

    def __setstate__(self, settings: tuple[Solver, str, str]) -> None:
        self._settings, self._solve = settings, _differentiable(Batch(*settings))


def _differentiable(batch: Batch) -> Any:
    """JAX has no doubles unless they are switched on, so what the backward pass needs travels as their bits."""
    call = partial(jax.pure_callback, vmap_method="broadcast_all")

    def solve(p: Any) -> tuple[Any, Any]:
        x, kept = batch.forward(np.asarray(p, float))
        return x.astype(p.dtype), kept.view(np.uint32)

    def pull_back(bits: Any, weights: Any) -> Any:
        return batch.backward(np.ascontiguousarray(bits).view(float), np.asarray(weights, float)).astype(weights.dtype)

    def forward(p: jax.Array) -> tuple[jax.Array, jax.Array]:
        batch.check_shape(p.shape)
        return call(solve, (_like(p, batch.variables, p.dtype), _like(p, 2 * batch.kept, np.uint32)), p)

    def backward(bits: jax.Array, weights: jax.Array) -> tuple[jax.Array]:
        return (call(pull_back, _like(weights, batch.parameters, weights.dtype), bits, weights),)

    function = jax.custom_vjp(lambda p: forward(p)[0])
    function.defvjp(forward, backward)
    return function


def _like(array: jax.Array, last: int, kind: Any) -> Any:
    return jax.ShapeDtypeStruct((*array.shape[:-1], last), kind)
