"""A sweep against cold solves, and two workers or threads against one. Run it with OMP_NUM_THREADS=1."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from problems import cart

import mpec_casadi as mpec

LONG_SWEEP_SECONDS = 20


def states(count: int) -> np.ndarray:
    """Positions and speeds along an orbit that meets the wall, a turn every 500 rows."""
    angles = np.arange(count) * 2 * np.pi / 500
    return np.c_[0.4 + 0.5 * np.cos(angles), -0.5 * np.sin(angles)]


def timed(solve_all) -> float:
    started = time.perf_counter()
    results = solve_all()
    seconds = time.perf_counter() - started
    mean = np.mean([result.objective for result in results])
    print(f"  {sum(r.success for r in results)} of {len(results)} solved in {seconds:.1f} s, mean objective {mean:.8f}")
    return seconds


def main() -> None:
    problem, rows = cart(20), states(1000)
    solver = mpec.Solver(problem)
    swept = timed(lambda: mpec.sweep(problem, rows))
    print(f"speedup over solve: {timed(lambda: [mpec.solve(problem, p=p) for p in rows]) / swept:.1f}")
    print(f"speedup over one Solver, cold: {timed(lambda: [solver.solve(p) for p in rows]) / swept:.1f}")
    problem = cart(200)
    rows = states(int(500 * LONG_SWEEP_SECONDS / timed(lambda: mpec.sweep(problem, states(500)))))
    one, two = (timed(lambda count=count: mpec.sweep(problem, rows, workers=count)) for count in (1, 2))
    print(f"speedup of two workers over one: {one / two:.2f}")
    with ThreadPoolExecutor(1) as single, ThreadPoolExecutor(2) as double:
        one, two = (timed(lambda pool=pool: mpec.sweep(problem, rows, executor=pool)) for pool in (single, double))
    print(f"speedup of two threads over one: {one / two:.2f}")


if __name__ == "__main__":
    main()
