"""Follow the barrier problem's solution as μ, the relaxation t and the softness D shrink together.

A primal-dual interior-point iteration with a filter line search, after Wächter and Biegler. With ν the bounds'
multipliers, Σ = ν / gaps, A the Jacobian of the equations C and W the Hessian of the Lagrangian, a step solves

    [ W + Σ + δ   Aᵀ ] [dz]     [ ∇f + Aᵀy − μ / gaps ]
    [ A           −D ] [dy] = − [ C                   ]

δ is raised until the matrix has as many positive eigenvalues as z has entries, so that the path ends at a
minimum and not a maximum. IPOPT cannot change t within a run, and on these matrices each of its iterations
costs several times more, so it serves as the fallback.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from .._rewrites.scaling import Estimate
from .._support.inputs import Vector
from .barrier import BarrierProblem, Iterate

LAST_BARRIER = 1e-12
CENTRED = 30  # a level is solved when its errors are within this many μ
FLAT = 10  # or when it is feasible, and a full step would gain less than this many μ
TO_BOUNDARY = 0.99
DUAL_SPREAD = 100  # ν stays within this factor of μ / gap
DIVERGED = 1e13  # times the size of the start
CRAWLING = 1e-5  # the share of that which suffices if a level takes long, as rounding slows the iterates far out
HOPELESS = 1e9  # with multipliers this large, the penalty has forgotten f and minimises the violation alone
FASTEST, SLOWEST = 0.03, 0.1  # the factor on μ from one level to the next
RESISTING = 0.5  # the share of the last level's violation above which the rows may well be infeasible
STRUGGLE = 60  # iterations on one level after which μ is raised tenfold, towards t, to regain the centre
CRAWL = 0.1  # the share of the longest step below which the line search is overruled
MERIT_GROWTH = 3  # soft equations can always be met by huge multipliers, so what a step pays for that is capped


@dataclass(frozen=True)
class Schedule:
    barrier: float  # the first μ
    relaxation: float  # t / μ. Large values settle f before the pairs must choose sides, and find better minima.
    loosest: float  # the largest t
    softness: float  # D / μ for the rows
    pair_softness: float  # D / μ for the products
    x_margin: float  # how far the start is moved inside its bounds
    slack_margin: float
    max_iterations: int


class Level(NamedTuple):
    estimate: Estimate
    mu: float
    t: float
    resists: bool  # the rows gave way nearly as much as at the last level, though they are now much stiffer


class Lost(Exception):
    """The path cannot be followed beyond `estimate`."""

    def __init__(self, reason: Literal["infeasible", "diverged", "stalled", "iteration_limit"], estimate: Estimate):
        super().__init__(reason)
        self.reason, self.estimate = reason, estimate


class Path:
    def __init__(self, problem: BarrierProblem, schedule: Schedule, x: Vector, y: Vector | None = None) -> None:
        self._problem, self._schedule, self._layout = problem, schedule, problem.layout
        self._n, self._m = problem.model.n, problem.model.m
        self._softness = np.full(self._layout.equations, schedule.pair_softness)
        self._softness[: self._m] = schedule.softness
        self._relaxation = schedule.relaxation if problem.relaxed else 0.0
        self._set_level(schedule.barrier)
        z, multipliers = problem.start(x, schedule.x_margin, schedule.slack_margin), np.zeros(self._layout.equations)
        if y is not None:
            multipliers[: self._m] = y
        self._point = problem.at(z, multipliers, problem.gaps(z))
        self._duals = problem.mu / self._point.gaps
        self._pinned = 1e20 * (1.0 - problem.free)  # a fixed entry of z keeps its place in the matrix
        self._far = DIVERGED * max(1.0, np.abs(x).max())
        self._size = max(1.0, self._point.infeasibility)
        self._filter: list[tuple[float, float]] = []
        self._delta, self._flat, self._iterations, self._level_began = 0.0, False, 0, 0

    def advance(self, monitor: Callable[[Vector, float], None]) -> Iterator[Level]:
        """Each level as it is solved, down to the last. Raises Lost if the path ends before."""
        problem, give = self._problem, math.inf
        while True:
            slope, primal, error = self._errors()
            if not math.isfinite(error + self._point.merit):
                raise Lost("stalled", self.estimate)
            mu = problem.mu
            if error <= CENTRED * mu or (self._flat and primal <= CENTRED * mu):
                if np.abs(self._point.y).max(initial=0.0) > HOPELESS and self._gives_way():
                    raise Lost("infeasible", self.estimate)
                before, give = give, np.abs(problem.softness * self._point.y)[: self._m].max(initial=0.0)
                yield Level(self.estimate, mu, problem.t, give > max(RESISTING * before, 1e-5))
                if mu <= LAST_BARRIER:
                    return
                self._skip_slack_levels()
                self._change_level(max(mu * min(SLOWEST, max(mu**0.5, FASTEST)), LAST_BARRIER))
            elif self._iterations - self._level_began > STRUGGLE and 10 * mu < problem.t < self._schedule.loosest:
                self._relaxation /= 10
                self._change_level(10 * mu)
            self._iterations += 1
            if self._iterations > self._schedule.max_iterations:
                raise Lost("iteration_limit", self.estimate)
            self._step(slope, primal)
            monitor(self._point.z, error)

    @property
    def estimate(self) -> Estimate:
        return Estimate(self._point.z[: self._n].copy(), self._point.y[: self._m].copy())

    def _set_level(self, mu: float) -> None:
        problem = self._problem
        problem.mu, problem.t = mu, min(self._schedule.loosest, self._relaxation * mu)
        problem.softness = np.maximum(mu * self._softness, 1e-13)

    def _change_level(self, mu: float) -> None:
        self._set_level(mu)
        self._point = self._problem.at(self._point.z, self._point.y, self._point.gaps)
        self._filter, self._size = [], max(self._size, self._point.infeasibility)
        self._level_began = self._iterations

    def _skip_slack_levels(self) -> None:
        """While no product is near t, tightening does nothing, and μ would be tiny by the time that it does."""
        problem, slacks = self._problem, self._point.z[self._n + self._m :]
        if problem.t and slacks.size and (largest := problem.t + slacks.max()) < 0.5 * problem.t:
            self._relaxation = min(self._relaxation, max(1.0, 10 * largest / problem.mu))

    def _gives_way(self) -> bool:
        return bool(np.abs(self._problem.softness * self._point.y).max() > 1e-7)

    def _errors(self) -> tuple[Vector, float, float]:
        """∇f + Aᵀy, the largest residual of the equations, and the largest error of any kind."""
        problem, point, duals = self._problem, self._point, self._duals
        slope = self._layout.jacobian.transposed_times(point.jacobian, point.y)
        slope[: self._n] += point.gradient
        dual = (slope + problem.mu * problem.drift - problem.spread(problem.signs * duals)) * problem.free
        worst = np.abs(np.concatenate([dual, point.gaps * duals - problem.mu])).max()
        typical = (np.abs(point.y).sum() + duals.sum()) / (point.y.size + duals.size + 1)
        primal = np.abs(point.residual).max(initial=0.0)
        return slope, primal, max(primal, worst / max(1.0, typical / 100))

    def _step(self, slope: Vector, primal: float) -> None:
        problem, point, duals, size = self._problem, self._point, self._duals, self._layout.size
        mu, reach = problem.mu, np.abs(point.z[: self._n]).max()
        if reach > self._far * (CRAWLING if self._iterations - self._level_began > STRUGGLE else 1.0):
            raise Lost("diverged", self.estimate)
        push = problem.spread(problem.signs * mu / point.gaps) - mu * problem.drift
        # The floor keeps the pivot of a free variable off zero, and shrinks so that a divergence stays geometric.
        diagonal = problem.spread(duals / point.gaps) + self._pinned + 1e-9 / max(1.0, reach / 1e4) ** 2
        step = self._newton(diagonal, np.concatenate([(push - slope) * problem.free, -point.residual]))
        dz, dy = step[:size] * problem.free, step[size:]
        dgaps = problem.signs * dz[problem.bounded]
        shrinking = -dgaps / point.gaps
        decrease = point.gradient @ dz[: self._n] - push @ dz + (problem.softness * point.y) @ dy
        longest = _longest(shrinking)
        trial, alpha = self._line_search(dz, dy, dgaps, longest, decrease)
        if alpha < CRAWL * longest:
            trial, alpha = self._leap(dz, dy, dgaps, longest, alpha) or (trial, alpha)
        if trial is None:
            if primal > CENTRED * mu:
                raise Lost("stalled", self.estimate)
            self._flat = True
            return
        self._point, self._flat = trial, alpha > 0.9 and abs(decrease) < FLAT * mu
        dduals = mu / point.gaps + duals * (shrinking - 1.0)
        central = mu / trial.gaps
        duals = duals + _longest(-dduals / duals) * dduals
        self._duals = np.maximum(np.minimum(duals, DUAL_SPREAD * central), central / DUAL_SPREAD)

    def _newton(self, diagonal: Vector, right: Vector) -> Vector:
        problem, point, layout = self._problem, self._point, self._layout
        hessian = problem.model.hessian(point.z[: self._n], point.y[: self._m])
        coupling = problem.relaxed * point.y[self._m :]
        entries = np.concatenate([hessian, coupling, point.jacobian])
        if not math.isfinite(hessian @ hessian):  # as for |x|^1.5 at 0: step without that curvature
            entries[~np.isfinite(entries)] = 0.0
        delta, extra, tamed = 0.0, 0.0, not (coupling.size and problem.relaxed)
        while delta < 1e20:
            layout.newton.factorise(np.concatenate([diagonal + delta, -extra - problem.softness]), entries)
            if layout.newton.positive_pivots() == layout.size:
                step, error = layout.newton.solve(right, 1e-6)
                if error < 1e-4:
                    self._delta = delta or self._delta
                    return step
                extra = min(max(10 * extra, 1e-9), 1e-5)
            elif not tamed:
                # The products are the usual cause. Making each pair's 2×2 block convex spares all else the damping.
                cap, tamed = 0.9 * np.sqrt(diagonal[layout.G] * diagonal[layout.H]), True
                entries[hessian.size : hessian.size + cap.size] = np.minimum(np.maximum(coupling, -cap), cap)
                continue
            if delta:
                delta *= 8 if self._delta else 100
            else:
                delta = max(1e-8, self._delta / 3) if self._delta else 1e-4
        raise Lost("stalled", self.estimate)

    def _line_search(
        self, dz: Vector, dy: Vector, dgaps: Vector, longest: float, decrease: float
    ) -> tuple[Iterate | None, float]:
        """A step must improve the infeasibility or the merit, on this point and on each one in the filter."""
        point, alpha = self._point, longest
        theta, merit = point.infeasibility, point.merit + 1e-14 * abs(point.merit)
        for _ in range(40):
            trial = self._problem.at(point.z + alpha * dz, point.y + alpha * dy, point.gaps + alpha * dgaps)
            if (
                trial.infeasibility < 1e4 * self._size
                and -math.inf < trial.merit < merit + MERIT_GROWTH * (1 + abs(merit) + theta)
                and not any(trial.infeasibility >= a and trial.merit >= b for a, b in self._filter)
            ):
                if theta <= 1e-4 * self._size and decrease < 0 and alpha * (-decrease) ** 2.3 > theta**1.1:
                    if trial.merit <= merit + 1e-8 * alpha * decrease:  # nearly feasible, so the merit must fall
                        return trial, alpha
                elif trial.infeasibility < (1 - 1e-4 * alpha) * theta or trial.merit <= merit - 1e-8 * theta:
                    self._filter.append(((1 - 1e-4 * alpha) * theta, merit - 1e-8 * theta))
                    return trial, alpha
            alpha /= 2
            if alpha < 1e-3 * longest and self._filter:  # old entries block the way
                self._filter, alpha = [], longest
        return None, 0.0

    def _leap(
        self, dz: Vector, dy: Vector, dgaps: Vector, alpha: float, accepted: float
    ) -> tuple[Iterate, float] | None:
        """Along curved rows the filter lets only tiny steps pass. So take a long one that stays roughly feasible."""
        point = self._point
        while alpha > max(accepted, 1e-4):
            trial = self._problem.at(point.z + alpha * dz, point.y + alpha * dy, point.gaps + alpha * dgaps)
            if trial.infeasibility < max(1.0, point.infeasibility) and math.isfinite(trial.merit):
                self._filter = []
                return trial, alpha
            alpha /= 2
        return None


def _longest(shrinking: Vector) -> float:
    """The longest step, at most 1, that keeps positive some quantities which shrink at these relative rates."""
    return float(TO_BOUNDARY / shrinking.max(initial=TO_BOUNDARY))
