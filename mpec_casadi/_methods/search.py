"""The cold solve of method="auto": locate, finish, certify, improve.

1. Locate: follow the interior path of the relaxation.
2. Finish: at each tight level, try LM on the stationarity system. If the path ends first, solve the NLP of the
   nearest branch.
3. Certify each finished point, and stop at the first that is B-stationary.
4. Improve: at a feasible point with a descent direction, solve the branch that the direction enters. Leave a saddle
   along its negative curvature. After a long path, also loosen the solution and tighten again.

If one path fails, the next schedule starts afresh, and IPOPT's relaxation comes last.
"""

from __future__ import annotations

import contextlib
from typing import NamedTuple

import numpy as np

from .._core.interior import Level, Lost, Schedule
from .._core.ipopt import IPOPT_DIVERGING, IPOPT_INFEASIBLE
from .._model.multipliers import row_multipliers
from .._model.result import Result, Stage, Status
from .._rewrites.scaling import Branch, Estimate
from .._support.inputs import Vector
from .finish import Finisher
from .paths import CLOSE_BY, ON_BRANCH, REOPEN, SCHEDULES, Paths
from .polish import caveat, polish, project
from .run import Judged, Run, Stop
from .saddles import Saddles
from .scholtes import INFEASIBLE, Scholtes
from .unbounded import diverging, follow_outward

NEAR = 0.03  # LM is tried once the system's largest residual is below this
SETTLED = 1e-3  # the t below which the nearest branch is a guess worth a second try
RUGGED = 200  # iterations after which a solution is reopened
REOPEN_ITERATIONS = 1200
WORTH_REOPENING = 1e-3  # two rounds in a row with a smaller relative gain end it
IMPROVEMENTS = 50
RESTARTS = 3  # from points that are less violated than one which seemed infeasible
SETBACKS = 2  # stationary points that are no better, after which a descent is given up


class Tools(NamedTuple):
    """What a search needs, built once for all solves."""

    paths: Paths
    finisher: Finisher
    saddles: Saddles
    scholtes: Scholtes


class _Infeasible(Exception):
    pass


class Search:
    """One solve. Its steps return a B-stationary point or None, and remember the best feasible one."""

    def __init__(self, tools: Tools, run: Run, x0: Vector) -> None:
        self.paths, self.finisher, self.saddles, self.scholtes = tools
        self.model, self.run = tools.paths.model, run
        self.x0 = x0 / self.model.x_scale
        self.incumbent: Judged | None = None
        self._least_violated: Vector | None = None  # where the rows were last seen to resist
        self._asked_ipopt, self._divergence = False, ""

    def result(self) -> Result:
        for _ in range(1 + RESTARTS):
            with contextlib.suppress(_Infeasible):
                if found := self._locate():
                    return self._conclude(found)
            if self._least_violated is None or (x := self.saddles.less_violated(self._least_violated)) is None:
                break
            self.run.record(Stage("curve", 0, "the violation has no minimum here"))
            self.x0, self._least_violated, self._asked_ipopt = x, None, False
        start = None if self._divergence else self.run.better_start(None)
        if start is not None and (found := self._descend_from(start)):
            return self._conclude(found)
        if self._least_violated is not None:
            raise Stop(Status.INFEASIBLE, INFEASIBLE)
        raise Stop(Status.STALLED, self._divergence or "No stationary point was found. Try another start.")

    def second_look(self, found: Judged) -> Judged:
        """A stationary point may be a saddle, or worse than the start."""
        if (start := self.run.better_start(found)) is not None:
            better = self._descend_from(start)
            if better is None:
                raise Stop(Status.STALLED, "The start is better than any stationary point that was found.")
            found = better
        for _ in range(IMPROVEMENTS):
            if not (found.certificate.b_stationary and self.run.model.has_objective):
                break
            point = self.model.scaled(found.x, row_multipliers(found.certificate))
            if (way_out := self.saddles.downhill(point, found.certificate.biactive)) is None:
                break
            self.run.record(Stage("curve", 0, "the point is a saddle"))
            if (better := self._descend(Estimate(way_out[0], point.y), way_out[1], found, ON_BRANCH)) is None:
                break
            found = better
        return found

    def _locate(self) -> Judged | None:
        for schedule in (*SCHEDULES, None):
            found = self._follow_path(schedule, self.x0) if schedule else self._follow_ipopt()
            if self._divergence and not found:
                break
            found = found or self._improve() or self.incumbent
            if found and found.certificate.stationary:
                return found
        return None

    def _descend_from(self, x: Vector) -> Judged | None:
        """A stationary point that is no worse than a feasible one."""
        start, judged = self.model.scaled(x, np.zeros(self.model.m)), self.run.judge(x, None)
        if judged.certificate.b_stationary:
            return judged
        self.incumbent = judged
        found = self._improve() or self.incumbent
        if not (found.certificate.stationary and self.run.better_start(found) is None):
            found = self._descend(start, self._nearest_branch(start), judged, CLOSE_BY) or judged
        return found if found.certificate.stationary else None

    def _descend(self, start: Estimate, branch: Branch, old: Judged, schedule: Schedule) -> Judged | None:
        """A stationary point that is better than `old`, by way of this branch."""
        self.incumbent = None
        found = self._solve_branch(start, branch, schedule, old) or self._improve() or self.incumbent
        return found if found and found.certificate.stationary and self.run.gain(old, found) > 0 else None

    def _reopen(self, found: Judged) -> Judged:
        """A long path has many forks, and has usually taken a wrong one. So loosen the solution and tighten again."""
        run, limit = self.run, self.run.iteration_limit
        if run.iterations < RUGGED or not found.certificate.b_stationary or not self.model.lbH.size:
            return found
        run.iteration_limit, idle = min(limit, run.iterations + REOPEN_ITERATIONS), 0
        with contextlib.suppress(Stop):  # a limit ends only this, as the problem is already solved
            for schedule in REOPEN:
                other = self._follow_path(schedule, found.x / self.model.x_scale, "reopen")
                gain = run.gain(found, other) if other else 0.0
                idle = 0 if gain > WORTH_REOPENING * abs(found.certificate.objective) else idle + 1
                found = other if other and gain > 0 else found
                if idle == 2 or (other and not gain):  # the same point again: a wide funnel leads to it
                    break
        run.iteration_limit = limit
        return found

    def _conclude(self, found: Judged) -> Result:
        if found.certificate.b_stationary is False:
            self.run.check_limits()  # it may be unimproved only for lack of time
        found = self.second_look(self._reopen(found))
        with contextlib.suppress(Stop):
            found = polish(self.run, self.model, found)
        if found.certificate.direction is None:
            return self.run.solved(found, caveat(self.model, found))
        return self.run.solved(found, "No decrease was found on that direction's branch.")

    def _follow_path(self, schedule: Schedule, x0: Vector, name: str = "relax") -> Judged | None:
        path = self.paths.start(schedule, x0, None)
        try:
            for level in self.paths.levels(self.run, name, path):
                if level.resists:
                    self._confirm_infeasible(level.estimate.x)
                if self._is_near(level) and (found := self._finish(level.estimate, level.t)):
                    return found
        except Lost as lost:
            if lost.reason == "diverged":
                return self._diverged(self._nearest_branch(lost.estimate))
            if lost.reason == "infeasible":
                self._least_violated = lost.estimate.x
                return None
        return self._solve_branch(path.estimate, self._nearest_branch(path.estimate))

    def _confirm_infeasible(self, x: Vector) -> None:
        """Stop at once if IPOPT too finds the loosest relaxation infeasible. Tight levels would take long to say so."""
        if not self._asked_ipopt:
            self._asked_ipopt = True
            if (
                next(self.scholtes.levels(self.run, self.x0 * self.model.x_scale, self.model)).status
                == IPOPT_INFEASIBLE
            ):
                self._least_violated = x
                raise _Infeasible

    def _follow_ipopt(self) -> Judged | None:
        last = None
        for level in self.scholtes.levels(self.run, self.x0 * self.model.x_scale, self.model):
            if level.status == IPOPT_INFEASIBLE and self._least_violated is None:
                self._least_violated = level.x / self.model.x_scale
            if level.status in (IPOPT_INFEASIBLE, IPOPT_DIVERGING):
                continue
            last = self.model.scaled(level.x, level.y)
            if self.finisher.distance(last) <= NEAR and (found := self._finish(last, 0.0)):
                return found
            if self.run.is_feasible(level.x):
                return self._consider(self.run.judge(level.x, level.y))
        return last and self._solve_branch(last, self._nearest_branch(last))

    def _is_near(self, level: Level) -> bool:
        return level.mu < 1e-9 or self.finisher.distance(level.estimate) <= NEAR

    def _nearest_branch(self, estimate: Estimate) -> Branch:
        return self.model.nearest_branch(self.model.values(estimate.x)[1])

    def _finish(self, estimate: Estimate, t: float) -> Judged | None:
        """The free system has only S-stationary solutions, so a fixed branch gets a try too."""
        judged = self.finisher.finish(self.run, estimate, None)
        if judged is None and self.model.lbH.size and t <= SETTLED:
            judged = self.finisher.finish(self.run, estimate, self._nearest_branch(estimate))
        return self._consider(judged)

    def _solve_branch(
        self,
        start: Estimate,
        branch: Branch,
        schedule: Schedule | None = None,
        to_beat: Judged | None = None,
        may_diverge: bool = True,
    ) -> Judged | None:
        """LM may pull an early level back to `to_beat`, so the path then goes on."""
        path, setbacks = (
            self.paths.start(schedule or ON_BRANCH, start._replace(y=np.clip(start.y, -1e3, 1e3)), branch),
            0,
        )
        try:
            for level in self.paths.levels(self.run, "branch", path):
                judged = self.finisher.finish(self.run, level.estimate, branch) if self._is_near(level) else None
                if judged and judged.certificate.stationarity:
                    if to_beat is None or self.run.gain(to_beat, judged) > 0:
                        return self._consider(judged)
                    if (setbacks := setbacks + 1) > SETBACKS:
                        return None
        except Lost as lost:
            if lost.reason == "diverged" and may_diverge:
                return self._diverged(branch)
        judged = self.finisher.judge(self.run, path.estimate)
        if not judged.certificate.feasible and judged.certificate.violation <= self.run.options.tolerance:
            judged = project(self.run, self.model, *self.model.unscaled(path.estimate))
        return self._consider(judged)

    def _consider(self, judged: Judged | None) -> Judged | None:
        if judged is None or not judged.certificate.feasible:
            return None
        if judged.certificate.b_stationary:
            return judged
        old = self.incumbent
        if old is None or (self.run.gain(old, judged), judged.strength) > (0, old.strength):
            self.incumbent = judged
        return None

    def _improve(self) -> Judged | None:
        model = self.model
        for _ in range(IMPROVEMENTS):
            old = self.incumbent
            if old is None or (direction := old.certificate.direction) is None:
                return None
            start = model.scaled(old.x, np.zeros(model.m) if old.y is None else old.y)
            _, c, _, jacobian = model.first(start.x)
            biactive = old.certificate.biactive
            moves = model.jacobian_pattern.times(jacobian, direction / model.x_scale)
            leaves_G = np.abs(moves[model.rows.G]) > np.abs(moves[model.rows.H])
            at_lower = c[model.rows.H] - model.lbH < model.ubH - c[model.rows.H]
            branch = model.nearest_branch(c)
            branch[biactive] = (leaves_G * np.where(at_lower, -1, 1))[biactive]
            judged = self.finisher.finish(self.run, start, branch)
            if judged and judged.certificate.feasible and self.run.gain(old, judged) > 0:
                found = self._consider(judged)
            else:
                found = self._solve_branch(start, branch)
            # A point that is not stationary may owe its lower objective to the tolerance.
            if found and (self.run.gain(old, found) >= 0 or not old.certificate.stationary):
                return found
            if self.incumbent is old or self._divergence:
                return None
        raise Stop(Status.ITERATION_LIMIT, f"The objective still improved after {IMPROVEMENTS} changes of branch.")

    def _diverged(self, branch: Branch) -> Judged | None:
        outcome = follow_outward(self.run, self.paths, self.x0, branch)
        if isinstance(outcome, Estimate):
            found = self._solve_branch(outcome, branch, may_diverge=False)
            if found or np.abs(outcome.x).max() < 10 * max(1.0, np.abs(self.x0).max()):
                return found
            outcome = diverging(self.run, int(np.abs(outcome.x).argmax()))
        self._divergence = outcome or self._divergence
        return None
