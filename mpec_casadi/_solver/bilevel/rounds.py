"""Solve a bilevel problem: solve its KKT form, check the followers, cut off a poor answer, and go on."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ..._certificate.certifier import Certifier
from ..._methods.measuring import objective_size
from ..._methods.proving.proof import proven_gap, with_bound, withdraw_verdict
from ..._model.options import Options
from ..._model.problem import Problem, model_of, origin_of, rewritten
from ..._model.result import Result, Stage, Status
from ..._model.structure import may_be_undefined
from ..._rewrites.fit import adopt_sizes
from ..._rewrites.kinks import lifting_of
from ..._rewrites.units import units_at
from ..._support.inputs import Vector
from .answers import REGRET, alone, sizes_at
from .cuts import Cut, cut
from .fritz_john import fritz_john
from .multipliers import linearised, may_differ

ROUNDS = 50
SLOW = 8  # rounds. Cuts that close less than a hundredth of the gap in so many are given up.
SHARE = 0.8  # of the time that is left, for a solve whose answer has still to be checked
# A side problem's work is counted, so that its answer is the same on any machine: in iterations and nodes,
# and in those times the operations in its graph.
LEAST_CHECK, MOST_CHECK, CHECK_WORK = 500, 5000, 1e6
DESCENT = 1e-4  # the least relative slope that is worth following

# (problem, method, p, x0, warm start, seconds, iterations, is it a side problem) → Result, followers unchecked
Solve = Callable[[Problem, str, Vector, Any, Result | None, float, float, bool], Result]


class Limits(NamedTuple):
    started: float
    deadline: float
    iterations: float


class Rounds:
    """One solve."""

    def __init__(self, problem: Problem, options: Options, solve: Solve, p: Vector, limits: Limits) -> None:
        self.problem, self.model, self.levels = problem, model_of(problem), list(origin_of(problem).followers)
        self.options, self._solve, self.p = options, solve, p
        self.started, self.deadline, self._iteration_limit = limits
        self.is_doubtful = any(level.doubt for level in self.levels)
        self._local = "global" if self.model.integers.size else "auto"  # the least method that takes this problem
        self.cuts: list[Cut] = []
        self.history: list[Stage] = []
        self.iterations = 0
        self.refusal, self.unproven = "", ""  # why the last answer is not the followers', and which may not be
        self.best: Result | None = None
        self._best_is_unproven = False

    def result(self, x0: Vector | None, warm_start: Result | None) -> Result:
        if (method := self.options.method) == "global":
            found = self._globally(x0, warm_start)
        else:
            found = self._locally(method, x0, warm_start, may_cut=method == "auto")
        if found.success and method in ("auto", "global") and not found.proven:
            found = self._with_other_multipliers(found)
        elif found.success and not found.proven and may_differ(self.problem, self.levels, found):
            found.message += (
                " A follower's multipliers are not unique, and method='auto' may improve on it with others."
            )
        if self.cuts and found.success:
            found.message = f"{found.message} Cuts on the followers' objectives were added to its KKT form."
        return replace(
            found,
            lam_g=found.lam_g[: self.model.sizes["g"]],
            history=tuple(self.history),
            iterations=self.iterations,
            seconds=time.perf_counter() - self.started,
            method=method,
            problem=self.problem,
            names=self.problem.names,
        )

    def _locally(self, method: str, x0: Vector | None, warm_start: Result | None, may_cut: bool = True) -> Result:
        for _ in range(ROUNDS):
            found = self._run(self._with_cuts(self.problem), method, x0, warm_start, SHARE if self.is_doubtful else 1.0)
            if not found.success:
                return self._without_point(found)
            x0, warm_start = self._check(found.x), None
            if not self.refusal:
                return self._remarked(found)
            if x0 is None or not may_cut:
                break
        return self._refused(found)

    def _globally(self, x0: Vector | None, warm_start: Result | None) -> Result:
        """Bounds come from a relaxation, and the best point from the KKT form."""
        relaxed, local = fritz_john(self.problem, self.levels), self._local
        if not (relaxed.levels or self.is_doubtful):
            return self._run(self.problem, "global", x0, warm_start)
        if local == "auto":
            deadline, self.deadline = self.deadline, (self.deadline + time.perf_counter()) / 2
            self._keep(self._locally(local, x0, warm_start))
            x0, self.deadline = self.best.x if self.best else x0, deadline
        bounds, cause = [-math.inf], ""
        for _ in range(ROUNDS):
            start = None if x0 is None else np.append(x0, np.ones(len(relaxed.levels)))
            found = self._run(self._with_cuts(relaxed.problem), "global", start, None, SHARE)
            cause = self._doubt_of_cuts()
            bounds.append(
                bounds[-1] if cause or found.bound is None else max(bounds[-1], self.model.sign * found.bound)
            )
            cause = cause or found.why_unproven or "no bound was found"
            if not self._has_point(found) or self._is_closed(bounds):
                break
            if (x0 := self._check(point := relaxed.back(found.x))) is None:
                if not self.refusal:
                    self._keep(found := self._locally(local, point, None) if relaxed.levels else self._remarked(found))
                break
        if self.best:
            with_bound(self.best, self.model.sign, bounds[-1], self._gap(self.best), cause)
            if self._best_is_unproven:
                withdraw_verdict(self.best)
                self.best.why_unproven = "a follower's optimum is not proven"
                self.best.message += " So it is not proven to be global."
            return self.best
        if found.x.size > self.model.x0.size:  # a result must have the user's variables
            return self._locally("global" if found.proven else local, x0, None)
        return self._refused(found) if self.refusal and self._has_point(found) else self._without_point(found)

    def _keep(self, found: Result) -> None:
        if found.success and (self.best is None or self.model.sign * (found.objective - self.best.objective) < 0):
            self.best, self._best_is_unproven = found, bool(self.unproven)

    def _is_closed(self, bounds: list[float]) -> bool:
        """Whether the gap is small enough, or no longer shrinks."""
        if self.best is None:
            return False
        gap = self.model.sign * self.best.objective - bounds[-1]
        return gap <= self._gap(self.best) / 2 or (
            len(bounds) > SLOW and not bounds[-1] - bounds[-1 - SLOW] > 0.01 * gap
        )

    def _has_point(self, found: Result) -> bool:
        return found.success or found.violation <= self.options.tolerance

    def _check(self, x: Vector) -> Vector | None:
        """Cut off each answer that its follower can beat. Returns the point with the better ones, if there are any."""
        start, self.refusal, self.unproven = None, "", ""
        for level in self.levels:
            if level.doubt is None:
                continue
            own, sizes = alone(self.problem, level, x, self.p), sizes_at(self.model, level, x, self.p)
            other, allowed = self._aside(own), REGRET * sizes.aim
            value = float(model_of(own).function(own.x0, [])[0])
            if self._has_point(other) and (regret := value - other.objective) > allowed:
                self.refusal = f"the follower {level.name} can do better by {regret:.3g}"
                self.history.append(Stage("follower", 0, self.refusal))
                if other.status is Status.UNBOUNDED:
                    self.refusal = f"the follower {level.name} can improve without bound"
                self.cuts.append(cut(self.problem, level, x, self.p, other.x, sizes))
                start = x.copy() if start is None else start
                start[level.places("y")] = other.x
                start[level.row_multipliers] = np.append(other.lam_g, other.lam_h)
            elif other.bound is not None and other.bound >= value - max(allowed, self._gap(other)):
                self.history.append(Stage("follower", 0, f"{level.name} is proven to be at its optimum"))
            elif time.perf_counter() < self.deadline:
                self.unproven = level.name
            else:
                self.refusal = f"no time was left to check the follower {level.name}"
                return None
        return start

    def _with_other_multipliers(self, found: Result) -> Result:
        for _ in range(ROUNDS):
            if not (self.model.has_objective and may_differ(self.problem, self.levels, found)):
                break
            program, lengths = linearised(self._with_cuts(self.problem), self.levels, found)
            step = self._aside(program)
            if step.bound is not None and step.bound >= -DESCENT:
                break
            better = found
            if self._has_point(step) and step.objective < -DESCENT:
                self.history.append(Stage("follower", 0, "other multipliers open a way down"))
                better = self._locally(self._local, found.x + lengths * step.x, None)
            if not better.success or self.model.sign * (found.objective - better.objective) <= 1e-3 * self._gap(found):
                found.message += " A follower's multipliers are not unique, and others may lead to a better point."
                break
            if found.bound is not None:
                with_bound(better, self.model.sign, self.model.sign * found.bound, self._gap(better), "")
            found = better
        return found

    def _run(
        self, problem: Problem, method: str, x0: Vector | None, warm_start: Result | None, share: float = 1.0
    ) -> Result:
        seconds, iterations = share * (self.deadline - time.perf_counter()), self._iteration_limit - self.iterations
        found = self._solve(problem, method, self.p, x0, warm_start, seconds, iterations, False)
        if found.status is Status.ITERATION_LIMIT:  # it names what was left of the limit
            found.message = found.message.replace(f"limit of {iterations} ", f"limit of {self._iteration_limit} ")
        self.history += found.history
        self.iterations += found.iterations
        return found

    def _aside(self, problem: Problem) -> Result:
        work = min(max(CHECK_WORK // model_of(problem).derivatives.instructions, LEAST_CHECK), MOST_CHECK)
        return self._solve(problem, "global", np.zeros(0), None, None, self.deadline - time.perf_counter(), work, True)

    def _with_cuts(self, problem: Problem) -> Problem:
        if not (count := len(self.cuts)):
            return problem
        labels = [*model_of(problem).all_names("g"), *(f"follower's cut {k + 1}" for k in range(count))]
        limits = {
            name: ca.vertcat(getattr(problem, name), [value] * count)
            for name, value in (("lbg", -np.inf), ("ubg", 0.0))
        }
        rows = [problem.g, *(one.row for one in self.cuts)]
        tighter = rewritten(problem, g=rows, names=problem.names | {"g": labels}, **limits)
        # A cut's constant is a tolerance, which says nothing of the variables' sizes. What a cut adds is of size 1.
        sizes, lifting = units_at(self.model, self.p, self.model.bounds(self.p)).x, lifting_of(tighter)
        for model in map(model_of, [tighter, *([lifting.problem] if lifting else [])]):
            adopt_sizes(model, np.append(sizes, np.ones(model.x0.size - sizes.size)))
        return tighter

    def _doubt_of_cuts(self) -> str:
        """SCIP would drop the points at which a cut is undefined."""
        rows = [one.row for one in self.cuts if one.is_conditional]
        if rows and may_be_undefined(ca.Function("cuts", [self.problem.x, self.problem.p], rows)):
            return "a follower's functions may be undefined beyond its constraints, where its cuts are evaluated"
        return ""

    def _gap(self, found: Result) -> float:
        assert found.problem
        model = model_of(found.problem)
        size = objective_size(Certifier(model, self.options).point(found.x, found.p, model.bounds(found.p)))
        return proven_gap(model) * size

    def _remarked(self, found: Result) -> Result:
        if self.unproven:
            remark = f" No better answer was found for the follower {self.unproven}, but its optimum is not proven."
            withdraw_verdict(found)
            found.message += remark
        return found

    def _without_point(self, found: Result) -> Result:
        """The KKT form is only a relaxation of a doubtful follower, and the cuts change what a failure means."""
        if found.status is Status.UNBOUNDED and self.is_doubtful:
            found.status = Status.STALLED
            found.message = "The KKT form is unbounded, but its points may not be the followers' optima. Add bounds."
        elif self.refusal:
            found.message = f"At the KKT form's best point, {self.refusal}. With that cut off: {found.message}"
            if found.status is Status.INFEASIBLE and (not found.proven or self._doubt_of_cuts()):
                found.status, found.proven = Status.STALLED, False
        return found

    def _refused(self, found: Result) -> Result:
        late, spent = time.perf_counter() >= self.deadline, self.iterations >= self._iteration_limit
        found.status = Status.TIME_LIMIT if late else Status.ITERATION_LIMIT if spent else Status.STALLED
        found.message = f"The point meets the followers' KKT conditions, but {self.refusal}. It is no bilevel solution."
        found.gap, found.proven, found.why_unproven = None, False, None
        return found
