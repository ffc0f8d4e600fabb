"""Importing this registers the solver."""

from __future__ import annotations

from pyomo.opt import SolverFactory
from pyomo.version import version_info

from .old import NAME, SUMMARY, OldSolver

if version_info >= (6, 11):
    from .new import MpecCasadi
else:
    MpecCasadi = SolverFactory.register(NAME, doc=SUMMARY)(OldSolver)  # type: ignore[misc]

__all__ = ["MpecCasadi"]
