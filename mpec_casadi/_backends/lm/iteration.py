"""The Levenberg-Marquardt iteration for F(w) = 0 on W, with the damping ηₖ = η ‖F(wₖ)‖^σ.

`as_printed` is Algorithm 4.1 of Guo, Lin and Ye: η is fixed and every step is taken. It converges only locally.
`globalised` steers η by the ratio of the actual to the predicted decrease of ‖F‖², and refuses bad
steps. Near a solution with an error bound the ratio tends to 1, and the two agree but for the value of η.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from ..._model.options import Options
from ..._support.inputs import Vector
from .equations import Equations
from .steps import Step

Monitor = Callable[[Vector, float], None]  # sees each iterate and its ‖F‖, and may raise to stop the run
Reason = Literal["converged", "stalled", "iteration_limit", "evaluation_error"]

LEAST_DAMPING = 1e-13  # below this a factorisation without pivoting loses more digits than refinement wins back
DAMPING_FACTOR = 8.0
POOR_RATIO, GOOD_RATIO = 0.25, 0.75
HALVINGS = 30
STALLED_ADVICE = "Try another start. If it stalls close to a solution, error_bound tells whether that is why."
PAPER_TOLERANCE, PAPER_ITERATIONS = 1e-6, 100  # the stopping rules of the paper's experiments


class Outcome(NamedTuple):
    w: Vector
    norm: float
    reason: Reason


@dataclass(frozen=True)
class Steering:
    tolerance: float  # the ‖F‖ that counts as zero
    max_iterations: int
    eta: float  # to begin with
    patience: int  # give up after this many steps in which ‖F‖ has not fallen by the factor `progress`
    progress: float
    memory: int  # a step must improve on the worst of this many last iterates, so ‖F‖ may rise for a while
    leeway: float = 1.0  # the start counts as this many times worse than it is


# For a start far from any solution. Products of two small factors need ‖F‖ ≈ 1e-12 to bring one of them to 1e-6.
ROBUST = Steering(tolerance=1e-13, max_iterations=500, eta=0.1, patience=40, progress=0.9, memory=5)


def iterate(
    equations: Equations, step: Step, w: Vector, monitor: Monitor, options: Options, tolerance: float
) -> Outcome:
    """The iteration that the options ask for: as printed for "lm_local", and otherwise globalised."""
    if options.method == "lm_local":
        limit, eta, sigma = options.max_iterations or PAPER_ITERATIONS, options.eta, options.sigma
        return as_printed(equations, step, w, monitor, eta=eta, sigma=sigma, tolerance=tolerance, max_iterations=limit)
    limit = options.max_iterations or ROBUST.max_iterations
    steering = replace(ROBUST, tolerance=tolerance, max_iterations=limit, eta=options.eta)
    return globalised(equations, step, w, monitor, steering, options.sigma)


def as_printed(
    equations: Equations,
    step: Step,
    w: Vector,
    monitor: Monitor,
    *,
    eta: float,
    sigma: float,
    tolerance: float,
    max_iterations: int,
) -> Outcome:
    """Stops when ‖F‖ or the step is at most `tolerance`. Its one safeguard: a step into NaN is halved."""
    residual = equations.residual(w)
    norm = _norm(residual)
    if not math.isfinite(norm):
        return Outcome(w, norm, "evaluation_error")
    for _ in range(max_iterations):
        if norm <= tolerance:
            break
        d = step(equations.jacobian(), residual, eta * norm**sigma, w, equations.lower, equations.upper)
        for _ in range(HALVINGS):
            trial = np.clip(w + d, equations.lower, equations.upper)
            residual = equations.residual(trial)
            if math.isfinite(_norm(residual)):
                break
            d = d / 2
        else:
            return Outcome(w, norm, "evaluation_error")
        w, norm = trial, _norm(residual)
        monitor(w, norm)
        if norm > tolerance and _norm(d) <= tolerance:
            return Outcome(w, norm, "stalled")
    return Outcome(w, norm, "converged" if norm <= tolerance else "iteration_limit")


def globalised(
    equations: Equations, step: Step, w: Vector, monitor: Monitor, steering: Steering, sigma: float = 1.0
) -> Outcome:
    """Returns the iterate with the smallest ‖F‖."""
    residual = equations.residual(w)
    norm = _norm(residual)
    if not math.isfinite(norm):
        return Outcome(w, norm, "evaluation_error")
    best, eta, jacobian = (w, norm), steering.eta, None
    recent = deque([steering.leeway * norm], steering.memory)
    milestone, idle = norm, 0
    for _ in range(steering.max_iterations):
        if norm <= steering.tolerance:
            break
        if jacobian is None:
            jacobian = equations.jacobian()
        damping = max(eta * norm**sigma, LEAST_DAMPING)
        d = step(jacobian, residual, damping, w, equations.lower, equations.upper)
        trial = np.minimum(np.maximum(w + d, equations.lower), equations.upper)
        predicted = norm * norm - _norm(residual + equations.pattern.times(jacobian, d)) ** 2
        trial_residual = equations.residual(trial)
        trial_norm = _norm(trial_residual)
        actual = norm * norm - trial_norm * trial_norm
        if trial_norm < max(recent):
            if actual > GOOD_RATIO * predicted > 0:
                eta /= DAMPING_FACTOR
            elif not actual > POOR_RATIO * predicted > 0:
                eta *= DAMPING_FACTOR
            w, residual, norm, jacobian = trial, trial_residual, trial_norm, None
            recent.append(norm)
            if norm < best[1]:
                best = w, norm
        else:  # NaN comes here too, so it shortens the step
            eta = DAMPING_FACTOR**2 * damping / norm**sigma
        monitor(w, norm)
        milestone, idle = (norm, 0) if norm < steering.progress * milestone else (milestone, idle + 1)
        if idle >= steering.patience and norm > steering.tolerance:
            return Outcome(*best, "stalled")
    return Outcome(*best, "converged" if norm <= steering.tolerance else "iteration_limit")


def _norm(vector: Vector) -> float:
    return math.sqrt(vector @ vector)
