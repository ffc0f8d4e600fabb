"""Any mutation of a valid .nl file gives a Problem or an MpecError, under a cap on memory and processor time.

For a longer run, give this file a format, a seed and a count: `python tests/readers/test_nl_fuzz.py text 1 100000`.
"""

import re
import struct
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pytest

MEGABYTES, SECONDS = 300, 5  # beyond what the imports take, and for each file
NUMBERS = [-1, 0, 1, 2, 3, 4, 5, 35, 54, 79, 80, 255, 10**5, 10**7, 2**31 - 1, -(2**31)]
REALS = [0.0, -0.5, 1e308, -1e308, 1e-320, 1e20, np.inf, -np.inf, np.nan]
PIECES = [
    b"-",
    b"\n",
    b"\r",
    b" ",
    b"#",
    b"\xff",
    b"\0",
    b"9" * 30,
    b"9" * 5000,
    *(bytes([key]) for key in b"COJGVSFLrbxdkovnf"),
]


def mutated(whole, rng):
    data = bytearray(whole)
    for _ in range(rng.integers(1, 4)):
        start, other = rng.integers(len(data), size=2)
        end, kind = start + int(rng.geometric(0.2)), rng.integers(8)
        number, real = int(rng.choice(NUMBERS)), float(rng.choice(REALS))
        if kind == 0:
            data[start] ^= 1 << int(rng.integers(8))
        elif kind == 1:
            data[start : start + rng.integers(2)] = PIECES[rng.integers(len(PIECES))]
        elif kind == 2:
            del data[start:end]
        elif kind == 3:
            data[other:other] = data[start:end] * int(rng.choice([1, 2, 500]))
        elif kind == 4 and whole.startswith(b"b"):
            packed = struct.pack("<i", number) if rng.integers(2) else struct.pack("<d", real)
            data[start : start + len(packed)] = packed
        elif words := list(re.finditer(rb"-?[\d.]+", data)):
            first, last = words[rng.integers(len(words))].span()
            data[first:last] = str(real if kind == 5 else number).encode()
    return bytes(data)


def fuzz(form, seed, count):
    import resource
    import signal

    from test_nl import binary, text

    import mpec_casadi as mpec

    whole, rng, problems = text().encode() if form == "text" else binary(), np.random.default_rng(seed), 0
    used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (used + MEGABYTES * 2**20,) * 2)
    warnings.simplefilter("error")
    with tempfile.TemporaryDirectory() as folder:
        for _ in range(count):
            (path := Path(folder, "m.nl")).write_bytes(data := mutated(whole, rng))
            signal.setitimer(signal.ITIMER_PROF, SECONDS)  # its signal kills
            try:
                problems += isinstance(mpec.read(path), mpec.Problem)
            except mpec.MpecError:
                pass
            except BaseException:
                print(data, file=sys.stderr)
                raise
    signal.setitimer(signal.ITIMER_PROF, 0)
    return problems


@pytest.mark.skipif(sys.platform != "linux", reason="it caps memory as Linux does")
@pytest.mark.parametrize("form", ["text", "binary"])
def test_mutations_give_a_problem_or_an_error_of_ours(form):
    done = subprocess.run([sys.executable, __file__, form, "0", "4000"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]
    assert 100 < int(done.stdout) < 3900


if __name__ == "__main__":
    print(fuzz(sys.argv[1], *map(int, sys.argv[2:])))
