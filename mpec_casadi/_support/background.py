"""Run a long native call in another thread, so that Ctrl-C and a deadline need not wait for it.

Idle threads are used again, because SCIP crashes once some dozens of different threads have called it.
"""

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
_idle: list[queue.SimpleQueue[Any]] = []  # the inbox of each waiting thread
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)


def start(work: Callable[[], _R]) -> Future[_R]:
    from concurrent.futures import Future  # it loads logging, which would slow every start

    try:
        inbox = _idle.pop()
    except IndexError:
        threading.Thread(target=_serve, args=(inbox := queue.SimpleQueue(),), daemon=True).start()
    inbox.put((work, future := Future[_R]()))
    return future


def aside(work: Callable[[], _R], deadline: float = math.inf) -> _R | None:
    """None if it overran."""
    from concurrent.futures import wait

    future = start(work)
    while not wait([future], 0.05).done:
        if time.perf_counter() > deadline:
            return None
        checkpoint()
    return future.result()


def _serve(inbox: queue.SimpleQueue[Any]) -> None:
    while True:
        work, future = inbox.get()
        try:
            finish, outcome = future.set_result, work()
        except BaseException as error:
            finish, outcome = future.set_exception, error
        _idle.append(inbox)
        finish(outcome)
        del work, future, finish, outcome
