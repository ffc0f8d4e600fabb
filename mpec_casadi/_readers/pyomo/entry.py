"""The ways in from Pyomo. This module imports it only when called, as it is an extra."""

from __future__ import annotations

import importlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..._model.problem import Problem
from ..._support.errors import MpecError
from ..._support.files import decode, read_bytes
from ..._support.interrupt import interruptible
from ..._support.quiet import quiet

if TYPE_CHECKING:
    from .model import Imported

NO_PYOMO = "This needs Pyomo, the extra `pyomo` of mpec_casadi. Install it: pip install 'pyomo>=6.8'."


def require_pyomo() -> None:
    try:
        importlib.import_module("pyomo.environ")
    except ImportError:
        raise MpecError(NO_PYOMO) from None
    if (version := importlib.import_module("pyomo.version")).version_info < (6, 8):
        raise MpecError(f"Pyomo {version.version} is too old. Upgrade it: pip install 'pyomo>=6.8'.")


@interruptible
def from_pyomo(model: Any, parameters: Any = (), *, followers: Any = None, duals: Any = None) -> Problem:
    """The Problem of a concrete Pyomo model, as it stands now. The model is not changed.

    Args:
        parameters: Mutable Params or fixed Vars, or their names, that become `p`, in this order. All others
            are read as numbers.
        followers: Blocks, or their names, each with an objective of its own. They become the followers of a
            bilevel problem, and own the variables and constraints declared in them.
        duals: A dict from followers' constraints to variables of the leader, or their names. Each variable then
            holds its constraint's dual.
    """
    return read_pyomo(model, parameters, followers, duals).problem


def read_pyomo(model: Any, parameters: Any, followers: Any, duals: Any) -> Imported:
    require_pyomo()
    from .model import import_model

    if followers is not None:
        from .followers import import_bilevel

        return import_bilevel(model, parameters, followers, duals)
    if duals:
        raise MpecError("duals are those of followers' constraints. Give followers= too.")
    return import_model(model, parameters)


def is_pyomo(model: object) -> bool:
    return any(base.__module__.startswith("pyomo.") for base in type(model).__mro__)


def instantiate(model: Any, data: Path) -> Any:
    """The instance of an AbstractModel for a .dat file."""
    import tempfile

    if not hasattr(model, "create_instance") or model.is_constructed():
        raise MpecError(f"{data} can only fill an AbstractModel, and this model is already built. Leave the data out.")
    raw = read_bytes(data)
    text = decode(raw, data).replace("\r\n", "\n").replace("\r", "\n")
    with tempfile.TemporaryDirectory() as folder, quiet():
        # Pyomo reads only plain text in a file called *.dat. Others go through a copy.
        source = data if text.encode() == raw and data.suffix == ".dat" else Path(folder, "data.dat")
        if source is not data:
            source.write_text(text, "utf-8")
        try:
            return model.create_instance(str(source))
        except Exception as error:
            reason = " ".join(str(error).split())[:300].replace(str(source), str(data))
            raise MpecError(f"{data} does not fit the model: {reason}") from error
