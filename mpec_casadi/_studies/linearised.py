"""A solution's own system, linearised: how it moves with the parameters.

Let e = (x, c) be the variables and rows, each measured from the bound at which it is active. The active ones with a
multiplier, and the held side of each pair, stay active. Differentiating the solution's own system then gives

    [ ∇²L   Aᵀ ] [dx]     [ ∇²ₓₚL ]
    [ A     0  ] [dy] = − [ ∂e/∂p ] dp,        A = ∇e for those rows.

That is the derivative if it fixes dx, and if it moves no row that is active without a multiplier. Otherwise the
solution has a kink, and the move for a direction dp solves a quadratic MPEC on the linearised cone:

    min M ∇fᵀd + ½ dᵀ∇²L d + dᵀ∇²ₓₚL dp.

Any large M gives the same d: the least first-order change of f, with ties broken by the second-order terms.
The model's own data may have a kink in p, as min(p, 2) has. Then the slopes in p are those from just beside it.
Each variable is measured in its own size, and each row in the furthest that such a step moves it.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, Self

import casadi as ca
import numpy as np

from .._certificate.certifier import Certifier
from .._certificate.point import Point
from .._model.model import Model
from .._model.multipliers import row_multipliers
from .._model.options import Options
from .._model.problem import Problem, model_of, origin_of
from .._model.result import Result
from .._numerics.buffered import Buffered
from .._numerics.scipy_modules import scipy_module
from .._rewrites.kinks import lifting_of
from .._solver.solver import Solver
from .._support.errors import MpecError
from .._support.inputs import Expression, Mask, Vector

STILL = 1e-7  # a relative move, multiplier or residual that counts as none
FIRST_ORDER_WEIGHT = 1e3  # M, over the size of the second-order terms
BRANCHED_PAIRS, BRANCH_ITERATIONS = 10, 500
BESIDE = 1e-9  # how far p is moved to see one side of a kink, relative to its value
WIDER = 8.0  # a smooth change grows with the step, and a jump does not
DIRECTIONS = 4
NOT_SMOOTH = "The solution is not smooth, because"
NOT_UNIQUE = "The solution is not unique to second order, so x has no derivative."


class Linearised:
    """Its attributes are also what a Sensitivity pickles. The slopes in p are sparse, so that many cost little."""

    _kink: tuple[Vector, Vector, Vector] | None = None  # x, p and the multipliers, if the data have a kink in p

    def __init__(self, result: Result) -> None:
        if result.problem is None:
            raise MpecError("This result was loaded without its problem. Load it with problem=... to differentiate it.")
        if not result.success or not result.p.size:
            reason = f"its status is {result.status}" if result.p.size else "its problem has no parameters p"
            raise MpecError(f"This result has no sensitivity: {reason}.")
        lifting, self._shown = lifting_of(result.problem), result.x.size
        self._problem = lifting.problem if lifting else result.problem
        model = self._model
        certifier, bounds, found = Certifier(model, Options(), lifting), model.bounds(result.p), result
        with np.errstate(all="ignore"):
            point = certifier.point(result.x, result.p, bounds)
            # A result keeps no multipliers of its kinks, nor of its followers' cuts. A row of a saved sweep keeps none.
            doubted = any(level.doubt for level in origin_of(result.problem).followers)
            if lifting or doubted or np.isnan(result.lam_x).any():
                found = certifier.certify(result.x, result.p, bounds, None, math.inf, math.inf)  # type: ignore[assignment]
        if found.lam_x is None:
            raise MpecError(f"This result has no sensitivity: {found.message}")
        y = np.concatenate([found.lam_x, row_multipliers(found)])
        self._linearise(point, result.p, y)
        self._y, self._kink_words = y, self._kink_in_p(point.x, result.p, y)
        if self._kink_words:
            self._kink = point.x, result.p, y

    @property
    def _model(self) -> Model:
        return model_of(self._problem)

    def _beside(self, x: Vector, p: Vector, y: Vector, step: Vector) -> Self:
        """With the slopes in p from the side that the step leads to."""
        move = BESIDE * step / np.abs(step / np.where(p == 0, 1.0, p)).max()
        if (jumps := _jumps(lambda at: self._data(x, at, y)[:, :1], p, move)).any():
            raise MpecError(f"The solution does not continue along dp: {self._place(int(jumps.argmax()))} jumps.")
        side = copy.copy(self)
        side._kink, side._y = None, y
        side._Wp, side._at_lower_p, side._at_upper_p, side._fp = self._in_p(self._derivatives(x, p + move, y))
        return side

    def _kink_in_p(self, x: Vector, p: Vector, y: Vector) -> str:
        """Words for a value or a slope that matters here, and that jumps with p."""
        turns = np.random.default_rng(0).uniform(-1, 1, (DIRECTIONS, p.size)) * BESIDE * np.where(p == 0, 1.0, p)
        for move in (*turns, *-turns) if self._model.may_kink_in_p else ():
            if (jumps := _jumps(lambda at: self._data(x, at, y), p, move)).any():
                return f"{NOT_SMOOTH} {self._place(int(jumps.argmax()))} has a kink or a jump in p."
        return ""

    def _data(self, x: Vector, p: Vector, y: Vector) -> Any:
        """Values, then their slopes in p: each active entry of e from its bound, each entry of ∇L, and f."""
        model, outputs = self._model, self._derivatives(x, p, y)
        Wp, at_lower, at_upper, fp = self._in_p(outputs)
        limits, e = model.limits(model.bounds(p)), outputs[8]
        limit, active = np.nan_to_num(np.where(self._floor, *limits), posinf=0, neginf=0), self._floor | self._ceiling
        slope = (outputs[6] + outputs[2].T @ y) * self._size
        values = np.concatenate([(e - limit) * active, slope, np.ravel(model.function(x, p)[0].full())])
        sparse = scipy_module("sparse")
        slopes = sparse.vstack([sparse.diags(1.0 * active) @ _by_row(self._floor, at_lower, at_upper), Wp, fp[None]])
        return sparse.hstack([values[:, None], slopes], "csr")

    def _place(self, index: int) -> str:
        n = self._size.size
        if index >= self._floor.size:
            return "the objective or a slope"
        return f"the bound of {self._model.name('x', index)}" if index < n else self._model.row_name(index - n)

    def _derivatives(self, x: Vector, p: Vector, y: Vector) -> list[Any]:
        """The outputs of the model's `derivatives_in_p`: six sparse matrices, then three vectors."""
        entries = Buffered(self._model.derivatives_in_p, [np.array(part, float) for part in (x, p, y[x.size :])])()
        if not all(np.isfinite(part).all() for part in entries):
            raise MpecError("This result has no sensitivity: a second derivative is undefined at the solution.")
        parts = list(zip(self._model.patterns_in_p, entries, strict=True))
        return [
            *(pattern.matrix(part) for pattern, part in parts[:6]),
            *(pattern.dense(part).ravel() for pattern, part in parts[6:]),
        ]

    def _in_p(self, outputs: list[Any]) -> tuple[Any, Any, Any, Vector]:
        """∇²ₓₚL, the slopes in p of e from its lower and from its upper bounds, and that of f."""
        Wp, ep, lower_p, upper_p = outputs[1], *outputs[3:6]
        diags, scales = scipy_module("sparse").diags, self._rows.diagonal().copy()
        scales[self._model.integers] = 0.0
        at_lower, at_upper = (diags(scales) @ (ep - limit) for limit in (lower_p, upper_p))
        return diags(self._size) @ Wp, at_lower, at_upper, outputs[7]

    def _linearise(self, point: Point, p: Vector, y: Vector) -> None:
        sparse = scipy_module("sparse")
        outputs = self._derivatives(point.x, p, y)
        W, A, fx, e = (outputs[k] for k in (0, 2, 6, 8))
        self._size, columns, lengths = point.size.copy(), sparse.diags(point.size), abs(A) @ point.size
        self._rows = sparse.diags(1 / np.where(lengths > 0, lengths, 1.0))
        self._W, self._A, self._fx = columns @ W @ columns, self._rows @ A @ columns, fx * point.size
        self._Wp, self._at_lower_p, self._at_upper_p, self._fp = self._in_p(outputs)
        self._find_active(point, e)
        # A multiplier counts if it matters to some entry of ∇L, beside that entry's own terms.
        terms, costs = abs(sparse.diags(y) @ A @ columns), np.abs(self._fx) + 10 * point.cancelled * point.size
        totals = costs + np.ones(y.size) @ terms + costs.min(where=costs > 0, initial=costs.max() or 1.0)
        self._pulled = terms @ (1 / totals) > STILL

    def _find_active(self, point: Point, e: Vector) -> None:
        model, n, margin = self._model, point.x.size, point.margin
        lower, upper = model.limits(point.bounds)
        self._floor, self._ceiling = e - lower <= margin, upper - e <= margin
        G, H = (n + np.arange(part.start, part.stop) for part in model.rows[2:])
        at_lower, at_upper, zero = self._floor[H], self._ceiling[H], np.abs(e[G]) <= margin[G]
        both = (at_lower != at_upper) & zero
        self._G, self._H, self._pairs = G[both], H[both], np.flatnonzero(both)
        self._held = self._floor & self._ceiling  # rows that stay active whatever their multiplier
        self._held[G], self._held[H] = ~(at_lower | at_upper), (at_lower | at_upper) & ~both
        self._floor[G], self._ceiling[G] = self._held[G] | (both & at_lower), self._held[G] | (both & at_upper)

    def _shifts(self) -> Any:
        """The slopes in p of e, from the bounds that hold."""
        return _by_row(self._floor & ~(self._ceiling & (self._y > 0)), self._at_lower_p, self._at_upper_p)

    def _kept(self) -> Mask:
        return self._held | ((self._floor | self._ceiling) & self._pulled)

    def _system(self, kept: Mask) -> tuple[Any, Any]:
        """Its symmetric matrix, and its right side for each parameter, if these entries of e stay active."""
        sparse = scipy_module("sparse")
        scale = np.abs(self._W.data).max(initial=0.0) or np.abs(self._fx).max() or 1.0
        rows = self._A[kept]
        matrix = sparse.bmat([[self._W / scale, rows.T], [rows, None]]) if kept.any() else self._W / scale
        return sparse.csc_matrix(matrix), -sparse.vstack([self._Wp / scale, self._shifts()[kept]], "csr")

    def _solve(self, matrix: Any, right: Vector) -> tuple[Vector, Mask]:
        """Also which columns are solved exactly, as the matrix may be singular."""
        sparse, n = scipy_module("sparse"), self._fx.size
        shifted = matrix + sparse.diags(np.where(np.arange(len(right)) < n, 1e-12, -1e-12))
        factors, solution = scipy_module("sparse.linalg").splu(sparse.csc_matrix(shifted)), np.zeros(right.shape)
        for _ in range(5):
            solution += factors.solve(right - matrix @ solution)
        return solution, np.abs(right - matrix @ solution).max(axis=0) <= STILL * np.abs(right).max(axis=0)

    def _moved(self, dx: Vector, shifts: Vector, right: Vector) -> Mask:
        """The entries of e that leave their bounds in any column."""
        lengths = np.maximum(np.abs(dx).max(axis=0), np.abs(right).max(axis=0))
        return (np.abs(self._A @ dx + shifts) > STILL * lengths).any(axis=1)

    def _why_not_smooth(self, moved: Mask, is_consistent: bool, is_unique: bool) -> str:
        """No words if it is smooth."""
        is_exact, n = is_consistent and is_unique, self._fx.size
        loose = (self._floor | self._ceiling) & ~self._kept() & (moved | (not is_exact))
        if (kinked := loose[self._G] | loose[self._H] | (not is_exact)).any():
            names = ", ".join(self._model.name("pairs", int(k)) for k in self._pairs[kinked][:3])
            return f"{NOT_SMOOTH} {names} is biactive."
        if loose.any():
            i = int(loose.argmax())
            name = self._model.name("x", i) if i < n else self._model.row_name(i - n)
            return f"{NOT_SMOOTH} {name} is active with no multiplier."
        if not is_unique:
            return NOT_UNIQUE
        return "" if is_consistent else f"{NOT_SMOOTH} its active constraints are dependent."

    def _cone_move(self, step: Vector) -> Vector:
        size = np.abs(step).max()
        if not ((move := self._cone_solver.solve(p=step / size)).success or move.b_stationary):
            raise MpecError(f"The solution does not continue along dp: its linearised problem is {move.status}.")
        return size * move.x

    @cached_property
    def _cone_solver(self) -> Solver:
        d, dp = ca.SX.sym("d", self._fx.size), ca.SX.sym("dp", self._fp.size)
        moved = ca.mtimes(ca.DM(self._A.tocsc()), d)
        from_lower, from_upper = (
            moved + ca.mtimes(ca.DM(s.tocsc().sorted_indices()), dp) for s in (self._at_lower_p, self._at_upper_p)
        )
        inward = ca.if_else(ca.DM(self._floor.astype(float)), from_lower, -from_upper)
        plain = np.ones(self._floor.size, bool)
        plain[self._G] = plain[self._H] = False
        alike = np.ravel(abs(self._at_lower_p - self._at_upper_p).sum(axis=1)) == 0
        equal = self._held & ((self._floor != self._ceiling) | alike)
        W, Wp = ca.DM(self._W.tocsc()), ca.DM(self._Wp.tocsc())
        second = max(np.abs(self._W.data).max(initial=0.0), np.abs(self._Wp.data).max(initial=0.0), 1e-6)
        slope = self._fx / max(np.abs(self._fx).max(), 1e-300) * (self._pulled.any())
        f = FIRST_ORDER_WEIGHT * second * ca.dot(ca.DM(slope), d) + ca.dot(d, 0.5 * W @ d + Wp @ dp)

        def rows(vector: Expression, chosen: Any) -> Expression:
            indices = np.arange(plain.size)[chosen].tolist()
            return vector[indices, 0] if indices else None

        g = [rows(-from_lower, plain & self._floor & ~equal), rows(from_upper, plain & self._ceiling & ~equal)]
        cone = Problem(
            d,
            p=dp,
            f=f,
            g=[part for part in g if part is not None] or None,
            h=rows(inward, equal),
            G=rows(inward, self._G),
            H=rows(inward, self._H),
        )
        if not 0 < self._G.size <= BRANCHED_PAIRS:
            return Solver(cone)
        # d has no bounds, so the search seldom ends by a proof, and would go on long after it has seen every branch.
        return Solver(cone, "global", max_iterations=BRANCH_ITERATIONS * 2**self._G.size)


def _by_row(chosen: Mask, first: Any, second: Any) -> Any:
    """Sparse rows: the chosen ones of the first matrix, and the others of the second."""
    diags = scipy_module("sparse").diags
    return (diags(1.0 * chosen) @ first + diags(1.0 * ~chosen) @ second).tocsr()


def _jumps(function: Callable[[Vector], Any], p: Vector, move: Vector) -> Mask:
    """The rows of a sparse matrix in which an entry changes as much over a short move as over a longer one."""
    here, near, far = (function(p + length * move) for length in (0.0, 1.0, WIDER))
    change = abs(near - here)
    jumps = (change - 1e-10 * (abs(here) + abs(near)) > 1e-13).multiply(abs(far - near) < 0.1 * change)
    return np.ravel(jumps.sum(axis=1)) > 0
