"""Read an AMPL .nl file into a Problem. CasADi's own reader rejects complementarity rows.

A row "5 k i" says that its body complements variable i, counted from 1. Bits 1 and 2 of k say whether that
variable's lower and upper bound belong to the pair.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import casadi as ca
import numpy as np

from ..._model.problem import Problem
from ..._support.errors import MpecError
from ..._support.files import decode, read_bytes
from ..ordered_sets import pairs_of, sets_in
from ..tape import Tape, Value, recording
from .expressions import read_expression, variable
from .stream import Header, Stream, open_stream


@dataclass(frozen=True)
class NlModel:
    """A Problem, with the file's row behind each of its constraints and pairs, and the variable of each pair.

    The pairs of ordered sets come after those.
    """

    problem: Problem
    g_rows: list[int]
    pair_rows: list[int]
    pair_columns: list[int]
    header: Header


def read_nl(path: Path, objective: int | None = None) -> NlModel:
    """`objective` chooses one, counted from 1, or with 0 none. Without it, the file may have only one."""
    header, stream = open_stream(path, read_bytes(path))
    with recording():
        segments = _Segments(header, stream)
        segments.read()
        try:
            columns = _names(path, ".col", header.variables, header.defined)
            rows = _names(path, ".row", header.constraints, header.objectives)
            return _assemble(segments, columns and columns[: header.variables], rows, objective)
        except MpecError as error:
            raise MpecError(f"{path}: {error}") from None


class _Segments:
    def __init__(self, header: Header, stream: Stream) -> None:
        self.header, self.stream, self.tape = header, stream, Tape()
        self.symbols = [self.tape.symbol() for _ in range(header.variables)]
        self.variables: list[Value | None] = [*self.symbols, *[None] * header.defined]
        self.functions: dict[int, str] = {}
        # The nonlinear and the linear parts of the constraints (C, J) and the objectives (O, G), by row
        self.parts: dict[str, dict[int, list[Value]]] = {key: {} for key in "CJOG"}
        self.limits: dict[str, list[tuple[float, float]]] = {}
        self.pairs: dict[int, tuple[int, int]] = {}
        self.start, self.maximise = np.zeros(header.variables), dict[int, bool]()
        self.suffixes: dict[str, dict[int, float]] = {"sosno": {}, "ref": {}}
        self._entries = {"J": 0, "G": 0}
        self._column_counts, self._column_ends = [0] * header.variables, list[int]()

    def read(self) -> None:
        readers: dict[str, Callable[[str], None]] = {
            **dict.fromkeys("CO", self._nonlinear),
            **dict.fromkeys("JG", self._linear),
            **dict.fromkeys("rb", self._bounds),
            **dict.fromkeys("xd", self._start),
            "V": self._defined,
            "k": self._columns,
            "S": self._suffix,
            "F": self._function,
        }
        while key := self.stream.key(optional=True):
            if key == "L":
                raise self.stream.fail("logical constraints are not supported", "Model them with pairs.")
            if key not in readers:
                raise self.stream.fail(f"expected the start of a segment, but found {key!r}")
            readers[key](key)
        self._check_complete()

    def _row(self, key: str) -> int:
        constraint = key in "CJ"
        count = self.header.constraints if constraint else self.header.objectives
        row = self.stream.index("constraint" if constraint else "objective", count)
        if row in self.parts[key]:
            raise self.stream.fail(f"the segment {key}{row} appears twice")
        return row

    def _expression(self) -> Value:
        return read_expression(self.stream, self.tape, self.variables, self.functions)

    def _nonlinear(self, key: str) -> None:
        row = self._row(key)
        if key == "O":
            self.maximise[row] = bool(self.stream.index("the sense", 2))
        self.parts[key][row] = [self._expression()]

    def _linear(self, key: str) -> None:
        stream, n = self.stream, self.header.variables
        terms = self.parts[key][self._row(key)] = []
        for _ in range(stream.index("the number of terms", n + 1)):
            stream.record()
            column, coefficient = stream.index("variable", n), self._finite()
            self._entries[key] += 1
            self._column_counts[column] += key == "J"
            if coefficient:
                terms.append(self.tape.apply("mul", [coefficient, self.symbols[column]]))

    def _finite(self) -> float:
        if not math.isfinite(number := self.stream.real()):
            raise self.stream.fail(f"expected a finite number, but found {number}")
        return number

    def _defined(self, _: str) -> None:
        stream = self.stream
        index = stream.index("defined variable", self.header.defined, self.header.variables)
        if self.variables[index] is not None:
            raise stream.fail(f"the segment V{index} appears twice")
        count, _use = stream.index("the number of terms", len(self.variables) + 1), stream.integer()
        terms = []
        for _term in range(count):
            stream.record()
            terms.append(self.tape.apply("mul", [variable(stream, self.variables), self._finite()]))
        self.variables[index] = self.tape.total([*terms, self._expression()])

    def _bounds(self, key: str) -> None:
        stream, n = self.stream, self.header.variables
        if key in self.limits:
            raise stream.fail(f"the segment {key} appears twice")
        limits = self.limits[key] = []
        for row in range(n if key == "b" else self.header.constraints):
            kind = stream.key()
            if kind not in ("01234" if key == "b" else "012345"):
                raise stream.fail(f"expected a kind of bound, but found {kind!r}")
            if kind == "5":
                self.pairs[row] = stream.index("the kind of pair", 4), stream.index("variable", n, 1) - 1
            lower = stream.real() if kind in "024" else -math.inf
            upper = stream.real() if kind in "01" else lower if kind == "4" else math.inf
            if lower > upper or lower == math.inf or upper == -math.inf:
                raise stream.fail(f"no value lies between the bounds {lower:g} and {upper:g}", "Correct the model.")
            limits.append((lower, upper))

    def _start(self, key: str) -> None:
        """The start of x, or that of the multipliers, which no method here takes."""
        count = self.header.variables if key == "x" else self.header.constraints
        for _ in range(self.stream.index("the number of values", count + 1)):
            self.stream.record()
            index, number = self.stream.index("entry", count), self._finite()
            if key == "x":
                self.start[index] = number

    def _columns(self, _: str) -> None:
        self._column_ends = []
        for _column in range(self.stream.index("the number of columns", 1, max(0, self.header.variables - 1))):
            self.stream.record()
            self._column_ends.append(self.stream.integer())

    def _suffix(self, _: str) -> None:
        stream, header = self.stream, self.header
        kind = stream.index("the kind of suffix", 128)
        size = (header.variables, header.constraints + header.logical, header.objectives, 1)[kind & 3]
        count, name = stream.index("the number of values", size + 1), stream.name()
        # AMPL's suffix sos only repeats what the binaries of its piecewise-linear terms say.
        values = self.suffixes.get(name, {}) if not kind & 3 else {}
        for _value in range(count):
            stream.record()
            index = stream.index("entry", size)
            values[index] = stream.real() if kind & 4 else stream.integer()
            if name in self.suffixes and not math.isfinite(values[index]):
                raise stream.fail(f"the suffix {name} has the value {values[index]}")

    def _function(self, _: str) -> None:
        index, _kind, _arguments = (self.stream.integer() for _field in range(3))
        self.functions[index] = self.stream.name()

    def _check_complete(self) -> None:
        header = self.header
        for what, found, expected in (
            ("constraints (C)", len(self.parts["C"]), header.constraints),
            ("objectives (O)", len(self.parts["O"]), header.objectives),
            ("bounds of constraints (r)", len(self.limits.get("r", ())), header.constraints),
            ("bounds of variables (b)", len(self.limits.get("b", ())), header.variables),
            ("linear terms of constraints (J)", self._entries["J"], header.jacobian_entries),
            ("linear terms of objectives (G)", self._entries["G"], header.gradient_entries),
            ("logical constraints (L)", 0, header.logical),
        ):
            if found != expected:
                raise self.stream.fail(f"the file ends with {found} {what}, but its header says {expected}")
        if self._column_ends and self._column_ends != np.cumsum(self._column_counts[:-1]).tolist():
            raise self.stream.fail("the linear terms (J) do not fit the counts for each variable (k)")


def _assemble(segments: _Segments, columns: list[str] | None, rows: list[str] | None, objective: int | None) -> NlModel:
    header, tape, parts = segments.header, segments.tape, segments.parts
    n, m = header.variables, header.constraints
    columns = columns or [f"x[{i}]" for i in range(n)]
    rows = [*(rows or []), *(f"C{i}" for i in range(len(rows or []), m))]
    bounds = segments.limits.get("b", [])
    chosen = 0 if objective is None else objective - 1
    if chosen >= max(header.objectives, 1):
        raise MpecError(f"there is no objective number {objective}, as the file has {header.objectives}.")
    if header.objectives > 1 and objective is None:
        listed = ", ".join(rows[m : m + 5] or [f"O{i}" for i in range(min(header.objectives, 5))])
        raise MpecError(f"there are {header.objectives} objectives: {listed}. Drop all but one.")
    integer = np.zeros(max(n, 1), bool)
    integer[[i for group in header.integers for i in group if bounds[i][0] != bounds[i][1]]] = True

    bodies = [tape.total(parts["C"][row] + parts["J"].get(row, [])) for row in range(m)]
    g_rows, pair_rows = [row for row in range(m) if row not in segments.pairs], list(segments.pairs)
    sides = list(segments.pairs.values())
    values: dict[str, list[Value]] = {
        "f": [tape.total(parts["O"].get(chosen, []) + parts["G"].get(chosen, []))],
        "g": [bodies[row] for row in g_rows],
        "lbg": [segments.limits["r"][row][0] for row in g_rows],
        "ubg": [segments.limits["r"][row][1] for row in g_rows],
        "G": [bodies[row] for row in pair_rows],
        "H": [segments.symbols[i] for _, i in sides],
        "lbH": [bounds[i][0] if kind & 1 else -math.inf for kind, i in sides],
        "ubH": [bounds[i][1] if kind & 2 else math.inf for kind, i in sides],
        # AMPL's presolve can remove every variable. A Problem needs one.
        "lbx": [lower for lower, _ in bounds] or [0.0],
        "ubx": [upper for _, upper in bounds] or [0.0],
    }
    labels = [rows[i] for i in pair_rows]
    for name, kind, members in sets_in(segments.suffixes["sosno"], segments.suffixes["ref"]):
        for number, pair in enumerate(
            pairs_of(tape, [(segments.symbols[i], bounds[i][0] >= 0) for i in members], kind)
        ):
            labels.append(f"{name}.pair[{number}]")
            for key, entry in zip(("G", "H", "lbH", "ubH"), (*pair, 0.0, math.inf), strict=True):
                values[key].append(entry)
    x = ca.SX.sym("x", max(n, 1))
    problem = Problem(
        x,
        x0=segments.start if n else 0.0,
        integer=integer,
        sense="max" if segments.maximise.get(chosen) else "min",
        names={"x": columns or ["(none)"], "g": [rows[i] for i in g_rows], "pairs": labels},
        **dict(zip(values, tape.build(segments.symbols, x, list(values.values())), strict=True)),
    )
    return NlModel(problem, g_rows, pair_rows, [i for _, i in sides], header)


def _names(path: Path, suffix: str, count: int, optional: int) -> list[str] | None:
    """The names in the file beside the model, if there is one. `optional` more may follow the `count` needed."""
    file = (path.with_suffix("") if path.suffix.lower() == ".gz" else path).with_suffix(suffix)
    if not file.is_file():
        return None
    text = decode(read_bytes(file), file).replace("\r", "\n")
    names = [name.strip() for name in text.split("\n") if name.strip()]
    if not count <= len(names) <= count + optional:
        raise MpecError(
            f"{file} has {len(names)} names, but the model needs {count}. It is stale: delete or rewrite it."
        )
    return names
