"""method="auto": locate, finish, certify, improve.

1. Locate: follow the interior path of the relaxation, or take a warm start.
2. Finish: at each tight level, try LM on the stationarity system. If the path ends first, solve the NLP of the
   nearest branch.
3. Certify each finished point, and stop at the first that is B-stationary.
4. Improve: at a feasible point with a descent direction, solve the branch that the direction enters. After a
   long path, also loosen the solution and tighten again.

If one path fails, the next schedule starts afresh, and IPOPT's relaxation comes last.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._core.barrier import BarrierProblem, Layout
from .._core.interior import Level, Lost, Path, Schedule
from .._core.ipopt import IPOPT_DIVERGING, IPOPT_INFEASIBLE
from .._model.options import Options
from .._model.problem import Problem, model_of
from .._model.result import Result, Status
from .._rewrites.scaling import Branch, Estimate, ScaledModel
from .._support.inputs import Vector
from . import lm_plan
from .finish import Finisher
from .polish import caveat, polish
from .run import Judged, Run, Stop
from .scholtes import INFEASIBLE, Scholtes

FIRST = Schedule(
    barrier=1.0,
    relaxation=1000.0,
    loosest=3.0,
    softness=3e-4,
    pair_softness=0.1,
    x_margin=1e-2,
    slack_margin=0.1,
    max_iterations=1000,
)
# The second is stiffer and makes the pairs choose early. It finds worse minima, but fails elsewhere.
SCHEDULES = (FIRST, replace(FIRST, barrier=0.1, relaxation=3.0, softness=1e-4, pair_softness=1e-2))
ON_BRANCH = replace(FIRST, barrier=1e-4, x_margin=1e-4, slack_margin=1e-4, max_iterations=300)
TIGHT, NEAR = 1e-2, 0.03  # LM is tried once t, and the system's largest residual, are below these
SETTLED = 1e-3  # the t below which the nearest branch is a guess worth a second try
RUGGED = 200  # iterations after which a solution is reopened
REOPEN = (
    replace(FIRST, barrier=1e-3, relaxation=1e3),
    replace(FIRST, barrier=1e-2, relaxation=1e4, loosest=10.0, pair_softness=100.0),
    replace(FIRST, barrier=1e-3, relaxation=1e2),
)
REOPEN_ITERATIONS = 1200
WORTH_REOPENING = 1e-3  # two rounds in a row with a smaller relative gain end it
IMPROVEMENTS = 50
REACHES = (1e3, 1e6, 1e9)  # boxes around the start, relative to its size, in which unboundedness must show


class Auto:
    def __init__(self, problem: Problem, options: Options) -> None:
        self.model = ScaledModel(model_of(problem))
        self.finisher, self.scholtes = Finisher(self.model, options), Scholtes(problem, options)
        self._layout: Layout | None = None

    def solve(self, run: Run, x0: Vector, warm_start: Result | None) -> Result:
        self.model.load(run.p, run.bounds)
        if warm_start is not None:
            judged = self.finisher.finish(run, self.finisher.resume(warm_start), None, lm_plan.FINISH)
            if judged and judged.certificate.b_stationary:
                return run.solved(judged)
        return _Search(self, run, run.start(x0)).result()

    def path(self, schedule: Schedule, start: Estimate | Vector, branch: Branch | None, reach: float) -> Path:
        model = self.model
        if self._layout is None or not self._layout.fits(model):
            self._layout = Layout(model)
        x, y = start if isinstance(start, Estimate) else (start, None)
        box = np.maximum(model.lbx, x - reach), np.minimum(model.ubx, x + reach)
        return Path(BarrierProblem(model, self._layout, branch, box), schedule, x, y)


class _Search:
    """One cold solve. Its steps return a B-stationary point or None, and remember the best feasible one."""

    def __init__(self, auto: Auto, run: Run, x0: Vector) -> None:
        self.auto, self.model, self.finisher, self.run, self.x0 = (
            auto,
            auto.model,
            auto.finisher,
            run,
            x0 / auto.model.x_scale,
        )
        self.incumbent: Judged | None = None
        self.seems_infeasible = self._asked_ipopt = False

    def result(self) -> Result:
        for schedule in (*SCHEDULES, None):
            found = self._follow_path(schedule, self.x0) if schedule else self._follow_ipopt()
            found = found or self._improve() or self.incumbent
            if found and found.certificate.stationary:
                return self._conclude(found)
        if self.seems_infeasible:
            raise Stop(Status.INFEASIBLE, INFEASIBLE)
        raise Stop(Status.STALLED, "No stationary point was found. Try another start, or rescale the model.")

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
        if not found.certificate.b_stationary:
            self.run.check_limits()  # an undecided or unimproved point may be so only for lack of time
        found = self._reopen(found)
        with contextlib.suppress(Stop):
            found = polish(self.run, self.model, found)
        if found.certificate.direction is None:
            return self.run.solved(found, caveat(self.model, found))
        return self.run.solved(found, "No decrease was found on that direction's branch.")

    def _follow_path(self, schedule: Schedule, x0: Vector, name: str = "relax") -> Judged | None:
        path = self.auto.path(schedule, x0, None, np.inf)
        try:
            for level in self._levels(name, path):
                if level.resists:
                    self._confirm_infeasible()
                if self._is_near(level) and (found := self._finish(level.estimate, level.t)):
                    return found
        except Lost as lost:
            if lost.reason == "diverged":
                return self._check_unbounded(self._nearest_branch(lost.estimate))
            if lost.reason == "infeasible":
                self.seems_infeasible = True
                return None
        return self._solve_branch(path.estimate, self._nearest_branch(path.estimate))

    def _confirm_infeasible(self) -> None:
        """Stop at once if IPOPT too finds the loosest relaxation infeasible. Tight levels would take long to say so."""
        if not self._asked_ipopt:
            self._asked_ipopt = True
            if next(self.auto.scholtes.levels(self.run, self.x0 * self.model.x_scale)).status == IPOPT_INFEASIBLE:
                raise Stop(Status.INFEASIBLE, INFEASIBLE)

    def _follow_ipopt(self) -> Judged | None:
        last = None
        for level in self.auto.scholtes.levels(self.run, self.x0 * self.model.x_scale):
            self.seems_infeasible |= level.status == IPOPT_INFEASIBLE
            if level.status in (IPOPT_INFEASIBLE, IPOPT_DIVERGING):
                continue
            last = self.model.scaled(level.x, level.y)
            if self.finisher.distance(last) <= NEAR and (found := self._finish(last, 0.0)):
                return found
            if self.run.is_feasible(level.x):
                return self._consider(self.run.judge(level.x, level.y))
        return last and self._solve_branch(last, self._nearest_branch(last))

    def _levels(self, name: str, path: Path) -> Iterator[Level]:
        """The path's tight levels, with the iterations before each recorded as one stage."""
        levels = path.advance(lambda z, error: log(z, error))
        while True:
            with self.run.stage(name, self.model.x_scale) as log:
                try:
                    level = next((level for level in levels if level.t <= TIGHT and level.mu <= 1e-2), None)
                except Lost as lost:
                    log.outcome = lost.reason
                    raise
                log.outcome = f"reached μ = {level.mu:.0e}, t = {level.t:.0e}" if level else "reached the end"
            if level is None:
                return
            yield level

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

    def _solve_branch(self, start: Estimate, branch: Branch) -> Judged | None:
        path = self.auto.path(ON_BRANCH, start._replace(y=np.clip(start.y, -1e3, 1e3)), branch, np.inf)
        try:
            for level in self._levels("branch", path):
                judged = self.finisher.finish(self.run, level.estimate, branch) if self._is_near(level) else None
                if judged and judged.certificate.stationarity:
                    return self._consider(judged)
        except Lost as lost:
            if lost.reason == "diverged":
                return self._check_unbounded(branch)
        return self._consider(self.finisher.judge(self.run, path.estimate))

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
            if self.incumbent is old:
                return None
        raise Stop(Status.ITERATION_LIMIT, f"The objective still improved after {IMPROVEMENTS} changes of branch.")

    def _check_unbounded(self, branch: Branch) -> Judged | None:
        """Diverging iterates may be infeasible. So find feasible points, in ever wider boxes, that keep improving."""
        objectives = []
        for reach in REACHES:
            radius = reach * max(1.0, np.abs(self.x0).max())
            path = self.auto.path(replace(FIRST, softness=1e-6), self.x0, branch, radius)
            try:
                estimate = [level.estimate for level in self._levels("branch", path)][-1]
            except Lost as lost:
                estimate = lost.estimate
            if np.abs(estimate.x - self.x0).max() < 0.5 * radius:
                return self._solve_branch(estimate, branch)
            f, c, _, jacobian = self.model.first(estimate.x)
            lower, upper = self.model.branch_bounds(branch)
            rounding = 1e-12 * self.model.jacobian_pattern.times(np.abs(jacobian), np.abs(estimate.x))
            if not (
                np.maximum(lower - c, c - upper) <= self.run.options.tolerance * self.model.row_scale + rounding
            ).all():
                break
            objectives.append(f)
            self.run.offer(estimate.x * self.model.x_scale)
        if (
            len(objectives) == len(REACHES)
            and objectives[2] - objectives[1] <= 0.5 * (objectives[1] - objectives[0]) < 0
        ):
            raise Stop(Status.UNBOUNDED, "The objective improves without bound at feasible points. Add bounds.")
        return None
