"""Latency of compiled solvers along a path of parameters, and with arm-none-eabi-gcc their size on a Cortex-M7."""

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
ARM = (
    "arm-none-eabi-gcc -std=c99 -Os -mcpu=cortex-m7 -mfpu=fpv5-d16 -mfloat-abi=hard -ffunction-sections -fdata-sections"
)
FIRMWARE = """#include "mpec.h"
static mpec_workspace work;
static mpec_result result;
int start(const double *p) { mpec_init(&work); return mpec_solve(&work, p, NULL, &result, &result, 0); }
"""


def track(solver, path: np.ndarray, shift: mpec.Shift | None = None) -> tuple[list[mpec.Result], np.ndarray]:
    results, times = [solver.solve(p=path[0])], []
    for p in path[1:]:
        start = time.perf_counter()
        results.append(solver.solve(p=p, warm_start=results[-1], shift=shift))
        times.append(time.perf_counter() - start)
    return results[1:], 1e6 * np.array(times)


def cortex_m7(problem: mpec.Problem) -> str:
    """Flash and RAM of a linked image, and the sum of all stack frames, which bounds the stack as nothing recurses."""
    with tempfile.TemporaryDirectory() as folder:
        mpec.generate_c(problem, folder)
        Path(folder, "firmware.c").write_text(FIRMWARE)
        link = "-fstack-usage -nostartfiles -Wl,--gc-sections,-e,start firmware.c mpec.c mpec_model.c -lm -o image"
        subprocess.run([*ARM.split(), *link.split()], cwd=folder, check=True)
        sizes = subprocess.check_output(["arm-none-eabi-size", "image"], cwd=folder, text=True).splitlines()[1]
        text, data, bss = map(int, sizes.split()[:3])
        frames = [line.split("\t")[1] for file in Path(folder).glob("*.su") for line in file.read_text().splitlines()]
    flash, ram, stack = (text + data) / 1e3, (data + bss) / 1e3, sum(map(int, frames)) / 1e3
    return f"flash {flash:.0f} kB, RAM {ram:.0f} kB, stack {stack:.1f} kB"


def main() -> None:
    angles = 0.1 * np.arange(101)
    circle = 0.5 * np.c_[np.cos(angles), -np.sin(angles)]
    cases = [(f"soft wall {n}", cart(n), circle) for n in (5, 20, 100)]
    cases += [
        ("rigid wall 20", cart(20, rigid=True), circle + np.array([0.4, 0])),
        ("friction 20", FRICTION(20), circle),
    ]
    for name, problem, path in cases:
        start = time.perf_counter()
        solver = mpec.compile(problem)
        build = time.perf_counter() - start
        # The least of several passes over the same steps leaves out the operating system's interruptions.
        results, times = track(solver, path)[0], np.min([track(solver, path)[1] for _ in range(5)], axis=0)
        steps = [result.iterations for result in results]
        python = np.median(track(mpec.Solver(problem, "lm"), path)[1])
        print(
            f"{name:14} solved {sum(result.success for result in results)}, build {build:.1f} s, "
            f"median {np.median(times):.0f} µs ({np.median(steps):.0f} steps), "
            f"worst {times.max():.0f} µs ({max(steps)}), Python over C {python / np.median(times):.0f}",
            cortex_m7(problem) if shutil.which("arm-none-eabi-gcc") else "",
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as os.environ["XDG_CACHE_HOME"]:  # so that building is timed too
        main()
