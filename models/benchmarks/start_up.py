"""The whole process of `mpec-casadi solve` on a small model, against importing CasADi and NumPy. Medians of 11."""

import statistics
import subprocess
import sys
import timeit
from pathlib import Path


def seconds(*arguments: object) -> float:
    command = [sys.executable, *map(str, arguments)]
    runs = timeit.repeat(lambda: subprocess.run(command, check=True, capture_output=True), repeat=11, number=1)
    return statistics.median(runs)


if __name__ == "__main__":
    solve = seconds("-m", "mpec_casadi", "solve", Path(__file__).parents[1] / "stackelberg.py")
    bare = seconds("-c", "import casadi, numpy")
    print(f"solve {solve:.2f} s, imports alone {bare:.2f} s, ratio {solve / bare:.1f}")
