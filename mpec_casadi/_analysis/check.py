"""Look a model over without solving it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._model.model import Bounds, Model
from .._model.problem import Problem, check_problem, model_of
from .._numerics.box import probe_step
from .._numerics.sparse import scatter
from .._solver.engine import starting_point
from .._support.display import html_table
from .._support.inputs import Mask, Vector
from .._support.interrupt import interruptible
from .._support.stored import Stored, public
from .matching import loose_parts

EXTREME = 1e6  # a slope or a start this far from 1, by ratio
SHOWN = 8  # names in a line
_WORDS = {
    "unused": "Variables in no row",
    "underdetermined": "Variables that the equations and pairs leave open",
    "overdetermined": "Equations and pairs that have too few variables between them",
    "repeated": "Rows that repeat another, up to a factor and a constant",
    "undefined": "Undefined at the start",
    "extreme": "Extreme in scale at the start",
}


@public
@dataclass(frozen=True, repr=False)
class Report(Stored):
    """What `check` found. Each field but `sizes` is a tuple of names or short phrases, and empty if all is well.

    Attributes:
        sizes: The counts of "variables", "fixed", "integers", "parameters", "equations", "inequalities" and "pairs",
            and the degrees of "freedom": the variables that are not fixed, less the equations and pairs.
        unused: Variables in no row and no pair. Those in the objective are marked so.
        underdetermined: Variables that some maximum matching with the equations and pairs leaves out. They are a fault
            only in a model with no objective.
        overdetermined: Likewise, equations and pairs.
        repeated, undefined, extreme: Rows that repeat another; values and slopes that are not finite at the start; and
            rows and variables whose largest slope, or whose start, is beyond 1e6, or whose slopes are all under 1e-6.
    """

    sizes: dict[str, int]
    has_objective: bool
    unused: tuple[str, ...]
    underdetermined: tuple[str, ...]
    overdetermined: tuple[str, ...]
    repeated: tuple[str, ...]
    undefined: tuple[str, ...]
    extreme: tuple[str, ...]

    @property
    def ok(self) -> bool:
        """Whether there is nothing to report but the freedom that an objective needs."""
        return not self._findings()

    def __repr__(self) -> str:
        return "\n".join([self._heading(), *(f"  {words}: {names}" for words, names in self._findings())])

    def _repr_html_(self) -> str:
        return html_table(self._heading(), (), self._findings())

    def _heading(self) -> str:
        counts = ", ".join(f"{name} {count}" for name, count in self.sizes.items())
        return f"Sizes: {counts}.{' Nothing is amiss.' * self.ok}"

    def _findings(self) -> list[tuple[str, str]]:
        found = {words: getattr(self, name) for name, words in _WORDS.items()}
        if self.has_objective:
            del found[_WORDS["underdetermined"]]
            found[_WORDS["unused"]] = [name for name in self.unused if not name.endswith("objective)")]
        return [
            (f"{words} ({len(names)})", ", ".join(names[:SHOWN]) + ", ..." * (len(names) > SHOWN))
            for words, names in found.items()
            if names
        ]


@interruptible
def check(problem: Problem, *, p: object = None, x0: object = None) -> Report:
    """Report a problem's sizes, and what in its structure or at its start may keep it from being solved."""
    check_problem(problem)
    model = model_of(problem)
    values, start = model.parameters(p), starting_point(model, x0, None)[0]
    with np.errstate(all="ignore"):
        return _Look(model, model.bounds(values), values, start).report()


class _Look:
    def __init__(self, model: Model, bounds: Bounds, p: Vector, start: Vector) -> None:
        self.model, self.bounds, self.x = model, bounds, np.clip(start, bounds.lbx, bounds.ubx)
        self.pattern, first = model.derivatives.jacobian_pattern, model.derivatives.first_buffer(self.x, p)
        self.values, self.gradient, self.slopes = (output.copy() for output in first())
        self.free, self.samples = bounds.lbx < bounds.ubx, []
        for length in (0.013, 0.37):  # what holds at two such points holds everywhere
            step = probe_step(self.x, bounds.lbx, bounds.ubx, length * np.maximum(np.abs(self.x), 1.0))
            first.inputs[0][:] = self.x + step * np.sqrt(0.1 + np.arange(1, step.size + 1) ** 2 * length % 0.9)
            self.samples.append([output.copy() for output in first()[1:]])
        # An entry counts unless its variable is fixed, or its slope is always 0.
        self.live = self.free[self.pattern.columns] & np.any([slopes != 0 for _, slopes in self.samples], axis=0)

    def report(self) -> Report:
        model, bounds, (rows, columns, (m, n)) = self.model, self.bounds, self.pattern
        equal, pairs = bounds.lbg == bounds.ubg, model.sizes["pairs"]
        owner = np.arange(m) - pairs * (np.arange(m) >= model.rows.H.start)  # a pair is one equation, at its G
        counts = np.concatenate([equal, np.ones(model.sizes["h"] + pairs, bool), np.zeros(pairs, bool)])
        kept = self.live & counts[owner[rows]]
        over, under = loose_parts(owner[rows[kept]], columns[kept], (m, n))
        unused = self.free & (np.bincount(columns[self.live], minlength=n) == 0)
        costs = np.any([gradient != 0 for gradient, _ in self.samples], axis=0)
        equations = int(equal.sum()) + model.sizes["h"]
        sizes = {"variables": n, "fixed": int((~self.free).sum()), "integers": model.integers.size}
        sizes |= {"parameters": model.sizes["p"], "equations": equations, "inequalities": int((~equal).sum())}
        return Report(
            sizes | {"pairs": pairs, "freedom": int(self.free.sum()) - equations - pairs},
            model.has_objective,
            tuple(model.name("x", j) + " (only in the objective)" * bool(costs[j]) for j in _places(unused)),
            tuple(model.name("x", j) for j in _places(under & self.free)),
            tuple(model.row_name(i).removeprefix("G of " * (i >= model.rows.G.start)) for i in _places(over & counts)),
            *(tuple(found) for found in (self._repeated(), self._undefined(), self._extreme())),
        )

    def _repeated(self) -> list[str]:
        """Rows with equal slopes, up to one factor, get equal keys. The two ends of a range are no repeat."""
        model, (rows, columns, (m, n)), rng = self.model, self.pattern, np.random.default_rng(0)
        first, second, third = (
            scatter(rows, slopes * self.live * rng.uniform(1, 2, n)[columns], m)
            for _, slopes in (*self.samples, self.samples[0])
        )
        keys, (lower, upper) = np.array([second / first, third / first]), model.row_bounds(self.bounds)
        known = np.flatnonzero(np.isfinite(keys).all(axis=0)[: model.rows.G.start])
        order = known[keys[0, known].argsort(kind="stable")]
        same = np.isclose(keys[:, order[1:]], keys[:, order[:-1]], 1e-11, 0).all(axis=0)
        found = []
        for a, b in np.sort([order[:-1][same], order[1:][same]], axis=0).T.tolist():
            turn = 1 if first[a] * first[b] > 0 else -1
            if (np.isfinite([lower[a], upper[a]]) & np.isfinite([lower[b], upper[b]][::turn])).any():
                found.append((b, f"{model.row_name(b)} repeats {model.row_name(a)}"))
        return [words for _, words in sorted(found)]

    def _undefined(self) -> list[str]:
        (rows, columns, _), name, broken = self.pattern, self.model.name, ~np.isfinite(self.values)
        found = [self._function(i) for i in _places(broken)]
        slopes = [(0, j) for j in _places(~np.isfinite(self.gradient) & self.free & ~broken[0])]
        entries = _places(~np.isfinite(self.slopes) & self.free[columns] & ~broken[1 + rows])
        slopes += sorted((1 + int(rows[k]), int(columns[k])) for k in entries)
        return found + [f"the slope of {self._function(i)} in {name('x', j)}" for i, j in slopes]

    def _extreme(self) -> list[str]:
        (rows, columns, (m, n)), name = self.pattern, self.model.name
        here, near = (np.abs(np.append(*slopes)) for slopes in ((self.gradient, self.slopes), self.samples[0]))
        slopes = np.nan_to_num(np.where((here > 0) & (here < np.inf), here, near), posinf=0.0)
        slopes *= np.append(self.free, self.live)
        found: list[tuple[Any, str]] = []
        for places, count, named in (
            (np.append(np.zeros(n, np.intp), 1 + rows), 1 + m, self._function),
            (np.append(np.arange(n), columns), n, lambda j: name("x", j)),
        ):
            np.maximum.at(largest := np.zeros(count), places, slopes)
            for k in _places((largest > EXTREME) | ((largest > 0) & (largest < 1 / EXTREME))):
                found.append((abs(np.log(largest[k])), f"{named(k)} (largest slope {largest[k]:.0e})"))
        for j in _places(self.free & (np.abs(self.x) > EXTREME)):
            found.append((np.log(abs(self.x[j])), f"{name('x', j)} (starts at {self.x[j]:.0e})"))
        return [words for _, words in sorted(found, key=lambda one: -one[0])]

    def _function(self, index: int) -> str:
        return self.model.row_name(index - 1) if index else "the objective"


def _places(mask: Mask) -> list[int]:
    return np.flatnonzero(mask).tolist()
