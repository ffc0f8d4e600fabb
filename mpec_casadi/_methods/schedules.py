"""The schedules of the interior path, and the steering of LM."""

from __future__ import annotations

from .._backends.native import Schedule, Steering

# t stays close to μ, so the pairs choose gradually and no level is hard.
QUICK = Schedule(
    barrier=0.15,
    relaxation=20.0,
    loosest=4.0,
    coupling=0.05,
    penalty=0.0,
    softness=1e-4,
    x_margin=0.15,
    slack_margin=0.06,
    max_iterations=300,
)
# f settles before the pairs must choose. That takes several times the iterations, and often finds a better minimum.
PATIENT = QUICK._replace(barrier=0.3, relaxation=1000.0, coupling=0.0, x_margin=1e-2, softness=1e-3)
# The products are penalised instead, so heavily that the equilibrium holds from the start. It seldom meets a fork or
# takes long, but ends at the nearest minimum, which may be poor.
PENALISED = QUICK._replace(barrier=10.0, relaxation=0.0, penalty=300.0)
ROWS_ALONE = QUICK._replace(relaxation=0.0)  # with no products
REOPEN = PATIENT._replace(barrier=1e-3)  # from a solution
# From a warm start, whose pairs should mostly keep their sides. On a horizon a corrector costs more than it saves.
RESUMED = QUICK._replace(
    barrier=1e-2, relaxation=3.0, x_margin=1e-2, slack_margin=1e-2, max_iterations=100, correctors=0
)
ON_BRANCH = QUICK._replace(barrier=1e-4, x_margin=1e-4, slack_margin=1e-4, max_iterations=300)
# From a feasible point, with a barrier too weak to push it out of its own valley
CLOSE_BY = ON_BRANCH._replace(barrier=1e-8, x_margin=1e-8, slack_margin=1e-8)

CRAWLING = 0.08  # the mean step length at which a path gives way to the next attempt. A poor scaling shows so.
ROOMY = 2000  # the count of variables up to which that holds
STUCK = 0.005  # and that at which a resumed path is given up
TIGHT = 1e-2  # the t and μ below which a level is worth a look
NEAR = 0.1  # LM is tried once its largest residual is below this
SETTLED = 1e-3  # the t below which the nearest branch is a guess worth a second try
WORTH_JUDGING = 1e-7  # the largest ‖F‖ at which a stalled finish may still pass the certificate

# Nearly undamped and quick to give up: it is Newton's method on a guessed active set. A step that changes the
# set often raises ‖F‖ before the next one ends it, hence the leeway.
FINISH = Steering(
    tolerance=1e-11, max_iterations=25, eta=1e-4, least=1e-8, patience=3, progress=0.5, memory=3, leeway=1e3
)
# One change of the active set sets off the next along a horizon, and ‖F‖ rises meanwhile: hence the patience.
# The damping stays at its floor, so that an unchanged Jacobian keeps its factorisation.
WARM = Steering(
    tolerance=1e-10, max_iterations=50, eta=0.0, least=1e-8, patience=10, progress=0.5, memory=10, leeway=1e6
)
# A controller is sized by its worst step, so there LM soon gives way to the RESUMED path.
BRIEF = WARM._replace(patience=4, progress=0.1, leeway=1e2)
HASTY = FINISH._replace(patience=2)  # from that path, whose next level is cheaper than a wrong guess
# For an equilibrium, from far away, and for its proximal perturbations
FAR = Steering(tolerance=1e-11, max_iterations=150, eta=1e-4, least=1e-8, patience=6, progress=0.8, memory=5)
PERTURBED = FAR._replace(max_iterations=30)
# To the last digit, for a point that the certificate does not yet accept. At a flat minimum, the damping must fall
# as the curvature does.
REFINE = Steering(1e-20, max_iterations=30, eta=0.0, least=1e-10, patience=1, progress=0.7, memory=1, easing=0.3)
