"""A point with its values and slopes, and what counts as small there, in whatever units the problem is written.

    size of xⱼ      sⱼ = max(|xⱼ|, its natural size)
    size of row i   Σⱼ |Jᵢⱼ| sⱼ

A row or bound may be violated by `tolerance`, and by no more than that share of its size. The exception is a row
whose own terms are so large that rounding them exceeds this.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .._model.model import Bounds, Model, Rows
from .._numerics.box import probe_step
from .._support.inputs import Mask, Vector

ACTIVITY = 10  # a bound within this many tolerances is active: solvers stop a little short of their bounds
ROUNDING = 4e-15  # of a row, relative to the sum of its terms
ROUNDED_ACTIVITY = 1e-11  # likewise, the gap that is active in any case
FINEST = 1e-8  # the least resolution of a variable, relative to its natural size
NEAR_PROBE, FAR_PROBE = 0.01, 0.1  # steps that show how slopes change, relative to the resolution
STEEPENING = 1e4  # the most that a slope is believed to grow from the first to the second, as that of x⁵ does
VANISHING_SHARE = 1e-2  # a row whose gradient vanishes has this share of its size at the near probe
FLAT_ROW = 1e-6  # and with less than this share, it has no direction that a tiny move could not reverse
UNRESOLVED = 1e-2  # the share of G that the errors elsewhere may account for

First = Callable[[Vector], list[Vector]]  # x → (f, c), ∇f and the Jacobian's entries, all overwritten by the next call


class Point:
    """Attributes:
    resolution: What errors in x are relative to. A natural size is an estimate, so it may tighten the user's own
        unit here but hardly loosen it.
    allowed, margin: For each variable and then each row, the violation that is accepted and the gap that is active.
    nearby_slope: The size of each entry of ∇f a step away, which says how much it is in the habit of changing.
    """

    def __init__(
        self, model: Model, first: First, x: Vector, bounds: Bounds, natural: Vector, tolerance: float
    ) -> None:
        self.model, self.x, self.bounds, self.pattern = model, x, bounds, model.derivatives.jacobian_pattern
        self.values, self.gradient, self.jacobian = (array.copy() for array in first(x))
        self.c, own = self.values[1:], np.abs(x)
        self.size = np.maximum(own, natural)
        self.resolution = np.maximum(np.maximum(own, FINEST * natural), np.minimum(natural, 1.0))
        slopes = np.abs(self.jacobian)
        self.has_slopes = math.isfinite(self.gradient.sum() + slopes.sum())
        if not self.has_slopes:
            slopes[~np.isfinite(slopes)] = 0.0
        step = probe_step(x, bounds.lbx, bounds.ubx, FAR_PROBE * self.resolution)
        far = np.abs(first(x + step)[1])
        _, near, near_jacobian = first(x + NEAR_PROBE / FAR_PROBE * step)
        self.nearby_slope = _finite(np.minimum(far, STEEPENING * np.abs(near)))
        self._nearby_rows = _finite(self.pattern.times(np.abs(near_jacobian), self.size))
        sizes = np.maximum(self.pattern.times(slopes, self.size), VANISHING_SHARE * self._nearby_rows)
        sizes[sizes == 0] = 1.0  # a row that x does not move has no size to go by
        terms = np.concatenate([own, self.pattern.times(slopes, own) + np.abs(self.c)])
        self._row_sizes = sizes
        accepted = tolerance * np.minimum(np.concatenate([self.size, sizes]), 1.0)
        self.allowed = np.maximum(accepted, ROUNDING * terms)
        self.margin = np.maximum(ACTIVITY * accepted, ROUNDED_ACTIVITY * terms)

    @property
    def sloped(self) -> Mask:
        """The rows whose gradient has a direction."""
        return self.pattern.times(np.abs(self.jacobian), self.size) > FLAT_ROW * self._nearby_rows

    def is_unresolved(self) -> bool:
        """Whether some G is so steep that the violations that remain elsewhere could change it entirely."""
        rows, G = self.model.rows, np.abs(self.c[self.model.rows.G])
        if not G.size:
            return False
        allowed, sizes = self.allowed[self.x.size :], self._row_sizes
        _, g, h, _ = violations(rows, self.bounds, self.x, self.c, 1.0, sizes)
        gaps = np.minimum(np.abs(self.c[rows.H] - self.bounds.lbH), np.abs(self.bounds.ubH - self.c[rows.H]))
        error = np.concatenate([g, h, np.where(allowed[rows.G] < G, gaps / sizes[rows.H], 0.0)]).max()
        return bool((error * sizes[rows.G] > np.maximum(UNRESOLVED * G, 1e3 * allowed[rows.G])).any())

    def excess(self) -> list[Vector]:
        """As `violations`, in multiples of what is allowed."""
        n = self.x.size
        return violations(self.model.rows, self.bounds, self.x, self.c, self.allowed[:n], self.allowed[n:])


def violations(
    rows: Rows, bounds: Bounds, x: Vector, c: Vector, x_unit: Vector | float = 1.0, units: Vector | None = None
) -> list[Vector]:
    """Those of the bounds on x, of g, of h and of the pairs."""
    g, h, G, H = (c[part] for part in rows)
    g_unit, h_unit, G_unit, H_unit = (1.0 if units is None else units[part] for part in rows)
    return [
        np.maximum(bounds.lbx - x, x - bounds.ubx) / x_unit,
        np.maximum(bounds.lbg - g, g - bounds.ubg) / g_unit,
        np.abs(h) / h_unit,
        # H − clip(H − G), in an order in which a large H cannot absorb a small G
        np.abs(np.maximum(np.minimum(G / G_unit, (H - bounds.lbH) / H_unit), (H - bounds.ubH) / H_unit)),
    ]


def _finite(values: Vector) -> Vector:
    return np.where(values < np.inf, values, 0.0)
