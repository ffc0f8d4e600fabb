"""Choose the reader for a model file."""

from __future__ import annotations

from pathlib import Path

from .._errors import MpecError
from .._files import StrPath, as_path
from .._interrupt import interruptible
from .._problem import Problem
from .json_file import read_json
from .python_file import run_model_file

SUFFIXES = (".py", ".json")


def model_suffix(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix


@interruptible
def read(path: StrPath, trust: bool = False) -> Problem:
    """The Problem in a model file, gzipped or not.

    A `.py` file is run, and must define `build()`, `problem` or `model`. A `.json` file of MacMPEC or NOSBENCH
    looks like data but can run code too, so it needs `trust=True`.
    """
    file = as_path(path)
    suffix = model_suffix(file)
    if suffix == ".json":
        return read_json(file, trust)
    if suffix != ".py":
        raise MpecError(f"{file} is not a model file. Give one that ends in {' or '.join(SUFFIXES)}, gzipped or not.")
    model = run_model_file(file)
    if not isinstance(model, Problem):
        raise MpecError(f"{file} gives a {type(model).__name__} as its model. It must be a Problem.")
    return model
