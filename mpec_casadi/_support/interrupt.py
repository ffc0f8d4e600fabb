"""Make Ctrl-C come out as KeyboardInterrupt.

CasADi and IPOPT catch it in many places, and then drop it or raise something else. So the signal is also noted
in a flag, which the iterations and the way out both look at.
"""

from __future__ import annotations

import _signal as signal  # type: ignore[import-not-found]  # the public wrappers take longer than a warm solve's steps
import contextlib
import functools
import threading
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from .memory import within_memory

_P = ParamSpec("_P")
_R = TypeVar("_R")

_noted = threading.local()  # handlers run in the main thread, so only that thread ever sees the flag set


def _note(*_: object) -> None:
    _noted.flag = True
    raise KeyboardInterrupt


def raise_if_interrupted() -> None:
    if getattr(_noted, "flag", False):
        raise KeyboardInterrupt from None


def checkpoint() -> None:
    """For long work far below a solve: raises on Ctrl-C, and whatever that solve's own check raises."""
    raise_if_interrupted()
    if check := getattr(_noted, "check", None):
        check()


class checking(contextlib.AbstractContextManager[None]):
    """Within this, `checkpoint` calls `check`."""

    def __init__(self, check: Callable[[], None] | None) -> None:
        self._check = check

    def __enter__(self) -> None:
        self._outer, _noted.check = getattr(_noted, "check", None), self._check

    def __exit__(self, *_: object) -> None:
        _noted.check = self._outer


def interruptible(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """For each way into the package, so also `within_memory`. A program's own SIGINT handler is left alone."""
    function = within_memory(function)

    @functools.wraps(function)
    def wrapper(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        in_main = threading.get_ident() == threading.main_thread().ident
        if not in_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            return function(*args, **kwargs)
        try:
            try:
                signal.signal(signal.SIGINT, _note)
                return function(*args, **kwargs)
            finally:
                signal.signal(signal.SIGINT, signal.default_int_handler)
        finally:
            if vars(_noted).pop("flag", False):
                signal.signal(signal.SIGINT, signal.default_int_handler)  # the signal may have struck the line above
                raise KeyboardInterrupt from None

    return wrapper
