"""Time one LM step of the C system by qpOASES and by the sparse solver, to find where they cross over."""

import time

import casadi as ca
import numpy as np

import mpec_casadi as mpec


def chain(pairs: int) -> mpec.Problem:
    x, y = ca.SX.sym("x", pairs), ca.SX.sym("y", pairs)
    target = ca.DM(np.sin(1 + np.arange(pairs)))
    return mpec.Problem(x=[x, y], f=ca.sumsqr(x - target) + ca.sumsqr(y - ca.vertcat(1, x[:-1, 0])), G=x, H=y, x0=0.5)


def seconds_per_step(problem: mpec.Problem, qp_solver: str) -> float:
    solver = mpec.Solver(problem, "lm_local", form="componentwise", w0=0.5, max_iterations=10, qp_solver=qp_solver)
    times = []
    for _ in range(5):
        start = time.perf_counter()
        steps = solver.solve().iterations
        times.append((time.perf_counter() - start) / steps)
    return min(times)


def main() -> None:
    print("unknowns  qpOASES ms  sparse ms  ratio")
    for pairs in (2, 4, 6, 8, 12, 24, 48):
        problem = chain(pairs)
        dense, sparse = (1e3 * seconds_per_step(problem, name) for name in ("qpoases", "sparse"))
        print(f"{mpec.stationarity_system(problem, 'C').size:8}  {dense:10.2f}  {sparse:9.2f}  {dense / sparse:5.1f}")


if __name__ == "__main__":
    main()
