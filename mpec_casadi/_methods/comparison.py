"""The two methods that the paper compares with, on the standard form. They are here for comparison only.

The paper gives neither their formulas nor most of their parameters, so the constants below are ours.

Partial augmented Lagrangian (Huang, Yang and Teo). Only the complementarity, φ = GᵀH, moves into the objective:

    min f + y φ + ½ r φ²   s.t.   g ≤ 0,  h = 0,  G ≥ 0,  H ≥ 0;        then  y ← y + r φ,  r ← 10 r.

ℓ½ penalty (Yang and Huang). The pairs become Fischer-Burmeister equations, and nothing stays a constraint:

    min f + ρ (Σ max(g, 0) + Σ |h| + Σ |√(G² + H²) − G − H|)^½;        then  ρ ← 10 ρ.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import casadi as ca
import numpy as np

from .._core.ipopt import IPOPT_DIVERGING, Relaxation
from .._model.options import Options
from .._model.problem import Problem, model_of
from .._model.result import Result, Status
from .._numerics.buffered import Buffered
from .._rewrites.standard_form import standard_form
from .._support.errors import MpecError
from .._support.inputs import Vector
from .run import Run, Stop

GROWTH, ROUNDS = 10.0, 16
FIRST_WEIGHT = 10.0  # of either penalty. For the ℓ½ penalty this is the paper's value.
SIMPLEX_VARIABLES = 200  # Nelder and Mead's simplex is dense, and hopeless long before this


class _Penalised:
    """Subclasses yield the solution of each subproblem."""

    def __init__(self, problem: Problem) -> None:
        self.form = form = standard_form(model_of(problem))
        self.primal = ca.vertcat(form.x, form.split)
        self._lift = ca.Function("lift", [form.x, form.p], [ca.vertcat(form.x, form.split_start)])

    def solve(self, run: Run, x0: Vector, warm_start: Result | None) -> Result:
        start = np.array(self._lift.call([ca.DM(run.start(x0)), ca.DM(run.p)])[0].nonzeros())
        for z in self._rounds(run, start):
            x = z[: x0.size]
            if run.is_feasible(x) and (judged := run.judge(x, None)).certificate.stationary:
                return run.solved(judged)
        raise Stop(Status.STALLED, "No subproblem gave a stationary point. This method is for comparison: use 'auto'.")

    def _rounds(self, run: Run, z: Vector) -> Iterator[Vector]:
        raise NotImplementedError

    def _watch(self, run: Run, log: Callable[[Vector, float], None]) -> Callable[[Vector], None]:
        return lambda z: log(z, run.certifier.measure(z[: run.model.x0.size], run.p, run.bounds)[1])


class PartialAugmentedLagrangian(_Penalised):
    def __init__(self, problem: Problem, options: Options) -> None:
        super().__init__(problem)
        form = self.form
        weights, product = type(form.x).sym("weights", 2), ca.dot(form.G.rows, form.H.rows)
        self._product = ca.Function("product", [self.primal, form.p], [product])
        subproblem = Problem(
            self.primal,
            p=ca.vertcat(form.p, weights),
            f=form.f + weights[0] * product + weights[1] / 2 * product**2,
            g=ca.vertcat(form.g.rows, -form.G.rows, -form.H.rows),
            h=form.h.rows,
        )
        self._bounds = model_of(subproblem).bounds(np.zeros(0))
        self._ipopt = Relaxation(model_of(subproblem), self._bounds)

    def _rounds(self, run: Run, z: Vector) -> Iterator[Vector]:
        y, r = 0.0, FIRST_WEIGHT
        for _ in range(ROUNDS):
            with run.stage("ipopt") as log:
                level = self._ipopt.solve(z, np.append(run.p, [y, r]), self._bounds, 0.0, self._watch(run, log))
                log.outcome = f"{level.status} at weight {r:g}"
            if level.status != IPOPT_DIVERGING:
                yield (z := level.x)
                y += r * float(self._product.call([ca.DM(z), ca.DM(run.p)])[0])
            r *= GROWTH


class HalfPenalty(_Penalised):
    """The subproblems are not Lipschitz at any feasible point, so they go to Nelder and Mead's method."""

    def __init__(self, problem: Problem, options: Options) -> None:
        if problem.x0.size > SIMPLEX_VARIABLES:
            raise MpecError(f"method='half_penalty' takes at most {SIMPLEX_VARIABLES} variables. Use method='auto'.")
        super().__init__(problem)
        form = self.form
        G, H = form.G.rows, form.H.rows
        violations = ca.vertcat(ca.fmax(form.g.rows, 0), ca.fabs(form.h.rows), ca.fabs(ca.hypot(G, H) - G - H))
        parts = ca.densify(ca.vertcat(form.f, ca.sqrt(ca.sum1(violations))))
        self._parts = Buffered(ca.Function("parts", [self.primal, form.p], [parts]))

    def _rounds(self, run: Run, z: Vector) -> Iterator[Vector]:
        from scipy.optimize import minimize

        self._parts.inputs[1][:] = run.p

        def penalised(z: Vector, weight: float) -> float:
            self._parts.inputs[0][:] = z
            value = float(self._parts()[0] @ (1.0, weight))
            return value if math.isfinite(value) else math.inf

        for weight in FIRST_WEIGHT * GROWTH ** np.arange(ROUNDS):
            with run.stage("simplex") as log:
                settings = {"xatol": 1e-10, "fatol": 1e-10, "adaptive": z.size > 2}
                answer = minimize(
                    penalised, z, (weight,), "Nelder-Mead", callback=self._watch(run, log), options=settings
                )  # type: ignore[call-overload]
                log.outcome = f"{'converged' if answer.success else 'iteration_limit'} at weight {weight:g}"
            if np.abs(answer.x).max() < 1e10:  # a square root cannot outweigh a linear objective far away
                yield (z := answer.x)
