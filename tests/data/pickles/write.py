"""Pickle one of each public object with the installed release: python write.py FILE. Never write a file again."""

import pickle
import sys
from pathlib import Path

import casadi as ca

import mpec_casadi as mpec


def samples():
    """Its solution is x = (max(p, 0), max(−p, 0))."""
    x, p = ca.SX.sym("x", 2), ca.SX.sym("p")
    problem = mpec.Problem(x, f=(x[0] - p) ** 2 + (x[1] + p) ** 2, G=x[0], H=x[1], p=p, p0=2, names={"p": ["p"]})
    result, system = mpec.solve(problem), mpec.stationarity_system(problem, "S", drop_slacks=True)
    root, kinked = mpec.solve_equations(system, system.initial(result.x)), mpec.solve(problem, p=0).sensitivity()
    kinked.directional(1)
    follower = mpec.Follower(x[1], f=(x[1] - x[0]) ** 2, lbx=0, name="rival")
    bilevel = mpec.bilevel(x[0], f=(x[0] - 1) ** 2 + (x[1] - 3) ** 2, followers=follower)
    found = {
        "result": result,
        "certificate": mpec.certify(problem, result.x),
        "solver": mpec.Solver(problem, "lm"),
        "compiled": mpec.compile(problem, max_iterations=1),
        "sweep": mpec.sweep(problem, [2, -1]),
        "smooth": result.sensitivity(),
        "kinked": kinked,
        "system": system,
        "equations": root,
        "bound": mpec.error_bound(system, root.w),
        "follower": follower,
        "checks": mpec.check_followers(mpec.solve(bilevel)),
        "errors": [mpec.MpecError("words"), mpec.ConvexityWarning("words")],
        "names": {name: getattr(mpec, name) for name in mpec.__all__ if name != "__version__"},
    }
    if hasattr(mpec, "Leader"):
        leaders = [mpec.Leader(x[k], f=(x[0] + x[1] - 9) * x[k], name="ab"[k]) for k in (0, 1)]
        found |= {"leaders": leaders, "game": mpec.solve_leaders(mpec.Problem(x, lbx=0), leaders)}
    if hasattr(mpec, "check"):
        found["report"] = mpec.check(problem)
    if hasattr(mpec, "Shift"):
        found["shift"] = mpec.Shift(problem, [x])
    return found


if __name__ == "__main__":
    with ca.global_pickle_context():  # without it, CasADi's symbols cannot be pickled
        Path(sys.argv[1]).write_bytes(pickle.dumps(samples()))
