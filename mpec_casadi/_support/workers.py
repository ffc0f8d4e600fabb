"""Local worker processes, as an Executor in which a worker that dies or hangs fails only the task that it had.

A ProcessPoolExecutor fails every pending task when one worker dies, and its workers import the user's script again.
These run this module instead, and end when their pipe closes, so they never outlive a killed parent for long.
"""

from __future__ import annotations

import contextlib
import math
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

_SERVE = "from mpec_casadi._support.workers import serve; serve()"


GRACE_FACTOR, GRACE_SECONDS = 1.5, 2.0  # how far past its time limit a task may go before it is a hang


class WorkerDied(Exception):
    pass


class WorkerHung(WorkerDied):
    pass


def hang_seconds(time_limit: float) -> float:
    return GRACE_FACTOR * time_limit + GRACE_SECONDS


class LocalWorkers(ThreadPoolExecutor):
    """Each thread drives one process. Leaving a `with` block kills them, without waiting for their tasks.

    A new process first calls `prepare`, whose time counts against no task.
    """

    def __init__(self, count: int, prepare: Callable[[], None]) -> None:
        super().__init__(count)
        self._prepare, self._own = pickle.dumps((prepare, ())), threading.local()
        self._processes: list[Any] = []
        self._lock, self._closed = threading.Lock(), False

    def submit_within(self, seconds: float, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        """A task that runs for longer fails with WorkerHung, and its process is replaced."""
        return self.submit(self._call, pickle.dumps((function, arguments)), seconds)

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._closed = True
            for process in self._processes:
                process.kill()
        self.shutdown(cancel_futures=True)
        for process in self._processes:
            _close(process)

    def _call(self, task: bytes, seconds: float) -> Any:
        process = getattr(self._own, "process", None)
        if process is None or process.poll() is not None:
            process = self._own.process = self._start()
            _exchange(process, self._prepare, math.inf)
        return _exchange(process, task, seconds)

    def _start(self) -> Any:
        # The workers are the parallelism, so their libraries get one thread each.
        threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
        environment = threads | dict(os.environ) | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
        with self._lock:
            if self._closed:
                raise WorkerDied("the workers were stopped")
            pipe = subprocess.PIPE
            self._processes.append(
                subprocess.Popen([sys.executable, "-P", "-c", _SERVE], stdin=pipe, stdout=pipe, env=environment)
            )
            return self._processes[-1]


def _exchange(process: Any, task: bytes, seconds: float) -> Any:
    hung = threading.Event()

    def give_up() -> None:
        hung.set()
        process.kill()

    timer = threading.Timer(min(seconds, threading.TIMEOUT_MAX), give_up)
    timer.start()
    try:
        process.stdin.write(task)
        process.stdin.flush()
        failed, value = pickle.load(process.stdout)
    except (EOFError, OSError, pickle.UnpicklingError):
        process.kill()
        code = _close(process)
        if hung.is_set():
            raise WorkerHung(f"it gave no answer in {seconds:g} s") from None
        raise WorkerDied(f"its process ended with code {code}") from None
    finally:
        timer.cancel()
    if failed:
        raise value
    return value


def _close(process: Any) -> int:
    for pipe in (process.stdin, process.stdout):
        with contextlib.suppress(OSError):
            pipe.close()
    return int(process.wait())


def serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever is printed must not land among the answers
    with contextlib.suppress(EOFError, BrokenPipeError, pickle.UnpicklingError), answers:
        while True:
            function, arguments = pickle.load(sys.stdin.buffer)
            try:
                answer = pickle.dumps((False, function(*arguments)))
            except Exception as error:
                answer = pickle.dumps((True, RuntimeError(f"{type(error).__name__}: {error}")))
            answers.write(answer)
            answers.flush()
