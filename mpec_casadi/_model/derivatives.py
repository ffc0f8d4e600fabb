"""The derivatives of a problem, built once.

With c = (g, h, G, H) and f in the minimising sign:

    values(x, p)      = (f, c), stacked
    first(x, p)       = (f, c), ∇f, and the entries of the Jacobian of c that vary. `constant_slopes` follow them.
    hessian(x, p, m)  = the entries of the upper triangle of ∇²(m₀ f + m₁:ᵀ c). Repeats add up.

Most scalar graphs are differentiated by numbers, on a tape. The others, and those of generated C, get Functions.
"""

from __future__ import annotations

import contextlib
from typing import NamedTuple

import casadi as ca
import numpy as np

from .._numerics.buffered import Buffered
from .._numerics.sparse import Pattern
from .._support.errors import MpecError, casadi_reason
from .._support.inputs import Expression, Indices, Vector
from .._support.interrupt import checkpoint
from .._support.once import once
from .integrators import check_integrators
from .pieces import PIECE, Split, require_room
from .tables import without_tables
from .tape import Reel, Tape

SMALL = 2000  # instructions, below which sorting the rows costs more than it saves

Buffer = Buffered | Reel


class Graph(NamedTuple):
    x: Expression
    p: Expression
    stacked: Expression
    f: Expression
    parts: list[Expression]  # of c


class _Part(NamedTuple):
    entries: Expression
    rows: Indices
    columns: Indices


class Derivatives:
    """The Functions hold no state, so the certificate and any number of threads can share them."""

    def __init__(self, values: ca.Function, written: Graph, as_functions: bool = False) -> None:
        """`written` is the graph that `values` was made from. `as_functions` rules out a tape."""
        self.is_scalar = values.is_a("SXFunction")
        self._take(values, written, as_functions)
        if self.tape is None:
            check_integrators(values)
            # Scalar graphs evaluate far faster, and have exact sparsity. Some nodes cannot be expanded.
            with contextlib.suppress(RuntimeError):
                scalar = values if self.is_scalar else values.expand()
                plain = without_tables(scalar) if scalar.find_functions() else scalar
                if plain is not None and plain is not values:
                    self.is_scalar, (x, p) = True, plain.sx_in()
                    stacked = plain.call([x, p], True, False)[0]
                    self._take(plain, Graph(x, p, stacked, stacked[0], [stacked[1:, 0]]), as_functions)

    def _take(self, values: ca.Function, written: Graph, as_functions: bool) -> None:
        self.values, self.instructions = values, values.n_instructions()
        self.x, self.p, self.stacked, self._f, self._parts = written
        sizes = self.x.numel(), self.p.numel(), self.stacked.numel(), self.instructions
        self.tape = Tape.of(values, *sizes) if self.is_scalar and not as_functions else None

    @once
    def objective_and_rows(self) -> tuple[Expression, Expression]:
        return self._f, ca.vcat([type(self.x)(0, 1), *self._parts])

    @property
    def has_first(self) -> bool:
        return bool(self.tape) or "_first" in vars(self)

    @property
    def has_hessian(self) -> bool:
        return bool(self.tape) or "_hessian" in vars(self)

    @property
    def first(self) -> ca.Function:
        return self._first[0]

    @property
    def jacobian_pattern(self) -> Pattern:
        return self.tape.jacobian_pattern if self.tape else self._first[1]

    @property
    def constant_slopes(self) -> Vector:
        return self._first[2]

    @property
    def hessian(self) -> ca.Function:
        return self._hessian[0]

    @property
    def hessian_pattern(self) -> Pattern:
        return self.tape.hessian_pattern if self.tape else self._hessian[1]

    @once
    def of_objective(self) -> Derivatives:
        """Those of f alone, which cost much less."""
        f = self.objective_and_rows[0]
        return Derivatives(ca.Function("values", [self.x, self.p], [f]), Graph(self.x, self.p, f, f, []), True)

    def first_buffer(self, *at: Vector) -> Buffer:
        """`first`, with all the entries of the Jacobian. Its inputs start as copies of x and p, if those are given."""
        first = self.tape.first_buffer() if self.tape else Buffered(self.first, (), self.constant_slopes)
        for own, given in zip(first.inputs, at, strict=False):
            own[:] = given
        return first

    def hessian_buffer(self, first: Buffer) -> Buffer:
        """`hessian`, at the x and p of `first`."""
        return self.tape.hessian_buffer(first) if self.tape else Buffered(self.hessian, first.inputs)

    @once
    def _gradient(self) -> Expression:
        gradient = ca.gradient(self.objective_and_rows[0], self.x)
        return gradient if gradient.is_dense() else ca.densify(gradient)

    @once
    def _split(self) -> Split | None:
        if self.is_scalar and self.instructions > SMALL:
            return Split(self.objective_and_rows[1], self.x, self.p, self.instructions)
        return None

    @once
    def _first(self) -> tuple[ca.Function, Pattern, Vector]:
        c, inputs = self.objective_and_rows[1], [self.x, self.p]
        checkpoint()
        with differentiating():
            if self._split is None:
                function = ca.Function("first", inputs, [self.stacked, self._gradient, ca.jacobian(c, self.x)])
                return function, Pattern.of(function.sparsity_out(2)), np.zeros(0)
            parts = [_part(ca.jacobian(g.expression, g.x), g.rows, g.columns) for g in self._split.groups]
            function = self._join("first", inputs, [[self.stacked], [self._gradient], [part.entries for part in parts]])
            constant = self._split.constant
            return (
                function,
                _pattern([*parts, _Part(None, *constant[:2])], (c.numel(), self.x.numel())),
                constant.values,
            )

    @once
    def _hessian(self) -> tuple[ca.Function, Pattern]:
        x, weights = self.x, type(self.x).sym("m", self.stacked.numel())
        checkpoint()
        with differentiating():
            if self._split is None:
                matrix, _ = ca.hessian(ca.dot(weights, self.stacked), x)
                function = ca.Function("hessian", [x, self.p, weights], [ca.triu(matrix)])
                return function, Pattern.of(function.sparsity_out(0))
            size = ca.Function("gradient", [x, self.p], [self._gradient]).n_instructions()
            slopes = Split(self._gradient, x, self.p, size)
            rows, columns, values = slopes.constant
            upper = (rows <= columns) & (values != 0)
            parts = [_Part(weights[0] * ca.DM(values[upper].tolist()), rows[upper], columns[upper])]
            for group in slopes.groups:
                entries, rows, columns = _part(ca.jacobian(group.expression, group.x), group.rows, group.columns)
                kept = (rows <= columns).nonzero()[0]
                parts.append(_Part(weights[0] * entries[kept.tolist(), 0], rows[kept], columns[kept]))
            for group in self._split.groups:
                total = ca.dot(weights[(1 + group.rows).tolist(), 0], group.expression)
                if group.columns.size > 10 * group.rows.size:
                    require_room(ca.gradient(total, group.x), group.x)
                matrix, _ = ca.hessian(total, group.x)
                parts.append(_part(ca.triu(matrix), group.columns, group.columns))
            function = self._join("hessian", [x, self.p, weights], [[part.entries for part in parts]])
            return function, _pattern(parts, (x.numel(), x.numel()))

    def _join(self, name: str, inputs: list[Expression], outputs: list[list[Expression]]) -> ca.Function:
        """One Function whose outputs are stacked from these parts. For a huge graph, it calls one for each part."""
        outputs = [[part for part in parts if part.numel()] or [ca.SX(0, 1)] for parts in outputs]
        if self.instructions < 4 * PIECE:
            return ca.Function(name, inputs, [ca.vcat(parts) for parts in outputs])
        outer = [ca.MX.sym("input", symbols.numel()) for symbols in inputs]

        def called(part: Expression) -> Expression:
            checkpoint()
            function = self.values if part is self.stacked else ca.Function("part", inputs, [part])
            return ca.densify(function.call(outer)[0])  # CasADi gives a part that is all 0 no entries

        return ca.Function(name, outer, [ca.vcat([called(part) for part in parts]) for parts in outputs])


def _part(matrix: Expression, rows: Indices, columns: Indices) -> _Part:
    """A block of a larger matrix, at those of its rows and columns."""
    checkpoint()
    pattern = Pattern.of(matrix.sparsity())
    return _Part(
        ca.sparsity_cast(matrix, ca.Sparsity.dense(matrix.nnz())), rows[pattern.rows], columns[pattern.columns]
    )


def _pattern(parts: list[_Part], shape: tuple[int, int]) -> Pattern:
    return Pattern(
        np.concatenate([part.rows for part in parts]), np.concatenate([part.columns for part in parts]), shape
    )


class differentiating(contextlib.AbstractContextManager[None]):
    """Turns CasADi's failure to differentiate into an MpecError."""

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, RuntimeError) and "bad_alloc" in str(error):
            raise MemoryError from None
        if isinstance(error, RuntimeError):
            raise MpecError(
                f"The problem needs two derivatives, and CasADi could not form them: {casadi_reason(error)}. "
                "Give any Callback its derivatives, or set its option enable_fd."
            ) from None
