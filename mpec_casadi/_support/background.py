"""Run a long native call in another thread, so that Ctrl-C and a deadline need not wait for it."""

from __future__ import annotations

import math
import os
import queue
import threading
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

from .interrupt import checkpoint

if TYPE_CHECKING:
    from concurrent.futures import Future

_R = TypeVar("_R")


class Threads:
    """At most so many are ever started, and further work waits its turn. Unlike an Executor's, they delay no exit."""

    def __init__(self, most: float = math.inf) -> None:
        self._most = most
        self._empty()
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._empty)

    def start(self, work: Callable[[], _R]) -> Future[_R]:
        from concurrent.futures import Future  # it loads logging, which would slow every start

        with self._lock:
            self._unfinished += 1
            if self._started < min(self._unfinished, self._most):
                threading.Thread(target=self._serve, daemon=True).start()
                self._started += 1
        self._inbox.put((work, future := Future[_R]()))
        return future

    def _empty(self) -> None:
        self._inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._lock, self._started, self._unfinished = threading.Lock(), 0, 0

    def _serve(self) -> None:
        while True:
            work, future = self._inbox.get()
            try:
                finish, outcome = (future.set_result, work()) if future.set_running_or_notify_cancel() else (id, None)
            except BaseException as error:
                finish, outcome = future.set_exception, error
            with self._lock:
                self._unfinished -= 1
            finish(outcome)
            del work, future, finish, outcome


_threads = Threads()


def aside(work: Callable[[], _R], deadline: float = math.inf) -> _R | None:
    """None if it overran."""
    from concurrent.futures import wait

    future = _threads.start(work)
    while not wait([future], 0.05).done:
        if time.perf_counter() > deadline:
            return None
        checkpoint()
    return future.result()
