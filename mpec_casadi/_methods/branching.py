"""method="global": branch on the pairs, best bound first.

At a node, some pairs have chosen a side and the others keep only the bounds that all their sides share. No big-M
is needed. If f is convex quadratic and the rows are affine, each node is a convex program, and its value is a
proven bound. Otherwise nodes are solved locally, their values are only guides, and the answer is not proven.
"""

from __future__ import annotations

import heapq
import itertools
import math

import numpy as np

from .._core.convex import ConvexProgram, Node
from .._core.native import Path
from .._model.multipliers import row_multipliers
from .._model.options import Options
from .._model.problem import Problem, model_of
from .._model.result import Result, Status
from .._model.structure import has_degree
from .._rewrites.scaling import OPEN, Branch, Estimate
from .._support.inputs import Vector
from .auto import Auto
from .finish import finish, judge
from .paths import levels
from .plan import ROWS_ALONE
from .run import Judged, Run, Stop

GAP = 1e-7  # a node is dropped unless its bound is this much below the incumbent, relative to |f| or to 1
NODE_BARRIER = 1e-8  # how far a local solve of a node goes
UNPROVEN = "It is not proven to be global: that needs a convex quadratic or linear objective and affine rows."


class Branching:
    def __init__(self, problem: Problem, options: Options) -> None:
        self.auto, derivatives = Auto(problem, options), model_of(problem).derivatives
        f, c = derivatives.objective_and_rows
        self.quadratic = has_degree(c, derivatives.x, 1) and has_degree(f, derivatives.x, 2)

    def solve(self, run: Run, x0: Vector, warm_start: Result | None) -> Result:
        return _Tree(self, run).search(x0, warm_start)


class _Tree:
    """Objectives and bounds are those of the scaled model."""

    def __init__(self, method: Branching, run: Run) -> None:
        self.auto, self.model, self.run = method.auto, method.auto.model, run
        self.model.load(run.p, run.bounds)
        program = ConvexProgram(self.model, run.deadline) if method.quadratic else None
        self.program = program if program and program.is_convex else None
        self.incumbent: Judged | None = None
        self.value, self.closed = math.inf, math.inf  # the incumbent's, and the least bound of the nodes that are done
        self._order = itertools.count(0, -1)  # among equal bounds the newest comes first, which dives
        self.pending: list[tuple[float, int, Branch, Vector]] = []

    def search(self, x0: Vector, warm_start: Result | None) -> Result:
        run, limit = self.run, None
        open_pairs = np.where(
            (self.model.lbH < self.model.ubH) & np.isfinite([self.model.lbH, self.model.ubH]).any(axis=0), OPEN, 0
        )
        self.pending.append((-math.inf, 0, open_pairs, x0 / self.model.x_scale))
        try:
            self._start(x0, warm_start)
            with run.stage("nodes", self.model.x_scale) as log:
                while self.pending and self.pending[0][0] < self._cutoff:
                    log(self.pending[0][3], (self.value - self.pending[0][0]) / self.model.objective_scale)
                    self._expand()
                log.outcome = "no node is left"
        except Stop as stop:
            limit = stop
        if self.incumbent is None or (limit and limit.status is Status.UNBOUNDED):
            proven = self.program is not None and self.closed == math.inf
            raise limit or Stop(Status.INFEASIBLE, f"Every branch is {'proven' if proven else 'locally'} infeasible.")
        return self._result(self.incumbent, limit)

    @property
    def _cutoff(self) -> float:
        return (
            self.value - GAP * max(abs(self.value), min(self.model.objective_scale, 1.0))
            if self.incumbent
            else math.inf
        )

    def _start(self, x0: Vector, warm_start: Result | None) -> None:
        """A local solution, to prune with."""
        try:
            try:
                local = self.auto.solve(self.run, x0, warm_start)
            finally:
                self.model.load(self.run.p, self.run.bounds)  # back to the units that the nodes are in
            self._offer(self.run.judge(local.x, row_multipliers(local)))
        except Stop as stop:
            if stop.status not in (Status.INFEASIBLE, Status.STALLED):
                raise

    def _expand(self) -> None:
        """The node leaves the heap only when it is done, so that a limit cannot lose its bound."""
        inherited, _, branch, x = self.pending[0]
        node = self.program.solve(*self.model.node_bounds(branch)) if self.program else self._solve_locally(branch, x)
        bound, undecided = max(inherited, node.bound), np.flatnonzero(branch == OPEN)
        if node.unbounded and not undecided.size and self.program:
            raise Stop(Status.UNBOUNDED, "The objective improves without bound on a feasible branch. Add bounds.")
        gaps = np.zeros(branch.size)
        if node.estimate and bound < self._cutoff:
            x, c = node.estimate.x, self.model.values(node.estimate.x)[1]
            G, H = c[self.model.rows.G], c[self.model.rows.H]
            gaps = np.abs(H - np.clip(H - G, self.model.lbH, self.model.ubH))
            if gaps[undecided].max(initial=0.0) <= 1e-4:
                core = self.auto.tools.core
                finished = finish(self.run, core, node.estimate, self.model.nearest_branch(c))
                self._offer(finished or judge(self.run, core, node.estimate))
        heapq.heappop(self.pending)
        if bound >= self._cutoff or not undecided.size:
            self.closed = min(self.closed, bound)
            return
        pair = undecided[gaps[undecided].argmax()]
        for side in (0, *[-1] * math.isfinite(self.model.lbH[pair]), *[1] * math.isfinite(self.model.ubH[pair])):
            child = branch.copy()
            child[pair] = side
            heapq.heappush(self.pending, (bound, next(self._order), child, x))

    def _solve_locally(self, branch: Branch, x: Vector) -> Node:
        path = Path(self.auto.tools.core, ROWS_ALONE, Estimate(x, np.zeros(self.model.m)), branch)
        for _ in levels(self.run, "branch", path, may_diverge=False):
            if path.state.resists and path.state.mu < 1e-5:
                return Node(math.inf)
            if path.state.mu <= NODE_BARRIER:
                return Node(self.model.values(path.estimate.x)[0], path.estimate)
        return Node(math.inf if path.state.resists else -math.inf)

    def _offer(self, judged: Judged) -> None:
        sign = self.run.model.sign
        value = sign * judged.certificate.objective * self.model.objective_scale
        if judged.certificate.feasible and value < self.value:
            self.incumbent, self.value = judged, value

    def _result(self, best: Judged, limit: Stop | None) -> Result:
        found, sign = best.certificate, self.run.model.sign
        least = min(self.value, self.closed, *(node[0] for node in self.pending[:1])) / self.model.objective_scale
        gap = max(0.0, sign * found.objective - least) / max(1.0, abs(found.objective))
        if self.program is None:
            verdict = UNPROVEN
        elif gap <= 2 * GAP:
            verdict = "It is proven to be a global optimum."
        else:
            verdict = f"It is not proven to be global: the proven bound is {sign * least:.10g}."
        status = Status.SOLVED if found.stationary else Status.STALLED
        if limit and not (limit.status is Status.TIME_LIMIT and found.b_stationary):
            status = limit.status
        result = self.run.result(best, status, f"{limit.reason if limit else ''} {found.message} {verdict}".strip())
        if self.program is not None and math.isfinite(least):
            result.bound, result.gap = sign * least, gap
        return result
