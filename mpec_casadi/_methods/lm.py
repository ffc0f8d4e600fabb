"""method="lm": Levenberg-Marquardt alone, with no NLP solver. The generated C does the same.

1. A warm start goes straight to the piecewise system, whose steps follow changes of the active set.
2. Otherwise, or if that fails, follow a route: solve the smoothed system of the nearest branch, choose the branch
   anew, and smooth less. From each tight level, try the piecewise system.
3. That system has only S-stationary solutions, so if it fails, hold the nearest branch. Where a biactive pair
   then has a multiplier that shows descent, change its side.
4. If a route gives nothing better than a C-stationary point, start again on the next.

Every decision rests on LM's own multipliers, since the C code has no LP solver to look for others.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from .._core.lm.iteration import STALLED_ADVICE
from .._core.smoothed import SmoothedSystem, Smoothing
from .._model.options import Options
from .._model.problem import Problem, model_of
from .._model.result import Result, Status
from .._rewrites.scaling import Branch, Estimate, ScaledModel
from .._support.inputs import Vector
from . import lm_plan as plan
from .finish import Finisher
from .run import Judged, Run, Stop


class LevenbergMarquardt:
    def __init__(self, problem: Problem, options: Options) -> None:
        self.model = ScaledModel(model_of(problem), embedded=True)
        self.finisher = Finisher(self.model, options, own_multipliers=True)
        self._unproven: list[Judged] = []

    @cached_property
    def _smoothed(self) -> SmoothedSystem:
        return SmoothedSystem(self.model)

    def solve(self, run: Run, x0: Vector, warm_start: Result | None) -> Result:
        self.model.load(run.p, run.bounds)
        self._unproven, found = [], None
        if warm_start is not None:
            start = self.finisher.resume(warm_start)
            found = self._finish(run, start) or self._follow(run, start, plan.WARM_ROUTE)
        if not found:
            start = self.model.scaled(run.start(x0), np.zeros(self.model.m))
            found = next(filter(None, (self._follow(run, start, route) for route in plan.COLD_ROUTES)), None)
        if not found and self._unproven:
            sign = run.model.sign
            found = min(self._unproven, key=lambda j: (not j.certificate.stationary, sign * j.certificate.objective))
        if found and found.certificate.stationarity != "S":
            found = run.judge(found.x, found.y)
        if found and found.certificate.stationary and (better := run.better_start(found)) is not None:
            found = self._finish(run, self.model.scaled(better, np.zeros(self.model.m)))
            found = found if found and run.better_start(found) is None else None
        if found and found.certificate.stationary:
            return run.solved(found)
        raise Stop(Status.STALLED, f"LM found no stationary point; method='auto' may. {STALLED_ADVICE}")

    def _follow(self, run: Run, start: Estimate, route: plan.Route) -> Judged | None:
        system, model, n = self._smoothed, self.model, self.model.n
        w, softness, stalls, repeated = np.concatenate([start.x, route.weight * start.y]), route.softness, 0, False
        rows_active = route.rows_active
        branch = None if route.relaxed_first else self._nearest(start.x)
        while softness >= plan.LAST_SOFTNESS and stalls < plan.STALLS:
            tau = route.smoothing * min(softness, 1.0) ** 2
            smoothing = Smoothing(tau, plan.ROW_SOFTNESS * softness, softness, route.pull * softness, route.weight)
            system.smooth(branch, smoothing, w[:n], rows_active)
            rows_active = False
            steering = replace(plan.LEVEL, tolerance=tau**0.5)
            w, _, reason = run.iterate("smooth", system, self.finisher.step, w, steering, model.x_scale)
            stalls = 0 if reason == "converged" else stalls + 1
            previous, branch = branch, self._nearest(w[:n], trust_in_G=plan.TRUST_IN_G * (branch is None))
            if not repeated and (previous is None or (branch != previous).any()):
                repeated = True
                continue
            tight = softness <= plan.FINISH_BELOW or stalls == plan.STALLS
            if tight and (found := self._finish(run, Estimate(w[:n], w[n:] / route.weight))):
                return found
            softness, repeated = softness * route.shrink, False
        return None

    def _nearest(self, x: Vector, trust_in_G: float = 0.0) -> Branch:
        model, c = self.model, self.model.values(x)[1]
        return model.nearest_branch(c, -trust_in_G * c[model.rows.G] * np.isfinite(model.ubH - model.lbH))

    def _finish(self, run: Run, start: Estimate) -> Judged | None:
        """An S-stationary point, or an M-stationary one that no change of branch improves."""
        judged = self.finisher.finish(run, start, None, plan.FINISH)
        if judged and judged.certificate.stationarity == "S":
            return judged
        branch, idle = self._nearest(start.x), 0
        best: Judged | None = None
        for _ in range(1 + plan.FLIPS if branch.size else 0):
            judged = self.finisher.finish(run, start, branch, plan.FINISH)
            if judged is None or judged.certificate.stationarity is None:
                break
            if (gain := run.gain(best, judged) if best else 1.0) < 0:
                break
            if judged.certificate.stationarity == "S":
                return judged
            if best is None or gain > 0 or judged.strength > best.strength:
                best = judged
            assert judged.y is not None
            start, idle = self.model.scaled(judged.x, judged.y), 0 if gain else idle + 1
            if idle == plan.IDLE_FLIPS or not self._flip(branch, start, judged):
                break
        if best and best.certificate.stationarity == "M":
            return best
        self._unproven += [best] if best else []
        return None

    def _flip(self, branch: Branch, point: Estimate, judged: Judged) -> bool:
        """The held side of a pair has a multiplier of any sign. Where it pulls inward, hold the other side."""
        model, biactive = self.model, judged.certificate.biactive
        H = model.values(point.x)[1][model.rows.H]
        side = np.where(H - model.lbH < model.ubH - H, -1, 1)[biactive]
        pulls = side * np.where(branch == 0, point.y[model.rows.G], point.y[model.rows.H])[biactive] < 0
        branch[biactive[pulls]] = np.where(branch[biactive] == 0, side, 0)[pulls]
        return bool(pulls.any())
