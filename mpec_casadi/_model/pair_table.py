"""Which side of each pair holds at a point."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._support.display import Table
from .._support.inputs import Vector
from .model import Model

ACTIVE = 1e-6  # the default tolerance


def pair_table(model: Model, x: Vector, p: Vector, u: Vector, v: Vector) -> Table:
    c, bounds = np.array(model.function(x, p).nonzeros())[1:], model.bounds(p)
    G, H = c[model.rows.G], c[model.rows.H]
    with np.errstate(invalid="ignore"):
        below, above = H - bounds.lbH, bounds.ubH - H
        at_zero, at_bound = np.abs(G) <= ACTIVE, np.minimum(np.abs(below), np.abs(above)) <= ACTIVE
        holds = np.abs(H - np.clip(H - G, bounds.lbH, bounds.ubH)) <= ACTIVE
    sides = np.where(at_bound, np.where(below <= above, "lbH", "ubH"), "G")
    active = np.where(holds, np.where(at_zero & at_bound, "both", sides), "neither")
    columns: dict[str, Any] = {"G": G, "H": H, "active": active, "u": u, "v": v}
    return Table({"name": model.all_names("pairs")} | {name: column.tolist() for name, column in columns.items()})
