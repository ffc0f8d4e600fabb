"""`make cortex-m7` runs this. It needs Debian's qemu-system-arm, gcc-arm-none-eabi and libnewlib-arm-none-eabi."""

import io
import subprocess

import numpy as np
import pytest
from helpers import MODELS, ROOT, cart

import mpec_casadi as mpec

ARM = "arm-none-eabi-gcc -mcpu=cortex-m7 -mfpu=fpv5-d16 -mfloat-abi=hard --specs=rdimon.specs"
QEMU = "qemu-system-arm -machine mps2-an500 -nographic -monitor none -semihosting -kernel"


def table(compiler, runner, folder):
    sources = [ROOT / "tests/data/cortex_m7.c", "mpec.c", "mpec_model.c"]
    subprocess.run(
        [*compiler.split(), "-std=c99", "-O2", "-I.", *sources, "-lm", "-o", "image"], cwd=folder, check=True
    )
    return np.loadtxt(io.BytesIO(subprocess.check_output([*runner.split(), folder / "image"], timeout=300)))


@pytest.mark.parametrize("model", ["cart", "friction"])
def test_the_board_gives_the_hosts_answers(model, tmp_path):
    problem = cart(20) if model == "cart" else mpec.read(MODELS / "friction_control.py")
    mpec.generate_c(problem, tmp_path)
    rows = ", ".join(f"{{{0.5 * np.cos(angle)}, {-0.5 * np.sin(angle)}}}" for angle in 0.1 * np.arange(101))
    (tmp_path / "path.h").write_text(f"#define STEPS 101\nstatic const double path[][2] = {{{rows}}};\n")
    host, board = table("cc", "", tmp_path), table(f"{ARM} -Wl,--section-start=.vectors=0", QEMU, tmp_path)
    assert board.shape == (101, 3 + problem.x0.size)
    assert not board[:, 0].any()
    assert board[:, 2:] == pytest.approx(host[:, 2:], abs=1e-9)
    print(f"{model}: largest difference {np.abs(board - host)[:, 2:].max():.0e}")
