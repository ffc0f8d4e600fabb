"""The origin and the units in which SCIP gets a model. Its tolerances are absolute, so they decide what it proves."""

from __future__ import annotations

import numpy as np

from ..._backends.scip.program import Frame
from ..._rewrites.units import Scaling, Units, units_at, units_from
from ..._support.inputs import Vector
from ..measuring import sizes_at
from ..run import Run

AT_A_SOLUTION = (Scaling.MEASURED, Scaling.OWN, Scaling.FITTED)
AT_A_START = (Scaling.FITTED, Scaling.MEASURED, Scaling.OWN)


def frame_at(run: Run, x: Vector, scaling: Scaling) -> Frame:
    if scaling is Scaling.OWN:
        return Frame(0 * x, Units(np.ones(x.size), np.ones(1 + run.model.rows.H.stop)))
    point = run.certifier.point(x, run.p, run.bounds)
    if scaling is Scaling.FITTED or point.state.violation == np.inf:
        is_own = np.array_equal(x, run.model.x0)
        return Frame(
            0 * x, units_at(run.model, run.p, run.bounds) if is_own else units_from(run.model, x, run.p, run.bounds)
        )
    sizes, is_offset = sizes_at(point)
    sizes[run.model.integers], is_offset[run.model.integers] = 1.0, False
    rows = point.pattern.times(np.nan_to_num(np.abs(point.jacobian), posinf=0.0), sizes)
    rows = np.where(point.row_size > 0, rows, np.maximum(np.abs(point.c), 1.0))
    return Frame(point.x * is_offset, Units(sizes, np.append(1.0, rows)))
