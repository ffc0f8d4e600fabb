"""Load the core with ctypes. Its types and prototypes are read from the C sources, so they are stated only there."""

from __future__ import annotations

import contextlib
import ctypes
import functools
import re
from collections.abc import Callable, Generator
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import casadi as ca

from .._support.errors import MpecError
from .build import SOURCES, build_core, library_name

_SCALARS = {"int": ctypes.c_int, "double": ctypes.c_double, "size_t": ctypes.c_size_t, "void": None}


@functools.cache
def native() -> Any:
    """The structs and functions, without their prefixes `mpec_` and `mpec_host_`. A call releases the GIL."""
    path = Path(__file__).with_name(library_name())
    try:  # only in a checkout can the library be missing
        library = ctypes.CDLL(str(path if path.exists() else build_core(path.parent)))
    except OSError as error:
        raise MpecError(f"The native core cannot be loaded: {error}. Install mpec_casadi again with pip.") from None
    files = ("mpec_core.h", *re.findall(r'#include "(host\w*\.h)"', (SOURCES / "host.c").read_text("utf-8")), "host.c")
    text = re.sub(r"/\*.*?\*/|\bconst ", "", "".join((SOURCES / name).read_text("utf-8") for name in files), flags=re.S)
    types: dict[str, Any] = dict(_SCALARS)
    for body, name in re.findall(r"typedef struct \{(.*?)\} (\w+);", text, re.S):
        fields = [field for line in body.split(";")[:-1] for field in _fields(line.strip(), types)]
        types[name] = type(name, (ctypes.Structure,), {"_fields_": fields})
    found = {name.removeprefix("mpec_").title(): kind for name, kind in types.items()}
    for result, name, arguments in re.findall(r"MPEC_EXPORT (\w+) (\w+)\((.*?)\)", text, re.S):
        function = found[name.removeprefix("mpec_host_")] = library[name]
        function.restype = types[result]
        function.argtypes = [ctypes.c_void_p if "*" in a else types[a.split()[0]] for a in arguments.split(",")]
    return SimpleNamespace(**found)


def _fields(declaration: str, types: dict[str, Any]) -> list[tuple[str, Any]]:
    if function := re.search(r"\(\*(\w+)\)", declaration):
        return [(function[1], ctypes.c_void_p)]
    kind, names = declaration.replace("signed ", "").split(None, 1)
    return [
        (name, ctypes.c_void_p if star else types[kind] * int(length) if length else types[kind])
        for star, name, length in re.findall(r"(\*?)(\w+)(?:\[(\d+)\])?", names)
    ]


@functools.cache
def bundled_function(library: str, name: str) -> Any:
    """A function of a library that comes with CasADi, or None if this CasADi does not have it."""
    for path in bundled_files(library):
        with contextlib.suppress(OSError, AttributeError):
            return ctypes.CDLL(str(path))[name]
    return None


def bundled_files(library: str) -> list[Path]:
    """The files of a library in CasADi's wheel, the shortest name first. On Windows a name may end in -3.dll."""
    names = re.compile(rf"lib{re.escape(library)}([.-]\d+)*\.(so|dylib|dll)(\.\d+)*")
    found = (path for path in Path(ca.__file__).parent.glob(f"lib{library}[.-]*") if names.fullmatch(path.name))
    return sorted(found, key=lambda path: len(path.name))


def address(array: Any) -> int:
    """Of a contiguous NumPy array, which the caller must keep alive."""
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(array))
    except (TypeError, ValueError):  # it is empty or read-only. This way takes four times as long.
        return array.__array_interface__["data"][0]


class Callback:
    """A Python function as `int (*)(int)` for C. If it raises, C gets -1 from then on, until `check` raises that error.

    Ctrl-C can strike at the very first instruction of a function, before any `try`, and ctypes would print and drop
    it. A generator is resumed inside its `try`.
    """

    def __init__(self, serve: Callable[[int], int]) -> None:
        self._errors: list[BaseException] = []
        self._server = _server(serve, self._errors)
        next(self._server)
        self._function = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_int)(self._server.send)
        self.address = ctypes.c_void_p.from_buffer(self._function).value

    def check(self) -> None:
        if self._errors:
            error = self._errors[0]
            self._errors.clear()
            raise error


def _server(serve: Callable[[int], int], errors: list[BaseException]) -> Generator[int, int, None]:
    while True:
        try:
            request = yield -1
            while True:
                request = yield -1 if errors else serve(request)
        except GeneratorExit:
            return
        except BaseException as error:
            errors.append(error)
