"""method="penalty": the products go into the objective, and IPOPT solves the rest. It is here to compare with.

This is the ℓ1 penalty of Leyffer, López-Calva and Nocedal, set up as a practised user of IPOPT would:

    min σ f + ρ [(H − e)ᵀ S + (ubH − H)ᵀ m],     S = G + m,     lbH ≤ H ≤ ubH,     m ≥ 0.

m exists only for pairs with two bounds. The edge e is lbH, and S ≥ 0. If there is only ubH, e is that, and S ≤ 0.
S and H are variables: the user's own where a side is one, and otherwise a slack. Only a bound keeps an iterate on the
right side, and so a product from turning negative. The weight ρ grows until the certificate accepts the point.
σ starts at 1. It grows after a point that is feasible but too coarse, since IPOPT's tolerance hides a small objective.
"""

from __future__ import annotations

import time
from collections.abc import Iterator

import casadi as ca
import numpy as np

from ..._backends.ipopt import IPOPT_DIVERGING, PLAIN, Ipopt, Level
from ..._model.model import Bounds, Model
from ..._model.options import Options
from ..._model.problem import Problem
from ..._model.result import Result
from ..._support.inputs import Expression, Indices, Vector
from ..run import Run
from .scholtes import first_stationary

WEIGHTS, GROWTH = (1e1, 1e2, 1e3, 1e4, 1e6, 1e8), 100.0
# Both sides of a biactive pair are about √μ, so μ must fall below the square of the tolerance.
SETTINGS = PLAIN | {"mu_strategy": "adaptive", "mu_min": 1e-14, "bound_relax_factor": 1e-12, "max_iter": 500}


class Penalty:
    _program: _Program | None = None

    def __init__(self, problem: Problem, options: Options) -> None:
        pass

    @property
    def bare_seconds(self) -> float | None:
        """What a plain script would have spent on the last solve: set-up and IPOPT, up to the first feasible point."""
        return self._program.seconds if self._program else None

    def solve(self, run: Run, x0: Vector, warm_start: Result | None) -> Result:
        x = run.start(x0)
        run.check_limits()
        started = time.perf_counter()
        if self._program is None or not self._program.fits(run.bounds):
            self._program = _Program(run.model, run.bounds)
        self._program.seconds = time.perf_counter() - started
        return first_stationary(run, self._program.levels(run, x), "No weight of the penalty")


class _Program:
    """Its variables are x, m and the slacks. It is built for the bounds of H that are finite in `bounds`."""

    seconds = 0.0

    def __init__(self, model: Model, bounds: Bounds) -> None:
        self._finite = np.isfinite([bounds.lbH, bounds.ubH])
        self._ranged = ranged = np.flatnonzero(self._finite.all(axis=0))
        x, p, stacked = model.derivatives.x, model.derivatives.p, model.derivatives.stacked
        kind, n, pairs = type(x), x.numel(), bounds.lbH.size
        f, rows, sides = stacked[0], stacked[1 : 1 + model.rows.G.start, 0], stacked[1 + model.rows.G.start :, 0]
        self._sides = ca.Function("sides", [x, p], [sides])
        m = kind.sym("m", ranged.size)
        if ranged.size:
            sides[ranged.tolist()] += m
        self._places = _places_in(x, sides)
        self._slacked = np.flatnonzero(self._places < 0)
        self._places[self._slacked] = n + ranged.size + np.arange(self._slacked.size)
        z = ca.vertcat(x, m, slacks := kind.sym("slack", self._slacked.size))
        S, H = (z[part.tolist(), 0] for part in np.split(self._places, 2))
        weights, edge, top = kind.sym("weights", 2), kind.sym("edge", pairs), kind.sym("top", ranged.size)
        f = weights[0] * f + weights[1] * (ca.dot(H - edge, S) + ca.dot(top - H[ranged.tolist(), 0], m))
        rows = ca.vertcat(rows, sides[self._slacked.tolist(), 0] - slacks)
        self._ipopt = Ipopt({"x": z, "p": ca.vertcat(weights, p, edge, top), "f": f, "g": rows}, SETTINGS)

    def fits(self, bounds: Bounds) -> bool:
        return np.array_equal(self._finite, np.isfinite([bounds.lbH, bounds.ubH]))

    def levels(self, run: Run, x: Vector) -> Iterator[Level]:
        bounds, ranged, places, slacked, n = run.bounds, self._ranged, self._places, self._slacked, x.size
        cut = [run.model.rows.G.start]
        (low, floor), (high, ceiling) = (np.split(limit, cut) for limit in bounds.rows(run.model.sizes["h"]))
        floor[ranged] = 0.0
        sides = np.array(self._sides(x, run.p).nonzeros())
        z, free = np.concatenate([x, -sides[ranged], sides[slacked]]), np.full(ranged.size + slacked.size, np.inf)
        lower, upper = np.concatenate([bounds.lbx, 0 * ranged, -free[ranged.size :]]), np.append(bounds.ubx, free)
        np.maximum.at(lower, places, floor)
        np.minimum.at(upper, places, ceiling)
        limits = {"lbx": lower, "ubx": np.maximum(lower, upper)}
        limits |= {"lbg": np.append(low, 0 * slacked), "ubg": np.append(high, 0 * slacked)}
        edge, scale = np.select(list(self._finite), [bounds.lbH, bounds.ubH]), 1.0
        for weight in WEIGHTS if edge.size else WEIGHTS[:1]:
            with run.stage("ipopt") as log:
                answer, status = self._ipopt.solve(
                    lambda z: log(z, run.certifier.measure(z[:n], run.p, bounds)[1]),
                    x0=z,
                    p=np.concatenate([[scale, weight], run.p, edge, bounds.ubH[ranged]]),
                    **limits,
                )
                log.outcome = f"{status} at weight {weight:g}"
            self.seconds += self._ipopt.seconds * (scale == 1)
            end, on_bounds, on_rows = (np.array(answer[name].nonzeros()) for name in ("x", "lam_x", "lam_g"))
            # A side's multiplier is the penalty's slope, and that of its variable's bound where the side set it.
            S, H = np.split(end[places], 2)
            S[ranged] -= end[n : n + ranged.size]
            is_own = np.where(on_bounds[places] < 0, floor == lower[places], ceiling == upper[places])
            pulls = weight * np.append(H - edge, S) + is_own * on_bounds[places]
            pulls[slacked] = on_rows[low.size :]
            # IPOPT may end just outside a bound, which a tiny variable cannot afford. Nor can a steep row the way back.
            x = end[:n] if run.is_feasible(end[:n]) else np.clip(end, lower, limits["ubx"])[:n]
            run.offer(x)
            yield Level(x, np.append(on_rows[: low.size], pulls) / scale, status)
            scale *= GROWTH if run.is_feasible(x) else 1.0
            z = z if status == IPOPT_DIVERGING else end


def _places_in(x: Expression, sides: Expression) -> Indices:
    """The entry of x that each side is, or -1."""
    if isinstance(sides, ca.MX):
        return np.full(sides.numel(), -1)
    entries = {entry.element_hash(): place for place, entry in enumerate(x.nonzeros())}
    return np.array([entries.get(side.element_hash(), -1) for side in sides.nonzeros()], int)
