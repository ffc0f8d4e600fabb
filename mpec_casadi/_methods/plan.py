"""The plan of a cold solve: what is tried next, and why. Python and generated C both read this table.

The rows are taken in order. One is skipped unless all its conditions hold, or if its start does not exist.
"""

from __future__ import annotations

from enum import IntEnum, StrEnum
from typing import NamedTuple

from .._backends.native import Plan, Row, Schedule
from .._model.model import Bounds, Model
from .._rewrites.scaling import OBJECTIVE_SIZE
from .._rewrites.units import Scaling
from . import schedules as s
from .run import NO_GAIN, SMALL_OBJECTIVE
from .schedules import CLOSE_BY, PATIENT, PENALISED, QUICK, REOPEN

SMALL = 200  # variables, up to which dense pivoting and many restarts cost next to nothing


class Way(IntEnum):
    """How a point is located. The core has the first four, as mpec_strategy.h numbers them."""

    PATH = 0  # the interior path, on the row's schedule
    AFAR = 1  # LM on Fischer and Burmeister's equations
    PERTURB = 2  # proximal perturbation, out of a false minimum of their residual
    DESCEND = 3  # downhill from a feasible point, on its own branch
    RESUME = 4  # a path that had used up its iterations
    PIVOT = 5  # Lemke's method
    OVERSTEP = 6  # LM with the bounds of x moved out by half the tolerance
    PROVE = 7  # linear programs over the branches
    IPOPT = 8
    NEWTON = 9  # undamped, with a pivoting LU, where the Jacobian is too ill-conditioned for LM


class Start(StrEnum):
    GIVEN = "the start"
    SOLUTION = "the solution"
    CLOSEST = "the closest point"  # of the attempts' ends: the lowest feasible one, or else the least violated
    ESCAPE = "a less violated point"  # along the curvature of the violation, from where the rows resisted
    RANDOM = "a random point"


class Attempt(NamedTuple):
    when: str  # the names of properties of Trail
    way: Way
    start: Start
    scaling: Scaling
    schedule: Schedule = QUICK  # which has the budget of a path
    times: int = 1
    in_c: bool = False  # generated C has one scaling, and no solver but its own


FITTED, EQUILIBRATED, MEASURED, OWN = Scaling
GIVEN, SOLUTION, CLOSEST, ESCAPE, RANDOM = Start
SQUARE, OBLONG, COSTLY = "unsolved square", "unsolved oblong", "pairs_cost"

# fmt: off
PLAN = (
    # As many equations as unknowns, and no objective. LM alone solves most, in one scaling or the other.
    Attempt(SQUARE,                   Way.AFAR,     GIVEN,    EQUILIBRATED, in_c=True),
    Attempt(f"{SQUARE} small affine", Way.PIVOT,    CLOSEST,  EQUILIBRATED),
    Attempt(SQUARE,                   Way.AFAR,     GIVEN,    FITTED),
    Attempt(f"{SQUARE} small",        Way.PERTURB,  CLOSEST,  FITTED, in_c=True),
    # The interior path solves monotone models at any size.
    Attempt(SQUARE,                   Way.PATH,     GIVEN,    EQUILIBRATED, PENALISED, in_c=True),
    Attempt(SQUARE,                   Way.NEWTON,   CLOSEST,  MEASURED),
    Attempt(f"{SQUARE} at_a_bound",   Way.OVERSTEP, CLOSEST,  MEASURED),
    Attempt(SQUARE,                   Way.PATH,     GIVEN,    FITTED,       PENALISED),
    Attempt(SQUARE,                   Way.PATH,     GIVEN,    EQUILIBRATED, QUICK, in_c=True),
    Attempt(f"{SQUARE} large",        Way.PERTURB,  GIVEN,    EQUILIBRATED, in_c=True),
    Attempt(f"{SQUARE} large affine", Way.PIVOT,    CLOSEST,  EQUILIBRATED),
    Attempt(f"{SQUARE} small",        Way.AFAR,     RANDOM,   FITTED, times=20),

    # Any other model. The quick path solves most. If pairs are what stops it, another schedule often does.
    Attempt(OBLONG,                   Way.PATH,     GIVEN,    FITTED,       QUICK, in_c=True),
    Attempt(f"{OBLONG} paired",       Way.PATH,     GIVEN,    FITTED,       PENALISED, in_c=True),
    Attempt(f"{OBLONG} paired",       Way.PATH,     GIVEN,    FITTED,       PATIENT, in_c=True),
    Attempt(f"{OBLONG} moving",       Way.RESUME,   GIVEN,    FITTED, times=3),
    # Otherwise the fit may be wrong. The start's own sizes keep a start that is nearly exact.
    Attempt(OBLONG,                   Way.PATH,     GIVEN,    MEASURED,     QUICK),
    Attempt(OBLONG,                   Way.PATH,     GIVEN,    EQUILIBRATED, QUICK),
    Attempt(OBLONG,                   Way.PATH,     CLOSEST,  MEASURED,     CLOSE_BY),
    Attempt(OBLONG,                   Way.RESUME,   GIVEN,    FITTED, times=3),
    # The violation may be flat only because the start is symmetric.
    Attempt(OBLONG,                   Way.PATH,     ESCAPE,   FITTED,       QUICK, times=3),

    # Before giving up: a proof, and what a user of IPOPT would have run.
    Attempt("unsolved affine empty",  Way.PROVE,    GIVEN,    FITTED),
    Attempt("unsolved",               Way.IPOPT,    GIVEN,    OWN),
    Attempt(f"{OBLONG} unsettled",    Way.IPOPT,    GIVEN,    FITTED),

    # A path has many forks. So if the pairs cost something, try others within `search_effort`, in the same units.
    Attempt(COSTLY,                   Way.RESUME,   GIVEN,    FITTED),
    Attempt(COSTLY,                   Way.PATH,     GIVEN,    FITTED,       PATIENT, in_c=True),
    Attempt(f"{COSTLY} fresh",        Way.PATH,     SOLUTION, FITTED,       REOPEN, times=50),

    # No answer is worse than a feasible start.
    Attempt("beaten",                 Way.DESCEND,  GIVEN,    FITTED,       CLOSE_BY, in_c=True),
)
# fmt: on

CONDITIONS = ("unsolved", "pairs_cost", "beaten")  # those that C decides as it goes, as mpec_strategy.h numbers them


def is_square(model: Model, bounds: Bounds) -> bool:
    """Inequalities and bounds do not count: they repeat a pair's, or keep a function defined, or select a solution."""
    return not model.has_objective and model.equations(bounds) == bounds.unknowns


def first_scaling(model: Model, bounds: Bounds) -> Scaling:
    """That of a model's first attempt, which its warm solves use too."""
    kind = SQUARE if is_square(model, bounds) else OBLONG
    return next((attempt.scaling for attempt in PLAN if attempt.when == kind), FITTED)


def embedded(model: Model) -> Plan:
    """The rows that C runs on this model. It takes any model with no objective for a square one."""
    square, small = not model.has_objective, model.sizes["x"] <= SMALL
    facts = {"square": square, "oblong": not square, "small": small, "large": not small, "paired": model.sizes["pairs"]}
    rows = []
    for one in PLAN:
        condition, *others = one.when.split()
        if one.in_c and all(facts[name] for name in others):
            rows.append(Row(one.way.value, CONDITIONS.index(condition), one.start is CLOSEST, one.schedule))
    return Plan(
        *(s.RESUMED, s.ON_BRANCH, s.FINISH, s.HASTY, s.BRIEF, s.REFINE, s.FAR, s.PERTURBED),
        *(s.TIGHT, s.NEAR, s.SETTLED, s.WORTH_JUDGING, NO_GAIN, SMALL_OBJECTIVE * OBJECTIVE_SIZE),
        *(len(rows), tuple(rows)),
    )
