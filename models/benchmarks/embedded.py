"""Latency of compiled solvers along a path of parameters, and with arm-none-eabi-gcc their size on a Cortex-M."""

import itertools
import os
import runpy
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from problems import cart

import mpec_casadi as mpec

FRICTION = runpy.run_path(str(Path(__file__).parents[1] / "friction_control.py"))["build"]
CIRCLE = 0.5 * np.c_[np.cos(0.1 * np.arange(101)), -np.sin(0.1 * np.arange(101))]
ARM = "arm-none-eabi-gcc -std=c99 -Os -mfloat-abi=hard -ffunction-sections -fdata-sections"
CHIPS = {"double": "-mcpu=cortex-m7 -mfpu=fpv5-d16", "float": "-mcpu=cortex-m4 -mfpu=fpv4-sp-d16"}
TOLERANCES = {"double": {}, "float": {"tolerance": 1e-4, "stationarity_tolerance": 1e-2}}  # the defaults
FIRMWARE = """#include "mpec.h"
static mpec_workspace work;
static mpec_result result;
int start(const void *p) { mpec_init(&work); return mpec_solve(&work, p, NULL, &result, &result, 0); }
"""


def track(solver, path: np.ndarray) -> tuple[list[mpec.Result], np.ndarray]:
    results, times = [solver.solve(p=path[0])], []
    for p in path[1:]:
        start = time.perf_counter()
        results.append(solver.solve(p=p, warm_start=results[-1]))
        times.append(time.perf_counter() - start)
    return results[1:], 1e6 * np.array(times)


def sizes(problem: mpec.Problem, real: str) -> str:
    """Flash and RAM of a linked image, and the sum of all stack frames, which bounds the stack as nothing recurses."""
    with tempfile.TemporaryDirectory() as folder:
        mpec.generate_c(problem, folder, casadi_real=real)
        Path(folder, "firmware.c").write_text(FIRMWARE)
        link = "-fstack-usage -nostartfiles -Wl,--gc-sections,-e,start firmware.c mpec.c mpec_model.c -lm -o image"
        subprocess.run(f"{ARM} {CHIPS[real]} {link}".split(), cwd=folder, check=True)
        line = subprocess.check_output(["arm-none-eabi-size", "image"], cwd=folder, text=True).splitlines()[1]
        text, data, bss = map(int, line.split()[:3])
        frames = [line.split("\t")[1] for file in Path(folder).glob("*.su") for line in file.read_text().splitlines()]
    flash, ram, stack = (text + data) / 1e3, (data + bss) / 1e3, sum(map(int, frames)) / 1e3
    return f"flash {flash:.0f} kB, RAM {ram:.1f} kB, stack {stack:.1f} kB"


def main() -> None:
    cases = [(f"soft wall {n}", cart(n), CIRCLE) for n in (5, 20, 100)]
    cases += [
        ("rigid wall 20", cart(20, rigid=True), CIRCLE + np.array([0.4, 0])),
        ("friction 20", FRICTION(20), CIRCLE),
    ]
    for (name, problem, path), real in itertools.product(cases, CHIPS):
        start = time.perf_counter()
        solver = mpec.compile(problem, casadi_real=real)
        build = time.perf_counter() - start
        # The least of several passes over the same steps leaves out the operating system's interruptions.
        results, times = track(solver, path)[0], np.min([track(solver, path)[1] for _ in range(40)], axis=0)
        solved, steps = [result for result in results if result.success], [result.iterations for result in results]
        held = sum(mpec.certify(problem, one.x, p=one.p, **TOLERANCES[real]).stationary for one in solved)
        print(
            f"{name:14} {real:6} solved {len(solved)}, certified {held}, build {build:.1f} s, "
            f"median {np.median(times):.0f} µs ({np.median(steps):.0f} steps), "
            f"worst {times.max():.0f} µs ({max(steps)}), ratio {times.max() / np.median(times):.1f},",
            sizes(problem, real) if shutil.which("arm-none-eabi-gcc") else "",
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as os.environ["XDG_CACHE_HOME"]:  # so that building is timed too
        main()
