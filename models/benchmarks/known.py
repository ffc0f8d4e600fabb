"""The sets of problems. `sets/` names those of each public collection, with the best known objective of a minimum."""

import csv
import importlib
import re
import sys
from collections.abc import Iterator
from pathlib import Path

from families import equilibria
from formats import bilevel, gams, siconos

import mpec_casadi as mpec

SECONDS = dict.fromkeys(("macmpec", "nosbench", "globallib", "mcplib", "siconos"), 30)
SECONDS |= {"mpeclib": 60, "applications": 60, "equilibria": 10, "basblib": 10, "bolib": 10}
APPLICATIONS = ("bidding", "cournot", "hopper", "obstacle", "portfolio", "power_flow", "svm", "tolls")
TEXT_READERS = {".gms": gams.read, ".mod": bilevel.read_basblib, ".jl": bilevel.read_bolib}
ENDING = re.compile(r"(\.nl|(\.nl)?\.json)(\.gz)?$|(\.hdf5)?\.dat$|\.gms$|\.mod$|\.jl$")


def best_values(name: str) -> dict[str, float]:
    return {row["name"]: float(row["best"]) for row in _listed(name) if row["best"]}


def is_no_worse(value: float, reference: float, relative: float = 1e-3, absolute: float = 1e-5) -> bool:
    return value <= reference + max(relative * abs(reference), absolute)


def problems(name: str, source: Path | None, most: int = sys.maxsize) -> Iterator[tuple[str, mpec.Problem]]:
    """Those of up to `most` variables."""
    if name == "equilibria":
        found = equilibria.problems()
    elif name == "applications":
        families = {family: importlib.import_module(f"families.{family}") for family in APPLICATIONS}
        found = ((f"{key}-{size}", family.build(size)) for key, family in families.items() for size in family.SIZES)
    elif source is None or not source.is_dir():
        sys.exit(f"Give the folder that holds the files of {name}. docs/benchmarks.md says where to get them.")
    else:
        found = _from_files(name, source)
    return ((key, problem) for key, problem in found if problem.x0.size <= most)


def _listed(name: str) -> list[dict[str, str]]:
    table = Path(__file__).with_name("sets") / f"{name}.csv"
    return list(csv.DictReader(table.read_text().splitlines())) if table.exists() else []


def _from_files(name: str, source: Path) -> Iterator[tuple[str, mpec.Problem]]:
    # Where AMPL has written a .nl file beside a model and its data, that one counts.
    paths = sorted(source.rglob("*"), key=lambda path: (path.suffix == ".nl", path))
    files = {ENDING.sub("", path.name): path for path in paths if ENDING.search(path.name)}
    for key in (row["name"] for row in _listed(name)):
        if key not in files:
            print(f"{key} is left out: {source} has no file for it.", file=sys.stderr)
            continue
        try:
            yield key, read(files[key])
        except (ValueError, LookupError, TypeError, AttributeError, mpec.MpecError) as error:
            print(f"{key} is left out: {files[key]} is not understood ({error!r}).", file=sys.stderr)


def read(path: Path) -> mpec.Problem:
    if path.suffix == ".dat":
        return siconos.read(path.read_text("latin-1"), path.name)
    if path.suffix in TEXT_READERS:
        return TEXT_READERS[path.suffix](path.read_text("latin-1"))
    return mpec.read(path, trust=True)
