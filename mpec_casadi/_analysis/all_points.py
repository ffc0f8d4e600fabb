"""Look for all stationary points. LM cannot tell a minimum from a maximum, which here is just what is wanted."""

from __future__ import annotations

import numpy as np

from .._certificate.certificate import Certificate
from .._certificate.certify import certify
from .._model.options import SYSTEMS
from .._model.problem import Problem, check_problem, model_of
from .._numerics.box import random_points
from .._rewrites.units import units_at
from .._support.inputs import positive_number, whole_number
from .._support.interrupt import interruptible
from .._systems.stationarity import stationarity_system
from .equations import solve_equations

WORTH_CERTIFYING = 1e-8  # the largest ‖F‖


@interruptible
def stationary_points(
    problem: Problem, *, p: object = None, starts: int = 40, seed: int = 0, separation: float = 1e-3
) -> list[Certificate]:
    """The distinct C-, M- and S-points that LM reaches from `starts` random starts on each system, best first.

    The list may be incomplete. Each entry is a certificate with its point `x` and a diagnosis. Points closer than
    `separation`, relative to their size, count as one.
    """
    check_problem(problem)
    starts, separation = whole_number("starts", starts, 1), positive_number("separation", separation)
    rng, values = np.random.default_rng(whole_number("seed", seed, 0)), model_of(problem).parameters(p)
    bounds = model_of(problem).bounds(values)
    sizes = units_at(model_of(problem), values, bounds).x
    ends = []
    for kind in SYSTEMS if problem.G.numel() else SYSTEMS[:1]:
        system = stationarity_system(problem, kind, form="componentwise", drop_slacks=True)
        for k, x in enumerate(random_points(rng, problem.x0, bounds.lbx, bounds.ubx, sizes, starts)):
            w = system.initial(x, values)
            if k % 2:  # least-squares multipliers lead to the nearest point, and random ones further afield
                w[x.size :] += rng.normal(size=w.size - x.size)
            end = solve_equations(system, w, p=values, tolerance=1e-14, max_iterations=150)
            if end.residual <= WORTH_CERTIFYING:
                ends.append((end.residual, end.w[: x.size]))
    found: list[Certificate] = []
    for _, x in sorted(ends, key=lambda end: end[0]):
        if all(
            (np.abs(x - known.x) > separation * np.maximum(np.minimum(sizes, 1.0), np.abs(x))).any() for known in found
        ):
            certificate = certify(problem, x, p=values, diagnose=True)
            found += [certificate] if certificate.stationary else []
    return sorted(found, key=lambda point: -point.objective if problem.sense == "max" else point.objective)
