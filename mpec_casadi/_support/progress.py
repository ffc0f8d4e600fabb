"""One updating line on a terminal, for a solve that takes long. Anywhere else it is silent."""

from __future__ import annotations

import sys
import threading

DELAY, INTERVAL = 3.0, 0.2  # seconds


class Progress:
    def __init__(self, started: float) -> None:
        self.enabled, self._due, self._width = False, started + DELAY, 0

    def is_due(self, now: float) -> bool:
        if not self.enabled or now < self._due:
            return False
        self._due = now + INTERVAL
        is_terminal = getattr(sys.stderr, "isatty", lambda: False)
        self.enabled = threading.current_thread() is threading.main_thread() and is_terminal()
        return self.enabled

    def show(self, text: str) -> None:
        print(f"\r{text[:79]:{self._width}}", end="", file=sys.stderr, flush=True)
        self._width = min(len(text), 79)

    def clear(self) -> None:
        if self._width:
            print(f"\r{'':{self._width}}\r", end="", file=sys.stderr, flush=True)
            self._width = 0
