"""SciPy, loaded when it is first used."""

from __future__ import annotations

import importlib
import threading
from typing import Any

_loading = threading.RLock()


def scipy_module(name: str) -> Any:
    """Pyomo hooks the import of SciPy, in a way that breaks if two threads make it at once."""
    with _loading:
        return importlib.import_module(f"scipy.{name}")
