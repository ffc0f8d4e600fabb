"""A table as it stands in a file or in a user's program, before anything in it has a meaning."""

from __future__ import annotations

import datetime
import re
import unicodedata
from collections.abc import Iterable
from typing import Any, NamedTuple

TITLE_ROWS = 100  # within which the header must stand

Record = tuple[int, list[Any]]  # a line's number and its cells. An empty cell is "".


class Grid(NamedTuple):
    source: str
    unit: str  # what a record is called there
    header: Record
    records: list[Record]
    delimiter: str = ","
    sums: frozenset[int] = frozenset()  # the lines in which a formula adds up the cells above it

    def at(self, line: int) -> str:
        return f"{self.source}, {self.unit} {line}" if line else self.source


def key(name: str) -> str:
    """Names match whatever their letter case, spaces, underscores and invisible marks."""
    return re.sub(r"[\s_\u200b-\u200f\ufeff]|^'", "", unicodedata.normalize("NFKC", name).casefold())


def named(row: Iterable[Any], keys: set[str]) -> int:
    """How many parameters a row names."""
    return len(keys & {key(cell) for cell in row if isinstance(cell, str)})


def text_of(cell: Any) -> str:
    """The same for a label and for what comes back of it from CSV or from a workbook."""
    if isinstance(cell, datetime.datetime) and cell == cell and cell.time() == datetime.time():
        cell = cell.date()
    if cell is None or (isinstance(cell, float) and cell != cell):
        return ""
    return f"{cell:.0f}" if isinstance(cell, float) and cell.is_integer() else " ".join(str(cell).split())
