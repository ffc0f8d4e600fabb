"""Solve a bilevel problem: solve its KKT form, check the followers, cut off a poor answer, and go on."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np

from ..._methods.proof import proven_gap, with_bound, without_verdict
from ..._model.problem import Origin, Problem, model_of, origin_of, with_origin
from ..._model.result import Result, Stage, Status
from ..._model.structure import may_be_undefined
from ..._rewrites.kinks import lifting_of
from ..._rewrites.units import adopt_sizes, units_at
from ..._support.inputs import Vector
from .answers import REGRET, alone, sizes_at
from .cuts import Cut, cut
from .fritz_john import fritz_john
from .multipliers import linearised, may_differ

ROUNDS = 50
SLOW = 8  # rounds. Cuts that close less than a hundredth of the gap in so many are given up.
SHARE = 0.8  # of the time that is left, for a global search whose answer has still to be checked
CHECK_ITERATIONS, CHECK_SECONDS = 5000, 2.0  # for a side problem, which may also take as long as the solve so far
DESCENT = 1e-4  # the least relative slope that is worth following

# (problem, method, p, x0, warm start, seconds, iterations) → Result, with no look at followers
Solve = Callable[[Problem, str, Vector, Any, Result | None, float, float], Result]


class Rounds:
    """One solve."""

    def __init__(
        self, problem: Problem, solve: Solve, p: Vector, started: float, deadline: float, iterations: float
    ) -> None:
        self.problem, self.model, self.levels = problem, model_of(problem), list(origin_of(problem).followers)
        self._solve, self.p, self.started, self.deadline, self._iteration_limit = (
            solve,
            p,
            started,
            deadline,
            iterations,
        )
        self.cuts: list[Cut] = []
        self.history: list[Stage] = []
        self.iterations = 0
        self.refusal, self.unproven = "", ""  # why the last answer is not the followers', and which may not be

    def result(self, method: str, x0: Vector | None, warm_start: Result | None) -> Result:
        if method == "global":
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
            found = self._run(self._with_cuts(self.problem), method, x0, warm_start)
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
        relaxed, sign, best = fritz_john(self.problem, self.levels), self.model.sign, None
        doubtful = any(level.doubt for level in self.levels)
        if not (relaxed.levels or doubtful):
            return self._run(self.problem, "global", x0, warm_start)
        local = "global" if self.model.integers.size else "auto"
        if local == "auto":
            deadline, self.deadline = self.deadline, (self.deadline + time.perf_counter()) / 2
            if (first := self._locally(local, x0, warm_start)).success:
                best, x0 = (first, self.unproven), first.x
            self.deadline = deadline
        bound, cause, bounds = -math.inf, "", []
        for _ in range(ROUNDS):
            start = x0 if x0 is None or not relaxed.levels else np.append(x0, np.ones(len(relaxed.levels)))
            found = self._run(self._with_cuts(relaxed.problem), "global", start, None, SHARE)
            if found.bound is not None and (cause := self._doubt_of_cuts()) == "":
                bound = max(bound, sign * found.bound)
            cause = cause or found.message.rpartition(": ")[2].rstrip(".")
            if not found.violation <= 1e-6 or (best and sign * best[0].objective - bound <= self._gap(best[0]) / 2):
                break
            bounds.append(bound)
            if (
                best
                and len(bounds) > SLOW
                and not bound - bounds[-1 - SLOW] > 0.01 * (sign * best[0].objective - bound)
            ):
                break
            if (x0 := self._check(point := relaxed.back(found.x))) is None:
                if not self.refusal:
                    found = self._locally(local, point, None) if relaxed.levels else self._remarked(found)
                    if found.success and (best is None or sign * (found.objective - best[0].objective) < 0):
                        best = found, self.unproven
                break
        if best is None and found.x.size > self.model.x0.size:  # a result must have the user's variables
            return self._locally("global", x0, None, may_cut=False) if found.proven else self._locally(local, x0, None)
        if best is None:
            return self._refused(found) if self.refusal and found.violation <= 1e-6 else self._without_point(found)
        found, unproven = best
        with_bound(found, sign, bound, self._gap(found), cause)
        if unproven:
            found.gap, found.proven = None, False
            found.message = without_verdict(found.message) + " So it is not proven to be global."
        return found

    def _check(self, x: Vector) -> Vector | None:
        """Cut off each answer that its follower can beat. Returns the point with the better ones, if there are any."""
        start, self.refusal, self.unproven = None, "", ""
        for level in self.levels:
            if level.doubt is None:
                continue
            own, sizes = alone(self.problem, level, x, self.p), sizes_at(self.model, level, x, self.p)
            other, allowed = self._aside(own), REGRET * sizes.aim
            value = float(model_of(own).function(own.x0, [])[0])
            if other.violation <= 1e-6 and (regret := value - other.objective) > allowed:
                self.refusal = f"the follower {level.name} can do better by {regret:.3g}"
                self.history.append(Stage("follower", 0, self.refusal))
                if other.status is Status.UNBOUNDED:
                    self.refusal = f"the follower {level.name} can improve without bound"
                self.cuts.append(cut(self.problem, level, x, self.p, other.x, sizes))
                start = x.copy() if start is None else start
                start[level.places("y")] = other.x
                start[level.places("multipliers")] = np.append(other.lam_g, other.lam_h)
            elif other.bound is not None and other.bound >= value - max(allowed, self._gap(other)):
                self.history.append(Stage("follower", 0, f"{level.name} is proven to be at its optimum"))
            elif other.success or other.status is Status.ITERATION_LIMIT or time.perf_counter() < self.deadline:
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
            if not (step.violation <= 1e-6 and step.objective < -DESCENT):
                if step.bound is None or step.bound < -DESCENT:
                    found.message += (
                        " A follower's multipliers are not unique, and others are not proven to be no better."
                    )
                break
            self.history.append(Stage("follower", 0, "other multipliers open a way down"))
            start = found.x + lengths * step.x
            better = self._locally("global" if self.model.integers.size else "auto", start, None)
            if not (
                better.success and self.model.sign * (found.objective - better.objective) > self._gap(found) * 1e-3
            ):
                break
            if found.bound is not None:
                with_bound(better, self.model.sign, self.model.sign * found.bound, self._gap(better), "")
            found = better
        return found

    def _run(
        self, problem: Problem, method: str, x0: Vector | None, warm_start: Result | None, share: float = 1.0
    ) -> Result:
        seconds, iterations = share * (self.deadline - time.perf_counter()), self._iteration_limit - self.iterations
        found = self._solve(problem, method, self.p, x0, warm_start, seconds, iterations)
        self.history += found.history
        self.iterations += found.iterations
        return found

    def _aside(self, problem: Problem) -> Result:
        now = time.perf_counter()
        seconds = min(self.deadline - now, max(CHECK_SECONDS, now - self.started))
        return self._solve(problem, "global", np.zeros(0), None, None, seconds, CHECK_ITERATIONS)

    def _with_cuts(self, problem: Problem) -> Problem:
        if not (count := len(self.cuts)):
            return problem
        labels = [*model_of(problem).all_names("g"), *(f"follower's cut {k + 1}" for k in range(count))]
        limits = {
            name: ca.vertcat(getattr(problem, name), [value] * count)
            for name, value in (("lbg", -np.inf), ("ubg", 0.0))
        }
        rows = [problem.g, *(one.row for one in self.cuts)]
        tighter = with_origin(problem.replace(g=rows, names=problem.names | {"g": labels}, **limits), Origin())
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
        natural = float(units_at(model, found.p, model.bounds(found.p)).functions[0])
        return proven_gap(model) * max(abs(found.objective), min(natural, 1.0))

    def _remarked(self, found: Result) -> Result:
        if self.unproven:
            remark = f" No better answer was found for the follower {self.unproven}, but its optimum is not proven."
            found.message = without_verdict(found.message) + remark
        return found

    def _without_point(self, found: Result) -> Result:
        """The KKT form is only a relaxation of a doubtful follower, and the cuts change what a failure means."""
        if found.status is Status.UNBOUNDED and any(level.doubt for level in self.levels):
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
        found.gap, found.proven = None, False
        return found
