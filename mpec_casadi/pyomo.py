"""Importing this module registers the solver "mpec_casadi" with Pyomo's solver factories."""

from __future__ import annotations

from ._readers.pyomo.entry import require_pyomo

require_pyomo()

from ._pyomo_plugin.register import MpecCasadi  # noqa: E402

__all__ = ["MpecCasadi"]
