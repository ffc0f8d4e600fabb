"""Show text: as HTML for notebooks, with every cell escaped so that a user's names stay text, or printed."""

from __future__ import annotations

from collections.abc import Iterable, Sequence


def html_table(caption: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    import html

    def line(tag: str, cells: Sequence[object]) -> str:
        texts = (f"{cell:.8g}" if isinstance(cell, float) else str(cell) for cell in cells)
        return f"<tr>{''.join(f'<{tag}>{html.escape(text)}</{tag}>' for text in texts)}</tr>"

    body = (line("th", header) if header else "") + "".join(line("td", row) for row in rows)
    return f'<table class="tex2jax_ignore mathjax_ignore"><caption>{html.escape(caption)}</caption>{body}</table>'


def say(text: str) -> None:
    """Print, also to a stream whose code page lacks some of the letters, as a pipe on Windows does."""
    try:
        print(text)
    except UnicodeEncodeError:
        print(text.encode("ascii", "backslashreplace").decode())
