"""The constants of method="lm". The generated C takes its own from here, so that the two cannot drift apart."""

from __future__ import annotations

from typing import NamedTuple

from .._core.lm.iteration import Steering


class Route(NamedTuple):
    """A path of levels. The pairs' softness D falls from each to the next, and the other terms follow it."""

    softness: float  # the first D
    shrink: float
    smoothing: float  # τ / min(D, 1)²
    pull: float  # ρ / D
    weight: float  # of the scaled objective
    relaxed_first: bool  # take the first branch from the problem without its pairs, and not from the start
    rows_active: bool = False  # hold each row of g at its nearer bound on the first level


WARM_ROUTE = Route(0.1, 0.3, 0.01, 0.1, 1 / 64, False)
# The first finds the better minima in control, where the start is at rest. The next two are softer.
# The fourth takes short steps, and the last seeks the boundary: both for feasible regions in several pieces.
COLD_ROUTES = (
    Route(0.1, 0.3, 0.01, 0.1, 1 / 64, True),
    Route(1.0, 0.1, 0.01, 0.1, 1 / 16, False),
    Route(10.0, 0.3, 0.001, 0.01, 1 / 64, False),
    Route(1.0, 0.3, 1.0, 10.0, 1 / 256, False),
    Route(0.1, 0.3, 0.01, 0.1, 1 / 16, False, True),
)
ROW_SOFTNESS = 1e-2  # relative to that of the pairs
FINISH_BELOW = 0.1  # the D from which each level is followed by a try at the exact system
LAST_SOFTNESS = 1e-7
STALLS = 2  # levels in a row that LM may fail to solve before the route is given up
# Without its pair, a two-sided H runs to whichever bound helps f. So there the sign of G picks the first branch.
TRUST_IN_G = 100.0
FLIPS, IDLE_FLIPS = 20, 3  # changes of branch after one finish: in all, and in a row without a gain
WORTH_JUDGING = 1e-7  # the largest ‖F‖ at which a stalled finish may still pass the certificate

# One change of the active set sets off the next along a horizon, and ‖F‖ rises meanwhile: hence the patience.
# The damping stays at its floor near a solution, so that an unchanged Jacobian keeps its factorisation.
FINISH = Steering(tolerance=1e-10, max_iterations=50, eta=1e-13, patience=10, progress=0.5, memory=25, leeway=1e6)
# To the last digit, for a point that the certificate does not yet accept
REFINE = Steering(tolerance=1e-17, max_iterations=30, eta=1e-13, patience=1, progress=0.7, memory=1)
# A level's tolerance is √τ.
LEVEL = Steering(tolerance=0.0, max_iterations=100, eta=3e-3, patience=15, progress=0.9, memory=5, leeway=3.0)
