"""Add to a result what a modeller needs to hear: what conflicts, what is missing, and where to look next."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from .._model.members import Member
from .._model.problem import Problem, model_of, origin_of
from .._model.result import Result, Status

SHOWN = 12  # names in a message
ADVICE = "check(problem), or `mpec-casadi check FILE`, looks the model over."


def explained(
    result: Result, suspects: Sequence[Member], is_refuted: Callable[[Problem], bool | None] | None
) -> Result:
    assert result.problem
    problem, model, remarks = result.problem, model_of(result.problem), []
    if result.status is Status.INFEASIBLE:
        members, words = [member for member in suspects if member.is_of(model)], "The violation is held up by"
        # A doubtful follower's proof also rests on cuts, which are no part of the model.
        if result.proven and is_refuted and not any(level.doubt for level in origin_of(problem).followers):
            from .conflict import smallest_conflict

            members, is_least = smallest_conflict(problem, result.p, members, is_refuted)
            words = "These conflict" + ", though some may not be needed" * (not is_least) + ":"
        result.conflict = names = tuple(member.name(model) for member in members)
        if names:
            remarks.append(
                f"{words} {', '.join(names[:SHOWN])}{f' and {len(names) - SHOWN} more' * (len(names) > SHOWN)}."
            )
    elif result.success and not model.has_objective:
        bounds = model.bounds(result.p)
        if (unknowns := bounds.unknowns) > (equations := model.equations(bounds)):
            remarks.append(
                f"With no objective, {unknowns} unknowns and only {equations} equations and pairs, this may be one "
                "point of many."
            )
    if result.status in (Status.STALLED, Status.INFEASIBLE, Status.EVALUATION_ERROR) and not result.proven:
        remarks.append(ADVICE)
    result.message = " ".join([result.message, *remarks])
    return result
