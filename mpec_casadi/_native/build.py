"""Compile the core. The wheel's build loads this file by its path, so it imports nothing from the package."""

from __future__ import annotations

import contextlib
import importlib.util
import os
import sys
import zlib
from pathlib import Path

SOURCES = Path(__file__).with_name("c")
POSITION = () if sys.platform == "win32" else ("-fPIC",)  # Clang refuses it there
FLAGS = ("-std=c99", "-O3", "-fno-math-errno", "-DMPEC_PORTABLE", *POSITION)


def library_name() -> str:
    """It has the sources' checksum, so that a library of other sources is never loaded."""
    checksum = 0
    for path in sorted(SOURCES.glob("*.[ch]")):
        checksum = zlib.crc32(path.read_bytes(), checksum)
    return f"core-{checksum:08x}.{'dll' if sys.platform == 'win32' else 'so'}"


def split_command(text: str) -> list[str]:
    """As a shell would, but the bare path of a program may have spaces, and on Windows a backslash escapes nothing."""
    import shlex
    import shutil

    if shutil.which(text):
        return [text]
    try:
        return shlex.split(text.replace("\\", "/") if sys.platform == "win32" else text)
    except ValueError:  # an open quote
        return [text]


def find_compiler() -> list[str] | None:
    """$CC if it is set, or else one on PATH, or else that of the package ziglang."""
    import shutil

    chosen = split_command(os.environ.get("CC", ""))
    for program, *flags in [chosen] if chosen else [["cc"], ["gcc"], ["clang"]]:
        if path := shutil.which(program):
            return [os.path.abspath(path), *flags]
    return [sys.executable, "-m", "ziglang", "cc"] if not chosen and importlib.util.find_spec("ziglang") else None


def build_core(folder: Path) -> Path:
    """The library in that folder, built unless it is there. Raises OSError with the reason."""
    import subprocess
    import tempfile

    if (target := folder / library_name()).exists():
        return target
    if (compiler := find_compiler()) is None:
        raise OSError("no C compiler was found")
    portable = ["-mcpu=baseline"] if "ziglang" in compiler else []  # zig would tune it to this very processor
    with tempfile.TemporaryDirectory(dir=folder, prefix="build-") as scratch:
        built = Path(scratch, target.name)
        command = [*compiler, *FLAGS, *portable, "-shared", str(SOURCES / "host.c"), "-o", str(built), "-lm"]
        done = subprocess.run(command, capture_output=True, check=False)
        if done.returncode or not built.exists():
            raise OSError(f"{compiler[0]} failed: {done.stderr.decode(errors='replace').strip()[-600:]}")
        for stale in set(folder.glob("core-*")) - {target}:
            with contextlib.suppress(OSError):  # Windows keeps one that is loaded
                stale.unlink()
        return install(built, target)


def install(built: Path, target: Path) -> Path:
    """Renaming is atomic, so others see a whole library or none. On Windows it fails if one has loaded its own."""
    try:
        return built.replace(target)
    except PermissionError:
        if not target.exists():
            raise
        return target


if __name__ == "__main__":
    build_core(Path(__file__).parent)
