"""The cold solve of method="auto" for a square system with no objective: a mixed complementarity problem.

1. LM on Fischer and Burmeister's equations, with a search that lets ‖F‖ rise for a while.
2. The interior path, which solves monotone problems at any size.
3. Proximal perturbation, which leads out of a false minimum of ‖F‖.
4. For an affine problem, complementary pivoting. On a small one it is so cheap that it comes second.
5. Restarts from seeded random points.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

import numpy as np

from .._core.native import Core, Event, Path
from .._core.pivoting import MOST_VARIABLES, Affine, Tableau
from .._model.result import Result, Status
from .._numerics.box import random_points
from .._rewrites.scaling import Estimate, ScaledModel
from .._support.inputs import Vector
from .finish import certified, iterate
from .infeasible import branch_search
from .paths import levels
from .plan import FAR, FINISH, NEAR, PENALISED, PERTURBED, QUICK, ROWS_ALONE, WORTH_JUDGING
from .run import Run, Stop

SMALL = 200  # variables
ESCAPES = 10  # from one false minimum of ‖F‖ to a lower one
RESTARTS = 20
PIVOT_TRIES = 4  # from each basis. Each has another covering vector, or lets another pair go.
RUNAWAY = 10  # the growth of a variable after which it is suspected of diverging
NOT_FOUND = "No solution was found, but one may exist. Try another start."


def is_square(model: ScaledModel) -> bool:
    """Inequalities and bounds do not count: they repeat a pair's, or keep a function defined, or select a solution."""
    equations = np.count_nonzero((model.lower == model.upper)[: model.rows.G.start]) + model.lbH.size
    return bool(equations == np.count_nonzero(model.lbx < model.ubx))


class Equilibrium:
    """One solve. Its steps yield points at which ‖F‖ is small. x is scaled throughout."""

    def __init__(self, core: Core, run: Run, x0: Vector) -> None:
        self.core, self.model, self.run, self.x0 = core, core.model, run, x0 / core.model.x_scale
        self._best, self._least = self.x0, np.inf  # where ‖F‖ was smallest
        self._last, self._zeros, self._refusal = self.x0, np.zeros(self.model.m), ""

    def result(self) -> Result:
        for x in self._candidates():
            judged = certified(self.run, self.core, Estimate(x, self._zeros), None)
            if judged.certificate.feasible:
                return self.run.solved(judged)
            self._refusal = judged.certificate.message
        if self.run.model.is_affine:
            if point := branch_search(self.run, self.model):
                return self.run.solved(point)
        elif self._rows_resist():
            raise Stop(Status.INFEASIBLE, f"Even without the pairs, the violation has a local minimum. {NOT_FOUND}")
        if "collapses" in self._refusal or "diverges" in self._refusal:
            raise Stop(Status.STALLED, f"{NOT_FOUND} {self._refusal}")
        if self._runs_away():
            name = self.run.model.name("x", int(np.abs(self._best).argmax()))
            raise Stop(Status.STALLED, f"The residual fades only as {name} diverges to infinity. {NOT_FOUND}")
        raise Stop(Status.STALLED, NOT_FOUND)

    def _runs_away(self) -> bool:
        """Whether some variables have grown, and the residual is smaller still when they grow further."""
        grown = np.abs(self._best) > RUNAWAY * np.maximum(1.0, np.abs(self.x0))
        here, further = (
            self.core.distance(Estimate(self._best * factor**grown, self._zeros)) for factor in (1.0, RUNAWAY**2)
        )
        return further < 0.5 * here

    def _candidates(self) -> Iterator[Vector]:
        yield from self._lm(self.x0)
        n, affine = self.model.n, self.run.model.is_affine
        if affine and n <= SMALL:
            yield from self._pivot()
        if n <= SMALL:
            yield from self._perturb(self._best)
        for schedule in (PENALISED, QUICK):
            for path in levels(self.run, "relax", Path(self.core, schedule, Estimate(self.x0, self._zeros)), False):
                if self.core.distance(path.estimate) <= NEAR:
                    yield from self._lm(path.estimate.x, close=True)
        if n > SMALL:
            yield from self._perturb(self.x0)
        if affine and SMALL < n <= MOST_VARIABLES:
            yield from self._pivot()
        rng, (lower, upper) = np.random.default_rng(self.run.options.seed), self._box()
        for x in random_points(rng, self.x0, lower, upper, np.ones(n), RESTARTS if n <= SMALL else 2):
            yield from self._lm(x)

    def _box(self) -> Vector:
        """The bounds of x, with those that pairs put on single variables."""
        run = self.run
        sizes = self.model.x_scale
        return np.array(run.certifier.implied_bounds(self.x0 * sizes, run.p, run.bounds, sizes)) / sizes

    def _lm(self, x: Vector, close: bool = False) -> Iterator[Vector]:
        (x, _), norm = iterate(self.run, self.core, Estimate(x, self._zeros), None, FINISH if close else FAR)
        self._last = x
        if norm < self._least:
            self._best, self._least = x, norm
        if norm <= WORTH_JUDGING * max(1.0, np.abs(x).max()):
            yield x

    def _perturb(self, x: Vector) -> Iterator[Vector]:
        for _ in range(ESCAPES):
            with self.run.stage("perturb", self.model.x_scale) as log:
                point = self.core.perturb(log, Estimate(x, self._zeros), PERTURBED)
                log.outcome = "escaped" if point else "stalled"
            if point is None:
                return
            yield from self._lm(point.x)
            x = self._last

    def _pivot(self) -> Iterator[Vector]:
        model, rng = self.model, np.random.default_rng(0)
        problem, bounded = Affine.of(model), np.where(np.isfinite(model.lbH), -1, 1 * np.isfinite(model.ubH))
        for wanted in (bounded, model.nearest_branch(model.values(self._best)[1])):
            self.run.check_limits()
            basis = problem.basis_near(wanted)
            for attempt in range(0 if basis is None else PIVOT_TRIES):
                branch, lets_go = basis, attempt % 2 and wanted.size
                # Rounding may leave the last basis a little infeasible. A fresh tableau goes on from there.
                for _ in range(3):
                    x = None
                    with self.run.stage("pivot") as log, contextlib.suppress(np.linalg.LinAlgError):
                        log.outcome, tableau = "ended on a ray", Tableau(problem, branch, rng)  # type: ignore[arg-type]
                        if lets_go:
                            branch, lets_go = tableau.lemke_howson(int(rng.integers(wanted.size)), log.count), False
                        else:
                            branch = tableau.lemke(log.count)
                        if branch is not None:
                            log.outcome, x = "reached a solution", problem.point(branch)
                    if x is None:
                        break
                    yield x

    def _rows_resist(self) -> bool:
        """Whether the rows alone, with no products, seem to admit no point, from the start and from the best point."""
        for x in (self.x0, self._best):
            path = Path(self.core, ROWS_ALONE, Estimate(x, self._zeros))
            for _ in levels(self.run, "relax", path, False):
                if path.state.give < 1e-9:
                    return False
            if not (path.event is Event.INFEASIBLE or path.state.resists):
                return False
        return True
