"""method="scholtes": relax the pairs, solve with IPOPT, tighten tenfold, and repeat."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._backends.ipopt import IPOPT_DIVERGING, IPOPT_INFEASIBLE, LEVELS, Level, Relaxation
from ..._model.members import pulled
from ..._model.options import Options
from ..._model.problem import Problem
from ..._model.result import Result, Status
from ..._rewrites.scaling import ScaledModel
from ..._support.inputs import Vector
from ..moves.unbounded import claim_unbounded, on_the_way
from ..run import Run, Stop

INFEASIBLE = (
    "The problem is locally infeasible: the violation has a local minimum above the tolerance. "
    "No solution was found, but one may exist elsewhere."
)


class Scholtes:
    def __init__(self, problem: Problem, options: Options) -> None:
        self._built: dict[bool, Relaxation] = {}

    def levels(self, run: Run, x: Vector, units: ScaledModel | None = None, is_plain: bool = False) -> Iterator[Level]:
        """The solutions of ever tighter relaxations. It ends early when two in a row are infeasible."""
        if (relaxation := self._built.get(is_plain)) is None or not relaxation.fits(run.bounds):
            run.check_limits()
            relaxation = self._built[is_plain] = Relaxation(run.model, run.bounds, is_plain)
        failures = 0
        for t in LEVELS if run.bounds.lbH.size else LEVELS[:1]:
            with run.stage("ipopt") as log:
                level = relaxation.solve(
                    x, run.p, run.bounds, t, lambda x: log(x, run.certifier.measure(x, run.p, run.bounds)[1]), units
                )
                log.outcome = f"{level.status} at relaxation {t:g}"
            run.offer(level.x)
            yield level
            failures = failures + 1 if level.status == IPOPT_INFEASIBLE else 0
            if failures == 2:
                return
            x = x if level.status == IPOPT_DIVERGING else level.x

    def solve(self, run: Run, x0: Vector, warm_start: Result | None) -> Result:
        return first_stationary(run, self.levels(run, run.start(x0)), "No level of the relaxation")


def first_stationary(run: Run, levels: Iterator[Level], none: str) -> Result:
    """The first of IPOPT's answers that the certificate accepts, or else what its last one shows."""
    status, feasible = "", False
    for level in levels:
        status = level.status
        feasible = run.is_feasible(level.x)
        if feasible and status != IPOPT_DIVERGING and (judged := run.judge(level.x, level.y)).certificate.stationary:
            return run.solved(judged)
    if status == IPOPT_INFEASIBLE:
        suspects = pulled(run.model, level.y, 0 * level.x, 0.01 * np.abs(level.y).max(initial=0.0))
        raise Stop(Status.INFEASIBLE, INFEASIBLE, suspects=suspects)
    if status == IPOPT_DIVERGING and feasible:
        claim_unbounded(run, on_the_way(level.x))
    raise Stop(Status.STALLED, f"{none} gave a stationary point. IPOPT ended with {status}.")
