"""Write rescaled copies of the small problems of a MacMPEC folder, for a referee or `mpec-casadi bench` to solve.

    python models/benchmarks/rescale.py FOLDER OUTPUT

The objective, the first row of g, G or H, or all rows of one of these, are multiplied by 1e4 or by 1e-4.
"""

import itertools
import json
import sys
from pathlib import Path

import casadi as ca
import numpy as np

import mpec_casadi as mpec

MOST_VARIABLES = 40
PARTS = [("f", True), *itertools.product("gGH", (True, False))]


def rescaled(problem: mpec.Problem, part: str, whole: bool, factor: float) -> dict:
    data = {"w0": problem.x0.tolist(), "lbw": problem.lbx.tolist(), "ubw": problem.ubx.tolist()}
    for name in "fgGH":
        rows = getattr(problem, name)
        factors = np.ones(rows.numel())
        factors[: None if whole else 1] = factor if name == part else 1
        data[f"{name}_fun"] = ca.Function(name, [problem.x], [rows * factors]).serialize() if rows.numel() else ""
        if name in "gH":
            data |= {key: (factors * getattr(problem, key)).tolist() for key in (f"lb{name}", f"ub{name}")}
    return data


def main(folder: Path, output: Path) -> None:
    output.mkdir(parents=True, exist_ok=True)
    for path in sorted(folder.glob("*.json*")):
        if (problem := mpec.read(path, trust=True)).x0.size <= MOST_VARIABLES:
            for (part, whole), factor in itertools.product(PARTS, (1e4, 1e-4)):
                label = {"f": "objective", "g": "rows", "G": "left", "H": "right"}[part] + "_first" * (not whole)
                file = output / f"{label}_{factor:g}_{path.name.removesuffix('.gz')}"
                file.write_text(json.dumps(rescaled(problem, part, whole, factor)))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
