"""Reading and writing users' files."""

from __future__ import annotations

import csv
import io
import json
import math
import os
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from .errors import MpecError

StrPath = str | os.PathLike[str]

SIZE_LIMIT = 512 * 2**20  # bytes, after gunzip: about 100 times the largest MacMPEC file


def as_path(path: object) -> Path:
    if not isinstance(path, (str, os.PathLike)):
        raise MpecError(f"path must be the name of a file, not {type(path).__name__}.")
    return Path(path)


def read_bytes(path: Path) -> bytes:
    """The file's content, decompressed if it is gzipped, whatever its name."""
    import gzip

    try:
        with path.open("rb") as file:
            gzipped = file.peek(2)[:2] == b"\x1f\x8b"
            stream, chunks, size = gzip.GzipFile(fileobj=file) if gzipped else file, [], 0
            while size <= SIZE_LIMIT and (chunk := stream.read(2**20)):
                chunks.append(chunk)
                size += len(chunk)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise MpecError(f"{path} is a truncated or damaged gzip file ({error}). Get a whole copy.") from None
    except (OSError, ValueError) as error:
        raise MpecError(f"Cannot read {path}: {getattr(error, 'strerror', None) or error}. Check the path.") from None
    if size > SIZE_LIMIT:
        verb = "expands past" if gzipped else "is larger than"
        raise MpecError(f"{path} {verb} the limit of {SIZE_LIMIT // 2**20} MiB. Build a model that large in Python.")
    return b"".join(chunks)


def decode(data: bytes, path: Path, encoding: str | None = None, advice: str = "Save the file as UTF-8.") -> str:
    """UTF-8, or the UTF-16 or UTF-32 that a byte-order mark or the zero bytes show. A code page is not guessed."""
    encoding = encoding or json.detect_encoding(data)
    try:
        return data.decode(encoding)
    except LookupError:
        raise MpecError(f"{encoding!r} is no text encoding. Name one such as cp1252 or utf-8.") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise MpecError(
            f"{path}, line {line}: the byte {data[error.start]:#04x} is not {encoding.upper()} text. {advice}"
        ) from None


def parse_json(text: str, source: object) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise MpecError(
            f"{source}, line {error.lineno}: not valid JSON ({error.msg}). Is it truncated, or another kind of file?"
        ) from None
    except (RecursionError, ValueError):
        raise MpecError(f"{source} nests too deeply or has an absurdly long number. Is it the right file?") from None


def plain(value: Any) -> Any:
    """`value` in JSON's own types. JSON has no NaN or infinity, so those become null."""
    if isinstance(value, (np.ndarray, np.generic)):
        return plain(value.tolist())
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def check_writable(path: Path) -> None:
    """For use before long work, so that its result is not lost to a mistyped folder."""
    folder = path.resolve().parent
    if path.is_dir() or not folder.is_dir() or not os.access(folder, os.W_OK):
        raise MpecError(f"Cannot write {path}. Name a file in a folder that exists and that you can write to.")


def check_output(output: Path | None, *inputs: Path | None) -> None:
    if output is None:
        return
    check_writable(output)
    for path in inputs:
        if path and output.exists() and path.exists() and output.samefile(path):
            raise MpecError(f"The output would overwrite {path}. Choose another name.")


def write_atomically(path: Path, content: str | bytes) -> None:
    """Readers see the old file or the whole new one, even if this process is killed."""
    import uuid

    data = content.encode() if isinstance(content, str) else content
    target = path.resolve()
    temporary = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        if path.exists() and not path.is_file():  # a pipe or a device must not be replaced
            path.write_bytes(data)
            return
        try:
            with temporary.open("xb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                temporary.chmod(target.stat().st_mode)
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise MpecError(f"Cannot write {path}: {error.strerror}. Choose another place.") from None


def csv_line(row: Iterable[Any]) -> str:
    """One line, whatever the text holds, so that a line cut short by a kill is easy to tell."""
    safe = [spreadsheet_text(" ".join(cell.split())) if isinstance(cell, str) else cell for cell in row]
    text = io.StringIO()
    # Text is quoted, so that a spreadsheet that splits at semicolons cannot find a formula within it.
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n").writerow(safe)
    return text.getvalue()


def spreadsheet_text(text: str) -> str:
    """Text for a CSV cell. A leading apostrophe keeps a spreadsheet from running it as a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r")) else text
