"""Call a CasADi Function with little overhead."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from .._support.inputs import Vector


class Buffered:
    """Calls a Function on NumPy arrays in place, which takes microseconds where a plain call takes dozens.

    Write into `inputs`, call, and read `outputs`. The next call overwrites them. Use one per thread.
    """

    def __init__(self, function: ca.Function, shared_inputs: Sequence[Vector] = ()) -> None:
        self._function = function
        self._buffer: Any  # the stub of its methods has an argument that they do not take
        self._buffer, self._evaluate = function.buffer()
        own = [np.zeros(function.nnz_in(i)) for i in range(len(shared_inputs), function.n_in())]
        self.inputs = [*shared_inputs, *own]
        self.outputs = [np.zeros(function.nnz_out(i)) for i in range(function.n_out())]
        for i, array in enumerate(self.inputs):
            self._buffer.set_arg(i, array.data)
        for i, array in enumerate(self.outputs):
            self._buffer.set_res(i, array.data)

    def __call__(self) -> list[Vector]:
        """The outputs. A failed evaluation, as of an integrator inside the graph, gives NaN."""
        try:
            self._evaluate()
            failed = self._buffer.ret()
        except RuntimeError:
            failed = True
        if failed:
            for array in self.outputs:
                array[:] = np.nan
        return self.outputs

    def stats(self) -> dict[str, Any]:
        return dict(self._buffer.stats())
