"""The rows, pairs and bounds of a model, as the things that can conflict."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._support.inputs import Vector
from .model import Bounds, Model


class Member(NamedTuple):
    part: str  # "g", "h", "pairs", "lbx" or "ubx"
    place: int

    def name(self, model: Model) -> str:
        if side := {"lbx": "lower", "ubx": "upper"}.get(self.part):
            return f"the {side} bound of {model.name('x', self.place)}"
        return model.name(self.part, self.place)

    def is_of(self, model: Model) -> bool:
        """A member of the model with its kinks lifted may not be."""
        return self.place < model.sizes.get(self.part, model.sizes["x"])


def members_of(model: Model, bounds: Bounds) -> list[Member]:
    """Bounds come first. Where a row would do as well as a bound, the row then stays in a conflict."""
    limits = [
        Member(part, j) for part in ("lbx", "ubx") for j in np.isfinite(getattr(bounds, part)).nonzero()[0].tolist()
    ]
    return limits + [Member(part, i) for part in ("g", "h", "pairs") for i in range(model.sizes[part])]


def pulled(model: Model, y: Vector, slope: Vector, least: float) -> list[Member]:
    """The members whose multipliers exceed `least`, the strongest first. `slope` is Jᵀy, which the bounds of x hold."""
    g, h, G, H = (np.abs(y[rows]) for rows in model.rows)
    pulls = {"g": g, "h": h, "pairs": np.maximum(G, H), "lbx": slope, "ubx": -slope}
    found = [(-pull[i], Member(part, i)) for part, pull in pulls.items() for i in (pull > least).nonzero()[0].tolist()]
    return [member for _, member in sorted(found)]
