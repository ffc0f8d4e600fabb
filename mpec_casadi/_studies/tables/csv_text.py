"""Find the table in a CSV file, as people and spreadsheets save them."""

from __future__ import annotations

import csv
import io
import re
from pathlib import Path

from ..._support.errors import MpecError
from ..._support.files import decode
from .grid import TITLE_ROWS, Grid, Record, key, named

DELIMITERS = ",;\t|"


def csv_grid(path: Path, data: bytes, names: list[str], encoding: str | None) -> Grid | None:
    """The header is the first row that names the most parameters. None if no row names any."""
    text = decode(data, path, encoding, "Save the file as UTF-8, or name its code page, such as --encoding cp1252.")
    keys, best = set(map(key, names)), None
    if declared := re.match(r'"?sep=(.)"?[\r\n]', text):
        text = "\n" + text[declared.end() :].removeprefix("\n")
    for delimiter in declared[1] if declared else DELIMITERS:
        records = _records(path, text, delimiter, strict=False)
        for k, (_, row) in enumerate(records[:TITLE_ROWS]):
            # With one column no delimiter shows, and any but the comma leaves decimal commas whole.
            score = named(row, keys), len(row), len(row) == 1 and delimiter == ";"
            if score[0] and (best is None or (score > best[0] and (score[0] > best[0][0] or k <= best[1] + 5))):
                best = score, k, delimiter, records
    if best is None:
        return None
    _, k, delimiter, records = best
    if any("\n" in cell for _, row in records for cell in row):  # a stray quote would swallow rows
        _records(path, text, delimiter, strict=True)
    return Grid(str(path), "line", records[k], records[k + 1 :], delimiter)


def _records(path: Path, text: str, delimiter: str, strict: bool) -> list[Record]:
    lines = io.StringIO(text.rstrip("\x1a"), newline=None)
    reader, records = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict), list[Record]()
    try:
        records.extend((reader.line_num, [cell.strip() for cell in row]) for row in reader)
    except csv.Error as error:
        line = records[-1][0] + 1 if records else 1
        raise MpecError(f"{path}, line {line}: {error}. Check that its quotes are paired.") from None
    return [(line, row) for line, row in records if any(row)]
