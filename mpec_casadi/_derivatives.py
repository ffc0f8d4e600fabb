"""The derivatives of a problem, built once, and a way to call them with little overhead.

With c = (g, h, G, H) and f in the minimising sign:

    values(x, p)      = (f, c), stacked
    first(x, p)       = (f, c), ∇f, and the Jacobian of c
    hessian(x, p, m)  = the upper triangle of ∇²(m₀ f + m₁:ᵀ c)
"""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ._errors import MpecError, casadi_reason
from ._inputs import Expression, Indices, Vector


class Pattern(NamedTuple):
    """Where the stored entries of a sparse matrix lie."""

    rows: Indices
    columns: Indices
    shape: tuple[int, int]

    @classmethod
    def of(cls, sparsity: ca.Sparsity) -> Pattern:
        counts = np.diff(sparsity.colind())
        return cls(np.array(sparsity.row(), np.intp), np.repeat(np.arange(counts.size), counts), sparsity.shape)

    def times(self, entries: Vector, vector: Vector) -> Vector:
        return scatter(self.rows, entries * vector[self.columns], self.shape[0])

    def dense(self, entries: Vector) -> Vector:
        m, n = self.shape
        return scatter(self.rows * n + self.columns, entries, m * n).reshape(m, n)

    def transposed_times(self, entries: Vector, vector: Vector) -> Vector:
        return scatter(self.columns, entries * vector[self.rows], self.shape[1])


def scatter(indices: Indices, weights: Vector, size: int) -> Vector:
    """A vector of `size` in which each weight is added at its index."""
    return np.bincount(indices, weights, size).astype(float, copy=False)


class Derivatives:
    """The Functions hold no state, so the certificate and any number of threads can share them."""

    def __init__(self, values: ca.Function) -> None:
        if not values.is_a("SXFunction"):
            # Scalar graphs evaluate far faster, and have exact sparsity. Some nodes cannot be expanded.
            with contextlib.suppress(RuntimeError):
                expanded = values.expand()
                values = values if expanded.find_functions() else expanded
        self.values = values
        inputs: list[Expression] = values.sx_in() if values.is_a("SXFunction") else values.mx_in()
        self.x, self.p = inputs
        self.stacked: Expression = values.call([self.x, self.p], True, False)[0]

    def objective_and_rows(self) -> list[Expression]:
        return list(ca.vertsplit(self.stacked, [0, 1, self.stacked.numel()]))

    @cached_property
    def first(self) -> ca.Function:
        f, c = self.objective_and_rows()
        with differentiating():
            outputs = [self.stacked, ca.densify(ca.gradient(f, self.x)), ca.jacobian(c, self.x)]
            return ca.Function("first", [self.x, self.p], outputs)

    @cached_property
    def hessian(self) -> ca.Function:
        weights = type(self.x).sym("m", self.stacked.numel())
        with differentiating():
            matrix, _ = ca.hessian(ca.dot(weights, self.stacked), self.x)
            return ca.Function("hessian", [self.x, self.p, weights], [ca.triu(matrix)])

    @cached_property
    def jacobian_pattern(self) -> Pattern:
        return Pattern.of(self.first.sparsity_out(2))

    @cached_property
    def hessian_pattern(self) -> Pattern:
        return Pattern.of(self.hessian.sparsity_out(0))


class differentiating(contextlib.AbstractContextManager[None]):
    """Turns CasADi's failure to differentiate into an MpecError."""

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, RuntimeError):
            raise MpecError(
                f"The problem needs two derivatives, and CasADi could not form them: {casadi_reason(error)}. "
                "Give any Callback its derivatives, or set its option enable_fd."
            ) from None


class Buffered:
    """Calls a Function on NumPy arrays in place, which takes microseconds where a plain call takes dozens.

    Write into `inputs`, call, and read `outputs`. The next call overwrites them. Use one per thread.
    """

    def __init__(self, function: ca.Function, shared_inputs: Sequence[Vector] = ()) -> None:
        self._function = function
        self._buffer: Any  # the stub of its methods has an argument that they do not take
        self._buffer, self._evaluate = function.buffer()
        own = [np.zeros(function.nnz_in(i)) for i in range(len(shared_inputs), function.n_in())]
        self.inputs = [*shared_inputs, *own]
        self.outputs = [np.zeros(function.nnz_out(i)) for i in range(function.n_out())]
        for i, array in enumerate(self.inputs):
            self._buffer.set_arg(i, array.data)
        for i, array in enumerate(self.outputs):
            self._buffer.set_res(i, array.data)

    def __call__(self) -> list[Vector]:
        """The outputs. A failed evaluation, as of an integrator inside the graph, gives NaN."""
        try:
            self._evaluate()
            failed = self._buffer.ret()
        except RuntimeError:
            failed = True
        if failed:
            for array in self.outputs:
                array[:] = np.nan
        return self.outputs

    def stats(self) -> dict[str, Any]:
        return dict(self._buffer.stats())
