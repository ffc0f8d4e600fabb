"""Refuse work that cannot fit in memory, before the system kills the process for it, and name what did not fit."""

from __future__ import annotations

import contextlib
import functools
import os
from collections.abc import Callable
from pathlib import Path
from typing import ParamSpec, TypeVar

from .errors import MpecError

WORTH_ASKING = 2**26  # bytes

_P = ParamSpec("_P")
_R = TypeVar("_R")


def require_memory(needed: float, what: str) -> None:
    if needed > WORTH_ASKING and needed > (available := available_memory()):
        amount = f"{needed / 1e9:.3g} GB" if needed < float("inf") else "over 30 GB"
        raise MpecError(
            f"{what} would need {amount} of memory, and {available / 1e9:.3g} GB can be used. "
            "Make the model smaller or sparser: a variable for each shared sum keeps its rows short."
        )


def available_memory() -> float:
    """The least of the machine's memory, the container's limit and the process's own, where each is known."""
    limits = [32e9 * 1e3]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with contextlib.suppress(ValueError, OSError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    with contextlib.suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min(limit for limit in limits if limit > 0)


def within_memory(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Running out of memory becomes an MpecError."""

    @functools.wraps(function)
    def wrapper(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        try:
            return function(*args, **kwargs)
        except (MemoryError, RuntimeError) as error:
            if not isinstance(error, MemoryError) and "bad_alloc" not in str(error):
                raise
        # Only now has the traceback let go of what filled the memory.
        raise MpecError("The model does not fit in memory. Make it smaller or sparser.")

    return wrapper
