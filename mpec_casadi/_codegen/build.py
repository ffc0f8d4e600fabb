"""Build generated sources as a shared library, in a cache of the user's own."""

from __future__ import annotations

import _ctypes
import contextlib
import ctypes
import hashlib
import os
import platform
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from .._native.build import POSITION, find_compiler, install
from .._support.errors import MpecError

FLAGS = ("-std=c99", "-O2", "-fno-math-errno", "-DMPEC_DOUBLE=double", *POSITION)
LARGE_MODEL = 300_000  # characters of straight-line code, past which -O2 takes too long for what it gains

_T = TypeVar("_T")


def load_library(files: dict[str, str], main: str, load: Callable[[str], _T]) -> _T:
    """Load the library of the file `main` and the model. It is built unless the cache has an intact one."""
    compiler = _compiler()
    tool = os.stat(compiler[0])
    key = _digest(repr((files, compiler, tool.st_size, tool.st_mtime_ns, FLAGS, platform.machine())).encode())
    cache = _cache_folder()
    # A library's name ends in its own digest, so a damaged one is never loaded.
    for path in cache.glob(f"{key}-*.so") if cache else ():
        with contextlib.suppress(OSError):
            if path.stem.endswith(_digest(path.read_bytes())):
                return load(str(path))
    with tempfile.TemporaryDirectory(dir=cache, prefix="build-", ignore_cleanup_errors=True) as folder:
        built = _build(compiler, files, main, Path(folder))
        path = install(built, (cache or Path(folder)) / f"{key}-{_digest(built.read_bytes())}.so")
        try:
            return load(str(path))
        except OSError as error:
            raise MpecError(
                f"The compiled solver cannot be loaded: {error}. Is CC a compiler for this machine?"
            ) from None


def unload(library: ctypes.CDLL) -> None:
    """ctypes never does. The system counts the loads of one file, so other solvers keep theirs."""
    close = getattr(_ctypes, "FreeLibrary" if os.name == "nt" else "dlclose")
    close(library._handle)


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:32]


def _compiler() -> list[str]:
    if compiler := find_compiler():
        return compiler
    chosen = os.environ.get("CC", "").strip()
    tried = f"CC={chosen!r} was not found" if chosen else "none of cc, gcc and clang is on PATH"
    raise MpecError(
        f"compile needs a C compiler, and {tried}. Set CC, or pip install ziglang, or use Solver, which needs none."
    )


def _cache_folder() -> Path | None:
    """None if there is no folder that only this user can write to: code is loaded from it."""
    try:
        root = Path(os.environ.get("XDG_CACHE_HOME", ""))
        folder = (root if root.is_absolute() else Path.home() / ".cache") / "mpec_casadi"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except (OSError, RuntimeError):
        return None
    private = not hasattr(os, "getuid") or (status.st_uid == os.getuid() and not status.st_mode & 0o022)
    return folder if private and os.access(folder, os.W_OK) else None


def _build(compiler: list[str], files: dict[str, str], main: str, folder: Path) -> Path:
    for file, text in files.items():
        (folder / file).write_text(text, "utf-8")
    model = "mpec_model.c"
    for arguments in (
        ["-c", model, "-o", "model.o", *["-O1"] * (len(files[model]) > LARGE_MODEL)],
        ["-shared", main, "model.o", "-lm", "-o", "solver.so"],
    ):
        try:
            done = subprocess.run([*compiler, *FLAGS, *arguments], cwd=folder, capture_output=True, check=False)
        except OSError as error:
            raise MpecError(
                f"The C compiler {compiler[0]} cannot be run: {error.strerror}. Set CC to another."
            ) from None
        if done.returncode or not (folder / arguments[arguments.index("-o") + 1]).exists():
            said = done.stderr.decode(errors="replace").strip()[-600:]
            raise MpecError(f"The C compiler {compiler[0]} failed. Set CC to one like gcc or clang. It said: {said}")
    return folder / "solver.so"
