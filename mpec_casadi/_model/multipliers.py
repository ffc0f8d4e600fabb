"""Multipliers, stacked as the rows are and in CasADi's signs, or by part and in the paper's."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._support.inputs import Vector
from .model import Rows


class Multipliers(NamedTuple):
    x: Vector
    rows: Vector


def split_multipliers(rows: Rows, multipliers: Multipliers) -> tuple[Vector, Vector, Vector, Vector, Vector]:
    """lam_x, lam_g, lam_h, u and v."""
    y = multipliers.rows
    return multipliers.x, y[rows.g], y[rows.h], 0.0 - y[rows.G], 0.0 - y[rows.H]


def row_multipliers(found: Any) -> Vector:
    """The way back from `split_multipliers`, for a Certificate or a Result: those of the rows c."""
    return np.concatenate((found.lam_g, found.lam_h, -found.u, -found.v))
