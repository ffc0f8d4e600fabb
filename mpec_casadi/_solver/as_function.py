"""A Solver as a CasADi Function p → x, with the solution's derivatives, for use inside another graph."""

from __future__ import annotations

import contextlib
import ctypes
import gc
import threading
from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np

from .._model.problem import Problem
from .._model.result import Result
from .._native.library import bundled_function
from .._support.errors import MpecError
from .._support.inputs import Vector

# A graph does not keep the Python side of a Callback alive, and calling one that was freed crashes. So each is kept
# here, with its derivatives, until CasADi's own count shows that nothing else refers to any of them.
_families: dict[int, list[ca.Callback]] = {}
_COUNT = "_ZNK6casadi13GenericSharedINS_12SharedObjectENS_20SharedObjectInternalEE8getCountEv"


def solution_function(problem: Problem, solve: Callable[[Vector], Result], name: str) -> ca.Function:
    check_function(problem, name)
    callback = _SolutionMap(problem, solve, name)
    handle = ca.Function(callback)
    _families[id(callback)] = callback.family
    if _release not in gc.callbacks and bundled_function("casadi", _COUNT):
        gc.callbacks.append(_release)
    return handle


def check_function(problem: Problem, name: str) -> None:
    if not problem.p.numel():
        raise MpecError("The problem has no parameters, so its solution is no function of them. Give it p.")
    if not isinstance(name, str) or not ca.Function.check_name(name):
        raise MpecError(f"name={name!r} is no name for a Function. Use letters, digits and single underscores.")


def _release(phase: str, info: dict[str, int]) -> None:
    if phase == "start" and info["generation"] and _families:
        count = bundled_function("casadi", _COUNT)
        for key, family in _families.copy().items():
            handles: list[Any] = list(map(ca.Function, family))  # each is one more reference, beside the Callback's
            if all(count(ctypes.c_void_p(int(handle.this))) == 2 for handle in handles):
                _families.pop(key, None)


class _Map(ca.Callback):
    def __init__(self, name: str, inputs: list[Any], output: Any, evaluate: Any, options: dict[str, Any]) -> None:
        super().__init__()
        self._inputs, self._output, self._evaluate = inputs, output, evaluate
        self.construct(name, options)

    def get_n_in(self) -> int:
        return len(self._inputs)

    def get_n_out(self) -> int:
        return 1

    def get_sparsity_in(self, i: int) -> Any:
        return self._inputs[i]

    def get_sparsity_out(self, i: int) -> Any:
        return self._output

    def eval(self, arguments: Any) -> Any:
        """NaN where there is no solution, so that an outer solver shortens its step."""
        with contextlib.suppress(MpecError):
            return [ca.DM(self._evaluate(np.array(arguments[0].nonzeros())))]
        return [ca.DM(self._output, np.nan)]


class _SolutionMap(_Map):
    """Each value is a cold solve, so the Function has no memory."""

    def __init__(self, problem: Problem, solve: Callable[[Vector], Result], name: str) -> None:
        n, count = problem.x0.size, problem.p.numel()
        self._solve, self._lock = solve, threading.Lock()
        self._last: Result | None = None
        self.family: list[ca.Callback] = [self]
        super().__init__(name, [ca.Sparsity.dense(count)], ca.Sparsity.dense(n), lambda p: self._solved(p).x, {})

    def has_jacobian(self) -> bool:
        return True

    def get_jacobian(self, name: str, inames: Any, onames: Any, opts: Any) -> Any:
        """Second derivatives are finite differences of this."""
        n, count = self._output.size1(), self._inputs[0].size1()
        inputs = [self._inputs[0], ca.Sparsity(n, 1)]
        jacobian = _Map(name, inputs, ca.Sparsity.dense(n, count), self._jacobian, {"enable_fd": True})
        self.family.append(jacobian)
        return jacobian

    def _solved(self, p: Vector) -> Result:
        with self._lock:
            if self._last is None or not np.array_equal(self._last.p, p):
                self._last = self._solve(p)
            if not self._last.success:
                raise MpecError(self._last.message)
            return self._last

    def _jacobian(self, p: Vector) -> Vector:
        """At a kink, each column is the derivative for a rise in its parameter."""
        sensitivity = self._solved(p).sensitivity()
        return np.array([sensitivity.directional(step)[0] for step in np.eye(p.size)]).T
