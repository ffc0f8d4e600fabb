"""What the attempts of one search have found so far. The plan's conditions, starts and scalings are read off it."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._backends.native import Core, Path, Schedule
from .._model.members import Member, pulled
from .._model.multipliers import row_multipliers
from .._model.result import Stage
from .._numerics.box import random_points
from .._rewrites.scaling import Branch, Estimate
from .._rewrites.units import Scaling, Units, units_at, units_from, units_of
from .._support.inputs import Vector
from .._support.once import once
from .literature.scholtes import Scholtes
from .measuring import sizes_at
from .moves.saddles import Saddles
from .plan import SMALL, Attempt, Start, Way, is_square
from .run import Judged, Run, Stop
from .schedules import CRAWLING, ROOMY

# The iterations that building a solver counts as, in the budget for a better minimum. Beyond ROOMY it is fewer.
SET_UP = 200
BLAMED = 0.01  # the share of the largest multiplier from which a row is named as a cause of infeasibility


class Tools(NamedTuple):
    """What a search needs, built once for all solves."""

    core: Core
    saddles: Saddles
    scholtes: Scholtes


class Trail:
    """Its points are in the user's units. `model` has the scaling of the current attempt."""

    def __init__(self, tools: Tools, run: Run, x0: Vector, has_own_units: bool = False) -> None:
        """With `has_own_units`, the start is not the model's, so the model's units say little."""
        self.core, self.saddles, self.scholtes = tools
        self.model, self.run, self.x0, self._has_own_units = tools.core.model, run, x0, has_own_units
        self.solution: Judged | None = None
        self.fresh = False  # the solution has not been reopened yet
        self.divergence = ""  # words for an objective that keeps improving, which ends the search
        self.remark = ""  # on why a point was refused
        self.paused: list[tuple[Path, Units]] = []
        self.resisted: dict[object, Vector] = {}  # where the violation had a minimum, for each scaling and solver
        self.suspects: list[Member] = []  # what held the violation up, where it first had a minimum
        self.opinion: object = None  # the current attempt's key in that
        self._ends: list[Vector] = []
        self._units: dict[Scaling, Units] = {}  # at the start
        self._solution_units: Units | None = None
        self._tried: list[Attempt] = []
        self.budget: float | None = None  # the count of iterations at which the search for a better minimum ends
        self._beaten: tuple[Judged | None, bool] | None = None
        self._costs: tuple[Judged, bool] | None = None

    def unmet(self, conditions: str) -> str:
        """The conditions up to the first that fails. Empty if all hold."""
        for count, name in enumerate(names := conditions.split(), 1):
            if not getattr(self, name):
                return " ".join(names[:count])
        return ""

    @property
    def unsolved(self) -> bool:
        return self.solution is None and not self.divergence

    @once
    def square(self) -> bool:
        return is_square(self.run.model, self.run.bounds)

    @property
    def oblong(self) -> bool:
        return not self.square

    @property
    def small(self) -> bool:
        return self.x0.size <= SMALL

    @property
    def large(self) -> bool:
        return not self.small

    @property
    def affine(self) -> bool:
        return self.run.model.is_affine

    @property
    def paired(self) -> bool:
        return bool(self.run.model.sizes["pairs"])

    @property
    def crawling(self) -> float:
        """The nearest of all bounds cuts a step short, so large models take shorter ones."""
        return CRAWLING * min(1.0, np.sqrt(ROOMY / self.x0.size))

    @property
    def moving(self) -> bool:
        """A path was paused for the count of its iterations alone, and its steps were still long."""
        return any(path.state.pace >= self.crawling for path, _ in self.paused)

    @property
    def empty(self) -> bool:
        """No feasible point has been seen."""
        return not self.run.has_feasible_point()

    @property
    def refuted(self) -> bool:
        """The violation had a minimum by two opinions: those of two scalings, or of a path and IPOPT."""
        return len(self.resisted) > 1 and self.empty

    @property
    def unsettled(self) -> bool:
        return not (self.refuted and Way.IPOPT in self.resisted)

    @property
    def at_a_bound(self) -> bool:
        x, bounds = self.closest(), self.run.bounds
        return x is not None and bool((np.minimum(x - bounds.lbx, bounds.ubx - x) <= self.run.options.tolerance).any())

    @property
    def beaten(self) -> bool:
        """The start is feasible, and no solution is as good."""
        if self._beaten is None or self._beaten[0] is not self.solution:
            self._beaten = self.solution, self.run.better_start(self.solution) is not None
        return self._beaten[1] and not self.divergence

    @property
    def pairs_cost(self) -> bool:
        """If not, the solution would also be stationary without the products, and other branches promise nothing."""
        found, model = self.solution, self.model
        if not (found and found.certificate.b_stationary and self.paired and self.run.model.has_objective):
            return False
        if self.budget is None:
            spent = self.run.iterations + SET_UP * min(1.0, ROOMY / self.x0.size) ** 2
            self.budget = self.run.iterations + np.floor(self.run.options.search_effort * spent)
        if self.run.iterations >= self.budget:
            return False
        if self._costs is None or self._costs[0] is not found:
            y = model.scaled(found.x, row_multipliers(found.certificate)).y
            wrong = np.where(y > 0, model.upper == np.inf, model.lower == -np.inf)
            wrong[model.rows.H] |= np.isfinite(model.ubH - model.lbH)
            costs = (np.abs(y) * wrong)[model.rows.G.start :].max() > 1e-7
            # With no slope, multipliers of 0 would do too.
            self._costs = found, bool(costs and np.abs(model.first(found.x / model.x_scale)[2]).max() > 1e-9)
        return self._costs[1]

    def start_of(self, attempt: Attempt) -> Vector | None:
        """None if there is none, or if the attempt would only repeat an earlier one."""
        match attempt.start:
            case Start.GIVEN if attempt.way is Way.RESUME:
                return self.x0 if self.paused else None
            case Start.GIVEN:
                return None if attempt[1:5] in (other[1:5] for other in self._tried) else self.x0
            case Start.SOLUTION:
                self.fresh = False
                return self.solution and self.solution.x
            case Start.CLOSEST:
                return self.closest()
            case Start.ESCAPE:
                return self._escape()
        self.scale(attempt.scaling, self.x0)
        return next(self._random)

    @contextlib.contextmanager
    def attempting(self, attempt: Attempt, x: Vector) -> Iterator[None]:
        """Once there is a solution, a limit ends only the attempt."""
        run, limit, is_extra = self.run, self.run.iteration_limit, "pairs_cost" in attempt.when
        if self._tried and not is_extra:
            run.record(
                Stage("attempt", 0, f"{attempt.way.name.lower()} from {attempt.start}, in {attempt.scaling} units")
            )
        self._tried.append(attempt)
        self.opinion = Way.IPOPT if attempt.way is Way.IPOPT else attempt.scaling
        if is_extra and self._solution_units:  # the scaling that has worked
            self.load(self._solution_units)
            run.iteration_limit = min(limit, self.budget or 0)
        else:
            self.scale(attempt.scaling, x if attempt.scaling is Scaling.MEASURED else self.x0)
        try:
            yield
        except Stop:
            if not is_extra:
                raise
            self.budget = 0
        finally:
            run.iteration_limit = limit
            if self._solution_units:
                self.load(self._solution_units)

    def scale(self, scaling: Scaling, x: Vector) -> None:
        run, at_start = self.run, x is self.x0
        if (units := self._units.get(scaling) if at_start else None) is None:
            if scaling is Scaling.MEASURED:
                sizes = sizes_at(run.certifier.point(x, run.p, run.bounds))[0]
                units = units_of(run.model, x, run.p, run.bounds, sizes)
            elif at_start and not self._has_own_units:
                units = units_at(run.model, run.p, run.bounds, scaling)
            else:
                units = units_from(run.model, x, run.p, run.bounds, scaling)
            if at_start:
                self._units[scaling] = units
        self.load(units)

    def load(self, units: Units) -> None:
        self.model.load(self.run.p, self.run.bounds, units)
        self.run.units = units

    def keep(self, found: Judged | None) -> None:
        old, run = self.solution, self.run
        if found is None or (old and not run.gain(old, found) > 0):
            return
        self.solution, self._solution_units, self.fresh = found, run.units, True

    def resist(self, end: Estimate) -> None:
        """The violation has a minimum here."""
        model, largest = self.model, np.abs(end.y).max(initial=0.0)
        self.resisted[self.opinion] = end.x * model.x_scale
        slope = model.jacobian_pattern.transposed_times(model.first(end.x)[3], end.y)
        slope *= np.where(slope > 0, end.x - model.lbx, model.ubx - end.x) < 1e-3
        self.suspects = self.suspects or pulled(model.source, end.y, slope, BLAMED * largest)

    def ended(self, x: Vector) -> None:
        """An attempt has come to this scaled point."""
        self._ends.append(x * self.model.x_scale)

    def closest(self) -> Vector | None:
        if len(self._ends) > 1:
            self._ends = [min(self._ends, key=self.run.rank)]
        return self._ends[0] if self._ends else None

    def estimate(self, x: Vector) -> Estimate:
        """Scaled, with no multipliers."""
        return Estimate(x / self.model.x_scale, np.zeros(self.model.m))

    def path(self, schedule: Schedule, x: Vector) -> Path:
        return Path(self.core, schedule, self.estimate(x))

    def nearest_branch(self, estimate: Estimate) -> Branch:
        return self.model.nearest_branch(self.model.values(estimate.x)[1])

    def _escape(self) -> Vector | None:
        if not self.resisted:
            return None
        self.scale(Scaling.FITTED, self.x0)
        x = self.saddles.less_violated(
            self.resisted.get(Scaling.FITTED, next(iter(self.resisted.values()))) / self.model.x_scale
        )
        if x is None:
            return None
        self.run.record(Stage("curve", 0, "the violation has no minimum here"))
        self.resisted.clear()
        self.suspects = []
        return x * self.model.x_scale

    @once
    def _random(self) -> Iterator[Vector]:
        """Within the bounds of x, and those that pairs put on single variables."""
        run, sizes = self.run, self.model.x_scale.copy()
        lower, upper = run.certifier.implied_bounds(self.x0, run.p, run.bounds, sizes)
        return random_points(np.random.default_rng(run.options.seed), self.x0, lower, upper, sizes, 1000)
