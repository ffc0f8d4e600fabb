"""The schedules of the interior path, and the steering of LM."""

from __future__ import annotations

from .._backends.native import Plan, Schedule, Steering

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
# From a warm start, whose pairs should mostly keep their sides
RESUMED = QUICK._replace(barrier=1e-3, loosest=1.0, coupling=0.12, x_margin=1e-2, slack_margin=1e-2, max_iterations=100)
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
BRIEF = WARM._replace(patience=4, progress=0.1)
# For an equilibrium, from far away, and for its proximal perturbations
FAR = Steering(tolerance=1e-11, max_iterations=150, eta=1e-4, least=1e-8, patience=6, progress=0.8, memory=5)
PERTURBED = FAR._replace(max_iterations=30)
# To the last digit, for a point that the certificate does not yet accept. At a flat minimum, the damping must fall
# as the curvature does.
REFINE = Steering(1e-20, max_iterations=30, eta=0.0, least=1e-10, patience=1, progress=0.7, memory=1, easing=0.3)


def in_float(plan: Plan) -> Plan:
    """With the floors that single precision sets."""
    import os
    E = lambda k, v: float(os.environ.get(k, v))

    def floored(part: Any) -> Any:
        if isinstance(part, Schedule):
            return part._replace(last=E("LAST", 1e-6), barrier=max(part.barrier, 1e-4), x_margin=max(part.x_margin, 1e-4), slack_margin=max(part.slack_margin, 1e-4))
        if isinstance(part, Steering):
            return part._replace(tolerance=part.tolerance and (E("TOL", 1e-5) if part.tolerance > 1e-15 else 1e-10), least=E("LEAST", 1e-4))
        return part

    rows = tuple(row._replace(schedule=floored(row.schedule)) for row in plan.attempts)
    return Plan(*map(floored, plan))._replace(attempts=rows, worth_judging=1e-3, least_gain=1e-4)
