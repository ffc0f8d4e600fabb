"""Local worker processes, as an Executor in which the death of a worker fails only the task that it had.

A ProcessPoolExecutor fails every pending task when one worker dies, and its workers import the user's script again.
These run this module instead, and end when their pipe closes, so they never outlive a killed parent for long.
"""

from __future__ import annotations

import contextlib
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

_SERVE = "from mpec_casadi._studies.workers import serve; serve()"


class WorkerDied(Exception):
    pass


class LocalWorkers(ThreadPoolExecutor):
    """Each thread drives one process. Leaving a `with` block kills them, without waiting for their tasks."""

    def __init__(self, count: int) -> None:
        super().__init__(count)
        self._own = threading.local()
        self._processes: list[Any] = []
        self._lock, self._closed = threading.Lock(), False

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Future[Any]:
        return super().submit(self._call, pickle.dumps((function, arguments, keywords)))

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._closed = True
            for process in self._processes:
                process.kill()
        self.shutdown(cancel_futures=True)
        for process in self._processes:
            _close(process)

    def _call(self, task: bytes) -> Any:
        process = getattr(self._own, "process", None)
        if process is None or process.poll() is not None:
            process = self._own.process = self._start()
        try:
            process.stdin.write(task)
            process.stdin.flush()
            failed, value = pickle.load(process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            process.kill()
            raise WorkerDied(f"its process ended with code {_close(process)}") from None
        if failed:
            raise value
        return value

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
            function, arguments, keywords = pickle.load(sys.stdin.buffer)
            try:
                answer = pickle.dumps((False, function(*arguments, **keywords)))
            except Exception as error:
                answer = pickle.dumps((True, RuntimeError(f"{type(error).__name__}: {error}")))
            answers.write(answer)
            answers.flush()
