"""Time `from_pyomo` beside Pyomo's own writing of the same model as an .nl file."""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import pyomo.environ as pyo

import mpec_casadi as mpec


def reactor_chain(constraints: int) -> pyo.ConcreteModel:
    """Half of the constraints are linear, and half nonlinear."""
    m = pyo.ConcreteModel()
    m.stages = pyo.RangeSet(constraints // 2)
    m.level = pyo.Var(range(constraints // 2 + 1), bounds=(0, 10), initialize=1)
    m.flow = pyo.Var(m.stages, initialize=0.5)
    m.rate = pyo.Param(initialize=0.3, mutable=True)
    m.balance = pyo.Constraint(m.stages, rule=lambda m, k: m.level[k] == 0.9 * m.level[k - 1] + 0.1 * m.flow[k])
    m.heat = pyo.Constraint(m.stages, rule=lambda m, k: m.rate * pyo.exp(-m.level[k]) * m.flow[k] + m.flow[k] ** 2 <= 4)
    m.cost = pyo.Objective(expr=sum((m.level[k] - 2) ** 2 for k in m.stages))
    return m


def seconds(work: Callable[[], object]) -> float:
    times = []
    for _ in range(3):
        start = time.perf_counter()
        kept = work()
        times.append(time.perf_counter() - start)
        del kept
    return min(times)


def measure(size: int, file: str) -> float:
    model = reactor_chain(size)
    ours, theirs = seconds(lambda: mpec.from_pyomo(model)), seconds(lambda: model.write(file))
    print(f"{size:7} constraints: import {ours:.2f} s, .nl writer {theirs:.2f} s, ratio {ours / theirs:.2f}")
    return ours


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        small, large = (measure(size, str(Path(folder, "model.nl"))) for size in (10_000, 100_000))
    print(f"ten times the size costs {large / small:.1f} times the time")


if __name__ == "__main__":
    main()
