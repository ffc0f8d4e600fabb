"""Time one factorisation by the core and by MUMPS, to find where they cross over."""

import time

import numpy as np
from scipy import sparse

from mpec_casadi._numerics import ldl


def grid(side: int) -> sparse.coo_matrix:
    line = sparse.diags([1.0], [1], shape=(side, side))
    return sparse.coo_matrix(sparse.kronsum(line, line))


def scattered(size: int, per_row: float) -> sparse.coo_matrix:
    return sparse.coo_matrix(sparse.triu(sparse.random(size, size, per_row / size, random_state=0), 1))


def seconds(matrix: sparse.coo_matrix, with_mumps: bool) -> tuple[float, float]:
    """For a factorisation and three solves, as in an iteration, and the multiplications for each unknown."""
    size, times = matrix.shape[0], []
    solver = ldl.SymmetricSolver(size, matrix.row.astype(int), matrix.col.astype(int), with_mumps)
    for _ in range(3):
        start = time.perf_counter()
        solver.factorise(np.full(size, float(size)), matrix.data)
        for _ in range(3):
            solver.solve(np.ones(size), 1.0)
        times.append(time.perf_counter() - start)
    return min(times), solver.work / size


def main() -> None:
    ldl.HEAVY = ldl.HEAVY_PER_UNKNOWN = 0
    cases = {f"grid {side}²": grid(side) for side in (60, 150, 400)}
    cases |= {
        f"random {size}": scattered(size, per_row) for size, per_row in ((200, 200), (1000, 6), (3000, 6), (8000, 6))
    }
    print("matrix       multiplications per unknown  core ms  MUMPS ms  ratio")
    for name, matrix in cases.items():
        (own, work), (theirs, _) = seconds(matrix, False), seconds(matrix, True)
        print(f"{name:13}{work:27.0f}{1e3 * own:9.1f}{1e3 * theirs:10.1f}{own / theirs:7.1f}")


if __name__ == "__main__":
    main()
