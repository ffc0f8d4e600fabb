"""A Problem as the layers above see it: its sizes, names, bounds, values and derivatives."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import casadi as ca
import numpy as np

from .._numerics.sparse import Pattern
from .._support.errors import MpecError
from .._support.inputs import Expression, Indices, Vector, numeric_vector, widen_huge
from .._support.once import once
from .derivatives import Derivatives, Graph, differentiating
from .names import Places, filled, places_of
from .structure import JUMPS, KINKS, SINGULAR, has_degree, operations_in

_T = TypeVar("_T")


class Bounds(NamedTuple):
    """The bounds as numbers, at one value of the parameters."""

    lbx: Vector
    ubx: Vector
    lbg: Vector
    ubg: Vector
    lbH: Vector
    ubH: Vector

    @property
    def unknowns(self) -> int:
        return int(np.count_nonzero(self.lbx < self.ubx))

    def rows(self, equations: int) -> tuple[Vector, Vector]:
        """The bounds of c = (g, h, G, H) that hold on every branch: G has a sign if H has only one bound."""
        zeros = np.zeros(equations)
        G_lower, G_upper = np.where(self.ubH < np.inf, -np.inf, 0.0), np.where(self.lbH > -np.inf, np.inf, 0.0)
        return np.concatenate([self.lbg, zeros, G_lower, self.lbH]), np.concatenate(
            [self.ubg, zeros, G_upper, self.ubH]
        )


class Rows(NamedTuple):
    """Where each part lies in the stacked constraints c = (g, h, G, H) and in their multipliers."""

    g: slice
    h: slice
    G: slice
    H: slice


@dataclass(frozen=True, eq=False)
class Model:
    """It holds no state but caches, so the certificate and any number of threads can share it."""

    function: ca.Function  # (x, p) → (f, g, h, G, H) stacked, with f in the minimising sign
    graph: Graph  # that it was made from
    bound_function: ca.Function | None  # p → the six bounds, or None if all are numbers
    given_bounds: Bounds  # with expressions among them if there is a `bound_function`
    sizes: dict[str, int]  # of "x", "p", "g", "h" and "pairs"
    names: dict[str, tuple[str, ...]]
    x0: Vector
    p0: Vector | None
    sign: int  # turns the user's objective into the one that is minimised, and back
    integers: Indices  # the variables that must be whole
    as_functions: bool = False  # its derivatives are CasADi's, from which C can be generated
    _cache: dict[Any, Any] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        if self.bound_function is None:
            self._check_order(self.given_bounds)
        elif self.p0 is not None:
            self.bounds(self.p0)

    @once
    def rows(self) -> Rows:
        ends = list(itertools.accumulate((self.sizes[part] for part in ("g", "h", "pairs", "pairs")), initial=0))
        return Rows(*map(slice, ends, ends[1:]))

    def equations(self, bounds: Bounds) -> int:
        """A pair counts as one."""
        return int(np.count_nonzero(bounds.lbg == bounds.ubg)) + self.sizes["h"] + self.sizes["pairs"]

    @once
    def derivatives(self) -> Derivatives:
        return Derivatives(self.function, self.graph, self.as_functions)

    @once
    def derivatives_in_p(self) -> ca.Function:
        """With e = (x, c):  (x, p, y) → ∇²L, ∇²ₓₚL, ∇e, the slopes in p of e and of its bounds, ∇f, ∂f/∂p, and e."""
        x, p, (f, c) = self.derivatives.x, self.derivatives.p, self.derivatives.objective_and_rows
        y, e = type(x).sym("y", c.numel()), ca.vertcat(x, c)
        limits: list[Expression] = [type(x)(e.numel(), 1)] * 2
        if self.bound_function is not None:
            lbx, ubx, lbg, ubg, lbH, ubH = self.bound_function.call([p])
            zeros = type(x)(self.sizes["h"] + self.sizes["pairs"], 1)
            limits = [ca.vertcat(lbx, lbg, zeros, lbH), ca.vertcat(ubx, ubg, zeros, ubH)]
        with differentiating():
            W, slope = ca.hessian(f + ca.dot(y, c), x)
            outputs = [W, ca.jacobian(slope, p), ca.jacobian(e, x), *(ca.jacobian(part, p) for part in (e, *limits))]
            return ca.Function("sensitivity", [x, p, y], [*outputs, ca.gradient(f, x), ca.gradient(f, p), e])

    @once
    def patterns_in_p(self) -> list[Pattern]:
        """Those of the outputs of `derivatives_in_p`."""
        return [Pattern.of(self.derivatives_in_p.sparsity_out(k)) for k in range(self.derivatives_in_p.n_out())]

    @once
    def may_kink_in_p(self) -> bool:
        """Whether the functions or the bounds have an operation that could give a kink or a jump in p."""
        operations = self.operations | (operations_in(self.bound_function) if self.bound_function else set())
        return bool(operations & {*KINKS, *JUMPS, ca.OP_CALL})

    @once
    def operations(self) -> frozenset[int]:
        """The codes of CasADi's operations in the graph."""
        return tape.operations if (tape := self.derivatives.tape) else operations_in(self.derivatives.values)

    @once
    def has_objective(self) -> bool:
        """Whether f depends on x."""
        derivatives = self.derivatives
        if derivatives.tape:
            return bool(derivatives.tape.state.has_objective)
        f = derivatives.objective_and_rows[0]
        if derivatives.is_scalar and not self.sizes["p"]:
            return not f.is_constant()
        return bool(ca.depends_on(f, derivatives.x))

    @once
    def has_poles(self) -> bool:
        """Whether a value or a slope may fail to be finite at some x."""
        tape = self.derivatives.tape
        return bool(tape.state.has_poles if tape else self.operations & SINGULAR)

    @once
    def is_affine(self) -> bool:
        """Whether g, h, G and H are, as they are written."""
        if tape := self.derivatives.tape:
            return bool(tape.state.is_affine)
        return has_degree(self.derivatives.objective_and_rows[1], self.derivatives.x, 1)

    @property
    def box(self) -> tuple[Vector, Vector]:
        """New copies of the bounds of x, or infinite ones where they depend on p."""
        lower, upper, free = *self.given_bounds[:2], np.full(self.x0.size, np.inf)
        return +lower if isinstance(lower, np.ndarray) else -free, +upper if isinstance(upper, np.ndarray) else free

    def cached(self, derive: Callable[[Model], _T]) -> _T:
        """`derive(self)`, computed once. It must depend on nothing else."""
        if derive not in self._cache:
            self._cache.setdefault(derive, derive(self))  # another thread may have been first
        return self._cache[derive]

    def name(self, part: str, index: int) -> str:
        """What messages call an entry of "x", "p", "g", "h" or "pairs"."""
        if part in self.names:
            return self.names[part][index]
        return f"{'pair' if part == 'pairs' else part}[{index}]"

    def all_names(self, part: str) -> list[str]:
        return [self.name(part, index) for index in range(self.sizes[part])]

    def row_name(self, row: int) -> str:
        """What messages call a row of c = (g, h, G, H)."""
        part, rows = next(item for item in self.rows._asdict().items() if row < item[1].stop)
        if part in "gh":
            return self.name(part, row - rows.start)
        return f"{part} of {self.name('pairs', row - rows.start)}"

    @once
    def places_in_x(self) -> Places:
        return places_of(self.names.get("x"), self.graph.x, "x")

    @once
    def places_in_p(self) -> Places:
        return places_of(self.names.get("p"), self.graph.p, "p")

    def point(self, name: str, x: object) -> Vector:
        """The checked values of x. With a dict by name, the others keep their start."""
        if isinstance(x, Mapping):
            return filled(self.x0, x, self.places_in_x, "variable")
        return numeric_vector(name, x, self.x0.size)

    def parameters(self, p: object) -> Vector:
        """The checked parameter values: `p`, or else `p0`."""
        if type(p) is not np.ndarray and isinstance(p, Mapping):
            values = filled(
                np.full(self.sizes["p"], np.nan) if self.p0 is None else self.p0, p, self.places_in_p, "parameter"
            )
            for missing in np.flatnonzero(np.isnan(values)).tolist():
                raise MpecError(f"p lacks {self.name('p', missing)}, and the problem has no p0. Give every parameter.")
            return values
        if p is not None:
            return numeric_vector("p", p, self.sizes["p"])
        if self.p0 is None:
            raise MpecError(f"The parameters have no value. Pass p=... ({self.sizes['p']} numbers), or set p0.")
        return self.p0

    def bounds(self, p: Vector) -> Bounds:
        if self.bound_function is None:
            return self.given_bounds
        bounds = Bounds(*(widen_huge(np.array(value.nonzeros())) for value in self.bound_function.call([ca.DM(p)])))
        self._check_order(bounds)
        return bounds

    def limits(self, bounds: Bounds) -> tuple[Vector, Vector]:
        """The lower and the upper bounds of (x, c), as new vectors."""
        lower, upper = self.row_bounds(bounds)
        return np.append(bounds.lbx, lower), np.append(bounds.ubx, upper)

    def row_bounds(self, bounds: Bounds) -> tuple[Vector, Vector]:
        """`bounds.rows`. They must not be changed."""
        return self._given_rows if bounds is self.given_bounds else bounds.rows(self.sizes["h"])

    @once
    def _given_rows(self) -> tuple[Vector, Vector]:
        return self.given_bounds.rows(self.sizes["h"])

    def holding(self, bounds: Bounds, x: Vector) -> Bounds:
        """With each integer variable held at the whole number nearest to x. Its bounds cross if that is beyond them."""
        if not (places := self.integers).size:
            return bounds
        lower, upper, whole = bounds.lbx.copy(), bounds.ubx.copy(), np.rint(x[places])
        lower[places], upper[places] = np.fmax(lower[places], whole), np.fmin(upper[places], whole)
        return bounds._replace(lbx=lower, ubx=upper)

    def refuse_integers(self, what: str) -> None:
        if self.integers.size:
            raise MpecError(
                f"{self.name('x', int(self.integers[0]))} is an integer variable, which {what} cannot take. "
                "Use the default solve, or relax it with problem.replace(integer=False)."
            )

    def _check_order(self, bounds: Bounds) -> None:
        lower, upper = np.concatenate(bounds[::2]), np.concatenate(bounds[1::2])
        if not np.count_nonzero(~(lower < upper) & ((lower != upper) | np.isinf(lower))):
            return
        for letter, part, lower, upper in zip("xgH", ("x", "g", "pairs"), bounds[::2], bounds[1::2], strict=True):
            crossed = ~(lower <= upper) | (lower == np.inf) | (upper == -np.inf)
            if crossed.any():
                i = int(crossed.argmax())
                default = " lbH is 0 unless you give it." if letter == "H" and lower[i] == 0 else ""
                raise MpecError(
                    f"No value of {self.name(part, i)} fits lb{letter}[{i}] = {lower[i]:g} and "
                    f"ub{letter}[{i}] = {upper[i]:g}. Make lb{letter} ≤ ub{letter}.{default}"
                )
