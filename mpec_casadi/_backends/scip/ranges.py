"""Interval arithmetic over a SCIP program, to tell whether what SCIP proves of it holds for the model.

SCIP takes 1e20 for infinite, also as the value of a part of an expression. It takes a coefficient under 1e-9 for zero,
and keeps the argument of a logarithm, and the base of a negative power, 1e-9 away from zero. Points that this cuts off
are still the model's. So the intervals are carried forward from the bounds, and backward from the rows and from the
best known objective, and must show that no such point matters.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._numerics.intervals import ANY, Interval, both, image, magnitude, preimage, shifted, times
from ..._numerics.linear_program import Answer, LinearProgram
from ..._numerics.sparse import Pattern
from ..._support.inputs import Vector
from ..._support.interrupt import raise_if_interrupted

Atoms = tuple[int, ...]
Polynomial = dict[Atoms, float]  # from the atoms of each term to its factor
Rows = list[tuple[Polynomial, Interval]]

LARGEST, SMALLEST = 1e19, 2e-9  # SCIP's limits, with some room
STEEPEST = 1e8  # with a larger coefficient, what SCIP takes for one value of a variable changes a row by a tenth
NEGLIGIBLE = 1e-7  # what the dropped terms of a sum may be worth: SCIP's feasibility tolerance
REACH = 1e7  # where a variable has no bound at all, its terms must be in range this far, in its own units
PASSES, PROGRAMS = 4, 20  # over the rows, and then those that each begin with the linear programs of one argument


class Function(NamedTuple):
    """An atom that is a function of its argument, of a kind that `intervals` knows."""

    kind: str | float
    argument: Polynomial


class Ranges:
    def __init__(self) -> None:
        self._boxes: list[Interval] = []  # of each atom
        self._functions: dict[int, Function] = {}
        self._rows: Rows = []
        self._sums: dict[object, Interval] = {}  # what is known of whole sums, up to a factor and a constant
        self._cleared: set[int] = set()  # atoms whose argument has been shown to keep away from 0
        self.pairs: list[tuple[Polynomial, Polynomial, float, float]] = []  # G, H and its range
        self.written: list[Polynomial] = []  # all that SCIP was given
        self.dropped: list[Polynomial] = []  # the terms that were too small for it

    @property
    def steep(self) -> list[Atoms]:
        return [atoms for a in self.written for atoms, factor in a.items() if atoms and abs(factor) > STEEPEST]

    def add_atom(self, box: Interval = ANY, function: Function | None = None) -> int:
        if function:
            self._functions[len(self._boxes)] = function
            box = both(box, image(function.kind, self.of(function.argument)))
        self._boxes.append(box)
        return len(self._boxes) - 1

    def function(self, atom: int) -> Function | None:
        return self._functions.get(atom)

    def add_row(self, row: Polynomial, lower: float, upper: float) -> None:
        self._rows.append((row, (lower, upper)))
        if len(row) - (() in row) == 1:
            self._narrow(row, (lower, upper))

    def limit(self, a: Polynomial, lower: float, upper: float) -> None:
        """What is known of a sum as a whole, though its terms do not show it."""
        if len(a) - (() in a) > 1:
            key, factor, constant = _normalised(a)
            known = times(shifted((lower, upper), -constant), (1 / factor, 1 / factor))
            self._sums[key] = both(self._sums.get(key, ANY), known)

    def of(self, a: Polynomial) -> Interval:
        terms = [self._term(atoms, factor) for atoms, factor in a.items()]
        found = sum(term[0] for term in terms), sum(term[1] for term in terms)
        if self._sums and len(a) > 1:
            key, factor, constant = _normalised(a)
            found = both(found, shifted(times(self._sums.get(key, ANY), (factor, factor)), constant))
        return both(ANY, found)

    def doubt(self, objective: Polynomial, ceiling: float) -> tuple[str, list[int]] | None:
        """What leaves SCIP's range at points with no higher objective, and the atoms beneath it, if anything."""
        rows, tried = [*self._rows, (objective, (-math.inf, ceiling))], set[int]()
        for count in range(PASSES + PROGRAMS):
            if (fault := next(self._faults(), None)) is None:
                return None
            if count >= PASSES:
                if not (atoms := [k for k in self._beneath(fault[1]) if k in self._functions and k not in tried]):
                    break
                tried.add(atoms[0])
                self._examine(atoms[0], rows)
            self._propagate(rows)
        assert fault
        return fault[0], self._beneath(fault[1])

    def _propagate(self, rows: Rows) -> None:
        for row, sides in rows:
            self._narrow(row, sides)
        for G, H, lower, upper in self.pairs:
            low, high = self.of(H)
            self._narrow(G, (0.0 if high < upper else -math.inf, 0.0 if low > lower else math.inf))
            low, high = self.of(G)
            self._narrow(H, (upper if high < 0 else lower, lower if low > 0 else upper))
        for atom, (kind, argument) in reversed(self._functions.items()):
            self._narrow(argument, preimage(kind, self._boxes[atom], self.of(argument)))
        for atom, (kind, argument) in self._functions.items():
            self._boxes[atom] = both(self._boxes[atom], image(kind, self.of(argument)))

    def _examine(self, atom: int, rows: Rows) -> None:
        """Limit an argument by several rows together. If it may still be near 0, see whether any point is there."""
        argument, ends = self._functions[atom].argument, []
        for sign in (1, -1):
            answer, cost = self._relaxation(rows, argument, sign)
            room = 1e-6 * (np.abs(cost) @ (1 + np.abs(answer.x)))  # for the program's tolerances
            ends.append(float(cost @ answer.x - sign * room) if answer.optimal else -sign * math.inf)
        self._narrow(argument, (ends[0], ends[1]))
        if not self._nears_zero(atom):
            return
        sliver = copy.copy(self)
        sliver._boxes, sliver._sums = self._boxes.copy(), self._sums.copy()
        rows = [*rows, (argument, (-2 * SMALLEST, 2 * SMALLEST))]
        for _ in range(2):
            sliver._propagate(rows)
        signed = [(G, sliver.of(G)) for G, *_ in self.pairs]
        if sliver._relaxation([*rows, *signed, *self._shares(argument)], {}, 1)[0].empty:
            low, high = self.of(argument)
            self._narrow(argument, (2 * SMALLEST if low >= 0 else low, -2 * SMALLEST if high <= 0 else high))
            self._cleared.add(atom)

    def _shares(self, a: Polynomial) -> Rows:
        """a times its power e is its power e + 1, which ties terms such as x / (x + y) together."""
        powers = {f.kind: (k,) for k, f in self._functions.items() if f.argument == a and not isinstance(f.kind, str)}
        return [
            ({tuple(sorted(atoms + own)): factor for atoms, factor in a.items()} | {higher: -1.0}, (0.0, 0.0))
            for exponent, own in powers.items()
            for other, higher in (powers | {0.0: ()}).items()
            if math.isclose(other, exponent + 1, abs_tol=1e-14)
        ]

    def _relaxation(self, rows: Rows, a: Polynomial, sign: int) -> tuple[Answer, Vector]:
        """The least of sign·a in a linear program with a column for each term, and its costs."""
        columns = {atoms: k for k, atoms in enumerate({atoms: None for row, _ in [*rows, (a, ANY)] for atoms in row})}
        entries = [(i, columns[atoms], factor) for i, (row, _) in enumerate(rows) for atoms, factor in row.items()]
        places, values = np.array([entry[:2] for entry in entries], np.intp).reshape(-1, 2).T, [e[2] for e in entries]
        matrix = Pattern(places[0], places[1], (len(rows), len(columns))).matrix(np.array(values))
        low, high = np.array([self._term(atoms, 1.0) for atoms in columns]).T
        box, sides = (np.minimum(low, REACH), np.maximum(high, -REACH)), np.array([row[1] for row in rows]).T
        cost = np.array([a.get(atoms, 0.0) for atoms in columns])
        return LinearProgram(matrix, sign * cost, box).solve((sides[0], sides[1]), math.inf), cost

    def _nears_zero(self, atom: int) -> bool:
        kind, argument = self._functions[atom]
        if atom in self._cleared or not (kind == "log" or (not isinstance(kind, str) and kind < 0)):
            return False
        low, high = self.of(argument)
        return low < SMALLEST and high > -SMALLEST

    def _faults(self) -> Iterator[tuple[str, Atoms]]:
        for terms in self.dropped:
            worths = {atoms: magnitude(self._term(atoms, factor)) for atoms, factor in terms.items()}
            if sum(worths.values()) > NEGLIGIBLE:
                yield "a coefficient is too small for SCIP", max(worths, key=worths.__getitem__)
        for atoms in self.steep:
            yield "a coefficient is too large for SCIP's tolerances", atoms
        uses = {atoms for a in self.written for atoms in a}
        sizes: list[float] = []
        for atom, box in enumerate(self._boxes):
            size, (kind, argument) = magnitude(box), self._functions.get(atom, ("", {}))
            if size == math.inf:
                inner = sum(abs(factor) * math.prod(sizes[k] for k in atoms) for atoms, factor in argument.items())
                size = magnitude(image(kind, (-inner, inner))) if kind == "exp" or not isinstance(kind, str) else inner
            sizes.append(size if argument or size < math.inf else REACH)
        for atom in sorted({atom for atoms in uses for atom in atoms} & self._functions.keys()):
            is_log = self._functions[atom].kind == "log"
            if self._nears_zero(atom) and not (is_log and self._is_entropy(atom, uses)):
                what = "the argument of a logarithm" if is_log else "a divisor"
                yield f"{what} can be nearer to 0 than SCIP allows", (atom,)
        for a in self.written:
            for atoms, factor in a.items():
                is_plain = len(atoms) < 2 and not (atoms and atoms[0] in self._functions)
                if not (is_plain or max(1.0, abs(factor)) * math.prod(sizes[k] for k in atoms) < LARGEST):
                    yield "a term can be larger than SCIP's numbers", atoms

    def _is_entropy(self, atom: int, uses: set[Atoms]) -> bool:
        """Whether log x only occurs as x log x, which is as good as 0 wherever SCIP does not go."""
        base, *others = self._functions[atom].argument
        product, high = tuple(sorted((atom, *base))), self.of(self._functions[atom].argument)[1]
        return not others and high > 1e3 * SMALLEST and all(atoms == product for atoms in uses if atom in atoms)

    def _beneath(self, atoms: Atoms) -> list[int]:
        found, pending = set[int](), list(atoms)
        while pending:
            if (atom := pending.pop()) not in found:
                found.add(atom)
                pending += [k for term in self._functions.get(atom, ("", {}))[1] for k in term]
        return sorted(found)

    def _term(self, atoms: Atoms, factor: float) -> Interval:
        found = factor, factor
        for atom in set(atoms):
            count = atoms.count(atom)
            found = times(found, self._boxes[atom] if count == 1 else image(count, self._boxes[atom]))
        return found

    def _narrow(self, a: Polynomial, sides: Interval) -> None:
        """Each term gets what the others leave of the sides."""
        raise_if_interrupted()
        if sides == ANY:
            return
        self.limit(a, *sides)
        terms = [self._term(atoms, factor) for atoms, factor in a.items()]
        lows, highs = (_sums_of_others([term[end] for term in terms], sign) for end, sign in ((0, -1), (1, 1)))
        for (atoms, factor), low, high in zip(a.items(), lows, highs, strict=True):
            left = both(ANY, (sides[0] - high, sides[1] - low))
            for atom in set(atoms) if left != ANY else ():
                rest = self._term(tuple(k for k in atoms if k != atom), factor)
                own = times(left, image(-1.0, rest))
                self._boxes[atom] = both(self._boxes[atom], preimage(atoms.count(atom), own, self._boxes[atom]))


def _sums_of_others(ends: list[float], sign: int) -> list[float]:
    """For each end, the sum of the others, rounded outward."""
    finite = [end for end in ends if math.isfinite(end)]
    total, infinite = sum(finite) + sign * 1e-14 * sum(map(abs, finite)), len(ends) - len(finite)
    return [
        sign * math.inf if infinite > (not math.isfinite(end)) else total - end if math.isfinite(end) else total
        for end in ends
    ]


def _normalised(a: Polynomial) -> tuple[object, float, float]:
    """A key for the sum that `a` is a multiple of, that factor, and the constant beside it."""
    terms = sorted(item for item in a.items() if item[0])
    first = terms[0][1] or 1.0
    return tuple((atoms, float(f"{factor / first:.13g}")) for atoms, factor in terms), first, a.get((), 0.0)
