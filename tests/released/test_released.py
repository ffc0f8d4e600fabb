"""Each folder here is a user's program for one release, with the files that the release stored. Never edit one."""

import subprocess
import sys
from pathlib import Path

import pyomo.version
import pytest

PROGRAMS = sorted(Path(__file__).parent.glob("*/program.py"))


@pytest.mark.skipif(pyomo.version.version_info < (6, 11), reason="they use Pyomo's new interface")
@pytest.mark.parametrize("program", PROGRAMS, ids=lambda program: program.parent.name)
def test_a_program_for_an_earlier_release_still_runs(program):
    done = subprocess.run([sys.executable, program], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "released interface holds" in done.stdout
