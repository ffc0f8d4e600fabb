"""Excel's workbooks, through openpyxl."""

from __future__ import annotations

import datetime
import io
import math
import re
import warnings
import zipfile
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from ..._support.errors import MpecError, suggestion
from ..._support.files import SIZE_LIMIT, write_atomically
from .grid import TITLE_ROWS, Grid, Record, key, named, text_of

MOST_ROWS, MOST_COLUMNS = 2**20, 2**14
UNCOMPUTED = "a formula with no saved value"  # as a program leaves it, until a spreadsheet has opened and saved it

_ZIP, _COMPOUND = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"  # the second is .xls, or any workbook with a password
_SUM = re.compile(r"=\+?(?:SUM\(|SUBTOTAL\(\d+,)(?:\$?(?P<column>[A-Z]+)\$?\d+:\$?(?P=column)\$?\d+|\w*\[[^@#].*\])\)")
_CONTROL = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")  # XML cannot hold these


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _COMPOUND))


def library() -> Any:
    try:
        import openpyxl
    except ImportError:
        raise MpecError(
            "Workbooks need openpyxl, the extra `excel` of mpec_casadi. pip install openpyxl, or use CSV."
        ) from None
    return openpyxl


def sheets(path: Path, data: bytes, formulas: bool = False, hidden: bool = True) -> dict[str, list[list[Any]]]:
    """Each sheet's rows of values, from its first row and column."""
    load = library().load_workbook
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(part.file_size for part in archive.infolist()) > SIZE_LIMIT:
                raise ValueError(f"it expands past {SIZE_LIMIT // 2**20} MiB")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions that it leaves out
            found = {}
            for sheet in load(io.BytesIO(data), read_only=True, data_only=not formulas).worksheets:
                if hidden or sheet.sheet_state == "visible":
                    sheet.reset_dimensions()  # some programs state them wrongly
                    found[sheet.title] = [list(row) for row in sheet.iter_rows(values_only=True)]
            return found
    except Exception as error:  # openpyxl passes on those of zipfile and of its XML parser, and has many of its own
        cause = "it is an old .xls, or has a password" if data.startswith(_COMPOUND) else str(error)[:100]
        raise MpecError(f"{path} cannot be read as a workbook: {cause}. Save it as .xlsx or as CSV.") from None


def workbook_grid(path: Path, data: bytes, names: list[str], title: str | None) -> Grid | None:
    """The sheet of that title, or else the visible one that names the most parameters. None if none names any."""
    found, keys = sheets(path, data, hidden=title is not None), set(map(key, names))
    if title is not None and title not in found:
        raise MpecError(f"{path} has no sheet {title!r}. {suggestion(title, list(found))}")
    scores = {
        name: [named(row, keys) for row in rows[:TITLE_ROWS]] for name, rows in found.items() if title in (None, name)
    }
    if not (most := max((score for rows in scores.values() for score in rows), default=0)):
        return None
    title, *others = (name for name, rows in scores.items() if most in rows)
    if others:
        raise MpecError(
            f"{path}: the sheets {title!r} and {others[0]!r} both name the parameters. Choose with --sheet."
        )
    records: list[Record] = []
    sums, first = set(), scores[title].index(most)
    for line, (values, typed) in enumerate(zip(found[title], sheets(path, data, True)[title], strict=True), 1):
        row = list(map(_cell, values, typed))
        if line > first and row.count("") < len(row):
            records.append((line, row))
        if any(_adds_its_column(formula, column) for column, formula in enumerate(typed, 1)):
            sums.add(line)
    (line, header), *rest = records
    return Grid(f"{path}, sheet {title!r}", "row", (line, list(map(text_of, header))), rest, sums=frozenset(sums))


def _cell(value: Any, typed: Any) -> Any:
    if value is None:
        return "" if typed is None or '""' in str(typed) else UNCOMPUTED  # a formula may yield empty text
    return value.strip() if isinstance(value, str) else value


def _adds_its_column(formula: Any, column: int) -> bool:
    match = _SUM.fullmatch(formula) if isinstance(formula, str) else None
    return match is not None and match["column"] in (None, library().utils.get_column_letter(column))


def check_room(path: Path, rows: int, columns: int) -> None:
    library()
    if rows >= MOST_ROWS or columns > MOST_COLUMNS:
        raise MpecError(f"{path}: no sheet holds {rows:,} rows of {columns:,} columns. Name a CSV file.")


def write_workbook(path: Path, header: Sequence[str], rows: Sequence[Iterable[Any]]) -> None:
    check_room(path, len(rows), len(header))
    book, data = library().Workbook(write_only=True), io.BytesIO()
    sheet = book.create_sheet("sweep")
    sheet.freeze_panes = "A2"
    for row in (header, *rows):
        sheet.append([_written(sheet, value) for value in row])
    book.save(data)
    write_atomically(path, data.getvalue())


def writable(text: str) -> str:
    return _CONTROL.sub("\ufffd", text)


def _written(sheet: Any, value: Any) -> Any:
    from openpyxl.cell import WriteOnlyCell

    if value is None or value != value:
        return None
    if isinstance(value, int | datetime.date | datetime.time) and getattr(value, "tzinfo", None) is None:
        return value
    is_number = isinstance(value, float) and math.isfinite(value)
    cell = WriteOnlyCell(sheet, repr(value) if is_number else writable(str(value)))
    cell.data_type = "n" if is_number else "s"  # openpyxl would round to 16 digits, and take "=..." for a formula
    if not is_number and str(value).startswith(("=", "+", "-", "@")):
        cell.quotePrefix = True  # so that it stays text when someone edits it
    return cell
