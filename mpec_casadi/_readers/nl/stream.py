"""The header of an AMPL .nl file, and its records in the text or the binary format.

Both formats have the same ten lines of header and the same records. A record is a line of text, or packed values.
"""

from __future__ import annotations

import codecs
import re
import struct
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..._support.errors import MpecError
from ..._support.files import decode

MAX_COUNT = 10_000_000  # of variables, and of constraints
_HEADER_FIELDS = (3, 2, 2, 2, 2, 2, 2, 2, 5)  # the least that lines 2 to 10 hold
_LINE = re.compile(rb"([^\r\n]*)(?:\r\n|\r|\n|\Z)")


@dataclass(frozen=True)
class Header:
    variables: int
    constraints: int
    objectives: int
    logical: int
    defined: int
    jacobian_entries: int
    gradient_entries: int
    integers: tuple[range, ...]  # where the integer variables lie
    options: tuple[int, ...]  # AMPL's, from the first line
    tolerance: float | None  # follows them if the second is 3


class Stream:
    """The records of a text file."""

    def __init__(self, path: Path, body: bytes, first_line: int) -> None:
        self.path, self.line, self.size = path, first_line - 1, len(body)
        self._lines, self._words = iter(body.splitlines()), list[bytes]()

    def fail(self, problem: str, remedy: str = "The file is damaged: write it again.") -> MpecError:
        return MpecError(f"{self.path}, {self.place}: {problem}. {remedy}")

    @property
    def place(self) -> str:
        return f"line {self.line}"

    def key(self, optional: bool = False) -> str:
        """Begin a record that starts with a letter or digit, and return that. "" at the end, if `optional`."""
        text = self._next_line(optional)
        self._words = text[1:].split()[::-1]
        return text[:1].decode("latin-1")

    def record(self) -> None:
        """Begin a record of numbers only."""
        self._words = self._next_line(False).split()[::-1]

    def integer(self) -> int:
        word = self._word()
        if not word.lstrip(b"+-").isdigit() or len(word) > 18 or word[1:2] in (b"+", b"-"):
            raise self.fail(f"expected a whole number, but found {_shown(word)}")
        return int(word)

    def real(self, key: str = "n") -> float:
        """A number. In the binary format, `key` says how it is packed."""
        word = self._word()
        try:
            if (number := float(word)) == number and b"_" not in word:
                return number
        except ValueError:
            pass
        raise self.fail(f"expected a number, but found {_shown(word)}")

    def name(self) -> str:
        return self._word().decode("utf-8", "replace")

    def index(self, what: str, count: int, first: int = 0) -> int:
        """A number from `first` up to, but not including, `first + count`."""
        if not first <= (number := self.integer()) < first + count:
            allowed = f"from {first} to {first + count - 1}" if count else "absent, by the header"
            raise self.fail(f"{what} {number} is out of range: it must be {allowed}")
        return number

    def _word(self) -> bytes:
        if not self._words:
            raise self.fail("a value is missing")
        return self._words.pop()

    def _next_line(self, optional: bool) -> bytes:
        if self._words:
            raise self.fail(f"{_shown(self._words[-1])} is one value too many")
        for line in self._lines:
            self.line += 1
            if text := line.partition(b"#")[0].strip():
                return text
        if not optional:
            raise self.fail("the file ends too early")
        return b""


class BinaryStream(Stream):
    def __init__(self, path: Path, body: bytes, offset: int, order: str) -> None:
        self.path, self.size, self._body, self._offset, self._position = path, len(body), body, offset, 0
        self._formats = {code: struct.Struct(order + code) for code in "cihd"}
        self.line = 10

    @property
    def place(self) -> str:
        return f"byte {self._offset + self._position} (line {self.line} of the text form)"

    def key(self, optional: bool = False) -> str:
        if optional and not self._body[self._position : self._position + 3].strip():
            return ""
        self.line += 1
        return bytes(self._unpack("c")).decode("latin-1")

    def record(self) -> None:
        self.line += 1

    def integer(self) -> int:
        return int(self._unpack("i"))

    def real(self, key: str = "n") -> float:
        number = float(self._unpack({"n": "d", "s": "h", "l": "i"}[key]))
        if number != number:
            raise self.fail("expected a number, but found NaN")
        return number

    def name(self) -> str:
        length = self.index("the length", self.size - self._position)
        self._position += length
        return self._body[self._position - length : self._position].decode("utf-8", "replace")

    def _unpack(self, code: str) -> int:
        layout = self._formats[code]
        if self._position + layout.size > self.size:
            raise self.fail("the file ends too early")
        self._position += layout.size
        return layout.unpack_from(self._body, self._position - layout.size)[0]


def open_stream(path: Path, data: bytes) -> tuple[Header, Stream]:
    if b"\0" in data[:4]:  # a text file saved as UTF-16
        data = decode(data, path).encode()
    data = data.removeprefix(codecs.BOM_UTF8)
    lines: list[tuple[int, bytes]] = []
    position = number = 0
    while len(lines) < 10 and position < len(data):
        match = _LINE.match(data, position)
        assert match
        position, number = match.end(), number + 1
        if text := match[1].partition(b"#")[0].strip():
            lines.append((number, text))
    if not lines or not re.fullmatch(rb"[gb](\d.*)?", lines[0][1]):
        raise MpecError(f"{path}, line 1: this is not an .nl file, which begins with g or b and a digit.")
    if len(lines) < 10:
        raise MpecError(f"{path}, line {number}: the file ends within its header. It is truncated: write it again.")
    fields = [_header_line(path, *line, least) for line, least in zip(lines[1:], _HEADER_FIELDS, strict=True)]
    body = data[position:]
    header = _header(path, fields, [number for number, _ in lines[1:]], len(body), _options(path, *lines[0]))
    if lines[0][1].startswith(b"g"):
        return header, Stream(path, body, number + 1)
    return header, BinaryStream(path, body, position, ">" if fields[4][2] == 2 else "<")


def _header_line(path: Path, number: int, text: bytes, least: int) -> list[int]:
    words = text.split()
    if len(words) < least or not all(word.isdigit() and len(word) < 19 for word in words):
        raise MpecError(
            f"{path}, line {number}: expected {least} or more counts, but found {_shown(text)}. "
            "The header is damaged: write the file again."
        )
    return [*map(int, words), 0, 0, 0, 0]


def _options(path: Path, number: int, text: bytes) -> tuple[tuple[int, ...], float | None]:
    """As the AMPL solver library does, it keeps the defaults for what is missing."""
    count, *words = text[1:].split() or [b"3"]
    try:
        options = (*map(int, words[: int(count)]), *(1, 1, 0, 0, 0, 0, 0, 0, 0)[len(words) :])[: int(count)]
        return options, float([*words[len(options) :], b"0"][0]) if options[1:2] == (3,) else None
    except ValueError:
        raise MpecError(f"{path}, line {number}: the options {_shown(text)} are not numbers. Write it again.") from None


def _header(path: Path, fields: list[list[int]], numbers: list[int], size: int, options: tuple[Any, Any]) -> Header:
    (n, m, objectives, _, _, logical, *_), defined = fields[0], sum(fields[8])
    for row, what, count, limit in (
        (0, "variables", n, MAX_COUNT),
        (0, "constraints and objectives", m + objectives, MAX_COUNT),
        (6, "nonzeros", fields[6][0] + fields[6][1], size),
        (8, "defined variables", defined, MAX_COUNT),
    ):
        if count > min(limit, size):  # each takes at least a byte
            room = f"the limit is {limit:,}" if limit < size else f"only {size:,} bytes follow"
            raise MpecError(
                f"{path}, line {numbers[row]}: the header claims {count:,} {what}, but {room}. "
                "The file is damaged, truncated or too large."
            )
    in_constraints, in_objectives, in_both = fields[3][:3]
    binary, integer, *nonlinear = fields[5][:5]
    ends = (in_both, in_constraints, max(in_constraints, in_objectives), n)
    counts = (*nonlinear, binary + integer)
    if any(count and not count <= end <= n for count, end in zip(counts, ends, strict=True)):
        raise MpecError(f"{path}, line {numbers[5]}: there are more integer variables than fit. The header is damaged.")
    integers = tuple(range(end - count, end) for count, end in zip(counts, ends, strict=True))
    return Header(n, m, objectives, logical, defined, fields[6][0], fields[6][1], integers, *options)


def _shown(word: bytes) -> str:
    return repr(word[:40].decode("latin-1"))
