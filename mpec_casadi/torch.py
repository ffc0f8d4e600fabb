"""A solve as a differentiable layer for PyTorch (the extra `torch`)."""

from __future__ import annotations

from typing import Any

from ._model.problem import Problem
from ._solver.solver import Solver
from ._studies.layer import Batch
from ._support.errors import MpecError

try:
    import torch
except ImportError:
    raise MpecError("This layer needs PyTorch, the extra `torch` of mpec_casadi. pip install torch.") from None

__all__ = ["Layer"]


class Layer(torch.nn.Module):
    """p → x over a batch: the last axis of p holds the parameters, and that of the answer the variables.

    Args:
        at_kink: Where x is not differentiable, "warn" and "ignore" give the gradient of a side on which the parameters
            rise. "fail" counts it as a failure.
        on_failure: Where a solve fails or has no gradient, "raise" raises an error, and "nan" gives NaN for that row.
        **options: Those of `solve`.
    """

    def __init__(self, problem: Problem, *, at_kink: str = "warn", on_failure: str = "raise", **options: Any) -> None:
        super().__init__()
        self._settings = Solver(problem, **options), at_kink, on_failure  # so a pickle names no private class
        Batch(*self._settings)

    def forward(self, p: torch.Tensor) -> torch.Tensor:
        p, batch = torch.as_tensor(p), Batch(*self._settings)
        batch.check_shape(tuple(p.shape))
        return _Solve.apply(batch, p if p.is_floating_point() else p.to(torch.get_default_dtype()))[0]


class _Solve(torch.autograd.Function):
    @staticmethod
    def forward(batch: Batch, p: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        x, kept = map(torch.from_numpy, batch.forward(_array(p)))
        return x.to(p), kept

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: tuple[Any, ...]) -> None:
        ctx.batch = inputs[0]
        ctx.mark_non_differentiable(output[1])
        ctx.save_for_backward(*output)

    @staticmethod
    def backward(ctx: Any, weights: torch.Tensor, _: object) -> tuple[None, torch.Tensor]:
        return None, _PullBack.apply(ctx.batch, *ctx.saved_tensors, weights)

    @staticmethod
    def vmap(info: Any, axes: tuple[Any, ...], batch: Batch, *tensors: torch.Tensor) -> tuple[Any, int]:
        return _Solve.apply(batch, *_batched(info, axes[1:], tensors)), 0


class _PullBack(torch.autograd.Function):
    """It takes x too, so that a second derivative comes here and is refused, and is not taken for zero."""

    @staticmethod
    def forward(batch: Batch, x: torch.Tensor, kept: torch.Tensor, weights: torch.Tensor) -> torch.Tensor:
        return torch.from_numpy(batch.backward(_array(kept), _array(weights))).to(x)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        pass

    @staticmethod
    def backward(ctx: Any, _: object) -> None:
        raise MpecError("A Layer has first derivatives only. For second ones, take differences of its gradient.")

    @staticmethod
    def vmap(info: Any, axes: tuple[Any, ...], batch: Batch, *tensors: torch.Tensor) -> tuple[Any, int]:
        return _PullBack.apply(batch, *_batched(info, axes[1:], tensors)), 0


def _batched(info: Any, axes: tuple[Any, ...], tensors: tuple[torch.Tensor, ...]) -> list[torch.Tensor]:
    return [
        tensor.expand(info.batch_size, *tensor.shape) if axis is None else tensor.movedim(axis, 0)
        for tensor, axis in zip(tensors, axes, strict=True)
    ]


def _array(tensor: torch.Tensor) -> Any:
    return tensor.detach().cpu().double().numpy()
