"""The entry point that Pyomo's own command loads. An error here would break that command for every solver."""

import contextlib
import importlib

from .._support.errors import MpecError

with contextlib.suppress(MpecError):
    importlib.import_module("mpec_casadi.pyomo")
