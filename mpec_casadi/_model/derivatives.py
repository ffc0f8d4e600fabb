"""The derivatives of a problem, built once.

With c = (g, h, G, H) and f in the minimising sign:

    values(x, p)      = (f, c), stacked
    first(x, p)       = (f, c), ∇f, and the Jacobian of c
    hessian(x, p, m)  = the upper triangle of ∇²(m₀ f + m₁:ᵀ c)
"""

from __future__ import annotations

import contextlib
from functools import cached_property

import casadi as ca

from .._numerics.sparse import Pattern
from .._support.errors import MpecError, casadi_reason
from .._support.inputs import Expression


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
