import csv
import json
import os
import shutil
import subprocess
import sys

import pytest
from helpers import MODELS

import mpec_casadi as mpec
from mpec_casadi._cli.main import main

STACKELBERG = str(MODELS / "stackelberg.py")
HEAD = "import os, time, casadi as ca, mpec_casadi as mpec\nx = ca.SX.sym('x')\n"


def command(*arguments):
    return subprocess.run([sys.executable, "-m", "mpec_casadi", *map(str, arguments)], capture_output=True, text=True)


def test_json_is_the_only_output_even_if_the_model_prints(tmp_path):
    (tmp_path / "m.py").write_text(HEAD + "print('a'); os.write(1, b'b')\nproblem = mpec.Problem(x, h=x - 4)")
    done = command("solve", tmp_path / "m.py", "--json", "--verbose", "--output", tmp_path / "r.json")
    assert done.returncode == 0
    assert json.loads(done.stdout) == json.loads((tmp_path / "r.json").read_text())
    assert json.loads(done.stdout)["x"] == pytest.approx([4])


def test_solve_prints_a_summary_and_takes_options(capsys):
    assert main(["solve", STACKELBERG, "--p", "100", "--method", "scholtes", "--time-limit", "60"]) == 0
    assert "cheap rival" in capsys.readouterr().out
    assert main(["solve", STACKELBERG, "--option", "max_iterations=1"]) == 1
    assert capsys.readouterr().out.startswith("iteration_limit")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["solve", "missing.py"], "No such file"),
        (["solve", STACKELBERG, "--method", "atuo"], "Did you mean 'auto'"),
        (["solve", STACKELBERG, "--time-limit", "0"], "time_limit must be"),
        (["solve", STACKELBERG, "--option", "tolerance"], "NAME=VALUE"),
        (["solve", STACKELBERG, "--output", "no/such/folder.json"], "Cannot write"),
        (["solve", STACKELBERG, "--output", STACKELBERG], "would overwrite"),
        (["certify", STACKELBERG, "--x", "1", "2"], "x has 2 entries"),
        (["certify", STACKELBERG, STACKELBERG], "not valid JSON"),
        (["bench", STACKELBERG], "not a folder"),
        (["bench", str(MODELS), "--method", "x"], "method='x'"),
    ],
)
def test_bad_input_exits_with_2(arguments, words, capsys):
    assert main(arguments) == 2
    printed = capsys.readouterr()
    assert words in printed.err
    assert not printed.out


def test_certify_a_saved_result_at_its_own_parameters(tmp_path, capfd):
    saved = str(tmp_path / "r.json")
    assert main(["solve", STACKELBERG, "--p", "90", "--output", saved]) == 0
    capfd.readouterr()
    assert main(["certify", STACKELBERG, saved, "--json"]) == 0
    assert json.loads(capfd.readouterr().out)["b_stationary"] is True
    assert main(["certify", STACKELBERG, saved, "--p", "100"]) == 1
    assert main(["certify", str(MODELS / "paper" / "example_2_3.py"), "--x", "-0.4", "0.8"]) == 1
    assert "W-stationary" in capfd.readouterr().out


def test_bench_survives_a_crash_and_a_hang(tmp_path):
    (tmp_path / "=crash.py").write_text("import os\nos._exit(7)")
    (tmp_path / "hang.py").write_text("import time\ntime.sleep(600)")
    (tmp_path / "invalid.py").write_text("model = 1")
    shutil.copy(STACKELBERG, tmp_path)
    done = command("bench", tmp_path, "--method", "auto", "--time-limit", "2", "--output", tmp_path / "rows.csv")
    assert done.returncode == 1
    rows = list(csv.DictReader((tmp_path / "rows.csv").read_text().splitlines()))
    assert [(row["problem"], row["status"]) for row in rows] == [
        ("'=crash.py", "crashed"),
        ("hang.py", "hung"),
        ("invalid.py", "bad_input"),
        ("stackelberg.py", "solved"),
    ]
    assert "1 of 4" in done.stdout


def test_bench_compares_methods():
    done = command("bench", MODELS / "paper", "--only", "example_*")
    assert sum(line.split()[1:2] == ["scholtes"] for line in done.stdout.splitlines()) == 7
    assert "7 of 7" in done.stdout


def test_bench_quotes_text_so_that_a_semicolon_cannot_start_a_formula(tmp_path):
    (tmp_path / "a;=1+1.py").write_text((MODELS / "stackelberg.py").read_text(encoding="utf-8"), encoding="utf-8")
    command("bench", tmp_path, "--method", "auto", "--output", tmp_path / "rows.csv")
    assert '\n"a;=1+1.py","auto",4,3,"solved",' in (tmp_path / "rows.csv").read_text(encoding="utf-8")


def test_every_public_name_loads():
    assert all(hasattr(mpec, name) for name in [*mpec.__all__, "plot"])
    assert set(dir(mpec)) == set(mpec.__all__)
    assert not hasattr(mpec, "slove")


def test_import_loads_no_heavy_library():
    code = "import sys, mpec_casadi; print({'scipy', 'tqdm', 'pyomo', 'matplotlib'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"


@pytest.mark.parametrize("flags", [[], ["--verbose"], ["--json"]])
def test_a_closed_pipe_ends_it_quietly(flags):
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "mpec_casadi", "solve", MODELS / "stackelberg.py", *flags]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, text=True)
    os.close(writer)
    assert done.returncode == 141
    assert "Error" not in done.stderr
