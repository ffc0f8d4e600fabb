"""Choose the reader for a model file."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from .._model.problem import Problem
from .._support.errors import MpecError
from .._support.files import StrPath, as_path
from .._support.interrupt import interruptible
from .json_file import read_json
from .pyomo.entry import from_pyomo, instantiate, is_pyomo
from .python_file import run_model_file

SUFFIXES = (".py", ".nl", ".json")


def model_suffix(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix


@interruptible
def read(path: StrPath, trust: bool = False, *, data: StrPath | None = None, parameters: Sequence[str] = ()) -> Problem:
    """The Problem in a model file, gzipped or not.

    A `.py` file is run, and must define `build()`, `problem` or `model`: a Problem or a Pyomo model. A `.nl` file
    is AMPL's. A `.json` file of MacMPEC or NOSBENCH looks like data but can run code, so it needs `trust=True`.

    Args:
        data: The `.dat` file of a Pyomo AbstractModel.
        parameters: The names of a Pyomo model's Params that become `p`.
    """
    file = as_path(path)
    suffix = model_suffix(file)
    if suffix not in SUFFIXES:
        raise MpecError(f"{file} is not a model file. Give one that ends in {', '.join(SUFFIXES)}, gzipped or not.")
    model = run_model_file(file) if suffix == ".py" else None
    if is_pyomo(model):
        try:
            return from_pyomo(model if data is None else instantiate(model, as_path(data)), parameters)
        except MpecError as error:
            raise MpecError(f"{file}: {error}") from error.__cause__
    if data is not None or parameters:
        raise MpecError(f"A data file and names of parameters apply only to a Pyomo model, and {file} is none.")
    if suffix == ".json":
        return read_json(file, trust)
    if suffix == ".nl":
        from .nl.file import read_nl

        return read_nl(file).problem
    if not isinstance(model, Problem):
        raise MpecError(f"{file} gives a {type(model).__name__} as its model. It must be a Problem or a Pyomo model.")
    return model
