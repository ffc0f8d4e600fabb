"""Numbers that are written as text, with either decimal mark."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable

from ..._support.errors import MpecError

_PLAIN = r"(\d+{point}?\d*|{point}\d+)([eE][+-]?\d+)?"
_GROUPED = r"[1-9]\d{{0,2}}({group}\d{{3}})+({point}\d*)?"
# For each decimal mark, the numbers that can be written with it
_NUMBER = {
    mark: re.compile(f"[+-]?(?:{_PLAIN}|{_GROUPED})".format(point=re.escape(mark), group=f"[{other} '’]"), re.ASCII)
    for mark, other in (".,", ",.")
}


def value_of(text: str, mark: str) -> float | None:
    text = unicodedata.normalize("NFKC", text).replace("−", "-")
    if not _NUMBER[mark].fullmatch(text):
        return None
    number = float(re.sub(f"[^\\d{mark}eE+-]", "", text).replace(",", "."))
    return number if math.isfinite(number) else None


def decimal_mark(cells: Iterable[tuple[str, str]], delimiter: str) -> str:
    """The mark that some number proves. Failing that, one such as 1,234 could mean two things.

    Each cell is its place, in words, and its text.
    """
    readings = [(place, text, value_of(text, "."), value_of(text, ",")) for place, text in cells]
    for _, _, point, comma in readings:
        if (point is None) != (comma is None):
            return "," if point is None else "."
    for place, text, point, comma in readings:
        if point != comma and ("," in text or delimiter != ","):
            raise MpecError(
                f"{place}: {text} could be {point:g} or {comma:g}. Say which with --decimal . or --decimal ,"
            )
    return "."
