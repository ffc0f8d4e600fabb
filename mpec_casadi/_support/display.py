"""Show text: as HTML for notebooks, with every cell escaped so that a user's names stay text, or printed."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

ROWS = 200  # of a table in a notebook


def html_table(caption: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    import html

    def line(tag: str, cells: Sequence[object]) -> str:
        return f"<tr>{''.join(f'<{tag}>{html.escape(text)}</{tag}>' for text in map(_text, cells))}</tr>"

    body = (line("th", header) if header else "") + "".join(line("td", row) for row in rows)
    return f'<table class="tex2jax_ignore mathjax_ignore"><caption>{html.escape(caption)}</caption>{body}</table>'


class Table(dict[str, list[Any]]):
    """A list for each column. pandas takes it as it is."""

    def __repr__(self) -> str:
        columns = [[name, *map(_text, cells)] for name, cells in self.items()]
        widths = [max(map(len, column)) for column in columns]
        return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in zip(*columns, strict=True))

    def _repr_html_(self) -> str:
        rows = list(zip(*self.values(), strict=True))
        return html_table(f"The first {ROWS} of {len(rows)} rows" * (len(rows) > ROWS), list(self), rows[:ROWS])

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


def _text(cell: object) -> str:
    return f"{cell + 0.0:.8g}" if isinstance(cell, float) else str(cell)


def say(text: str) -> None:
    """Print, also to a stream whose code page lacks some of the letters, as a pipe on Windows does."""
    try:
        print(text)
    except UnicodeEncodeError:
        print(text.encode("ascii", "backslashreplace").decode())
