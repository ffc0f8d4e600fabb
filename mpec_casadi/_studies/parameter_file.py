"""Read rows of parameter values from a CSV file, as people and spreadsheets save them."""

from __future__ import annotations

import csv
import io
import math
import re
import unicodedata
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._model.problem import Problem
from .._support.errors import MpecError, suggestion
from .._support.files import decode, read_bytes
from .._support.inputs import Vector
from .sweep import parameter_names

DELIMITERS = ",;\t|"
_PLAIN = r"(\d+{point}?\d*|{point}\d+)([eE][+-]?\d+)?"
_GROUPED = r"[1-9]\d{{0,2}}({group}\d{{3}})+({point}\d*)?"
# For each decimal mark, the numbers that can be written with it
_NUMBER = {
    mark: re.compile(f"[+-]?(?:{_PLAIN}|{_GROUPED})".format(point=re.escape(mark), group=f"[{other} '’]"), re.ASCII)
    for mark, other in (".,", ",.")
}

# What spreadsheets write in a row of sums, in some languages
_TOTAL = re.compile(
    r"(grand |sub-?|sous-|eind)?(totals?|totaux|totale|totaal|totalt)( général| general| geral| complessivo)?"
    r"|(gesamt|zwischen)?(summe|ergebnis)|gesamt|sum|summa|suma|somme|razem|итого?|合計|集計|合计|总计|汇总"
)

Record = tuple[int, list[str]]  # a line's number and its cells


class ParameterFile(NamedTuple):
    rows: Vector
    label_names: list[str]  # of the columns that are no parameters
    labels: list[list[str]]
    totals: dict[int, str]  # the rows of sums, which are not solved, counted from 1. Each has a note.


def read_parameters(
    path: Path, problem: Problem, decimal: str | None = None, encoding: str | None = None
) -> ParameterFile:
    names = parameter_names(problem)
    if not names:
        raise MpecError("The model has no parameters to sweep. Give it p; for Pyomo, choose Params with --parameters.")
    advice = "Save the file as UTF-8, or name its code page, such as --encoding cp1252."
    delimiter, header, records = _table(path, decode(read_bytes(path), path, encoding, advice), names)
    places = _places(path, header, names, problem.p0 is not None)
    totals = _totals(path, records)
    if len(totals) == len(records):
        raise MpecError(f"{path} has a header but no rows. Add a row of values for each solve.")
    for line, row in records:
        # The first column may have no name, as pandas writes its index so.
        if any(cell and not name for cell, name in zip_longest(row[1:], header[1][1:])):
            hint = " If the numbers have decimal commas, save the file with semicolons." * (delimiter == ",")
            raise MpecError(f"{path}, line {line}: a value has no name above it in the header.{hint}")
        row += [""] * (len(header[1]) - len(row))
    cases = [k for k in range(len(records)) if k + 1 not in totals]
    found = [(records[i][0], names[k], records[i][1][place]) for i in cases for k, place in places.items()]
    mark = decimal or _decimal_mark(path, found, delimiter)
    rows = np.tile(np.zeros(len(names)) if problem.p0 is None else problem.p0, (len(records), 1))
    rows[np.ix_(cases, list(places))] = np.reshape([_number(path, *cell, mark) for cell in found], (len(cases), -1))
    others = [k for k, name in enumerate(header[1]) if name and k not in places.values()]
    return ParameterFile(rows, [header[1][k] for k in others], [[row[k] for k in others] for _, row in records], totals)


def _totals(path: Path, records: list[Record]) -> dict[int, str]:
    """A subtotal's label begins with that of its group, as in "North Total"."""
    totals, previous = {}, None
    for number, (line, row) in enumerate(records, 1):
        label = next(filter(None, row))
        words = " ".join(unicodedata.normalize("NFKC", label).casefold().strip(" :*").split())
        if _TOTAL.fullmatch(words.removeprefix(f"{previous} ")):
            totals[number] = f"{path}, line {line}: skipped {label!r} as a row of totals. If it is a case, rename it."
        previous = words
    return totals


def _key(name: str) -> str:
    """Names match whatever their letter case, spaces, underscores and invisible marks."""
    return re.sub(r"[\s_\u200b-\u200f\ufeff]|^'", "", unicodedata.normalize("NFKC", name).casefold())


def _table(path: Path, text: str, names: list[str]) -> tuple[str, Record, list[Record]]:
    """The delimiter, the header and the rows. The header is the first row that names the most parameters."""
    keys, best = set(map(_key, names)), None
    if declared := re.match(r'"?sep=(.)"?[\r\n]', text):
        text = "\n" + text[declared.end() :].removeprefix("\n")
    for delimiter in declared[1] if declared else DELIMITERS:
        records = _records(path, text, delimiter, strict=False)
        for k, (_, row) in enumerate(records[:100]):
            # With one column no delimiter shows, and any but the comma leaves decimal commas whole.
            score = len(keys & set(map(_key, row))), len(row), len(row) == 1 and delimiter == ";"
            if score[0] and (best is None or (score > best[0] and (score[0] > best[0][0] or k <= best[1] + 5))):
                best = score, k, delimiter, records
    if best is None:
        raise MpecError(f"{path} has no header that names a parameter. Add a first row with: {', '.join(names[:10])}.")
    _, k, delimiter, records = best
    if any("\n" in cell for _, row in records for cell in row):  # a stray quote would swallow rows
        _records(path, text, delimiter, strict=True)
    return delimiter, records[k], records[k + 1 :]


def _records(path: Path, text: str, delimiter: str, strict: bool) -> list[Record]:
    lines = io.StringIO(text.rstrip("\x1a"), newline=None)
    reader, records = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict), list[Record]()
    try:
        records.extend((reader.line_num, [cell.strip() for cell in row]) for row in reader)
    except csv.Error as error:
        line = records[-1][0] + 1 if records else 1
        raise MpecError(f"{path}, line {line}: {error}. Check that its quotes are paired.") from None
    return [(line, row) for line, row in records if any(row)]


def _places(path: Path, header: Record, names: list[str], has_defaults: bool) -> dict[int, int]:
    """For each parameter in the file, its column."""
    line, titles = header
    places: dict[int, int] = {}
    for place, title in enumerate(titles):
        matches = [k for k, name in enumerate(names) if name == title] or [
            k for k, name in enumerate(names) if _key(name) == _key(title)
        ]
        if len(matches) > 1:
            raise MpecError(
                f"{path}, line {line}: {title!r} could be {names[matches[0]]} or {names[matches[1]]}. Spell it exactly."
            )
        if matches and places.setdefault(matches[0], place) != place:
            raise MpecError(f"{path}, line {line}: two columns name the parameter {names[matches[0]]}. Remove one.")
    missing = [name for k, name in enumerate(names) if k not in places]
    unknown = [title for place, title in enumerate(titles) if title and place not in places.values()]
    if missing and unknown:
        raise MpecError(
            f"{path}, line {line}: {unknown[0]!r} is no parameter, while {missing[0]} has no column. "
            f"{suggestion(unknown[0], missing)} Columns of labels are allowed once every parameter has its own."
        )
    if missing and not has_defaults:
        raise MpecError(f"{path}, line {line}: {missing[0]} has no column, and the model has no p0. Add that column.")
    return places


def _value(text: str, mark: str) -> float | None:
    text = unicodedata.normalize("NFKC", text).replace("−", "-")
    if not _NUMBER[mark].fullmatch(text):
        return None
    number = float(re.sub(f"[^\\d{mark}eE+-]", "", text).replace(",", "."))
    return number if math.isfinite(number) else None


def _decimal_mark(path: Path, cells: list[tuple[int, str, str]], delimiter: str) -> str:
    """The mark that some number proves. Failing that, a number such as 1,234 could mean two things."""
    readings = [(_value(text, "."), _value(text, ",")) for _, _, text in cells]
    for point, comma in readings:
        if (point is None) != (comma is None):
            return "," if point is None else "."
    for (line, name, text), (point, comma) in zip(cells, readings, strict=True):
        if point != comma and ("," in text or delimiter != ","):
            raise MpecError(
                f"{path}, line {line}: {name} = {text} could be {point:g} or {comma:g}. "
                "Say which with --decimal . or --decimal ,"
            )
    return "."


def _number(path: Path, line: int, name: str, text: str, mark: str) -> float:
    if (number := _value(text, mark)) is None:
        fault = f"{text[:40]!r} is not a number with the decimal mark {mark!r}" if text else "the cell is empty"
        raise MpecError(f"{path}, line {line}, column {name}: {fault}. Write a plain number, or remove the row.")
    return number
