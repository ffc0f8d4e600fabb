"""LM on one of the paper's stationarity systems: Algorithm 4.1 as printed (method="lm_local"), or globalised."""

from __future__ import annotations

import math

import numpy as np

from ..._backends.lm.equations import FunctionEquations
from ..._backends.lm.iteration import PAPER_TOLERANCE, ROBUST, STALLED_ADVICE, Outcome, iterate
from ..._backends.lm.polyhedron import step_on
from ..._model.multipliers import split_multipliers
from ..._model.options import Options
from ..._model.problem import Problem
from ..._model.result import Result, Status
from ..._support.errors import MpecError
from ..._support.inputs import Vector, numeric_vector
from ..._support.interrupt import checking
from ..._systems.stationarity import stationarity_system
from ..run import Run

_ENDINGS = {
    "converged": (Status.STALLED, "The system is solved to its tolerance, but that is too coarse for the certificate."),
    "stalled": (Status.STALLED, "LM stalled with ‖F‖ = {:.2g}. " + STALLED_ADVICE),
    "iteration_limit": (
        Status.ITERATION_LIMIT,
        "LM reached its limit of iterations with ‖F‖ = {:.2g}. " + STALLED_ADVICE,
    ),
    "evaluation_error": (Status.EVALUATION_ERROR, "The system or its Jacobian is undefined. Try another start."),
}


class OnSystem:
    def __init__(self, problem: Problem, options: Options) -> None:
        self._local = options.method == "lm_local"
        self.system = system = stationarity_system(
            problem,
            options.system or "C",
            form=options.form or ("printed" if self._local else "componentwise"),
            drop_slacks=not self._local if options.drop_slacks is None else options.drop_slacks,
        )
        self._equations = FunctionEquations(system.residual, system.jacobian, system.lower, system.upper)
        self._step = step_on(self._equations, system._region, options)
        self._w0 = None if options.w0 is None else self._checked_start(options.w0)

    def solve(self, run: Run, x0: Vector, warm_start: Result | None) -> Result:
        system, options = self.system, run.options
        self._equations.p[:] = run.p
        if warm_start is not None and warm_start.w is not None and warm_start.w.size == system.size:
            w = system._region.project(warm_start.w)
        else:
            w = system.initial(run.start(x0), run.p) if self._w0 is None else self._w0
        run.offer(w[system.blocks["x"]])
        self._step.deadline, tolerance = run.deadline, PAPER_TOLERANCE if self._local else ROBUST.tolerance
        with run.stage("lm") as log:
            outcome = iterate(self._equations, self._step, w, log, options, tolerance)
            log.outcome = outcome.reason
        with checking(None):  # the last iterate is judged also after a limit
            return self._result(run, outcome)

    def _result(self, run: Run, outcome: Outcome) -> Result:
        """The last iterate with its own multipliers, which may be of a weaker class than the strongest that holds."""
        multipliers = self.system._multipliers(outcome.w, run.p)
        judged = run.judge(outcome.w[self.system.blocks["x"]], multipliers.rows)
        if outcome.norm <= PAPER_TOLERANCE and judged.certificate.stationary:
            result = run.result(judged, Status.SOLVED, judged.certificate.message)
        else:
            status, reason = _ENDINGS[outcome.reason]
            if not math.isfinite(outcome.norm) and (fault := run.certifier.undefined(judged.x, run.p)):
                reason = f"At the start {fault}. Try another.".replace("{", "{{").replace("}", "}}")
            result = run.result(judged, status, f"{reason.format(outcome.norm)} {judged.certificate.message}")
        result.lam_x, result.lam_g, result.lam_h, result.u, result.v = split_multipliers(run.model.rows, multipliers)
        result.w = outcome.w.copy()
        return result

    def _checked_start(self, w0: object) -> Vector:
        lower, upper = self.system.lower, self.system.upper
        w = numeric_vector("w0", w0, self.system.size)
        outside = np.flatnonzero((w < lower) | (w > upper))
        if outside.size and np.ndim(w0):  # type: ignore[arg-type]
            i = int(outside[0])
            block = next(name for name, place in self.system.blocks.items() if i < place.stop)
            raise MpecError(
                f"w0[{i}] = {w[i]:g}, in the block {block}, lies outside W. Keep it in [{lower[i]:g}, {upper[i]:g}]."
            )
        return self.system._region.project(w)
