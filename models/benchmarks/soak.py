"""Threads share one Solver and one compiled solver, beside a thread that runs IPOPT. Exits 1 on any fault.

    python models/benchmarks/soak.py [SOLVES]

It reads its memory from /proc, so it needs Linux.
"""

import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import casadi as ca
import numpy as np
from problems import cart

import mpec_casadi as mpec

THREADS, STATES, GROWTH = 8, 200, 0.05


def resident() -> int:
    return int(Path("/proc/self/statm").read_text().split()[1])


def run_ipopt(stop: threading.Event) -> int:
    x, count = ca.SX.sym("x", 50), 0
    nlp = {"x": x, "f": ca.sumsqr(x[1:] - x[:-1] ** 2) + ca.sumsqr(x - 1), "g": ca.sumsqr(x)}
    ipopt = ca.nlpsol("beside", "ipopt", nlp, {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}})
    first = ipopt(ubg=20)["x"].full()
    while not stop.is_set():
        assert np.array_equal(ipopt(ubg=20)["x"].full(), first)
        count += 1
    return count


def main(solves: int) -> bool:
    problem, turns = cart(5), np.linspace(0, 2 * np.pi, STATES)
    solvers, states = (
        [mpec.Solver(problem), mpec.compile(problem)],
        np.c_[0.4 + 0.5 * np.cos(turns), -0.5 * np.sin(turns)],
    )
    starts = [solvers[0].solve(p=state) for state in np.roll(states, 1, axis=0)]

    def answer(number: int) -> bytes:
        """Every other state is solved cold."""
        k, which = divmod(number % (2 * STATES), 2)
        result = solvers[which].solve(p=states[k], warm_start=starts[k] if k % 2 else None)
        return b"%s %d %b" % (result.status.encode(), result.iterations, result.x.tobytes())

    def count_wrong(first: int) -> int:
        return sum(answer(number) != serial[number % len(serial)] for number in range(first, first + 50))

    serial, stop, wrong, memory = [answer(number) for number in range(2 * STATES)], threading.Event(), 0, []
    with ThreadPoolExecutor(1) as beside, ThreadPoolExecutor(THREADS) as pool:
        ipopt = beside.submit(run_ipopt, stop)
        try:
            for _ in range(10):
                wrong += sum(pool.map(count_wrong, range(0, solves // 10, 50)))
                memory.append(resident())
        finally:
            stop.set()
    growth, solved = max(memory) / memory[0] - 1, sum(one.startswith(b"solved") for one in serial)
    print(f"{solves:,} solves beside {ipopt.result():,} of IPOPT. {solved} of the {len(serial)} cases are solved.")
    print(f"{wrong} answers differ from the serial ones, and memory grew by {growth:.1%} after the first tenth.")
    return not wrong and growth < GROWTH


if __name__ == "__main__":
    sys.exit(not main(int(sys.argv[1]) if sys.argv[1:] else 100_000))
