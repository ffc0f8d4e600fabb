"""Section 5 of the paper: does  c·dist(w, W*)^(1/γ) ≤ ‖F(w)‖  hold near a solution, and with which γ?

Each of these gives γ = 1:

    (C1)  F is affine.
    (C2)  ∇F has independent rows, and some d with ∇F d = 0 points into the interior of W.
    (C3)  ∇F has independent rows, and w is inside W.
    Elimination: some rows of F are independent and have the same solutions nearby, either everywhere
    (Theorem 5.1), or within W while they satisfy (C2) (Theorem 5.2).

A dropped row vanishes on the solutions of the kept ones, so its gradient lies in their span. Hence the kept rows
are a basis of the rows of ∇F, and every basis has the same solutions nearby. Testing one basis is a full search.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from .._backends.lm.equations import Equations
from .._backends.lm.iteration import PAPER_TOLERANCE, ROBUST, Monitor, globalised
from .._backends.lm.polyhedron import step_on
from .._certificate.qualifications import DENSE_LIMIT, has_interior_direction
from .._model.options import Options
from .._numerics.scipy_modules import scipy_module
from .._numerics.sparse import Pattern
from .._support.errors import MpecError
from .._support.inputs import Indices, Vector, numeric_vector, whole_number
from .._support.interrupt import interruptible
from .._support.stored import Stored, public
from .._systems.stationarity import StationaritySystem
from .equations import equations_on

RADII = (1e-1, 1e-3, 1e-5)
CREEPING = 5  # steps. With an error bound of exponent 1, LM is back in fewer.
ZERO = 1e-13  # the ‖F‖ of a solution, relative to the size of ∇F w
_NEAR = replace(ROBUST, tolerance=1e-15, eta=1e-3, patience=5, max_iterations=100)


@public
class Finding(NamedTuple):
    """`proof` is False for numerical evidence. A proof trusts only a rank or an LP in floating point."""

    statement: str
    proof: bool


@public
@dataclass(frozen=True, eq=False)
class ErrorBound(Stored):
    """What is known of the error bound at a solution.

    Attributes:
        conditions: Whether each of "C1", "C2" and "C3" holds.
        rows, theorem: The rows of F that an elimination keeps, and "5.1" or "5.2". None if there is none.
        gamma: The smallest exponent seen by sampling, at most 1. None if no sample told anything.
        proven: Whether γ = 1 is proved.
    """

    conditions: dict[str, bool]
    rows: tuple[int, ...] | None
    theorem: str | None
    gamma: float | None
    proven: bool
    findings: tuple[Finding, ...]

    def __str__(self) -> str:
        return "\n".join(f"{'proof:   ' if proof else 'evidence:'} {statement}" for statement, proof in self.findings)


@interruptible
def error_bound(
    system: StationaritySystem | ca.Function,
    w: object,
    *,
    p: object = None,
    rows: Any = None,
    samples: int = 20,
    seed: int = 0,
    **region: object,
) -> ErrorBound:
    """Test for an error bound at the solution `w`, and estimate its exponent.

    Args:
        system: A stationarity system, or a Function with `lower`, `upper`, `A`, `lba` and `uba` as for
            `solve_equations`.
        rows: The rows of F to keep in the elimination, if you want to test your own choice.
    """
    for name in region.keys() - {"lower", "upper", "A", "lba", "uba"}:
        raise MpecError(f"error_bound has no argument {name!r}. It takes p, rows, samples, seed and the bounds of W.")
    rng, samples = np.random.default_rng(whole_number("seed", seed, 0)), whole_number("samples", samples, 1)
    with np.errstate(all="ignore"):
        near = _Neighbourhood(system, w, p, region)
        (m, n), rank = near.J.shape, near.rank(near.J)
        affine = not near.function.which_depends(near.function.name_in(0), near.function.name_out(), 2, True).count(
            True
        )
        inward = has_interior_direction(near.J, near.active, near.small)
        conditions = {"C1": affine, "C2": rank == m and inward, "C3": rank == m and not len(near.active)}
        kept = near.basis() if rows is None else _checked_rows(rows, m)
        theorem = None
        if near.rank(near.J[kept]) == kept.size == rank:
            theorem = near.elimination(kept, rng, samples, inward)
        gamma = near.exponent(rng, samples)

    findings = [
        Finding(f"({name}) {'holds, so γ = 1' if holds else 'fails'}.", True) for name, holds in conditions.items()
    ]
    if not affine:
        findings[0] = Finding("(C1) fails: F is not written as an affine function.", True)
    certain = rank == n or any(conditions.values())
    if rank == n:
        findings.append(Finding("∇F has independent columns, so the solution is isolated and γ = 1.", True))
    if theorem:
        statement = f"Rows {kept.tolist()} are independent and have the same solutions, so γ = 1 (Theorem {theorem})."
        findings.append(Finding(statement, rank == n or kept.size == m))
    else:
        findings.append(
            Finding(f"{'No' if rows is None else 'That'} elimination {'works' if rows is None else 'fails'}.", False)
        )
    if gamma is not None:
        findings.append(Finding(f"Sampling within {RADII[0]:g} of w gives γ ≈ {gamma:.2f}.", False))
    return ErrorBound(conditions, tuple(kept.tolist()) if theorem else None, theorem, gamma, certain, tuple(findings))


class _Rows:
    """Some rows of other equations."""

    def __init__(self, equations: Equations, kept: Indices, lower: Vector, upper: Vector) -> None:
        self._equations, self._kept, self.lower, self.upper = equations, kept, lower, upper
        rows, columns, (_, n) = equations.pattern
        self._entries = np.isin(rows, kept)
        self.pattern = Pattern(np.searchsorted(kept, rows[self._entries]), columns[self._entries], (kept.size, n))

    def residual(self, w: Vector) -> Vector:
        return self._equations.residual(w)[self._kept]

    def jacobian(self) -> Vector:
        return self._equations.jacobian()[self._entries]


class _Neighbourhood:
    def __init__(self, system: object, w: object, p: object, limits: dict[str, object]) -> None:
        self.equations, self.region, self.function = equations_on(system, p, **limits)
        region, n = self.region, self.region.lower.size
        given = numeric_vector("w", w, n)
        if n > DENSE_LIMIT:
            raise MpecError(
                f"The system has {n} unknowns, and this dense analysis takes {DENSE_LIMIT}. Try a smaller case."
            )
        inside, norm = region.project(given), float(np.linalg.norm(self.equations.residual(given)))
        if not (norm <= PAPER_TOLERANCE and np.abs(inside - given).max() <= PAPER_TOLERANCE):
            fault = (
                "it lies outside W" if norm <= PAPER_TOLERANCE else f"‖F(w)‖ = {norm:.2g} is above {PAPER_TOLERANCE:g}"
            )
            raise MpecError(f"w is no solution: {fault}. Get one from solve_equations, or system.initial(result.x).")
        self.w, norm = self.solve(self.equations, inside, region)
        self.J = self.jacobian(self.w)
        if not np.isfinite(self.J).all():
            raise MpecError("The Jacobian is undefined at w. The analysis needs F to be differentiable there.")
        # Near a singular solution ‖F‖ is the square of the distance, and singular values are of the distance's size.
        self.small = max(1e-8 * np.abs(self.J).max(), 30 * np.sqrt(norm), 1e-12)
        self.zero = ZERO * (1 + np.linalg.norm(np.abs(self.J) @ np.abs(self.w)))
        normals = np.vstack([np.eye(n), -np.eye(n), region.A, -region.A])
        gaps = normals @ self.w - np.concatenate([region.lower, -region.upper, region.lba, -region.uba])
        self.active = normals[gaps <= self.small]
        self.reach = min(1.0, 10 * gaps[gaps > self.small].min(initial=1.0))  # so that no other face comes into play

    def jacobian(self, w: Vector) -> Vector:
        self.equations.residual(w)
        return self.equations.pattern.dense(self.equations.jacobian())

    def rank(self, matrix: Vector) -> int:
        return int((np.linalg.svd(matrix, compute_uv=False) > self.small).sum()) if matrix.size else 0

    def basis(self) -> Indices:
        qr = scipy_module("linalg").qr
        return np.sort(qr(self.J.T, mode="r", pivoting=True)[1][: self.rank(self.J)]).astype(np.intp)

    def solve(self, equations: Any, w: Vector, region: Any, monitor: Monitor = lambda *_: None) -> tuple[Vector, float]:
        step = step_on(equations, region, Options(qp_solver="auto" if region.A.size else "sparse"))
        return globalised(equations, step, w, monitor, _NEAR)[:2]

    def elimination(self, kept: Indices, rng: np.random.Generator, samples: int, inward: bool) -> str | None:
        """Sample the solutions of the kept rows, and see whether they solve all rows and lie in W."""
        n = self.w.size
        free = self.region._replace(lower=np.full(n, -np.inf), upper=np.full(n, np.inf), A=np.zeros((0, n)))
        for theorem, region in (("5.1", free), ("5.2", self.region))[: 1 + inward]:
            equations = _Rows(self.equations, kept, region.lower, region.upper)
            for _ in range(samples):
                point = self.w + 0.1 * RADII[0] * self.reach * rng.normal(size=n) / np.sqrt(n)
                point = point if region is free else region.project(point)
                point = self.solve(equations, point, region)[0] if kept.size else point
                outside = np.abs(self.region.project(point) - point).max()
                if not max(np.linalg.norm(self.equations.residual(point)), outside) <= 100 * self.zero:
                    break
            else:
                return theorem
        return None

    def exponent(self, rng: np.random.Generator, samples: int) -> float | None:
        """The least slope of log dist over log ‖F‖, along random rays and along LM's way back from them.

        A bound fails first in a thin valley, which rays miss. LM falls into it, and then creeps along it.
        """
        slopes = []
        for _ in range(samples):
            direction = rng.normal(size=self.w.size)
            direction *= self.reach / np.linalg.norm(direction)
            ways = [self._way_back(self.region.project(self.w + radius * direction)) for radius in RADII]
            for logs in ([way[0] for way in ways[1:] if way], ways[0] if len(ways[0]) >= CREEPING else []):
                if far := [point for point in logs if point[0] > logs[-1][0] + np.log(30)]:
                    slopes.append((far[-1][1] - logs[-1][1]) / (far[-1][0] - logs[-1][0]))
        return float(min(1.0, *slopes)) if slopes else None

    def _way_back(self, start: Vector) -> list[Vector]:
        """log ‖F‖ and log dist at the start and at LM's iterates, while both are well above their errors."""
        way = [(start, float(np.linalg.norm(self.equations.residual(start))))]
        solution, left = self.solve(self.equations, start, self.region, lambda w, norm: way.append((w, norm)))
        if not left <= max(100 * self.zero, 1e-6 * way[0][1]):
            return []
        floor = 1e3 * max(left, self.zero / 10)
        return [np.log([norm, float(np.linalg.norm(w - solution))]) for w, norm in way if norm > floor]


def _checked_rows(rows: Any, count: int) -> Indices:
    values = numeric_vector("rows", rows, None)
    if not np.isin(values, np.arange(count)).all():
        raise MpecError(f"rows must be whole numbers from 0 to {count - 1}, the rows of F to keep.")
    return np.unique(values).astype(np.intp)
