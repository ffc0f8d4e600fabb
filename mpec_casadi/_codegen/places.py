"""The header's constants for the places of variables and parameters."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

from .._model.names import symbol_names
from .._model.problem import Problem

LONGEST = 48  # characters of a name, in its constant

_UNSAFE = re.compile(r"[^A-Za-z0-9_ ,.()+=\[\]-]")  # these could end a comment, or splice its lines


def definitions(problem: Problem, solver: str) -> str:
    lines = []
    for part, symbols in (("p", problem.p), ("x", problem.x)):
        names = problem.names.get(part) or symbol_names(symbols)
        for place, (name, word) in enumerate(zip(names, _identifiers(names), strict=True)):
            lines.append(f"#define {solver.upper()}_{part.upper()}_{word} {place} /* {_UNSAFE.sub('_', name)[:80]} */")
    return "\n".join(lines)


def _identifiers(names: Sequence[str]) -> list[str]:
    """Where names would be spelt alike, none keeps the plain word, so that a program cannot take one for another."""
    plain = (unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode().upper() for name in names)
    words = [re.sub(r"[^A-Z0-9]+", "_", name)[:LONGEST].strip("_") for name in plain]
    counts = Counter(words)
    for place, word in enumerate(words):
        while not words[place] or counts[words[place]] > (words[place] == word):
            words[place] = f"{words[place]}_AT_{place}".lstrip("_")
    return words
