"""The start for a receding horizon: each stage takes the values and multipliers of the next.

The user says how the variables run in time, and the rows follow from where those stand. Move each variable of a row
one stage back, and drop those of the first stage, whose forerunners are parameters. The earlier row has just the
variables that are left. Rows with the same variables match in their order.
"""

from __future__ import annotations

import contextlib
import dataclasses
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from .._support.errors import MpecError
from .._support.inputs import Indices
from .._support.stored import Stored, public
from .model import Model
from .names import find
from .problem import Problem, check_problem, model_of, origin_of
from .result import PARTS, Result

MARK = 0.3125  # added to each place, so that an expression of the variables seldom gives a place back


@public
class Shift(Stored):
    """Moves a warm start on by one stage of a horizon. Give it to a solver's `solve`, or to `generate_c`, as `shift`.

    The last stage, and whatever is in no series, keeps its value.

    Args:
        series: The variables that run in time. Each is a name, a vector of symbols with an entry for each stage, a
            matrix with a column for each, or a list with each stage's symbols, name or place in x. By default,
            every vector in x is one.

    Attributes:
        sources: For "x", "g", "h" and "pairs", the place from which each entry takes its value.
    """

    def __init__(self, problem: Problem, series: Sequence[Any] | None = None) -> None:
        check_problem(problem)
        model = model_of(problem)
        if series is None:
            chains = _vectors(model)
        else:
            listed = series if isinstance(series, list | tuple) else [series]
            chains = [chain for one in listed for chain in _chains(problem, one)]
        if all(len(chain) < 2 for chain in chains):
            raise MpecError("No series has two stages, so nothing would shift. Give series, as in [states, inputs].")
        if (counts := np.bincount([place for chain in chains for place in chain])).max() > 1:
            raise MpecError(f"series has {model.name('x', int(counts.argmax()))} twice. Give each variable once.")
        later, rows = np.arange(model.sizes["x"]), _row_sources(model, chains)
        for chain in chains:
            later[chain[:-1]] = chain[1:]
        if series is None and 2 * sum(map(_moved, rows.values())) < sum(map(len, rows.values())):
            raise MpecError("The entries of x's vectors are not the stages of its rows. Give series, to say what are.")
        self.sources: dict[str, Indices] = {"x": later, **rows}

    def __repr__(self) -> str:
        counts = (f"{_moved(places)} of {places.size} in {part}" for part, places in self.sources.items())
        return f"<Shift: moves {', '.join(counts)}>"


def sources_for(model: Model, shift: object) -> dict[str, Indices]:
    if not isinstance(shift, Shift):
        raise MpecError(f"shift must be a Shift, not {type(shift).__name__}. Make one with Shift(problem).")
    for part, places in shift.sources.items():
        if places.size != model.sizes[part]:
            raise MpecError(f"shift is for another problem, with {places.size} entries in {part}. Make one for this.")
    return shift.sources


def shifted(result: Result, sources: dict[str, Indices]) -> Result:
    """Only for a solver's eyes: its status and objective are still those of the point that it came from."""
    moved: dict[str, Any] = {name: getattr(result, name)[sources[part]] for name, part in PARTS.items()}
    return dataclasses.replace(result, w=None, **moved)


def _moved(sources: Indices) -> int:
    return int(np.count_nonzero(sources != np.arange(sources.size)))


def _vectors(model: Model) -> list[list[int]]:
    """All of x answers to a name too, which counts only if it has no parts."""
    vectors = {tuple(places) for places in model.places_in_x.values() if places and len(places) > 1}
    return [list(places) for places in vectors if len(vectors) == 1 or len(places) < model.sizes["x"]]


def _chains(problem: Problem, series: Any) -> list[list[int]]:
    """The places in x of each scalar's stages."""
    if not isinstance(series, list | tuple | range | np.ndarray):
        places = _places(problem, series)
        return (places.T if places.shape[1] == 1 else places).tolist()
    stages = [_places(problem, stage).ravel("F") for stage in series]
    if len(set(map(len, stages))) > 1:
        raise MpecError("The stages of a series differ in size. Give states and inputs as series of their own.")
    return np.transpose(stages).tolist()


def _places(problem: Problem, variables: Any) -> Indices:
    """As a matrix."""
    model, everywhere = model_of(problem), np.arange(problem.x0.size)
    if isinstance(variables, str) or hasattr(variables, "ctype"):  # a component of Pyomo stands for its name
        return np.c_[find(model.places_in_x, getattr(variables, "name", variables), "variable")]
    if isinstance(variables, int | np.integer) and 0 <= variables < everywhere.size:
        return np.c_[variables]
    if not isinstance(variables, ca.SX | ca.MX):
        raise MpecError(f"A series holds names, symbols or places below {everywhere.size}, not {variables!r:.60}.")
    translate = origin_of(problem).translate
    with contextlib.suppress(RuntimeError):  # there are other symbols
        own: Any = translate(variables) if translate else variables
        reader = ca.Function("places", [problem.x], [own])
        if np.isin(places := reader(everywhere + MARK).full() - MARK, everywhere).all():
            return places.astype(int)
    raise MpecError(f"A series must hold variables of x themselves, and {variables!s:.60} does not.")


def _row_sources(model: Model, chains: list[list[int]]) -> dict[str, Indices]:
    earlier = {late: early for chain in chains for early, late in zip([-1, *chain], chain, strict=False)}
    variables: list[set[int]] = [set() for _ in range(model.rows.H.stop)]
    pattern = model.derivatives.jacobian_pattern
    for row, column in zip(pattern.rows.tolist(), pattern.columns.tolist(), strict=True):
        variables[row].add(column)
    g, h, G, H = (variables[part] for part in model.rows)
    sources = {}
    for part, sides in (("g", [g]), ("h", [h]), ("pairs", [G, H])):
        rows = list(zip(*sides, strict=True))
        waiting = defaultdict(list)
        for place, row_sides in reversed(list(enumerate(rows))):
            waiting[tuple(map(frozenset, row_sides))].append(place)
        sources[part] = later = np.arange(len(rows))
        for place, row_sides in enumerate(rows):
            before = tuple(frozenset(earlier.get(j, j) for j in side) - {-1} for side in row_sides)
            if waiting[before] and any(j in earlier for side in before for j in side):
                later[waiting[before].pop()] = place
    return sources
