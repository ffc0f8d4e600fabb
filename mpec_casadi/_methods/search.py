"""The cold solve of method="auto": locate, finish, certify, improve.

1. Locate: follow the interior path of the relaxation.
2. Finish: at each tight level, try LM on the stationarity system. If the path ends first, solve the NLP of the
   nearest branch.
3. Certify each finished point, and stop at the first that is B-stationary.
4. Improve: at a feasible point with a descent direction, solve the branch that the direction enters. Leave a saddle
   along its negative curvature. Within a budget, look for a better minimum along other paths.

If one path fails, the next schedule starts afresh, and IPOPT's relaxation comes last.
"""

from __future__ import annotations

import contextlib
from typing import NamedTuple

import numpy as np

from .._core.ipopt import IPOPT_DIVERGING, IPOPT_INFEASIBLE
from .._core.native import Core, Event, Path, Schedule
from .._model.multipliers import row_multipliers
from .._model.result import Result, Stage, Status
from .._rewrites.scaling import Branch, Estimate
from .._rewrites.units import natural_units
from .._support.inputs import Vector
from .finish import certified, converge, finish, judge
from .infeasible import branch_search
from .paths import levels
from .plan import CLOSE_BY, NEAR, ON_BRANCH, PATIENT, REOPEN, SCHEDULES, SETTLED
from .polish import caveat, polish, project
from .run import Judged, Run, Stop
from .saddles import Saddles
from .scholtes import INFEASIBLE, Scholtes
from .unbounded import follow_outward

SET_UP = 200  # the iterations that building a solver counts as, in the budget for a better minimum
SECOND_WIND = 5  # how many times its iterations a path may take when it is resumed
WORTH_REOPENING = 1e-3  # the relative gain after which a solution is reopened again
IMPROVEMENTS = 50
RESTARTS = 3  # from points that are less violated than one which seemed infeasible, or in new units
SETBACKS = 2  # stationary points that are no better, after which a descent is given up
OTHER_UNITS = 100  # the factor by which some unit must change to be worth a restart
OUTGROWN, RESCALES = 1e3, 2  # a path takes new units when x is this much larger than its own, and at most so often
GRACE = 2  # levels, before it does
IPOPT_INSTRUCTIONS = 30_000  # on a larger graph, building IPOPT's derivatives takes long and cannot be interrupted


class Tools(NamedTuple):
    """What a search needs, built once for all solves."""

    core: Core
    saddles: Saddles
    scholtes: Scholtes


class Search:
    """One solve. Its steps return a B-stationary point or None, and remember the best feasible one."""

    def __init__(self, tools: Tools, run: Run, x0: Vector) -> None:
        self.core, self.saddles, self.scholtes = tools
        self.model, self.run, self.x0 = tools.core.model, run, x0
        self.incumbent: Judged | None = None
        self._least_violated: Vector | None = None  # where the rows were last seen to resist
        self._last: Vector | None = None  # where the first path ended
        self._divergence, self._untried = "", list(SCHEDULES)
        self._paused: list[Path] = []  # those that took long. They get more time if the others fail, or end higher.

    def result(self) -> Result:
        for _ in range(1 + RESTARTS):
            if found := self._locate():
                return self._conclude(found)
            if (x := self._restart()) is None:
                break
            self.x0, self._least_violated, self._last, self._untried = x, None, None, list(SCHEDULES)
        start = None if self._divergence else self.run.better_start(None)
        if start is not None and (found := self._descend_from(start)):
            return self._conclude(found)
        seems_empty = self._least_violated is not None and self.incumbent is None
        if seems_empty and self.run.model.is_affine and (point := branch_search(self.run, self.model)):
            if found := self._descend_from(point.x):
                return self._conclude(found)
        elif seems_empty:
            raise Stop(Status.INFEASIBLE, INFEASIBLE)
        raise Stop(Status.STALLED, self._divergence or "No stationary point was found. Try another start.")

    def nearest(self) -> Result:
        """The stationary point on the start's own branch, or downhill from there."""
        start = self.model.scaled(self.x0, np.zeros(self.model.m))
        branch, given = self._nearest_branch(start), self.run.judge(self.x0, None)
        if given.certificate.stationarity:
            start = self.model.scaled(self.x0, row_multipliers(given.certificate))
        found = self._consider(finish(self.run, self.core, start, branch))
        if found is None or self.run.better_start(found) is not None:
            found = self._consider(given) or self._settle(self._solve_branch(start, branch, CLOSE_BY)) or found
        if (found := found or self._settle(None)) is None:
            raise Stop(Status.STALLED, "No stationary point was found near the start.")
        return self.run.solved(polish(self.run, self.model, found))

    def second_look(self, found: Judged) -> Judged:
        """A stationary point may be a saddle, or worse than the start."""
        if (start := self.run.better_start(found)) is not None:
            better = self._descend_from(start)
            if better is None:
                raise Stop(Status.STALLED, "The start is better than any stationary point that was found.")
            found = better
        for _ in range(IMPROVEMENTS):
            if found.is_minimum or not (found.certificate.b_stationary and self.run.model.has_objective):
                break
            point = self.model.scaled(found.x, row_multipliers(found.certificate))
            if (way_out := self.saddles.downhill(point, found.certificate.biactive)) is None:
                break
            self.run.record(Stage("curve", 0, "the point is a saddle"))
            if (better := self._descend(Estimate(way_out[0], point.y), way_out[1], found, ON_BRANCH)) is None:
                break
            found = better
        return found

    def _restart(self) -> Vector | None:
        """A start from which a failed search may do better. It may bring new units."""
        run, model = self.run, self.model
        if self._least_violated is not None:
            if (x := self.saddles.less_violated(self._least_violated / model.x_scale)) is not None:
                run.record(Stage("curve", 0, "the violation has no minimum here"))
                return x * model.x_scale
        elif self._last is not None and not self._divergence and self._rescale(self._last):
            return self._last
        return None

    def _rescale(self, x: Vector) -> bool:
        """Take the units that are natural at x, if they are much different."""
        run, model = self.run, self.model
        units = natural_units(run.model, x, run.p, run.bounds)
        assert model.units
        if np.abs(np.log(np.concatenate(units) / np.concatenate(model.units))).max() < np.log(OTHER_UNITS):
            return False
        run.record(Stage("rescale", 0, "the sizes here are far from those at the start"))
        model.load(run.p, run.bounds, units)
        self._paused.clear()
        return True

    def _locate(self) -> Judged | None:
        while self._untried and not self._divergence:
            if found := self._settle(self._follow_path(self._path(self._untried.pop(0), self.x0), may_pause=True)):
                return found
        while self._paused and not self._divergence:
            if found := self._settle(self._follow_path(self._resumed())):
                return found
        if self._divergence or self.run.model.derivatives.instructions > IPOPT_INSTRUCTIONS:
            return None
        return self._settle(self._follow_ipopt())

    def _settle(self, found: Judged | None) -> Judged | None:
        found = found or (None if self._divergence else self._improve() or self.incumbent)
        return found if found and found.certificate.stationary else None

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

    def _look_further(self, found: Judged) -> Judged:
        """A path has many forks. So follow a more patient one, and loosen the best solution and tighten again."""
        run, limit = self.run, self.run.iteration_limit
        if not (run.options.search_effort and found.certificate.b_stationary and self._pairs_cost(found)):
            return found
        run.iteration_limit = min(
            limit, run.iterations + np.floor(run.options.search_effort * (run.iterations + SET_UP))
        )
        with contextlib.suppress(Stop):  # a limit ends only this, as the problem is already solved
            if self._paused:
                found = self._better(self._resumed(), found) or found
            if PATIENT in self._untried:
                found = self._better(self._path(PATIENT, self.x0), found) or found
            while self._pairs_cost(found) and (other := self._better(self._path(REOPEN, found.x), found)):
                found, gain = other, run.gain(found, other)
                if gain < WORTH_REOPENING * abs(found.certificate.objective):
                    break
        run.iteration_limit = limit
        return found

    def _pairs_cost(self, found: Judged) -> bool:
        """If not, the point would also be stationary without the products, and other branches promise nothing."""
        model, y = self.model, self.model.scaled(found.x, row_multipliers(found.certificate)).y
        wrong = np.where(y > 0, model.upper == np.inf, model.lower == -np.inf)
        wrong[model.rows.H] |= np.isfinite(model.ubH - model.lbH)
        if (np.abs(y) * wrong)[model.rows.G.start :].max(initial=0.0) <= 1e-7:
            return False
        return bool(np.abs(model.first(found.x / model.x_scale)[2]).max() > 1e-9)  # or multipliers of 0 would do too

    def _better(self, path: Path, old: Judged) -> Judged | None:
        """Tightening only raises f, so the path is left as soon as it is no lower than `old`."""
        run, model = self.run, self.model
        to_beat = run.model.sign * old.certificate.objective * model.objective_scale
        for _ in levels(run, "reopen", path):
            if model.values(path.estimate.x)[0] - path.state.mu * path.state.gaps > to_beat:
                break
            if end := self._converge(path):
                if model.values(end[0].x)[0] < to_beat - 1e-7 * abs(to_beat):
                    new = certified(run, self.core, *end)
                    return new if new.certificate.b_stationary and run.gain(old, new) > 0 else None
                break
        return None

    def _conclude(self, found: Judged) -> Result:
        if found.certificate.b_stationary is False:
            self.run.check_limits()  # it may be unimproved only for lack of time
        found = self.second_look(self._look_further(found))
        with contextlib.suppress(Stop):
            found = polish(self.run, self.model, found)
        if found.certificate.direction is None:
            return self.run.solved(found, caveat(self.model, found))
        return self.run.solved(found, "No decrease was found on that direction's branch.")

    def _path(self, schedule: Schedule, x: Vector) -> Path:
        return Path(self.core, schedule, Estimate(x / self.model.x_scale, np.zeros(self.model.m)))

    def _resumed(self) -> Path:
        path = self._paused.pop(0)
        path.event, path.state.schedule.max_iterations = Event.LEVEL, SECOND_WIND * path.schedule.max_iterations
        return path

    def _follow_path(self, path: Path, may_pause: bool = False, rescales: int = 0) -> Judged | None:
        run, model, size = self.run, self.model, max(1.0, np.abs(path.estimate.x).max())
        outgrown = 0  # levels. Starting afresh loses the path, so it first gets the chance to finish.
        for _ in levels(run, "relax", path):
            if (end := self._converge(path)) and (found := self._consider(certified(run, self.core, *end))):
                return found
            outgrown += np.abs(path.estimate.x).max() > OUTGROWN * size
            if outgrown > GRACE:
                if rescales == RESCALES:
                    return self._diverged(self._nearest_branch(path.estimate))
                if self._rescale(there := path.estimate.x * model.x_scale):
                    onward = self._path(path.schedule._replace(barrier=1e-3, x_margin=1e-3), there)
                    return self._follow_path(onward, may_pause, rescales + 1)
        if may_pause and path.event is Event.ITERATION_LIMIT and path.state.t + path.state.mu > 1e-8:
            self._paused.append(path)
            return None
        self._last = path.estimate.x * self.model.x_scale if self._last is None else self._last
        if path.event is Event.DIVERGED:
            return self._diverged(self._nearest_branch(path.estimate))
        if path.event is Event.INFEASIBLE or path.state.resists:
            self._least_violated = path.estimate.x * self.model.x_scale
            if path.event is Event.INFEASIBLE:
                return None
        return self._solve_branch(path.estimate, self._nearest_branch(path.estimate))

    def _follow_ipopt(self) -> Judged | None:
        last = None
        for level in self.scholtes.levels(self.run, self.x0, self.model):
            if level.status == IPOPT_INFEASIBLE and self._least_violated is not None and last is None:
                break  # a second opinion that agrees
            if level.status == IPOPT_INFEASIBLE and self._least_violated is None:
                self._least_violated = level.x
            if level.status in (IPOPT_INFEASIBLE, IPOPT_DIVERGING):
                continue
            last = self.model.scaled(level.x, level.y)
            if self.core.distance(last) <= NEAR and (found := self._consider(finish(self.run, self.core, last, None))):
                return found
            if self.run.is_feasible(level.x):
                return self._consider(self.run.judge(level.x, level.y))
        return last and self._solve_branch(last, self._nearest_branch(last))

    def _is_near(self, path: Path) -> bool:
        return path.state.level < 1e-9 or self.core.distance(path.estimate) <= NEAR

    def _nearest_branch(self, estimate: Estimate) -> Branch:
        return self.model.nearest_branch(self.model.values(estimate.x)[1])

    def _converge(self, path: Path) -> tuple[Estimate, Branch | None] | None:
        """The free system has only S-stationary solutions, so a fixed branch gets a try too."""
        if not self._is_near(path):
            return None
        if point := converge(self.run, self.core, path.estimate, None):
            return point, None
        if not self.model.lbH.size or path.state.t > SETTLED:
            return None
        point = converge(self.run, self.core, path.estimate, branch := self._nearest_branch(path.estimate))
        return point and (point, branch)

    def _solve_branch(
        self,
        start: Estimate,
        branch: Branch,
        schedule: Schedule = ON_BRANCH,
        to_beat: Judged | None = None,
        may_diverge: bool = True,
    ) -> Judged | None:
        """LM may pull an early level back to `to_beat`, so the path then goes on."""
        path, setbacks = Path(self.core, schedule, start._replace(y=np.clip(start.y, -1e3, 1e3)), branch), 0
        for _ in levels(self.run, "branch", path):
            judged = finish(self.run, self.core, path.estimate, branch) if self._is_near(path) else None
            if judged and judged.certificate.stationarity:
                if to_beat is None or self.run.gain(to_beat, judged) > 0:
                    return self._consider(judged)
                if (setbacks := setbacks + 1) > SETBACKS:
                    return None
        if path.event is Event.DIVERGED and may_diverge:
            return self._diverged(branch)
        judged = judge(self.run, self.core, path.estimate)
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
            judged = finish(self.run, self.core, start, branch)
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
        self._paused.clear()
        outcome = follow_outward(self.run, self.core, self.x0, branch)
        if outcome.end and (found := self._solve_branch(outcome.end, branch, may_diverge=False)):
            return found
        self._divergence = outcome.words or self._divergence
        return None
