"""Points within simple bounds."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._support.inputs import Vector

PROBE_TURN = 0.6180339887  # the golden ratio's fraction, whose multiples never repeat


def probe_step(x: Vector, lower: Vector, upper: Vector, lengths: Vector) -> Vector:
    """A step of about these lengths that stays within the bounds, in a direction with no symmetry."""
    step = lengths * (0.5 + 0.5 * (np.arange(1, x.size + 1) * PROBE_TURN % 1))
    above, below = upper - x, x - lower
    # Upward from the very middle, where rounding would otherwise choose the side
    return np.where(above >= 0.999 * below, np.minimum(step, 0.5 * above), -np.minimum(step, 0.5 * below))


def push_inside(values: Vector, lower: Vector, upper: Vector, margin: float, sizes: Vector | float = 1.0) -> Vector:
    """`values`, at least `margin` times max(size, |bound|) inside each bound, or that share of a narrow range."""
    most = min(margin, 0.25) * (upper - lower)
    # Where a bound is infinite, these are NaN, which fmax and fmin pass over.
    above = lower + np.minimum(margin * np.maximum(sizes, np.abs(lower)), most)
    below = upper - np.minimum(margin * np.maximum(sizes, np.abs(upper)), most)
    return np.fmin(np.fmax(values, above), below)


def random_points(
    rng: np.random.Generator, x0: Vector, lower: Vector, upper: Vector, sizes: Vector, count: int
) -> Iterator[Vector]:
    """Starts for a search: uniform where a range is finite and modest, and otherwise around x0 or 0, near or far."""
    for k in range(count):
        centre = np.clip(x0 if k % 4 < 2 else 0.0, lower, upper)
        reach = 10 ** rng.uniform(0 if k % 4 < 2 else -1, 1.3) * np.maximum(sizes, np.abs(centre))
        narrow = upper - lower <= 1e3 * reach
        yield rng.uniform(
            *(np.where(narrow, b, np.clip(centre + s * reach, lower, upper)) for s, b in ((-1, lower), (1, upper)))
        )
