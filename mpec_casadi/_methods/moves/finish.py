"""The finish: LM on the piecewise stationarity system, from a point that is already near a solution."""

from __future__ import annotations

from ..._backends.native import Core, Steering
from ..._model.multipliers import row_multipliers
from ..._model.result import Result
from ..._rewrites.scaling import Branch, Estimate
from ..run import TIDY, Judged, Run
from ..schedules import FINISH, REFINE, WORTH_JUDGING
from .polish import project


def iterate(run: Run, core: Core, start: Estimate, branch: Branch | None, steering: Steering) -> tuple[Estimate, float]:
    """LM as a stage. Returns its best iterate, and ‖F‖ there."""
    with run.stage("lm", core.model.x_scale) as log:
        point, norm = core.lm(log, start, branch, steering)
        log.outcome = "converged" if norm <= steering.tolerance else "stalled"
    return point, norm


def converge(
    run: Run, core: Core, start: Estimate, branch: Branch | None, steering: Steering = FINISH
) -> Estimate | None:
    """The point that LM converges to on a branch, or with None on any. None if it does not converge."""
    point, norm = iterate(run, core, start, branch, steering)
    return point if norm <= WORTH_JUDGING else None


def certified(run: Run, core: Core, point: Estimate, branch: Branch | None) -> Judged:
    """The verdict on the point that LM has just converged to."""
    x, y = core.model.unclipped(point)
    judged = run.try_out(run.snapped(x, TIDY), y)
    if judged.certificate.stationarity == "S":
        return run.keep(judged._replace(is_minimum=bool(core.host.lm.is_minimum)))
    if judged.certificate.stationarity is None:  # large rows and small slopes need more digits than are usual
        point = iterate(run, core, point, branch, REFINE)[0]
    return as_it_is(run, core, point)


def finish(run: Run, core: Core, start: Estimate, branch: Branch | None, steering: Steering = FINISH) -> Judged | None:
    point = converge(run, core, start, branch, steering)
    return point and certified(run, core, point, branch)


def as_it_is(run: Run, core: Core, estimate: Estimate) -> Judged:
    """The full verdict on a point that LM can take no further. If it all but meets its rows, it is moved onto them."""
    x, y = core.model.unscaled(estimate)
    for within in (1e-15, TIDY):  # a hair from the edge of a domain can be far
        if run.is_feasible(snapped := run.snapped(x, within)):
            return run.judge(snapped, y)
    judged = run.judge(x, y)
    is_near = run.model.has_objective and judged.certificate.violation <= 10 * run.options.tolerance
    return project(run, core.model, x, y) if is_near else judged


def resume(core: Core, earlier: Result) -> Estimate:
    return core.model.scaled(earlier.x, row_multipliers(earlier))
