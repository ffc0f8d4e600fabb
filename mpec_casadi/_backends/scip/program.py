"""A model as a SCIP program, in its natural units.

A pair is an SOS1 constraint on two variables, so it needs no big-M. With G = G⁺ − G⁻ for a ranged one:

    SOS1(G⁺, H − lbH),        SOS1(G⁻, ubH − H).

SCIP can take a branch whose relaxation is unbounded for a finished one. So where the bounds of x do not keep f from
falling, it minimises max(f, floor), and a bound counts only above that floor.
"""

from __future__ import annotations

import contextlib
import ctypes
import math
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import wait
from typing import NamedTuple

import numpy as np
import pyscipopt as scip

from ..._model.model import Bounds, Model
from ..._rewrites.units import Units
from ..._support.background import Threads
from ..._support.inputs import Vector
from .expressions import LARGEST_FACTOR, Inexpressible, Translator, combined
from .ranges import LARGEST, SMALLEST, Polynomial

# SCIP's LP solver prints a complaint if it is asked for more than a thousandth of this, as it is in trouble.
FEASIBLE = 1e-7
SHARPENING = 16.0  # rows are this much larger than their natural size, so that FEASIBLE is worth less than a gap
LEAST_COST = 1e-7  # SCIP's tolerance on reduced costs, under which it would not follow a slope
BOOST = 2.0**12  # the most that a row is enlarged, to keep a small coefficient
SETTINGS = {
    "numerics/feastol": FEASIBLE,
    "constraints/nonlinear/tightenlpfeastol": False,
    "misc/catchctrlc": False,
    "expr/pow/expandmaxexponent": 1,  # a square is plainly convex, and its terms are not
    "heuristics/multistart/freq": -1,  # we bring our own
    "heuristics/mpec/freq": -1,
    "constraints/SOS1/maxtightenbds": 0,  # with it, SCIP has cut off the optimum of a small, well scaled program
}

# Each thread that has ever searched keeps one of CppAD's 64 slots, and one more would crash the process.
_threads = Threads(16)


class Frame(NamedTuple):
    """SCIP's variables are (x − centre) / units.x."""

    centre: Vector
    units: Units


class Program:
    """Values of the objective are in the minimising sign, and the user's units. `size` is that of a typical one.

    `floor` is negative, and becomes -inf if it is not needed.
    """

    def __init__(self, model: Model, p: Vector, bounds: Bounds, frame: Frame, size: float, floor: float) -> None:
        if not model.derivatives.is_scalar:
            called = [function.name() for function in model.function.find_functions()]
            raise Inexpressible(f"the call of {called[0]!r}" if called else "an MX operation with no scalar form")
        self._model, self.floor, self._centre = model, floor, frame.centre
        self.status, self.bound, self.nodes = "unknown", -math.inf, 0
        try:
            with _without_error_lines():
                self._build(model, p, bounds, frame.units, size)
        except Exception as error:
            if type(error) not in (Exception, OverflowError):  # PySCIPOpt has no class of its own
                raise
            raise Inexpressible("numbers of this size") from None

    def _build(self, model: Model, p: Vector, bounds: Bounds, units: Units, size: float) -> None:
        self._scip = program = scip.Model()
        program.hideOutput()
        program.setParams(SETTINGS)
        self._translator = translator = Translator(program)
        self._x_scale, self._unit = _power_of_two(units.x), float(_power_of_two(size / SHARPENING))
        self._x_scale[model.integers] = 1.0
        kinds = np.where(np.isin(np.arange(units.x.size), model.integers), "I", "C").tolist()
        boxes = [((limit - self._centre) / self._x_scale).tolist() for limit in bounds[:2]]
        self._x = [program.addVar("", kind, *_sides(*box)) for kind, *box in zip(kinds, *boxes, strict=True)]
        atoms = [translator.atom(v, box=(low, high)) for v, low, high in zip(self._x, *boxes, strict=True)]
        ends = zip(atoms, self._x_scale.tolist(), self._centre.tolist(), strict=True)
        x = [combined((atom, scale), ({(): 1.0}, centre)) for atom, scale, centre in ends]
        f, *c = translator.translate(model.derivatives.values, [x, [{(): value} for value in p.tolist()]])
        scales = SHARPENING / _power_of_two(units.functions[1:])
        scales *= [_boost(row, scale) for row, scale in zip(c, scales.tolist(), strict=True)]
        c = [combined((row, scale)) for row, scale in zip(c, scales.tolist(), strict=True)]
        lower, upper = ((scales * bound).tolist() for bound in bounds.rows(model.sizes["h"]))
        rows = model.rows
        for i in range(rows.G.start):
            self._add_row(c[i], lower[i], upper[i])
        for G, H, *limits in zip(c[rows.G], c[rows.H], lower[rows.H], upper[rows.H], strict=True):
            self._add_pair(G, H, *limits)
        self._objective = combined((f, 1 / self._unit))
        self._set_objective(self._objective)
        # With x = a + 0.001 z substituted, rounding in a bound of x is enough to fix the integer z at the wrong value.
        program.setParam("presolving/donotaggr", bool(model.integers.size))

    @property
    def has_odd_factors(self) -> bool:
        return bool(self._translator.ranges.dropped or self._translator.ranges.steep)

    def doubt(self, value: float) -> str:
        """Why SCIP may have left out points whose objective is at most this value. Mostly there is no reason."""
        if (fault := self._translator.ranges.doubt(self._objective, value / self._unit)) is None:
            return ""
        names = [self._model.name("x", atom) for atom in fault[1] if atom < len(self._x)][:5]
        return f"{fault[0]}, in a term of {', '.join(names)}" if names else fault[0]

    @property
    def unbounded_variables(self) -> list[int]:
        """Those in nonlinear terms that lack a bound."""
        curved = sorted(atom for atom in self._translator.curved if atom < len(self._x))
        return [j for j in curved if self._scip.isInfinity(self._x[j].getUbOriginal() - self._x[j].getLbOriginal())]

    def offer(self, x: Vector) -> None:
        """A feasible point, to prune with and to improve on."""
        program = self._scip
        with contextlib.suppress(Exception), _without_error_lines():  # then SCIP does without it
            solution = program.createOrigSol()
            for variable, value in zip(self._x, ((x - self._centre) / self._x_scale).tolist(), strict=True):
                program.setSolVal(solution, variable, value)
            for variable, expression, function in self._translator.defined:
                program.setSolVal(solution, variable, function(program.getSolVal(solution, expression)))
            if program.getStageName() == "PROBLEM":
                program.addSol(solution)
            else:
                program.trySol(solution, printreason=False)

    def solve(self, nodes: float, stall: int, deadline: float, gap: float, check: Callable[[], None]) -> None:
        """Go on with the search for up to so many nodes. `check` is called meanwhile, and may raise."""
        program = self._scip
        left = max(deadline - time.perf_counter(), 1e-3)
        program.setParams(
            {
                "limits/time": min(program.getSolvingTime() + left, 1e19),
                "limits/totalnodes": self.nodes + int(nodes) if nodes < math.inf else -1,
                "limits/stallnodes": stall,
                "limits/absgap": gap / self._unit,
            }
        )

        def search() -> None:
            with _without_error_lines():
                program.optimizeNogil()

        running = _threads.start(search)
        try:
            while not wait([running], 0.02).done:
                check()
        finally:
            for _ in range(15):
                if running.cancel() or running.done():
                    break
                with contextlib.suppress(Exception):  # between two of its stages, SCIP refuses
                    program.interruptSolve()
                wait([running], 0.02)
            has_ended = running.done() and not running.cancelled()
            self.status = "abandoned" if not has_ended else "error" if running.exception() else program.getStatus()
            if self.status not in ("abandoned", "error"):
                self.nodes, bound = program.getNTotalNodes(), program.getDualbound()
                self.bound = math.copysign(math.inf, bound) if program.isInfinity(abs(bound)) else bound * self._unit
                if self.bound <= 0.999 * self.floor:
                    self.bound = -math.inf

    def points(self, count: int) -> list[tuple[float, Vector]]:
        """The best that were found, each after its objective."""
        solutions = [] if self.status in ("abandoned", "error") else self._scip.getSols()[:count]
        return [
            (self._scip.getSolObjVal(one) * self._unit, self._centre + self._x_scale * [one[v] for v in self._x])
            for one in solutions
        ]

    def _add_row(self, row: Polynomial, lower: float, upper: float) -> None:
        if lower > -math.inf or upper < math.inf:
            constant, terms = row.get((), 0.0), {atoms: factor for atoms, factor in row.items() if atoms}
            sides = _sides(lower - constant, upper - constant)
            self._translator.ranges.add_row(row, lower, upper)
            if sides != (None, None):
                self._scip.addCons(scip.scip.ExprCons(self._translator.expression(terms), *sides))

    def _add_pair(self, G: Polynomial, H: Polynomial, lower: float, upper: float) -> None:
        translator = self._translator
        translator.ranges.pairs.append((G, H, lower, upper))
        sides = [(sign, limit) for sign, limit in ((1.0, lower), (-1.0, upper)) if math.isfinite(limit)]
        if lower == upper or not sides:
            return self._add_row(H, lower, upper) if sides else self._add_row(G, 0.0, 0.0)
        if len(sides) == 1:
            parts = [translator.nonnegative(combined((G, sides[0][0])))]
        else:
            parts, whole = [self._scip.addVar(), self._scip.addVar()], translator.expression(G)
            self._scip.addCons(whole - parts[0] + parts[1] == 0)
            translator.defined += [(parts[0], whole, lambda G: max(G, 0.0)), (parts[1], whole, lambda G: max(-G, 0.0))]
        for part, (sign, limit) in zip(parts, sides, strict=True):
            if (distance := translator.nonnegative(combined((H, sign), ({(): limit}, -sign)))) is part:
                self._scip.addCons(part <= 0)
            else:
                self._scip.addConsSOS1([part, distance])
        return None

    def _set_objective(self, f: Polynomial) -> None:
        objective = self._translator.expression(f, SMALLEST if self._translator.curved else LEAST_COST)
        if self._translator.ranges.of(f)[0] > -LARGEST_FACTOR:
            self.floor = -math.inf
        floor = self.floor / self._unit
        if floor > -math.inf or not isinstance(objective, scip.Expr) or objective.degree() > 1:
            ceiling = self._scip.addVar(lb=_sides(floor, math.inf)[0])
            self._scip.addCons(objective - ceiling <= 0)
            self._translator.defined.append((ceiling, objective, lambda value: max(value, floor)))
            objective = ceiling
        self._scip.setObjective(objective)


_silence, _silenced = threading.Lock(), list[None]()


@contextlib.contextmanager
def _without_error_lines() -> Iterator[None]:
    """SCIP prints its failures past `hideOutput`, and PySCIPOpt has no switch for that. The result reports them."""
    library = ctypes.CDLL(scip.scip.__file__)
    with _silence:
        _silenced.append(None)
        if has_switch := hasattr(library, "SCIPmessageSetErrorPrinting"):
            library.SCIPmessageSetErrorPrinting(None, None)
    try:
        yield
    finally:
        with _silence:
            _silenced.pop()
            if has_switch and not _silenced:  # the switch is one for all threads
                library.SCIPmessageSetErrorPrintingDefault()


def _boost(row: Polynomial, scale: float) -> float:
    least = scale * min((abs(factor) for atoms, factor in row.items() if atoms and factor), default=1.0)
    return BOOST if SMALLEST / BOOST <= least < SMALLEST else 1.0


def _power_of_two(sizes: Vector | float) -> Vector:
    return np.exp2(np.rint(np.log2(sizes)))


def _sides(lower: float, upper: float) -> tuple[float | None, float | None]:
    """A limit that is beyond SCIP's numbers is left out, unless it leaves no room within them."""
    if lower > LARGEST or upper < -LARGEST:
        raise Inexpressible(f"a limit of {max(lower, -upper):.0e} beside the other terms")
    return lower if lower > -LARGEST else None, upper if upper < LARGEST else None
