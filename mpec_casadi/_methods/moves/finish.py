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
    judged = judge(run, core, point)
    if run.model.has_objective and is_nearly_feasible(run, judged):  # LM stalls where a row has no multiplier
        return project(run, core.model, *core.model.unscaled(point))
    return judged


def is_nearly_feasible(run: Run, judged: Judged) -> bool:
    return not judged.certificate.feasible and judged.certificate.violation <= 10 * run.options.tolerance


def finish(run: Run, core: Core, start: Estimate, branch: Branch | None, steering: Steering = FINISH) -> Judged | None:
    point = converge(run, core, start, branch, steering)
    return point and certified(run, core, point, branch)


def judge(run: Run, core: Core, estimate: Estimate) -> Judged:
    x, y = core.model.unscaled(estimate)
    exact, tidy = run.snapped(x, 1e-15), run.snapped(x, TIDY)  # a hair from the edge of a domain can be far
    return run.judge(tidy if not run.is_feasible(exact) and run.is_feasible(tidy) else exact, y)


def resume(core: Core, earlier: Result) -> Estimate:
    return core.model.scaled(earlier.x, row_multipliers(earlier))
