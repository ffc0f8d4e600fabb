"""Linear programs, with or without binaries, by the HiGHS in CasADi's wheel."""

from __future__ import annotations

import math
import time
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from .._support.background import aside
from .._support.inputs import Vector
from .buffered import Buffered
from .plugins import solver_of

LARGE = 3000  # entries, from which a program may take long enough to keep Ctrl-C waiting

HUGE = 15_000  # entries, from which the simplex method is slow and brittle on degenerate programs
SETTINGS = {"output_flag": False, "threads": 1, "dual_feasibility_tolerance": 1e-9, "small_matrix_value": 1e-12}

_G, _A, _LBA, _UBA, _LBX, _UBX = map(ca.conic_in().index, ("g", "a", "lba", "uba", "lbx", "ubx"))


class Answer(NamedTuple):
    x: Vector
    duals: Vector  # of the rows, in CasADi's signs
    optimal: bool = False
    feasible: bool = False
    bound: float = -math.inf  # of a program with binaries
    empty: bool = False  # no point exists


class LinearProgram:
    """min costᵀx over a box and bounds on the rows of a SciPy matrix. The last `binaries` variables are whole."""

    def __init__(
        self,
        matrix: Any,
        cost: Vector,
        box: tuple[Vector, Vector],
        settings: dict[str, Any] | None = None,
        binaries: int = 0,
    ) -> None:
        self._matrix, self._cost, self._box, self._binaries = matrix.tocsc(), cost, box, binaries
        self._matrix.sum_duplicates()
        work = {"solver": "ipm", "ipm_iteration_limit": 300, "simplex_iteration_limit": sum(matrix.shape)}
        is_huge = self._matrix.nnz > HUGE and not binaries
        self._settings = SETTINGS | (work if is_huge else {}) | (settings or {})
        self._built: tuple[Buffered, float] | None = None

    def solve(self, rows: tuple[Vector, Vector], deadline: float) -> Answer:
        """`deadline` is on the clock of time.perf_counter."""
        if (left := deadline - time.perf_counter()) <= 0:
            return Answer(np.zeros(self._cost.size), np.zeros(rows[0].size))
        # HiGHS fixes its time limit when it is built, so it is built again as the time left shrinks.
        if self._built is None or left < 0.97 * self._built[1]:
            self._built = self._build(left), left
        program = self._built[0]
        program.inputs[_LBA][:], program.inputs[_UBA][:] = rows
        if (
            outputs := program() if self._matrix.nnz < LARGE and not self._binaries else aside(program, deadline)
        ) is None:
            self._built = None
            return Answer(np.zeros(self._cost.size), np.zeros(rows[0].size))
        (x, _, duals, _), stats = outputs, program.stats()
        optimal, feasible = stats.get("return_status") == "Optimal", stats.get("primal_solution_status") == "Feasible"
        bound, empty = stats.get("mip_dual_bound", -math.inf), stats.get("return_status") == "Infeasible"
        return Answer(x.copy(), duals.copy(), optimal, feasible, bound, empty)

    def _build(self, seconds: float) -> Buffered:
        matrix, options = self._matrix, {"highs": self._settings | {"time_limit": min(seconds, 1e9)}}
        (m, n), binaries = matrix.shape, self._binaries
        discrete = {"discrete": [False] * (n - binaries) + [True] * binaries} if binaries else {}
        shapes = {"a": ca.Sparsity(m, n, matrix.indptr.tolist(), matrix.indices.tolist())}
        settings: dict[str, Any] = {**options, **discrete, "error_on_fail": False}
        program = Buffered(solver_of("highs", shapes, settings))
        for index, values in ((_G, self._cost), (_A, matrix.data), (_LBX, self._box[0]), (_UBX, self._box[1])):
            program.inputs[index][:] = values
        return program
