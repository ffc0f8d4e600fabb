"""Time and peak memory of cold solves at growing sizes, set-up and certificate included. Each has its own process."""

import multiprocessing
import resource
import sys
from concurrent.futures import ProcessPoolExecutor

from problems import cart, obstacle

import mpec_casadi as mpec


def measure(build, size: int) -> tuple[int, str, int, float, float]:
    mpec.solve(build(3))
    problem = build(size)
    result = mpec.solve(problem)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return result.x.size, f"{result.status}, B {result.b_stationary}", result.iterations, result.seconds, megabytes


def main() -> None:
    for build, sizes in ((cart, (2_500, 25_000, 250_000)), (obstacle, (50, 100, 200))):
        if sys.argv[1:] and build.__name__ not in sys.argv:
            continue
        last = None
        for size in sizes:
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                variables, outcome, iterations, seconds, megabytes = pool.submit(measure, build, size).result()
            ratios = f"  x{seconds / last[0]:.1f} time, x{megabytes / last[1]:.1f} memory" if last else ""
            figures = f"{iterations:5} iterations {seconds:7.2f} s {megabytes:6.0f} MB"
            print(f"{build.__name__:9}{variables:7} variables: {outcome:15}{figures}{ratios}", flush=True)
            last = seconds, megabytes


if __name__ == "__main__":
    main()
