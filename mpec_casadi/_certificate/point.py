"""A point of the user's own problem, as the core's certificate measures it. _native/c/mpec_point.h states the rules."""

from __future__ import annotations

import contextlib
import ctypes

import casadi as ca
import numpy as np

from .._model.derivatives import Buffer
from .._model.model import Bounds, Model
from .._model.multipliers import Multipliers
from .._model.options import Options
from .._native.library import Callback, address, native
from .._numerics.buffered import Buffered
from .._support.errors import MpecError
from .._support.inputs import Vector

FLOOR, CEILING, FIXED = 1, 2, 3  # in `held`: an entry may not fall, or rise, or either


class Gauge:
    """Finds the violation at any point. It needs no derivatives. Each thread needs its own.

    Vectors have an entry for each variable, and then for each row of c = (g, h, G, H). All are overwritten by the
    next point.
    """

    bounds: Bounds

    def __init__(self, model: Model, options: Options) -> None:
        self.model, self._calls = model, native()
        n, m, pairs = model.sizes["x"], model.rows.H.stop, model.sizes["pairs"]
        self._court = court = self._calls.Court()
        self.at, self.state, self._loaded = ctypes.addressof(court), court.judge, None
        court.model = self._calls.Model(n, m, pairs)
        self.state.tolerance, self.state.stationarity_tolerance = options.tolerance, options.stationarity_tolerance
        functions = self._bind()
        self._p, size, entries = functions[0].inputs[1], n + m, court.model.jacobian_count
        court.x, court.values = address(functions[0].inputs[0]), address(functions[0].outputs[0])
        self._callback = None
        if ca.OP_CALL not in model.operations and functions[0].evaluator:  # any other graph may throw, or call Python
            court.evaluate, court.first_buffer, court.hessian_buffer = (
                functions[0].evaluator,
                functions[0].pointer,
                functions[-1].pointer,
            )
        else:
            self._callback = Callback(lambda request: len(functions[request]()))
            court.serve = self._callback.address
        self.functions = functions
        self._memory, self._flags = np.zeros(14 * size + 2 * (1 + entries)), np.zeros(size + pairs + n, np.int8)
        self._calls.prepare_court(self.at, address(self._memory), address(self._flags))
        self._vectors, self._slopes = self._memory[: 12 * size].reshape(12, size), self._memory[12 * size :]
        self._x, self.values = self._vectors[0, :n], self._slopes[: 1 + m]

    def _bind(self) -> list[Buffer]:
        values = Buffered(self.model.derivatives.values)
        self._court.gradient = address(values.inputs[0])  # any n numbers will do
        return [values]

    def violation_at(self, x: Vector, p: Vector, bounds: Bounds) -> float:
        """It is infinite where a function is undefined."""
        self._load(x, p, bounds)
        return self._checked(self._calls.violation(self.at))

    def snapped(self, x: Vector, p: Vector, bounds: Bounds, sizes: Vector, within: float) -> Vector:
        """x, with each entry that is this near 0 or a bound, relative to these sizes, exactly there."""
        self._load(x, p, bounds)
        self._calls.snap(self.at, self.state.x, address(sizes), within)
        return self._x.copy()

    def _load(self, x: Vector, p: Vector, bounds: Bounds) -> None:
        self._x[:] = x
        self.pose(p, bounds)

    def pose(self, p: Vector, bounds: Bounds) -> None:
        self._p[:] = p
        if bounds is not self._loaded:
            self._loaded = self.bounds = bounds  # type: ignore[assignment]
            limits, n = self._vectors[1:3], self._x.size
            limits[:, :n], limits[:, n:] = bounds[:2], self.model.row_bounds(bounds)

    def _checked(self, answer: float) -> float:
        if self._callback:
            self._callback.check()
        return answer


class Point(Gauge):
    """With its slopes and sizes too.

    Attributes:
        size, resolution: Of the variables. `row_size` is the furthest that each row can move, or 0 if it is flat.
        allowed, margin: The violation that is accepted, and the gap that is active.
        cancelled: What stands for the terms that cancel within each entry of ∇f.
        held, sides, marks, state: As in the core's mpec_judge, which `state` is.
    """

    x: Vector

    def __init__(self, model: Model, options: Options) -> None:
        self.pattern = model.derivatives.jacobian_pattern
        super().__init__(model, options)
        (m, n), vectors, pairs = self.pattern.shape, self._vectors, model.sizes["pairs"]
        self._w, self.allowed, self.margin = vectors[3], vectors[6], vectors[7]
        self.size, self.row_size = vectors[4, :n], vectors[4, n:]
        self.resolution, self.cancelled = vectors[5, :n], vectors[8, :n]
        self.c, self.gradient = self.values[1:], self._slopes[1 + m : 1 + m + n]
        self.jacobian = self._slopes[1 + m + n : self._slopes.size // 2]
        self.held, self.sides, self.marks = self._flags[: n + m], self._flags[n + m : n + m + pairs], self._flags[-n:]

    def _bind(self) -> list[Buffer]:
        court, derivatives, n = self._court, self.model.derivatives, self.model.sizes["x"]
        functions, rows, columns = [derivatives.first_buffer()], [n + self.pattern.rows], [self.pattern.columns]
        court.gradient, court.jacobian = map(address, functions[0].outputs[1:])
        court.model.jacobian_count, court.model.has_objective = self.pattern.rows.size, self.model.has_objective
        with contextlib.suppress(MpecError):  # a model with first derivatives alone can still be judged
            second = (
                derivatives if derivatives.has_hessian or not self.model.has_objective else derivatives.of_objective
            )
            if self.model.has_objective and (curved := second.hessian_pattern).rows.size:
                functions.append(hessian := second.hessian_buffer(functions[0]))
                hessian.inputs[2][0] = 1.0  # the weight of f. Those of the rows stay 0.
                court.hessian = address(hessian.outputs[0])
                court.model.hessian_count, rows, columns = (
                    curved.rows.size,
                    [*rows, curved.rows],
                    [*columns, curved.columns],
                )
        self._places = np.concatenate(rows + columns, dtype=np.int32, casting="same_kind")
        self.state.rows = start = address(self._places)
        self.state.columns = start + self._places.nbytes // 2
        return functions

    def measure(self, x: Vector, p: Vector, bounds: Bounds) -> bool:
        """Move to x, and return whether it is feasible. Where the violation is infinite, only the values are known."""
        self._load(x, p, bounds)
        self.x = x
        return bool(self._checked(self._calls.measure(self.at)))

    def first(self, x: Vector) -> list[Vector]:
        """(f, c), ∇f and the Jacobian's entries somewhere else, all overwritten by the next call."""
        self.functions[0].inputs[0][:] = x
        return self.functions[0]()

    def weigh(self) -> None:
        """Bring the costs in `state` up to date with the slopes."""
        self._calls.weigh(self.at)

    def balanced(
        self, guess: Vector | float, held: bytes | None = None, drift: Vector | None = None
    ) -> Multipliers | None:
        """The guess with its forbidden signs cut off, if it then shows stationarity. By default that is S."""
        n = self._x.size
        self._w[n:] = guess
        if not self._checked(self._calls.balances(self.at, held, None if drift is None else address(drift))):
            return None
        w = self._w + 0.0
        return Multipliers(w[:n], w[n:])

    def excesses(self) -> Vector:
        """Two rows of violations, for x, g, h and the pairs: in the user's units, and over what is allowed."""
        amounts = np.zeros((2, self._x.size + self.model.rows.G.stop))
        self._calls.excesses(self.at, address(amounts))
        return amounts
