"""MacMPEC in random other units, and by generated C from a cold start. Each answer is judged in the file's own units.

python models/benchmarks/other_ways.py FOLDER_OF_ITS_FILES
"""

import sys
from pathlib import Path

import casadi as ca
import numpy as np
from known import best_values, is_no_worse, problems

import mpec_casadi as mpec

DECADES = 6


def in_other_units(problem: mpec.Problem) -> tuple[bool, np.ndarray]:
    """Each variable, row and side of a pair, and f, gets a unit of its own."""
    rng, x = np.random.default_rng(0), ca.SX.sym("x", problem.x0.size)
    parts = {name: getattr(problem, name) for name in ("x", "f", "g", "G", "H") if getattr(problem, name).numel()}
    units = {name: 10 ** rng.uniform(-DECADES, DECADES, part.numel()) for name, part in parts.items()}
    values = ca.substitute(list(parts.values()), [problem.x], [x / units["x"]])
    changed = {name: value * units[name] for name, value in zip(parts, values, strict=True)}
    for name in {"x", "g", "H"} & parts.keys():
        changed |= {end + name: getattr(problem, end + name) * units[name] for end in ("lb", "ub")}
    result = mpec.solve(mpec.Problem(**changed | {"x": x, "x0": problem.x0 * units["x"]}), time_limit=5)
    return result.success, result.x / units["x"]


def compiled(problem: mpec.Problem) -> tuple[bool, np.ndarray]:
    result = mpec.compile(problem).solve()
    return result.success, result.x


if __name__ == "__main__":
    best = best_values("macmpec")
    for way, most in ((in_other_units, 100), (compiled, 40)):
        counts = np.zeros(4, int)
        for name, problem in problems("macmpec", Path(sys.argv[1]), most):
            is_claimed, x = way(problem)
            found = mpec.certify(problem, x)
            is_solved = is_claimed and found.stationary
            counts += [1, is_solved, is_solved and is_no_worse(found.objective, best[name]), is_claimed > is_solved]
        print("{}: of {}, {} solved, {} best, {} claimed but not confirmed".format(way.__name__, *counts))
