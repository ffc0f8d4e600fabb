"""Points within simple bounds."""

from __future__ import annotations

import numpy as np

from ._inputs import Vector

PROBE_TURN = 0.6180339887  # the golden ratio's fraction, whose multiples never repeat


def probe_point(x: Vector, lower: Vector, upper: Vector, reach: float) -> Vector:
    """A point within the bounds, about `reach` times max(1, |x|) away, in a direction with no symmetry."""
    step = reach * np.maximum(1.0, np.abs(x)) * (0.5 + 0.5 * (np.arange(1, x.size + 1) * PROBE_TURN % 1))
    above, below = upper - x, x - lower
    return x + np.where(above >= below, np.minimum(step, 0.5 * above), -np.minimum(step, 0.5 * below))


def push_inside(values: Vector, lower: Vector, upper: Vector, margin: float) -> Vector:
    """`values`, at least `margin` times max(1, |bound|) inside each bound, or that share of a narrow range."""
    most = min(margin, 0.25) * (upper - lower)
    # Where a bound is infinite, these are NaN, which fmax and fmin pass over.
    above = lower + np.minimum(margin * np.maximum(1.0, np.abs(lower)), most)
    below = upper - np.minimum(margin * np.maximum(1.0, np.abs(upper)), most)
    return np.fmin(np.fmax(values, above), below)
