"""The certificate for anyone's point."""

from __future__ import annotations

import math
import time

import numpy as np

from .._model.options import Options
from .._model.problem import Problem, check_problem, model_of
from .._support.inputs import numeric_vector, positive_number
from .._support.interrupt import interruptible
from .certificate import Certificate, Certifier


@interruptible
def certify(
    problem: Problem,
    x: object,
    *,
    p: object = None,
    tolerance: float = Options.tolerance,
    stationarity_tolerance: float = Options.stationarity_tolerance,
    time_limit: float | None = 60.0,
    diagnose: bool = False,
) -> Certificate:
    """Judge any point `x`: its feasibility, its strongest stationarity class, and B-stationarity.

    The searches over biactive pairs can take exponential time. What is still open after `time_limit`
    seconds is reported as undecided. With `diagnose`, it also tests MPEC-LICQ, MPEC-MFCQ and second order.
    """
    check_problem(problem)
    seconds = math.inf if time_limit is None else positive_number("time_limit", time_limit, infinite=True)
    deadline = time.perf_counter() + seconds
    options = Options(tolerance=tolerance, stationarity_tolerance=stationarity_tolerance)
    point, values = numeric_vector("x", x, problem.x0.size), model_of(problem).parameters(p)
    with np.errstate(all="ignore"):
        return Certifier(model_of(problem), options).certify(
            point, values, model_of(problem).bounds(values), None, deadline, math.inf, diagnose
        )
