"""What the certificate says of a point."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from .._support.inputs import Indices, Vector
from .._support.stored import Stored, public

NO_INDICES = np.zeros(0, np.intp)


def _no_indices() -> Indices:
    return NO_INDICES


@public
@dataclass(eq=False)
class Certificate(Stored):
    """What holds at a point.

    Attributes:
        violation: The largest violation, with pairs measured by min() and not by the product.
        stationarity: The strongest of "S", "M", "C" and "W" that some multipliers satisfy, or None.
        b_stationary: Whether the linearised problem has no descent direction. None is undecided.
        direction: Such a direction, if `b_stationary` is False at a feasible point.
        complete: False if time ran out before a stronger class was shown or ruled out.
        active_g: The rows of g at a bound.
        G_active, biactive, H_active: The paper's index sets I, J and K: pairs with only G = 0, with G = 0
            and H at a bound, and with only H at a bound.
        lam_x, lam_g, lam_h, u, v: Multipliers of the class `stationarity`, or None.
        licq, mfcq, strict_minimum: Only on request: MPEC-LICQ, MPEC-MFCQ, and whether the point is a strict local
            minimiser, or maximiser when maximising. None is undecided.
    """

    x: Vector
    objective: float
    violation: float
    feasible: bool
    message: str
    stationarity: str | None = None
    b_stationary: bool | None = False
    direction: Vector | None = None
    complete: bool = True
    active_g: Indices = field(default_factory=_no_indices)
    G_active: Indices = field(default_factory=_no_indices)
    biactive: Indices = field(default_factory=_no_indices)
    H_active: Indices = field(default_factory=_no_indices)
    lam_x: Vector | None = None
    lam_g: Vector | None = None
    lam_h: Vector | None = None
    u: Vector | None = None
    v: Vector | None = None
    licq: bool | None = None
    mfcq: bool | None = None
    strict_minimum: bool | None = None

    @property
    def stationary(self) -> bool:
        """What `success` needs: C-stationary or better. W allows descent even under every constraint qualification."""
        return bool(self.b_stationary) or self.stationarity in ("S", "M", "C")

    def __str__(self) -> str:
        return f"{self.message}\n  objective  {self.objective:.10g}\n  violation  {self.violation:.2g}"
