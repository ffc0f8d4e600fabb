"""Plots of results, by Matplotlib (the extra `plot`). Each draws on `ax`, or on a new figure, and returns the Axes."""

from .._support.errors import MpecError as _MpecError

try:
    import matplotlib  # noqa: F401
except ImportError:
    raise _MpecError(
        "Plots need Matplotlib, the extra `plot` of mpec_casadi. Install it: pip install matplotlib."
    ) from None

from ._plane import feasible_set
from ._results import convergence, pairs
from ._sweeps import active_sets, sweep

__all__ = ["active_sets", "convergence", "feasible_set", "pairs", "sweep"]
