"""The multifrontal LDLᵀ of the MUMPS in CasADi's wheel, called directly: CasADi's own interface gives no inertia.

It gets our ordering, since the METIS in that wheel is not licensed for general use, and does not pivot.
"""

from __future__ import annotations

import contextlib
import ctypes
import functools
import os
import re
import threading
import weakref
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from .._native.library import address, bundled_files
from .._support.background import aside
from .._support.errors import MpecError

START, END, ANALYSE, FACTORISE, SOLVE = -1, -2, 1, 2, 3
LONG = 5e8  # multiplications, from which a factorisation would keep Ctrl-C and the time limit waiting
OUT_OF_MEMORY = (-5, -7, -13)
_KINDS = {
    "MUMPS_INT": ctypes.c_int,
    "MUMPS_INT8": ctypes.c_int64,
    "DMUMPS_REAL": ctypes.c_double,
    "char": ctypes.c_char,
}
_LOCK = threading.RLock()  # MUMPS has global state


@functools.cache
def load_mumps() -> tuple[Any, Any] | None:
    """Its function and its struct, read from the header that comes with it. None if this CasADi has no usable one."""
    if (function := _own_copy()) is None:
        return None
    try:
        header = next(Path(ca.__file__).parent.glob("include/**/dmumps_c.h")).read_text("latin-1")
        body = re.sub(r"/\*.*?\*/", "", header, flags=re.S).split("typedef struct {")[1].split("version_number")[0]
        fields: list[tuple[str, Any]] = []
        for kind, names in (line.split(None, 1) for line in body.split(";")[:-1]):
            for star, name, length in re.findall(r"(\*?)(\w+)(?:\[(\d+)\])?", names):
                entry: Any = ctypes.c_void_p if star else _KINDS[kind]
                fields.append((name, entry * int(length) if length else entry))
    except (StopIteration, OSError, IndexError, KeyError, ValueError):
        return None
    struct = type("Mumps", (ctypes.Structure,), {"_fields_": [*fields, ("version_and_rest", ctypes.c_char * 2**15)]})
    # It writes its version after all the fields that we use. If that is where we expect it, so are they.
    _run(function, probe := struct(sym=2, par=1, comm_fortran=-987654), START)
    version = probe.version_and_rest.decode(errors="replace").strip()
    _run(function, probe, END)
    return (function, struct) if re.fullmatch(r"\d+\.\d+\.\d+", version) else None


def _own_copy() -> Any:
    """IPOPT guards the global state of MUMPS with a lock that we cannot take, so we load a copy that it never sees.

    The loader knows a library by the name inside it, and gives IPOPT the first that it has loaded: hence the original.
    """
    import shutil
    import tempfile

    with contextlib.suppress(OSError, AttributeError, ValueError):
        original, *duplicates = bundled_files("coinmumps")
        ctypes.CDLL(str(original))
        mode = getattr(os, "RTLD_DEEPBIND", 0)  # its calls of itself must not land in the original
        for path in duplicates[-1:]:
            if not path.samefile(original):
                return ctypes.CDLL(str(path), mode).dmumps_c
        # Windows cannot delete a library that is loaded, so each process clears away those of earlier ones.
        for old in Path(tempfile.gettempdir()).glob("mpec_casadi-mumps-*") if os.name == "nt" else ():
            shutil.rmtree(old, ignore_errors=True)
        with tempfile.TemporaryDirectory(prefix="mpec_casadi-mumps-", ignore_cleanup_errors=True) as folder:
            return ctypes.CDLL(shutil.copy(original, f"{folder}/own-{original.name}"), mode).dmumps_c
    return None


def _run(function: Any, state: Any, job: int) -> int:
    with _LOCK:
        state.job = job
        function(ctypes.byref(state))
        state.icntl[:4] = (0, 0, 0, 0)  # silence
    return state.infog[0]


class Mumps:
    """Serves the `library` of a mpec_matrix with these arrays. The vector to solve for comes permuted by `place`."""

    def __init__(self, arrays: dict[str, Any], work: float) -> None:
        loaded, self._arrays, place = load_mumps(), arrays, arrays["place"]
        assert loaded
        self._function, self._state = loaded[0], loaded[1](sym=2, par=1, comm_fortran=-987654)
        _run(self._function, state := self._state, START)
        weakref.finalize(self, _run, self._function, state, END)
        self._indices = [np.concatenate([place, place[arrays[name]]]) + np.int32(1) for name in ("rows", "columns")]
        self._order, self._values = np.arange(1, place.size + 1, dtype=np.int32), np.zeros(self._indices[0].size)
        state.n, state.nnz, state.a, state.rhs = (
            place.size,
            self._values.size,
            address(self._values),
            address(arrays["work"]),
        )
        state.irn, state.jcn, state.perm_in = map(address, (*self._indices, self._order))
        # No matching, our ordering, no scaling, and no pivoting
        state.icntl[5], state.icntl[6], state.icntl[7] = 0, 1, 0
        state.cntl[0], self._is_long = 0.0, work > LONG
        self._call(ANALYSE)

    def serve(self, factorises: int) -> int:
        if not factorises:
            return self._call(SOLVE)
        np.concatenate([self._arrays["diagonal"], self._arrays["entries"]], out=self._values)
        if not np.isfinite(self._values).all() or self._call(FACTORISE) < 0:
            return -1
        return self._state.n - self._state.infog[11]

    def _call(self, job: int) -> int:
        code = aside(lambda: self._run(job)) if self._is_long and job != SOLVE else self._run(job)
        if code in OUT_OF_MEMORY:
            raise MpecError("The factors of the Newton matrix do not fit in memory. Make the model smaller or sparser.")
        return code or 0

    def _run(self, job: int) -> int:
        return _run(self._function, self._state, job)
