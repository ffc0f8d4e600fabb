"""Call a generated solver from Python. A warm solve takes microseconds, so this side counts them too."""

from __future__ import annotations

import ctypes
import functools
import time
import weakref
from collections.abc import Mapping
from typing import Any

import casadi as ca
import numpy as np

from .._model.model import Model
from .._model.problem import Problem, model_of
from .._model.result import PARTS, Result, Stage, Status
from .._model.shift import Shift, sources_for
from .._solver.engine import starting_point
from .._support.errors import MpecError
from .._support.files import StrPath
from .._support.inputs import Indices, numbers_in
from .._support.interrupt import interruptible
from .._support.stored import State, Stored, public
from .generate import sources

_STATUSES = tuple(Status)
_FAILURES = {
    Status.STALLED: "LM found no stationary point. Try another start, or Solver with method='auto'.",
    Status.ITERATION_LIMIT: "The limit of iterations was reached.",
    Status.EVALUATION_ERROR: "A parameter is not finite, or crosses bounds, or a function is undefined at the start.",
}


class _Buffers:
    """All that one call writes to."""

    def __init__(self, library: ctypes.CDLL, counts: dict[str, int], real: type) -> None:
        # mpec_result is its vectors, then two reals, then three ints.
        sizes = [counts[part] for part in ("x", "x", "g", "h", "pairs", "pairs")]
        starts = np.cumsum([0, *(max(size, 1) for size in sizes)]).tolist()
        self.places = [slice(start, start + size) for start, size in zip(starts, sizes, strict=False)]
        self.result, self.p, self.x0 = (np.zeros(size, real) for size in (starts[-1] + 5, counts["p"], counts["x"]))
        self.vectors = [self.result[place] for place in self.places]
        self.numbers, self.codes = self.result[-5:-3], self.result[-3:].view(np.intc)[:3]
        self.workspace = np.zeros(library.mpec_workspace_size() // 8 + 1)
        self.addresses = [array.ctypes.data for array in (self.workspace, self.p, self.x0, self.result)]
        library.mpec_init(ctypes.c_void_p(self.addresses[0]))
        self._shift, self._order = None, np.arange(starts[-1])

    def order(self, model: Model, shift: Any) -> Indices:
        """Where each entry of the shifted vectors comes from."""
        if shift is not self._shift:
            sources = sources_for(model, shift)
            for place, part in zip(self.places, PARTS.values(), strict=True):
                self._order[place] = place.start + sources[part]
            self._shift = shift
        return self._order


@public
class CompiledSolver(Stored):
    """A problem's generated solver, with the `solve` of a Solver. Get one from `compile`. Threads may share it."""

    def __init__(self, problem: Problem, **options: Any) -> None:
        from .build import load_library, unload  # its imports would slow every start of the package

        self.problem, self._options = problem, options
        self._library = library = load_library(sources(problem, "mpec", options), "mpec.c", ctypes.CDLL)
        weakref.finalize(self, unload, library).atexit = False
        library.mpec_workspace_size.restype = ctypes.c_size_t
        self._solve = library.mpec_solve
        self._solve.argtypes = [*[ctypes.c_void_p] * 5, ctypes.c_int]
        self._real = np.float32 if options.get("casadi_real") == "float" else np.float64
        self._idle = [_Buffers(library, model_of(problem).sizes, self._real)]

    def solve(
        self,
        p: object = None,
        x0: object = None,
        warm_start: Result | None = None,
        *,
        shift: Shift | None = None,
        **unknown: object,
    ) -> Result:
        """As `Solver.solve`, but a parameter that is not finite gives a status, and a result that can warm start."""
        started, problem = time.perf_counter(), self.problem
        for name in unknown:
            raise MpecError(f"solve takes p, x0, warm_start and shift, not {name!r}. Give options to compile itself.")
        try:
            own = self._idle.pop()
        except IndexError:
            own = _Buffers(self._library, model_of(problem).sizes, self._real)
        if type(p) is np.ndarray and p.shape == own.p.shape and p.dtype.kind == "f":
            own.p[:] = p
        else:
            is_named = p is None or isinstance(p, Mapping)
            own.p[:] = model_of(problem).parameters(p) if is_named else numbers_in("p", p, own.p.size)
        if x0 is not None:
            own.x0[:] = model_of(problem).point("x0", x0)
        order = None if shift is None else own.order(model_of(problem), shift)
        if warm_start is not None:
            if type(warm_start) is not Result or warm_start.problem is not problem:
                starting_point(model_of(problem), None, warm_start)
            x, lam_x, lam_g, lam_h, u, v = own.vectors
            x[:], lam_x[:], lam_g[:], lam_h[:] = warm_start.x, warm_start.lam_x, warm_start.lam_g, warm_start.lam_h
            u[:], v[:], own.codes[0] = warm_start.u, warm_start.v, warm_start.status is not Status.SOLVED
            if order is not None:
                own.result[: order.size] = own.result[order]
        work, at_p, at_x0, result = own.addresses
        self._solve(work, at_p, None if x0 is None else at_x0, None if warm_start is None else result, result, 0)

        code, kind, iterations = own.codes.tolist()
        copy, values, (objective, violation) = own.result.astype(float), own.p.astype(float), own.numbers.tolist()
        self._idle.append(own)
        status, stationarity, b_stationary, history, message = _describe(code, kind, iterations)
        x, lam_x, lam_g, lam_h, u, v = [copy[place] for place in own.places]
        return Result(
            *(status, x, objective, violation, stationarity, b_stationary, lam_x, lam_g, lam_h, u, v, iterations),
            *(history, message, values, "lm", time.perf_counter() - started, None, problem.names, problem),
        )

    @interruptible
    def to_function(self, name: str = "solution", folder: StrPath | None = None) -> ca.Function:
        """The solution as a CasADi Function p → x with derivatives, which calls no Python. It is NaN where unsolved.

        A saved Function names its library, which is in the cache. With `folder`, the library is put there instead.
        """
        from .external import external_function

        return external_function(self.problem, self._options, name, folder)

    def _state(self) -> State:
        return {"problem": self.problem, "options": self._options}

    def _restore(self, state: State) -> None:
        CompiledSolver.__init__(self, state["problem"], **state["options"])


@functools.lru_cache(maxsize=1024)
def _describe(code: int, kind: int, iterations: int) -> tuple[Status, str | None, bool | None, tuple[Stage, ...], str]:
    """The C code has no LP solver, so B-stationarity is known only where S implies it."""
    status, stationarity = _STATUSES[code], chr(kind) if kind else None
    found = "Feasible, S-stationary and B-stationary." if stationarity == "S" else ""
    if stationarity and not found:
        found = f"Feasible, with {stationarity}-stationary multipliers. B-stationarity is undecided."
    message = f"{_FAILURES.get(status, '')} {found}".strip()
    return status, stationarity, stationarity == "S" or None, (Stage("lm", iterations, str(status)),), message


@interruptible
def compile(problem: Problem, **options: Any) -> CompiledSolver:
    """Generate the problem's solver as C, build it with the system's compiler, and load it.

    Libraries are cached by content. The options are those of `generate_c`.
    """
    return CompiledSolver(problem, **options)
