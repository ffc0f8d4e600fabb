"""Scholtes' relaxation, solved by IPOPT, in the user's units or in given ones. At level t each pair becomes

    lbH ≤ H ≤ ubH,     (H − lbH) G ≤ t,     (H − ubH) G ≤ t,

with G ≥ 0 if there is no ubH and G ≤ 0 if there is no lbH. A product's multiplier ξ adds ξ (H − bound) to the
multiplier of G, and ξ G to that of H.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from .._model.derivatives import differentiating
from .._model.model import Bounds, Model
from .._numerics.plugins import solver_of
from .._numerics.sparse import scatter
from .._rewrites.scaling import ScaledModel
from .._support.inputs import Vector
from .._support.interrupt import raise_if_interrupted
from .._support.quiet import quiet, unquiet

LEVELS = 10.0 ** -np.arange(15)
IPOPT_INFEASIBLE, IPOPT_DIVERGING = "Infeasible_Problem_Detected", "Diverging_Iterates"
# IPOPT's defaults, but it goes on to the digits that the certificate needs, and an ipopt.opt nearby changes nothing.
PLAIN = {"print_level": 0, "sb": "yes", "tol": 1e-11, "option_file_name": ""}
# Relaxed bounds would let a product turn negative.
_SETTINGS = PLAIN | {"tol": 1e-9, "bound_relax_factor": 0.0, "mu_strategy": "adaptive", "max_iter": 1000}


def has_ipopt() -> bool:
    with quiet():
        return ca.has_nlpsol("ipopt")


class Level(NamedTuple):
    x: Vector
    y: Vector  # the multipliers of the user's rows
    status: str  # IPOPT's own word


class Ipopt:
    """IPOPT on one program, silent, and stopped by any error of the monitor that sees its iterates."""

    seconds = 0.0  # of its last solve, without the monitor's

    def __init__(self, nlp: dict[str, Any], settings: dict[str, Any]) -> None:
        self._watch = _Watch(nlp["x"].numel())
        options = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False, "no_nlp_grad": True}
        watched = {"ipopt": settings, "iteration_callback": self._watch, "record_time": True}
        with differentiating(), quiet():
            self._solver = solver_of("ipopt", nlp, options | watched)

    def solve(self, monitor: Callable[[Vector], None], **arguments: Vector) -> tuple[dict[str, ca.DM], str]:
        self._watch.monitor, self._watch.error = monitor, None
        with quiet():
            answer = self._solver(**arguments)
        stats = self._solver.stats()
        self.seconds = stats["t_wall_total"] - stats["t_wall_callback_fun"]
        if self._watch.error:
            raise self._watch.error
        raise_if_interrupted()
        return answer, stats["return_status"]


class Relaxation:
    """Built for the bounds of H that are finite in `bounds`. A plain one with no pairs has IPOPT's defaults."""

    def __init__(self, model: Model, bounds: Bounds, is_plain: bool = False) -> None:
        self.model, self.finite = model, np.isfinite([bounds.lbH, bounds.ubH])
        self._pairs = self.finite.nonzero()[1]
        derivatives, rows = model.derivatives, model.rows
        x, kind = derivatives.x, type(derivatives.x)
        # The units are parameters, so that one solver serves them all.
        x_unit, scales = kind.sym("unit", x.numel()), kind.sym("scale", derivatives.stacked.numel())
        stacked = scales * derivatives.values.call([x * x_unit, derivatives.p], True, False)[0]
        f, c = ca.vertsplit(stacked, [0, 1, stacked.numel()])
        edge, products = kind.sym("edge", self._pairs.size), kind(0, 1)
        if self._pairs.size:
            G, H = (c[(part.start + self._pairs).tolist(), 0] for part in (rows.G, rows.H))
            products = (H - edge) * G
        nlp = {"x": x, "p": ca.vertcat(derivatives.p, edge, x_unit, scales), "f": f, "g": ca.vertcat(c, products)}
        self._ipopt = Ipopt(nlp, PLAIN if is_plain and not self._pairs.size else _SETTINGS)

    def fits(self, bounds: Bounds) -> bool:
        return np.array_equal(self.finite, np.isfinite([bounds.lbH, bounds.ubH]))

    def solve(
        self,
        x: Vector,
        p: Vector,
        bounds: Bounds,
        t: float,
        monitor: Callable[[Vector], None],
        units: ScaledModel | None = None,
    ) -> Level:
        """The start, the iterates and the answer are in the user's units."""
        rows, count = self.model.rows, self._pairs.size
        unit, scales = (units.x_scale, units.scales) if units else (np.ones(x.size), np.ones(1 + rows.H.stop))
        lower, upper = (bound * scales[1:] for bound in bounds.rows(self.model.sizes["h"]))
        edge = np.array([lower[rows.H], upper[rows.H]])[self.finite]
        low, high = (units.floor, units.ceiling) if units else bounds[:2]
        lower, upper = np.append(lower, np.full(count, -np.inf)), np.append(upper, np.full(count, t))
        p = np.concatenate([p, edge, unit, scales])
        answer, status = self._ipopt.solve(
            lambda x: monitor(x * unit), x0=x / unit, p=p, lbx=low, ubx=high, lbg=lower, ubg=upper
        )
        c, multipliers = (np.array(answer[name].nonzeros()) for name in ("g", "lam_g"))
        y, xi = np.split(multipliers, [rows.H.stop])
        y[rows.G] += scatter(self._pairs, xi * (c[rows.H][self._pairs] - edge), bounds.lbH.size)
        y[rows.H] += scatter(self._pairs, xi * c[rows.G][self._pairs], bounds.lbH.size)
        return Level(np.array(answer["x"].nonzeros()) * unit, y * scales[1:] / scales[0], status)


class _Watch(ca.Callback):
    """Shows each iterate to `monitor`, and stops IPOPT if that raises. IPOPT's own time limit is per call."""

    def __init__(self, n: int) -> None:
        super().__init__()
        self.n = n
        self.monitor: Callable[[Vector], None] = lambda _: None
        self.error: BaseException | None = None
        self.construct("watch", {})

    def get_n_in(self) -> int:
        return ca.nlpsol_n_out()

    def get_n_out(self) -> int:
        return 1

    def get_sparsity_in(self, i: int) -> ca.Sparsity:
        return ca.Sparsity.dense(self.n) if ca.nlpsol_out(i) == "x" else ca.Sparsity(0, 0)

    def eval(self, arguments: Any) -> Any:
        try:
            with unquiet():
                self.monitor(np.array(arguments[0].nonzeros()))
        except BaseException as error:
            self.error = error
        return [float(self.error is not None)]
