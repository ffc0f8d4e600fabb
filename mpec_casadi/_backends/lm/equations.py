"""The constrained equations that LM solves: F(w) = 0 with w in the box W = [lower, upper]."""

from __future__ import annotations

from typing import Protocol

import casadi as ca

from ..._numerics.buffered import Buffered
from ..._numerics.sparse import Pattern
from ..._support.inputs import Vector


class Equations(Protocol):
    pattern: Pattern
    lower: Vector
    upper: Vector

    def residual(self, w: Vector) -> Vector: ...

    def jacobian(self) -> Vector:
        """The entries of ∇F at the w of the last `residual`, in the places of `pattern`. Repeats add up."""


class FunctionEquations:
    """Equations given as two CasADi Functions of (w, p). Write the parameters into `p`."""

    def __init__(self, residual: ca.Function, jacobian: ca.Function, lower: Vector, upper: Vector) -> None:
        self.pattern, self.lower, self.upper = Pattern.of(jacobian.sparsity_out(0)), lower, upper
        self._residual = Buffered(residual)
        self._jacobian = Buffered(jacobian, self._residual.inputs)
        self._w, self.p = self._residual.inputs

    def residual(self, w: Vector) -> Vector:
        self._w[:] = w
        return self._residual()[0].copy()

    def jacobian(self) -> Vector:
        return self._jacobian()[0]
