"""Call a generated solver from Python. A warm solve takes microseconds, so this side counts them too."""

from __future__ import annotations

import ctypes
import functools
import time
import weakref
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._model.problem import Problem, model_of
from .._model.result import Result, Stage, Status
from .._solver.engine import starting_point
from .._support.errors import MpecError
from .._support.inputs import numbers_in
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

    def __init__(self, library: ctypes.CDLL, counts: dict[str, int]) -> None:
        # mpec_result is its vectors, then two doubles, then three ints.
        sizes = [counts[part] for part in ("x", "x", "g", "h", "pairs", "pairs")]
        starts = np.cumsum([0, *(max(size, 1) for size in sizes)]).tolist()
        self.places = [slice(start, start + size) for start, size in zip(starts, sizes, strict=False)]
        self.result, self.p, self.x0 = np.zeros(starts[-1] + 4), np.zeros(counts["p"]), np.zeros(counts["x"])
        self.vectors = [self.result[place] for place in self.places]
        self.numbers, self.codes = self.result[-4:-2], self.result[-2:].view(np.intc)
        self.workspace = np.zeros(library.mpec_workspace_size() // 8 + 1)
        self.addresses = [array.ctypes.data for array in (self.workspace, self.p, self.x0, self.result)]
        library.mpec_init(ctypes.c_void_p(self.addresses[0]))


@public
class CompiledSolver(Stored):
    """A problem's generated solver, with the `solve` of a Solver. Get one from `compile`. Threads may share it."""

    def __init__(self, problem: Problem, **options: Any) -> None:
        from .build import load_library, unload  # its imports would slow every start of the package

        self.problem, self._options = problem, options
        self._library = library = load_library(sources(problem, "mpec", options), "mpec")
        weakref.finalize(self, unload, library).atexit = False
        library.mpec_workspace_size.restype = ctypes.c_size_t
        self._solve = library.mpec_solve
        self._solve.argtypes = [*[ctypes.c_void_p] * 5, ctypes.c_int]
        self._idle = [_Buffers(library, model_of(problem).sizes)]

    def solve(self, p: object = None, x0: object = None, warm_start: Result | None = None, **unknown: object) -> Result:
        """As `Solver.solve`, but a parameter that is not finite gives a status, and a result that can warm start."""
        started, problem = time.perf_counter(), self.problem
        for name in unknown:
            raise MpecError(f"solve takes p, x0 and warm_start, not {name!r}. Give options to compile itself.")
        try:
            own = self._idle.pop()
        except IndexError:
            own = _Buffers(self._library, model_of(problem).sizes)
        if type(p) is np.ndarray and p.shape == own.p.shape and p.dtype.kind == "f":
            own.p[:] = p
        else:
            is_named = p is None or isinstance(p, Mapping)
            own.p[:] = model_of(problem).parameters(p) if is_named else numbers_in("p", p, own.p.size)
        if x0 is not None:
            own.x0[:] = model_of(problem).point("x0", x0)
        if warm_start is not None:
            if type(warm_start) is not Result or warm_start.problem is not problem:
                starting_point(model_of(problem), None, warm_start)
            x, lam_x, lam_g, lam_h, u, v = own.vectors
            x[:], lam_x[:], lam_g[:], lam_h[:] = warm_start.x, warm_start.lam_x, warm_start.lam_g, warm_start.lam_h
            u[:], v[:], own.codes[0] = warm_start.u, warm_start.v, warm_start.status is not Status.SOLVED
        work, at_p, at_x0, result = own.addresses
        self._solve(work, at_p, None if x0 is None else at_x0, None if warm_start is None else result, result, 0)

        code, kind, iterations, _ = own.codes.tolist()
        copy, values, (objective, violation) = own.result.copy(), own.p.copy(), own.numbers.tolist()
        self._idle.append(own)
        status, stationarity, b_stationary, history, message = _describe(code, kind, iterations)
        x, lam_x, lam_g, lam_h, u, v = [copy[place] for place in own.places]
        return Result(
            *(status, x, objective, violation, stationarity, b_stationary, lam_x, lam_g, lam_h, u, v, iterations),
            *(history, message, values, "lm", time.perf_counter() - started, None, problem.names, problem),
        )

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

    Libraries are cached by content. The options are tolerance, stationarity_tolerance and max_iterations.
    """
    return CompiledSolver(problem, **options)
