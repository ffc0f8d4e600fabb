"""Builds the core into a wheel, or beside the sources for an editable install."""

from __future__ import annotations

import re
import runpy
import sysconfig
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

_FOLDER = Path(__file__).parent
_BUILD = runpy.run_path(str(_FOLDER / "build.py"))


class CoreHook(BuildHookInterface):  # type: ignore[type-arg]  # their number differs between versions of hatchling
    def dependencies(self) -> list[str]:
        return [] if _BUILD["find_compiler"]() else ["ziglang"]

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        library = _BUILD["build_core"](_FOLDER)
        if version != "editable":
            # The library knows nothing of Python, so one wheel serves every version.
            build_data.update(tag=f"py3-none-{_platform(library)}", pure_python=False)
            build_data["force_include"][str(library)] = f"mpec_casadi/_native/{library.name}"


def _platform(library: Path) -> str:
    """With glibc, the manylinux tag of the newest version that the library asks for."""
    platform = sysconfig.get_platform().replace("-", "_").replace(".", "_")
    if needed := [int(minor) for minor in re.findall(rb"GLIBC_2\.(\d+)", library.read_bytes())]:
        return platform.replace("linux", f"manylinux_2_{max(17, *needed)}", 1)
    return platform
