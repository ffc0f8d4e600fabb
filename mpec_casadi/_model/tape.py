"""Derivatives by numbers, from a scalar graph's own instructions. _native/c/host_tape.h has the mathematics.

CasADi would first build a graph of each derivative, which takes longer than most solves.
"""

from __future__ import annotations

import contextlib
import ctypes
import functools
import operator
import re
import threading
from typing import Any

import casadi as ca
import numpy as np

from .._native.build import SOURCES
from .._native.library import address, bundled_function, native
from .._numerics.sparse import Pattern
from .._support import memory
from .._support.inputs import Vector
from .._support.once import once

# Along a long chain of operations, such as a simulation, CasADi's sweeps take fewer products than carrying gradients.
# One of its sweeps takes about this many for each instruction.
SWEEP = 10
FEW_PRODUCTS, MOST_PRODUCTS = 1e5, 2e8
ENTRY_BYTES = 100  # of a Jacobian, here and in the matrices that hold it

_planning = threading.Lock()


def _operator_delete() -> Any:
    """The one that CasADi's own code calls: a preloaded allocator's comes first."""
    with contextlib.suppress(OSError, TypeError, AttributeError):
        return ctypes.CDLL(None)["_ZdlPv"]
    return bundled_function("casadi", "_ZdlPv") or bundled_function("stdc++", "_ZdlPv")


@functools.cache
def _reading() -> tuple[list[Any], bytearray] | None:
    """The methods of CasADi's Function, and our code for each of its operations. None if it does not show them."""
    names = ("instruction_id", "instruction_input", "instruction_output", "instruction_constant")
    methods = [bundled_function("casadi", f"_ZNK6casadi8Function{len(name)}{name}Ex") for name in names]
    methods.append(_operator_delete())
    ours = re.findall(r"MPEC_(OP_\w+)", (SOURCES / "host_operations.h").read_text("utf-8").split("};")[0])
    codes = {getattr(ca, name): code for code, name in enumerate(ours) if code}
    table = bytearray(codes.get(code, 0) for code in range(256))
    return ([ctypes.cast(method, ctypes.c_void_p) for method in methods], table) if all(methods) else None


class Tape:
    """It holds no state but plans, so threads can share it."""

    has_first = has_hessian = True
    # Freeing runs no Python code, in which a Ctrl-C would be lost. Until there is something to free, it calls int.
    _free: Any = int
    __del__: Any = property(operator.attrgetter("_free"))

    def __init__(self, n: int, parameters: int, outputs: int) -> None:
        self.calls, self.shape = (calls := native()), (outputs - 1, n)
        self.state = calls.Tape(n, parameters, outputs)
        self.at, self.operations = ctypes.addressof(self.state), frozenset[int]()
        self._free = functools.partial(calls.free_tape, self.at)

    @classmethod
    def of(cls, function: ca.Function, n: int, parameters: int, outputs: int, instructions: int) -> Tape | None:
        """Of a scalar Function (x, p) → (f, c). None if CasADi is needed, or would be faster."""
        if (reading := _reading()) is None:
            return None
        tape, seen = cls(n, parameters, outputs), bytearray(256)
        reader = tape.calls.Reader(int(function.this), *reading[0], address(reading[1]), address(seen))  # type: ignore[attr-defined]
        sweep, most = SWEEP * instructions, MOST_PRODUCTS
        if sweep * n > most:  # where that does not fit, CasADi's way names the cause
            most = min(most, memory.available_memory() / ENTRY_BYTES)
        products = tape.calls.record(
            tape.at, ctypes.addressof(reader), instructions, min(FEW_PRODUCTS + sweep * n, most)
        )
        if products < 0:
            return None
        if products > FEW_PRODUCTS + sweep:
            rows, columns, _ = tape.jacobian_pattern
            if products > sweep * (1 + min(np.bincount(places).max(initial=0) for places in (rows, columns))):
                return None
        if tape.state.has_objective and tape.state.products > min(FEW_PRODUCTS + sweep * tape.state.longest, most):
            return None
        tape.operations = frozenset(np.frombuffer(seen, np.int8).nonzero()[0].tolist())
        return tape

    @once
    def jacobian_pattern(self) -> Pattern:
        return self._pattern(0, self.state.jacobian_count, self.shape)

    @once
    def hessian_pattern(self) -> Pattern:
        memory.require_memory(24 * self.state.products, "The second derivatives of this problem")
        with _planning:
            if not self.state.slots and not self.calls.plan_hessian(self.at):
                raise MemoryError
        return self._pattern(1, self.state.hessian_count, (self.state.n, self.state.n))

    def first_buffer(self) -> Reel:
        (m, n), block = self.shape, np.zeros(self.calls.reel_size(self.at))
        values = n + self.state.parameters
        gradient, jacobian = values + 1 + m, values + 1 + m + n
        outputs = [block[values:gradient], block[gradient:jacobian], block[jacobian:][: self.state.jacobian_count]]
        return Reel(self, block, None, [block[:n], block[n:values]], outputs)

    def hessian_buffer(self, first: Any) -> Reel:
        count = 1 + self.shape[0]
        own = np.zeros(count + self.hessian_pattern.rows.size)
        return Reel(self, first.block, own, [*first.inputs, own[:count]], [own[count:]])

    def _pattern(self, of_hessian: int, count: int, shape: tuple[int, int]) -> Pattern:
        places = np.empty(2 * count + 1, np.intp)
        self.calls.pattern(self.at, of_hessian, address(places))
        return Pattern(places[:count], places[count:-1], shape)


class Reel:
    """As a Buffered."""

    def __init__(self, tape: Tape, block: Vector, own: Vector | None, inputs: list[Vector], outputs: list[Vector]):
        self._tape, self.block, self.inputs, self.outputs = tape, block, inputs, outputs
        self._state = tape.calls.Reel(tape.at, address(block), None if own is None else address(own))
        self.pointer, self._play = ctypes.addressof(self._state), tape.calls.play

    def __call__(self) -> list[Vector]:
        self._play(self.pointer)
        return self.outputs

    @property
    def evaluator(self) -> int | None:
        return ctypes.c_void_p.from_buffer(self._play).value
