"""Call a CasADi Function with little overhead."""

from __future__ import annotations

import ctypes
from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from .._native.library import bundled_function
from .._support.inputs import Vector

_unwrap = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


class Buffered:
    """Calls a Function on NumPy arrays in place, which takes microseconds where a plain call takes dozens.

    Write into `inputs`, call, and read `outputs`. The next call overwrites them. Use one per thread.
    The constants in `tail` follow the last output.
    """

    def __init__(self, function: ca.Function, shared_inputs: Sequence[Vector] = (), tail: Vector | None = None) -> None:
        self._function = function
        self._buffer: Any  # the stub of its methods has an argument that they do not take
        self._buffer, self._evaluate = function.buffer()
        self.inputs = [*shared_inputs, *map(np.zeros, map(function.nnz_in, range(len(shared_inputs), function.n_in())))]
        self._written = self.outputs = list(map(np.zeros, map(function.nnz_out, range(function.n_out()))))
        if tail is not None and tail.size:
            *others, last = self.outputs
            self.outputs = [*others, np.concatenate([last, tail])]
            self._written = [*others, self.outputs[-1][: last.size]]
        for i, array in enumerate(self.inputs):
            self._buffer.set_arg(i, array.data)
        for i, array in enumerate(self._written):
            self._buffer.set_res(i, array.data)

    def __call__(self) -> list[Vector]:
        """The outputs. A failed evaluation, as of an integrator inside the graph, gives NaN."""
        try:
            self._evaluate()
            failed = self._buffer.ret()
        except RuntimeError:
            failed = True
        if failed:
            for array in self._written:
                array[:] = np.nan
        return self.outputs

    @property
    def pointer(self) -> int:
        """What `evaluator` takes."""
        return _unwrap(self._buffer._self(), None)

    @property
    def evaluator(self) -> int | None:
        """The address of CasADi's `void _function_buffer_eval(void*)`, or None if this CasADi does not show it."""
        function = bundled_function("casadi", "_ZN6casadi21_function_buffer_evalEPv")
        return function and ctypes.cast(function, ctypes.c_void_p).value

    def stats(self) -> dict[str, Any]:
        return dict(self._buffer.stats())
