"""Compile the core. The wheel's build loads this file by its path, so it imports nothing from the package."""

from __future__ import annotations

import importlib.util
import os
import sys
import zlib
from pathlib import Path

SOURCES = Path(__file__).with_name("c")
FLAGS = ("-std=c99", "-O3", "-fno-math-errno", "-fPIC")


def library_name() -> str:
    """It has the sources' checksum, so that a library of other sources is never loaded."""
    checksum = 0
    for path in sorted(SOURCES.glob("*.[ch]")):
        checksum = zlib.crc32(path.read_bytes(), checksum)
    return f"core-{checksum:08x}.{'dll' if sys.platform == 'win32' else 'so'}"


def find_compiler() -> list[str] | None:
    """$CC if it is set, or else one on PATH, or else that of the package ziglang."""
    import shlex
    import shutil

    chosen = shlex.split(os.environ.get("CC", ""))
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
            stale.unlink(missing_ok=True)
        return built.replace(target)


if __name__ == "__main__":
    build_core(Path(__file__).parent)
