"""Silence what a solver prints through Python's streams, in the calling thread only.

`contextlib.redirect_stdout` would swallow other threads' output too, and two threads that use it at once
can leave the stream redirected for good.
"""

from __future__ import annotations

import contextlib
import functools
import sys
import threading
from collections.abc import Iterator
from typing import Any

_lock = threading.Lock()
_silenced: list[int] = []
_speaking: set[int] = set()


class _Filter:
    stream: Any = None

    def write(self, text: str) -> Any:
        thread = threading.get_ident()
        if (thread in _silenced and thread not in _speaking) or self.stream is None:
            return len(text)
        return self.stream.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)


# Cached to keep filters alive: print() holds no reference to sys.stdout, and crashes if another thread frees it.
@functools.lru_cache(maxsize=16)
def _filter_for(identity: int) -> _Filter:
    return _Filter()


@contextlib.contextmanager
def quiet() -> Iterator[None]:
    with _lock:
        _silenced.append(threading.get_ident())
        for name in ("stdout", "stderr"):
            if not isinstance(stream := getattr(sys, name), _Filter):
                _filter_for(id(stream)).stream = stream
                setattr(sys, name, _filter_for(id(stream)))
    try:
        yield
    finally:
        with _lock:
            _silenced.remove(threading.get_ident())
            for name in ("stdout", "stderr"):
                if not _silenced and isinstance(stream := getattr(sys, name), _Filter):
                    setattr(sys, name, stream.stream)


@contextlib.contextmanager
def unquiet() -> Iterator[None]:
    """Lets the calling thread print again, as in a callback from a silenced solver."""
    _speaking.add(threading.get_ident())
    try:
        yield
    finally:
        _speaking.discard(threading.get_ident())
