"""Refuse work that cannot fit in memory, before the system kills the process for it."""

from __future__ import annotations

import contextlib
import os
from pathlib import Path

from .errors import MpecError

WORTH_ASKING = 2**26  # bytes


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
