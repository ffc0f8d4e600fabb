"""A .py model file, which defines `build()`, `problem` or `model`."""

from __future__ import annotations

import sys
import threading
import types
from pathlib import Path

from .._support.errors import MpecError
from .._support.files import decode, read_bytes
from .pyomo.entry import NO_PYOMO

_MODULE = "__mpec_model__"
_lock = threading.RLock()  # sys.path and sys.modules belong to the whole process


def run_model_file(path: Path) -> object:
    """Run the file as `python FILE` would, but not as `__main__`, and return its model."""
    data = read_bytes(path)
    source = decode(data, path) if b"\0" in data[:4] else data  # Python itself reads no UTF-16
    module, folder = types.ModuleType(_MODULE), str(path.resolve().parent)
    module.__file__ = str(path)
    with _lock:
        known = set(sys.modules)
        sys.path.insert(0, folder)
        sys.modules[_MODULE] = module
        try:
            exec(compile(source, str(path), "exec", dont_inherit=True), vars(module))
            if callable(build := vars(module).get("build")):
                return build()
        except (Exception, SystemExit) as error:
            raise MpecError(_describe(path, error)) from error
        finally:
            sys.path.remove(folder)
            _forget_neighbours(set(sys.modules) - known, folder)
    for name in ("problem", "model"):
        if name in vars(module):
            return vars(module)[name]
    raise MpecError(f"{path} defines no model. Define a function build(), or a variable named problem or model.")


def _forget_neighbours(imported: set[str], folder: str) -> None:
    """Another model file may have a neighbour of the same name, and must get its own."""
    for name in imported:
        file = getattr(sys.modules.get(name), "__file__", None)
        if name == _MODULE or (isinstance(file, str) and str(Path(file).parent) == folder):
            del sys.modules[name]


def _describe(path: Path, error: BaseException) -> str:
    import traceback

    lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
    line = lines[-1] if lines else getattr(error, "lineno", None)
    place = f"{path}, line {line}" if line else str(path)
    if isinstance(error, MpecError):
        return f"{place}: {error}"
    if isinstance(error, ModuleNotFoundError) and (error.name or "").partition(".")[0] == "pyomo":
        return f"{place}: {NO_PYOMO}"
    text = error.msg if isinstance(error, SyntaxError) else str(error).strip()
    return f"{place}: running the model raised {type(error).__name__}: {text.splitlines()[-1][:300] if text else ''}"
