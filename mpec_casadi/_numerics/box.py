"""Points within simple bounds."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._support.inputs import Vector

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


def random_points(rng: np.random.Generator, x0: Vector, lower: Vector, upper: Vector, count: int) -> Iterator[Vector]:
    """Starts for a search: uniform where a range is finite and modest, and otherwise around x0 or 0, near or far."""
    for k in range(count):
        centre = np.clip(x0 if k % 4 < 2 else 0.0, lower, upper)
        reach = 10 ** rng.uniform(0, 1.3) * np.maximum(1.0, np.abs(centre))
        narrow = upper - lower <= 1e3 * reach
        yield rng.uniform(
            *(np.where(narrow, b, np.clip(centre + s * reach, lower, upper)) for s, b in ((-1, lower), (1, upper)))
        )
