"""The core's iterations on a scaled model: the interior path, and LM. See _native/c for their mathematics."""

from __future__ import annotations

import ctypes
import functools
from enum import IntEnum
from typing import Any, NamedTuple, Protocol

import casadi as ca
import numpy as np

from .._model.model import Model
from .._model.options import Options
from .._native.library import Callback, address, native
from .._numerics.ldl import SymmetricSolver
from .._rewrites.scaling import Branch, Estimate, ScaledModel
from .._support.inputs import Indices, Vector
from .._support.once import once

SLICE = 2e7  # about how many nanoseconds the core works before Python looks at the clock and at Ctrl-C
FIRST, HESSIAN, WATCH = range(3)  # what the core may ask of Python


class Steering(NamedTuple):
    """mpec_steering"""

    tolerance: float
    max_iterations: int
    eta: float
    least: float
    patience: int
    progress: float
    memory: int
    leeway: float = 1.0
    easing: float = 1.0


class Schedule(NamedTuple):
    """mpec_schedule"""

    barrier: float
    relaxation: float
    loosest: float
    coupling: float
    penalty: float
    softness: float
    x_margin: float
    slack_margin: float
    max_iterations: int
    last: float = 1e-12
    least_pace: float = 0.0
    correctors: int = 3


class Row(NamedTuple):
    """mpec_attempt"""

    way: int
    when: int
    goes_on: int
    schedule: Schedule


class Plan(NamedTuple):
    """mpec_plan"""

    resumed: Schedule
    on_branch: Schedule
    finish: Steering
    hasty: Steering
    warm: Steering
    refine: Steering
    far: Steering
    perturbed: Steering
    tight: float
    near: float
    settled: float
    worth_judging: float
    least_gain: float
    small_objective: float
    length: int
    attempts: tuple[Row, ...]


class Event(IntEnum):
    """Where a path has come to."""

    LEVEL, END, INFEASIBLE, DIVERGED, STALLED, ITERATION_LIMIT, STOPPED = range(7)


class Log(Protocol):
    """Hears of the iterations. Either method may raise to end the solve."""

    @property
    def room(self) -> float:
        """How many more iterations are allowed."""

    @property
    def wants_each(self) -> bool: ...

    def extend(self, x: Vector, errors: list[float]) -> None: ...

    def check(self) -> None: ...


@functools.lru_cache(maxsize=256)
def struct_of(values: Steering | Schedule | Plan) -> Any:
    return ctypes.pointer(getattr(native(), type(values).__name__)(*values))


def matrix_pattern(model: ScaledModel) -> tuple[Indices, Indices]:
    """The places of the entries, in the order that mpec_core states."""
    n, J, G = model.n, model.jacobian_pattern, np.arange(model.rows.G.start, model.rows.G.stop)
    parts = [(n + J.rows, J.columns), (n + G + G.size, n + G)]
    if model.source.has_objective:
        parts.insert(1, model.hessian_pattern[:2])
    else:
        in_H = J.rows >= model.rows.H.start
        parts.append((n + J.rows[in_H] - G.size, J.columns[in_H]))
    rows, columns = map(np.concatenate, zip(*parts, strict=True))
    return rows, columns


def most_gaps(model: Model) -> int:
    """That any branch has, at any parameters and in any units. The core's memory is sized by it."""
    n, rows = model.sizes["x"], model.rows
    if model.bound_function is not None:
        return 2 * (n + rows.H.stop + model.sizes["pairs"])
    limits = np.array(model.row_bounds(model.given_bounds))
    plain = np.isfinite(limits) & (limits[0] < limits[1])
    return 2 * n + int(np.count_nonzero(plain[:, : rows.G.start])) + 3 * int(np.count_nonzero(plain[:, rows.H]))


class _Server:
    """Answers the core's requests. It does not know the Core, which can therefore be freed at once."""

    def __init__(self, model: ScaledModel, host: Any) -> None:
        self._model, self._host, self.latest = model, host, np.zeros(model.n)
        self.log: Log | None = None

    def __call__(self, request: int) -> int:
        if request == WATCH:
            self.drain()
        else:
            (self._model.raw_first if request == FIRST else self._model.raw_hessian)()
        if self.log:
            self.log.check()
        return 0

    def drain(self) -> None:
        if self.log and (count := self._host.logged):
            self._host.logged = 0
            self.log.extend(self.latest, self._host.log[:count])


class Core:
    """It follows the model's `load`. Each thread needs its own."""

    def __init__(self, model: ScaledModel, may_use_library: bool = True) -> None:
        self.model, self.calls, n, m = model, native(), model.n, model.m
        self.linear = SymmetricSolver(n + m, *matrix_pattern(model), may_use_library)
        self.host = host = self.calls.Host()
        self.at, self._server, self._state = ctypes.addressof(host), _Server(model, host), host.core
        self._callback = Callback(self._server)
        self.w = np.zeros(n + m)  # the point that a call starts from, and leaves
        self.at_w, self._state.matrix = address(self.w), self.linear.matrix
        curved, first = model.source.has_objective, model.raw_first
        counts = model.jacobian_pattern.rows.size, model.hessian_pattern.rows.size if curved else 0
        self._state.model = self.calls.Model(
            n, m, model.source.sizes["pairs"], *counts, curved, *map(address, model.limits)
        )
        host.serve, host.latest, host.x = self._callback.address, address(self._server.latest), address(first.inputs[0])
        host.values, host.gradient, host.jacobian = map(address, first.outputs)
        host.x_scale, host.scales, host.jacobian_scale = map(
            address, (model.x_scale, model.scales, model.jacobian_scale)
        )
        if curved:
            hessian = model.raw_hessian
            host.weights, host.hessian = address(hessian.inputs[2]), address(hessian.outputs[0])
            host.hessian_scale = address(model.hessian_scale)
        if ca.OP_CALL not in model.source.operations and first.evaluator:  # any other graph may throw, or call Python
            host.evaluate, host.first_buffer = first.evaluator, first.pointer
            host.hessian_buffer = hessian.pointer if curved else None
        self.patience = max(
            1, int(SLICE / (3 * self.linear.work + 100 * model.source.derivatives.instructions + 300 * (n + m)))
        )
        self._memory = np.zeros(self.calls.prepare(self.at, None))
        self.calls.prepare(self.at, address(self._memory))
        self.doubles = self._memory.size

    @once
    def gaps(self) -> int:
        return most_gaps(self.model.source)

    def call(self, log: Log | None, function: Any, *arguments: Any) -> Any:
        host, state, model = self.host, self._state, self.model
        host.edges = address(model.edges) if model.has_edges else None
        state.iterations = state.stopped = host.logged = 0
        self._server.log = log
        if log:
            state.limit, host.patience = int(min(log.room, 2**31 - 1)), 1 if log.wants_each else self.patience
        answer = function(self.at, *arguments)
        self._server.drain()
        self._server.log = None
        self._callback.check()
        self.linear.check()
        return answer

    def put(self, estimate: Estimate) -> int:
        self.w[: self.model.n], self.w[self.model.n :] = estimate
        return self.at_w

    def get(self) -> Estimate:
        w = self.w.copy()
        return Estimate(w[: self.model.n], w[self.model.n :])

    def distance(self, estimate: Estimate) -> float:
        """The largest residual of LM's equations."""
        return self.call(None, self.calls.distance, self.put(estimate))

    def lm(self, log: Log, start: Estimate, branch: Branch | None, steering: Steering) -> tuple[Estimate, float]:
        """The iterate with the smallest ‖F‖, and that. With no branch, the branch follows the iterate."""
        sides = None if branch is None else branch.astype(np.int8).tobytes()
        norm = self.call(log, self.calls.lm, self.put(start), sides, struct_of(steering))
        if self._state.stopped and norm > steering.tolerance:
            log.check()
        return self.get(), norm

    def perturb(self, log: Log, start: Estimate, steering: Steering) -> Estimate | None:
        """Without an objective: a point with a much smaller ‖F‖, by proximal perturbation."""
        escaped = self.call(log, self.calls.perturb, self.put(start), struct_of(steering))
        log.check()
        return self.get() if escaped else None


class Path:
    """With no branch, every pair is open. x keeps within `reach` of its start."""

    def __init__(
        self, core: Core, schedule: Schedule, start: Estimate, branch: Branch | None = None, reach: float = np.inf
    ) -> None:
        self._core, self.state, self.estimate, calls = core, core.calls.Path(), start, core.calls
        self.model, self.schedule, self.event = core.model, schedule, Event.LEVEL
        self._at, gaps = ctypes.addressof(self.state), core.gaps
        self._memory = np.zeros(calls.prepare_path(core.at, self._at, gaps, None))
        calls.prepare_path(core.at, self._at, gaps, address(self._memory))
        sides = None if branch is None else branch.astype(np.int8).tobytes()
        core.call(None, calls.start, self._at, struct_of(schedule), core.put(start), sides, reach)

    def advance(self, log: Log, tight: float) -> None:
        """To the next level at which μ and t are at most `tight`."""
        core = self._core
        self.event = Event(core.call(log, core.calls.advance, self._at, tight, core.at_w))
        self.estimate = core.get()
        if self.event is Event.STOPPED:
            log.check()


class Strategy:
    """The core's own whole solve. The last `kinks` pairs stand for abs, min and max."""

    def __init__(self, core: Core, plan: Plan, options: Options, kinks: int, may_jump: bool) -> None:
        self._core, self._state, self._plan, calls = core, core.calls.Solver(), struct_of(plan), core.calls
        self._at, self._scale, gaps = ctypes.addressof(self._state), np.ones(core.w.size), core.gaps
        self._state.plan = ctypes.addressof(self._plan.contents)
        tolerances = options.tolerance, options.stationarity_tolerance
        self._state.judge = calls.Judge(None, None, None, address(self._scale), 1.0, *tolerances, kinks, may_jump)
        self.doubles: int = calls.prepare_solver(core.at, self._at, gaps, None)
        self._memory = np.zeros(self.doubles)
        calls.prepare_solver(core.at, self._at, gaps, address(self._memory))

    def solve(self, log: Log, start: Estimate, is_warm: bool) -> tuple[Estimate, bool]:
        """The best point, and whether a warm start sufficed."""
        core, model = self._core, self._core.model
        self._scale[: model.n], self._scale[model.n :] = 1 / model.x_scale, model.row_scale
        self._state.judge.objective_scale = model.objective_scale
        found = core.call(log, core.calls.strategy, self._at, core.put(start), is_warm)
        return core.get(), bool(found)
