"""The two methods that the paper compares with, on the standard form. They are here for comparison only.

The paper gives neither their formulas nor most of their parameters, so the constants below are ours.

Partial augmented Lagrangian (Huang, Yang and Teo). Only the complementarity, φ = GᵀH, moves into the objective:

    min f + y φ + ½ r φ²   s.t.   g ≤ 0,  h = 0,  G ≥ 0,  H ≥ 0;        then  y ← y + r φ,  r ← 10 r.

ℓ½ penalty (Yang and Huang). The pairs become Fischer-Burmeister equations, and nothing stays a constraint:

    min f + ρ (Σ max(g, 0) + Σ |h| + Σ |√(G² + H²) − G − H|)^½;        then  ρ ← 10 ρ.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import casadi as ca
import numpy as np

from ..._backends.ipopt import IPOPT_DIVERGING, Relaxation
from ..._model.derivatives import differentiating
from ..._model.options import Options
from ..._model.problem import Problem, model_of
from ..._model.result import Result, Status
from ..._numerics.buffered import Buffered
from ..._numerics.scipy_modules import scipy_module
from ..._rewrites.standard_form import standard_form
from ..._support.errors import MpecError
from ..._support.inputs import Expression, Vector
from ..run import Run, Stop

GROWTH, ROUNDS = 10.0, 16
FIRST_WEIGHT = 10.0  # of either penalty. For the ℓ½ penalty this is the paper's value.
ROOT_ROUNDING = 1e-6  # a steeper root is too stiff for Newton's steps before a flat minimum is within the tolerance
DENSE_VARIABLES = 200  # its trust-region steps factorise a dense Hessian
ROUNDINGS = 10.0 ** -np.arange(16)  # relative to the start's size. The first hides every kink, so that f can choose.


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
    """A subproblem is not Lipschitz at any feasible point. So its kinks are rounded by ε, and ε goes to 0."""

    def __init__(self, problem: Problem, options: Options) -> None:
        if problem.x0.size > DENSE_VARIABLES:
            raise MpecError(f"method='half_penalty' takes at most {DENSE_VARIABLES} variables. Use method='auto'.")
        super().__init__(problem)
        form, settings = self.form, type(self.form.x).sym("settings", 2)
        weight, epsilon = settings[0], settings[1]

        def size(*parts: Expression) -> Expression:
            return ca.sqrt(sum(part**2 for part in parts) + epsilon**2)

        g, G, H = form.g.rows, form.G.rows, form.H.rows
        violations = ca.vertcat(epsilon + ROOT_ROUNDING, (g + size(g)) / 2, size(form.h.rows), size(size(G, H) - G - H))
        value = form.f + weight * ca.sqrt(ca.sum1(violations))
        with differentiating():
            outputs = map(ca.densify, (value, *ca.hessian(value, self.primal)[::-1]))
            self._smoothed = Buffered(ca.Function("smoothed", [self.primal, form.p, settings], list(outputs)))

    def _rounds(self, run: Run, z: Vector) -> Iterator[Vector]:
        self._smoothed.inputs[1][:] = run.p
        for weight in FIRST_WEIGHT * GROWTH ** np.arange(ROUNDS):
            with run.stage("newton") as log:
                end = self._minimise(z, weight, self._watch(run, log))
                log.outcome = f"{'diverged' if end is None else 'ended'} at weight {weight:g}"
            if end is not None:
                yield (z := end)

    def _minimise(self, z: Vector, weight: float, watch: Callable[[Vector], None]) -> Vector | None:
        """None if z runs away: a square root cannot outweigh a linear objective far from the feasible set."""
        minimize = scipy_module("optimize").minimize

        def output(k: int, at: Vector) -> Vector:
            self._smoothed.inputs[0][:] = at
            return np.nan_to_num(self._smoothed()[k], nan=np.inf if k == 0 else 0.0, posinf=None if k == 0 else 0.0)

        reach = 1e3 * (size := max(1.0, np.abs(z).max()))
        for epsilon in size * ROUNDINGS:
            self._smoothed.inputs[2][:] = weight, epsilon
            z = minimize(
                lambda at: output(0, at)[0],
                z,
                method="trust-exact",
                jac=lambda at: output(1, at),
                hess=lambda at: output(2, at).reshape(at.size, at.size),
                callback=watch,
                options={"gtol": 1e-10, "maxiter": 100, "max_trust_radius": reach / 10},
            ).x
            if np.abs(z).max() > reach:
                return None
        return z
