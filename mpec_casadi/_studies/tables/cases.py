"""The cases of a sweep: which columns are parameters, which are labels, and which rows are only totals.

One reader serves CSV files, workbooks, dicts and DataFrames.
"""

from __future__ import annotations

import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import zip_longest
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._model.problem import Problem
from ..._support.errors import MpecError, check_choice, suggestion
from ..._support.files import read_bytes
from ..._support.inputs import Vector, is_symbolic, numbers_in
from .columns import parameter_names
from .csv_text import csv_grid
from .grid import Grid, key, text_of
from .numerals import decimal_mark, value_of
from .workbook import is_workbook, workbook_grid

# What spreadsheets write in a row of sums, in some languages
_TOTAL = re.compile(
    r"(grand |sub-?|sous-|eind)?(totals?|totaux|totale|totaal|totalt)( général| general| geral| complessivo)?"
    r"|(gesamt|zwischen)?(summe|ergebnis)|gesamt|sum|summa|suma|somme|razem|итого?|合計|集計|合计|总计|汇总"
)


class Cases(NamedTuple):
    rows: Vector
    label_names: list[str]  # of the columns that are no parameters
    labels: list[list[Any]]
    totals: dict[int, str]  # the rows of sums, which are not solved, counted from 1. Each has a note.


def read_cases(
    problem: Problem, given: Any, decimal: str | None = None, encoding: str | None = None, sheet: str | None = None
) -> Cases:
    if not (names := parameter_names(problem)):
        raise MpecError("The problem has no parameters to sweep. Give it p; for Pyomo, choose Params as parameters.")
    if decimal is not None:
        check_choice("decimal", decimal, (".", ","))
    if isinstance(given, str | os.PathLike):
        return _from_file(problem, Path(given), names, decimal, encoding, sheet)
    if hasattr(given, "keys") or not callable(getattr(given, "columns", len)):  # a DM has a method of that name
        return _with_index(_cases(problem, _grid(given), names, decimal), getattr(given, "index", None))
    listed = list(given) if isinstance(given, Iterator) else given
    if isinstance(listed, list | tuple) and listed and all(isinstance(row, Mapping) for row in listed):
        return _joined([_cases(problem, _grid(row, k), names, decimal) for k, row in enumerate(listed, 1)])
    values, shape = numbers_in("parameters", listed, None), getattr(listed, "shape", None) or np.shape(listed)
    if not (values.size == 0 or (len(shape) == 1 == len(names)) or (len(shape) == 2 and shape[1] == len(names))):
        raise MpecError(f"parameters has the shape {shape}, but needs a row of {len(names)} values for each solve.")
    rows = values.reshape(-1, len(names), order="F")
    return Cases(rows, [], [[]] * len(rows), {})


def _from_file(
    problem: Problem, path: Path, names: list[str], decimal: str | None, encoding: str | None, sheet: str | None
) -> Cases:
    data = read_bytes(path)
    grid = workbook_grid(path, data, names, sheet) if is_workbook(data) else csv_grid(path, data, names, encoding)
    if grid is None:
        raise MpecError(f"{path} has no header that names a parameter. Add a first row with: {', '.join(names[:10])}.")
    if len((cases := _cases(problem, grid, names, decimal)).totals) == len(cases.rows):
        raise MpecError(f"{path} has a header but no rows. Add a row of values for each solve.")
    return cases


def _grid(table: Any, first: int = 1) -> Grid:
    items = table.items() if hasattr(table, "items") else ((name, table[name]) for name in table.columns)
    titles, cells = [], []
    for title, column in items:
        titles.append(title.name if hasattr(title, "ctype") else str(title))  # a Pyomo component stands for its name
        plain = numbers_in(titles[-1], column, None) if is_symbolic(column) or hasattr(column, "full") else column
        cells.append([_plain(cell) for cell in np.ravel(np.array(plain, object), "F")])
    if len(lengths := set(map(len, cells))) != 1:
        raise MpecError(f"The columns of parameters must have one length, not {sorted(lengths)}.")
    return Grid("parameters", "row", (0, titles), list(enumerate(map(list, zip(*cells, strict=True)), first)))


def _plain(cell: Any) -> Any:
    """pandas has missing values of its own, which cannot be compared."""
    if type(cell).__name__ in ("NAType", "NaTType"):
        return None
    return cell.item() if isinstance(cell, np.generic) else cell


def _with_index(cases: Cases, index: Any) -> Cases:
    """A DataFrame's index is a label too, unless it only counts."""
    if not hasattr(index, "nlevels") or (index.name is None and index.dtype.kind in "iu"):
        return cases
    names = ["index" if name is None else str(name) for name in index.names]
    keys = [list(map(_plain, entry if index.nlevels > 1 else [entry])) for entry in index]
    totals = _totals(Grid("parameters", "row", (0, names), list(enumerate(keys, 1)))) | cases.totals
    return Cases(cases.rows, names + cases.label_names, list(map(list.__add__, keys, cases.labels)), totals)


def _joined(parts: list[Cases]) -> Cases:
    names = list(dict.fromkeys(name for part in parts for name in part.label_names))
    labels: list[list[Any]] = []
    totals: dict[int, str] = {}
    for part in parts:
        totals |= {len(labels) + number: note for number, note in part.totals.items()}
        labels += [list(map(dict(zip(part.label_names, row, strict=True)).get, names)) for row in part.labels]
    return Cases(np.vstack([part.rows for part in parts]), names, labels, totals)


def _cases(problem: Problem, grid: Grid, names: list[str], decimal: str | None) -> Cases:
    titles, places, totals = grid.header[1], _places(grid, names, problem.p0 is not None), _totals(grid)
    for line, row in grid.records:
        # The first column may have no name, as pandas writes its index so.
        if any(not title and cell not in ("", None) for cell, title in zip_longest(row[1:], titles[1:])):
            hint = " If the numbers have decimal commas, save the file with semicolons."
            hint *= grid.unit == "line" and grid.delimiter == ","
            raise MpecError(f"{grid.at(line)}: a value has no name above it in the header.{hint}")
        row += [""] * (len(titles) - len(row))
    rows = np.tile(np.zeros(len(names)) if problem.p0 is None else problem.p0, (len(grid.records), 1))
    texts = {}
    for number, (line, row) in enumerate(grid.records):
        for k, place in places.items() if number + 1 not in totals else ():
            if row[place] is None or hasattr(row[place], "__float__"):  # None is NaN, which fails its own row alone
                rows[number, k] = row[place]
            else:
                texts[number, k] = f"{grid.at(line)}, column {names[k]}", str(row[place]).strip()
    mark = decimal or decimal_mark(texts.values(), grid.delimiter)
    for entry, (where, text) in texts.items():
        if (value := value_of(text, mark)) is None:
            fault = f"{text[:40]!r} is not a number with the decimal mark {mark!r}" if text else "the cell is empty"
            raise MpecError(f"{where}: {fault}. Write a plain number, or remove the row.")
        rows[entry] = value
    others = sorted({k for k, title in enumerate(titles) if title} - set(places.values()))
    return Cases(rows, [titles[k] for k in others], [[row[k] for k in others] for _, row in grid.records], totals)


def _totals(grid: Grid) -> dict[int, str]:
    """A subtotal's label begins with that of its group, as in "North Total"."""
    totals, previous = {}, None
    for number, (line, row) in enumerate(grid.records, 1):
        label = next((text for text in map(text_of, row) if text), "")
        words = " ".join(unicodedata.normalize("NFKC", label).casefold().strip(" :*").split())
        if _TOTAL.fullmatch(words.removeprefix(f"{previous} ")):
            totals[number] = f"{grid.at(line)}: skipped {label!r} as a row of totals. If it is a case, rename it."
        elif line in grid.sums:
            totals[number] = f"{grid.at(line)}: skipped, as it adds up its column. If it is a case, paste its values."
        previous = words
    return totals


def _places(grid: Grid, names: list[str], has_defaults: bool) -> dict[int, int]:
    """For each parameter in the table, its column."""
    where, titles, exact, loose = grid.at(grid.header[0]), grid.header[1], defaultdict(list), defaultdict(list)
    for k, name in enumerate(names):
        exact[name].append(k)
        loose[key(name)].append(k)
    places: dict[int, int] = {}
    for place, title in enumerate(titles):
        if len(matches := exact[title] or loose[key(title)]) > 1:
            raise MpecError(
                f"{where}: {title!r} could be {names[matches[0]]} or {names[matches[1]]}. Spell it exactly."
            )
        if matches and places.setdefault(matches[0], place) != place:
            raise MpecError(f"{where}: two columns name the parameter {names[matches[0]]}. Remove one.")
    missing, taken = [name for k, name in enumerate(names) if k not in places], set(places.values())
    unknown = [title for place, title in enumerate(titles) if title and place not in taken]
    if missing and unknown:
        raise MpecError(
            f"{where}: {unknown[0]!r} is no parameter, while {missing[0]} has no column. "
            f"{suggestion(unknown[0], missing)} Columns of labels are allowed once every parameter has its own."
        )
    if missing and not has_defaults:
        raise MpecError(f"{where}: {missing[0]} has no column, and the model has no p0. Add that column.")
    return places
