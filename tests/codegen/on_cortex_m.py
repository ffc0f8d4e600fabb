"""`make cortex-m7` and `make cortex-m4f` run this.

It needs Debian's qemu-system-arm, gcc-arm-none-eabi and libnewlib-arm-none-eabi.
"""

import io
import re
import subprocess

import casadi as ca
import numpy as np
import pytest
from helpers import MODELS, ROOT, cart

import mpec_casadi as mpec

M7, M4F = "-mcpu=cortex-m7 -mfpu=fpv5-d16", "-mcpu=cortex-m4 -mfpu=fpv4-sp-d16"
ARM = "arm-none-eabi-gcc -mfloat-abi=hard -std=c99 -O2 -I."
BOARD = "--specs=rdimon.specs -Wl,--section-start=.vectors=0"
QEMU = "qemu-system-arm -nographic -monitor none -semihosting -machine"
ANGLES = 0.1 * np.arange(101)
PATH = np.c_[0.5 * np.cos(ANGLES), -0.5 * np.sin(ANGLES)].astype(np.float32)


def problem_of(model):
    if model == "curved":  # calls libm
        x, p = ca.SX.sym("x", 2), ca.SX.sym("p", 2)
        f = ca.exp(x[0]) - 2 * ca.sin(p[0]) * x[0] + ca.log(2 + x[1] ** 2) + (1 + (x[1] - p[1]) ** 2) ** 1.5
        return mpec.Problem(x, f=f, G=ca.tanh(x[0]), H=x[1], p=p, p0=PATH[0])
    return cart(20) if model == "cart" else mpec.read(MODELS / "friction_control.py")


def build(compiler, folder):
    sources = [ROOT / "tests/data/cortex_m.c", "mpec.c", "mpec_model.c"]
    subprocess.run([*compiler.split(), *sources, "-lm", "-o", "image"], cwd=folder, check=True)
    return folder / "image"


def table(runner, image, real):
    """The program prints each number as its bytes."""
    lines = [
        line.split() for line in io.StringIO(subprocess.check_output([*runner.split(), image], timeout=300, text=True))
    ]
    return np.array([[*map(int, line[:2]), *np.frombuffer(bytes.fromhex(line[2]), real)] for line in lines])


def generate(problem, folder, real):
    mpec.generate_c(problem, folder, casadi_real=real)
    rows = ", ".join(f"{{{a!r}, {b!r}}}" for a, b in PATH.tolist())
    (folder / "path.h").write_text(f"#define STEPS 101\nstatic const {real} path[][2] = {{{rows}}};\n")


@pytest.mark.parametrize("model", ["cart", "friction"])
def test_m7_gives_the_hosts_answers(model, tmp_path):
    generate(problem := problem_of(model), tmp_path, "double")
    host = table("", build("cc -std=c99 -O2 -I.", tmp_path), np.float64)
    board = table(f"{QEMU} mps2-an500 -kernel", build(f"{ARM} {M7} {BOARD}", tmp_path), np.float64)
    assert board.shape == (101, 2 + problem.x0.size)
    assert not board[:, 0].any()
    assert board[:, 2:] == pytest.approx(host[:, 2:], abs=1e-9)
    print(f"{model}: largest difference {np.abs(board - host)[:, 2:].max():.0e}")


def double_routines(image):
    symbols = subprocess.check_output(["arm-none-eabi-nm", image], text=True)
    return re.findall(r"\b__(?:aeabi_(?:c?d\w+|\w+2d)|\w+df(?:\d|[sd][fi]\d?)|\w+[sd]idf)\b", symbols)


@pytest.mark.parametrize("model", ["cart", "friction", "curved"])
def test_m4f_solves_in_float_alone(model, tmp_path):
    generate(problem := problem_of(model), tmp_path, "float")
    image = build(f"{ARM} {M4F} {BOARD}", tmp_path)
    assert not double_routines(image)
    board = table(f"{QEMU} mps2-an386 -kernel", image, np.float32)
    assert board.shape == (101, 2 + problem.x0.size)
    assert not board[:, 0].any()
    for p, x in zip(PATH, board[:, 2:], strict=True):
        assert mpec.certify(problem, x, p=p, tolerance=1e-4, stationarity_tolerance=1e-2).stationary
    print(f"{model}: 101 solved, in a median of {np.median(board[:, 1]):.0f} iterations")


def test_m4f_needs_such_routines_for_double(tmp_path):
    generate(cart(2), tmp_path, "double")
    assert "__aeabi_dmul" in double_routines(build(f"{ARM} {M4F} {BOARD}", tmp_path))
