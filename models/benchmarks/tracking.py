"""A controller's warm step, against IPOPT from its last answer, by the median of 100 steps. Use OMP_NUM_THREADS=1."""

import time

import casadi as ca
import numpy as np
from embedded import CIRCLE, track
from problems import cart

import mpec_casadi as mpec


def ipopt_steps(problem: mpec.Problem) -> np.ndarray:
    """One solve a step, with a weight on the products that is large enough. A slack holds each G."""
    slack = ca.SX.sym("slack", problem.G.numel())
    x, rows = ca.vertcat(problem.x, slack), ca.vertcat(problem.h, problem.G - slack)
    settings = {"print_level": 0, "sb": "yes", "tol": 1e-9, "mu_strategy": "adaptive"}
    program = {"x": x, "p": problem.p, "f": problem.f + 100 * ca.dot(slack, problem.H), "g": rows}
    ipopt = ca.nlpsol("step", "ipopt", program, {"print_time": False, "ipopt": settings})
    lower, point, times = np.r_[np.full(x.numel() - 2 * slack.numel(), -np.inf), np.zeros(2 * slack.numel())], 0, []
    for p in CIRCLE:
        start = time.perf_counter()
        point = ipopt(x0=point, p=p, lbx=lower, lbg=0, ubg=0)["x"]
        times.append(time.perf_counter() - start)
        assert np.minimum(*point.full().ravel()[lower == 0].reshape(2, -1)).max() < 1e-4
    return 1e6 * np.array(times[1:])


if __name__ == "__main__":
    for horizon in (5, 20, 100):
        problem = cart(horizon)
        for solver in (mpec.compile(problem), mpec.Solver(problem)):
            runs = [np.median(ipopt_steps(problem)) / np.median(track(solver, CIRCLE)[1]) for _ in range(3)]
            solved = sum(result.success for result in track(solver, CIRCLE)[0])
            print(f"horizon {horizon}, {type(solver).__name__}: {solved} solved, {np.median(runs):.0f} times as fast")
