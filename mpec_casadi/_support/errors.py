"""The package's one error type, and helpers that word its messages."""

from __future__ import annotations

import re
import sys
import traceback
from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import Any


class MpecError(Exception):
    """The root of every error that the package raises. The message names the cause and a remedy.

    If it ends a sweep or several starts, `results` has those that had finished, by their numbers.
    """

    results: Mapping[int, Any] = MappingProxyType({})


def suggestion(word: object, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or else all of them."""
    import difflib

    known = list(choices)
    close = difflib.get_close_matches(str(word), known, n=1)
    return f"Did you mean {close[0]!r}?" if close else f"Choose from {', '.join(map(repr, known))}."


def check_choice(name: str, value: object, choices: Iterable[str]) -> None:
    known = list(choices)
    if not isinstance(value, str) or value not in known:
        raise MpecError(f"{name}={value!r} is not known. {suggestion(value, known)}")


def casadi_reason(error: BaseException) -> str:
    """The one line of a CasADi error that says what went wrong, without its C++ locations."""
    lines = [re.sub(r"^.*\.[ch]pp:\d+:?\s*", "", line).strip() for line in str(error).splitlines()]
    telling = [line for line in lines if line and not line.startswith(("Error in", "Assertion", "Notify"))]
    return telling[-1][:200] if telling else "CasADi gave no reason"


def callers_level() -> int:
    """The `stacklevel` of a warning that is to point at the user's own line."""
    modules = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(sys._getframe(1)))
    return next((level for level, name in enumerate(modules, 1) if name.partition(".")[0] != "mpec_casadi"), 1)
