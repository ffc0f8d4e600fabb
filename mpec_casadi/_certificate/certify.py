"""The certificate for anyone's point."""

from __future__ import annotations

import math
import time

import numpy as np

from .._model.options import Options
from .._model.problem import Problem, check_problem, model_of
from .._rewrites.kinks import lifting_of
from .._support.inputs import Vector, positive_number
from .._support.interrupt import interruptible
from .certificate import Certificate
from .certifier import Certifier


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
    point, values = model_of(problem).point("x", x), model_of(problem).parameters(p)
    with np.errstate(all="ignore"):
        return certify_point(problem, options, point, values, deadline, diagnose)


def certify_point(
    problem: Problem, options: Options, x: Vector, p: Vector, deadline: float, in_depth: bool = False
) -> Certificate:
    lifting = lifting_of(problem)
    model = model_of(lifting.problem if lifting else problem)
    found = Certifier(model, options, lifting).certify(x, p, model.bounds(p), None, deadline, math.inf, in_depth)
    if lifting:
        lifting.back(found)
    return found
