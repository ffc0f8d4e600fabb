import csv
import shutil
import subprocess
import sys
import time

import pytest
from helpers import MODELS, ROOT, cart

import mpec_casadi as mpec
from mpec_casadi._cli.main import main
from mpec_casadi._studies.tables.cases import read_cases

MODEL = MODELS / "stackelberg.py"


def sweep(folder, *more):
    return main(["sweep", str(MODEL), str(folder / "in.csv"), "--output", str(folder / "out.csv"), *more])


def rows(folder):
    return list(csv.DictReader((folder / "out.csv").read_text(encoding="utf-8").splitlines()))


def read(tmp_path, data, decimal=None):
    (tmp_path / "in.csv").write_bytes(data.encode() if isinstance(data, str) else data)
    problem = cart(2).replace(names={"p": ["start position", "speed"]})
    return read_cases(problem, tmp_path / "in.csv", decimal).rows.tolist()


@pytest.mark.parametrize(
    "data",
    [
        "start position,speed\n0.5,-1\n1200,2",
        "\ufeffstart position,speed\r\n0.5,-1\r\n1200,2\r\n",
        "start position\tspeed\r\n0.5\t-1\r\n1200\t2\r\n".encode("utf-16"),
        "start position;speed\n0,5;-1\n1.200,0;2\n",
        'start position,speed\n"0,5",−1\n"1,2E+03",2\n',
        "sep=;\nspeed;start position\n-1;0,5\n2;1200\n",
        "Speeds, for March\n\n Speed , START_POSITION ,\n\n-1,0.5,\n,,\n2,1200,\n\n",
        ",start position,speed\r0,0.5,-1\r1,1200,2\r",
    ],
)
def test_files_as_spreadsheets_save_them(tmp_path, data):
    assert read(tmp_path, data) == [[0.5, -1], [1200, 2]]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ("", "no header"),
        ("1,2\n3,4\n", "no header"),
        ("speed\n", "no rows"),
        ("start position;speed\n1,200;2\n", r"could be 1200 or 1.2\. Say which"),
        ("start position;speed\n1,5;2.5\n", "line 2, column speed"),
        ("start position,speed\n0,5,1\n", "decimal commas"),
        ("start position,speed\n1\n", "line 2, column speed: the cell is empty"),
        ("start position,speed\n1,#DIV/0!\n", "not a number"),
        ("start position,speed\n1,nan\n", "not a number"),
        ("start position,sped\n1,2\n", "'sped' is no parameter"),
        ("speed,Speed\n1,2\n", "two columns"),
        ('case,start position,speed\n"a,1,2\nb,3,4\n', "line"),
        ('start position,speed,case\n1,2,"a\n3,4,b\n', "line 2.*quotes"),
        ('start position,speed,case\n1,2,"a\n3,4,"b\n', "line 2.*quotes"),
    ],
)
def test_what_is_ambiguous_is_named(tmp_path, data, cause):
    with pytest.raises(mpec.MpecError, match=cause):
        read(tmp_path, data)


def test_one_column_and_a_chosen_decimal_mark(tmp_path):
    assert read(tmp_path, "speed\n1,5\n") == [[0.5, 1.5]]
    assert read(tmp_path, "speed\n1,200\n", ",") == [[0.5, 1.2]]
    assert read(tmp_path, "speed\n1.125\n0.125\n") == [[0.5, 1.125], [0.5, 0.125]]


def test_a_code_page_is_named_and_not_guessed(tmp_path, capsys):
    (tmp_path / "in.csv").write_text("case,demand\ncafé,100\n", encoding="cp1252")
    assert sweep(tmp_path) == sweep(tmp_path, "--encoding", "nonsense") == 2
    assert "--encoding cp1252" in capsys.readouterr().err
    assert sweep(tmp_path, "--encoding", "cp1252") == 0
    assert rows(tmp_path)[0]["case"] == "café"


def test_labels_are_kept_as_text(tmp_path):
    (tmp_path / "in.csv").write_text('=case,demand\n"=HYPERLINK(""x"")",100\n"two\nlines",120\n')
    assert sweep(tmp_path) == 0
    assert [row["'=case"] for row in rows(tmp_path)] == ['\'=HYPERLINK("x")', "two lines"]
    assert float(rows(tmp_path)[0]["objective"]) == pytest.approx(703.125)


@pytest.mark.parametrize("more", [[], ["--workers", "2"]])
def test_a_kill_loses_and_repeats_no_row(tmp_path, more):
    demands = [60 + k / 16 for k in range(1500)]
    (tmp_path / "in.csv").write_text("demand\n" + "\n".join(map(str, demands)))
    output = tmp_path / "out.csv"
    command = [sys.executable, "-m", "mpec_casadi", "sweep", MODEL, tmp_path / "in.csv", "--output", output, *more]
    with subprocess.Popen(command) as process:
        while process.poll() is None and not (output.exists() and output.read_bytes().count(b"\n") > 20):
            time.sleep(0.005)
        process.kill()
    before = output.read_text().split("\n")[:-1]
    assert 20 < len(before) < len(demands)
    assert sweep(tmp_path) == 0
    assert [(int(row["row"]), float(row["demand"])) for row in rows(tmp_path)] == list(enumerate(demands, 1))
    assert set(before) <= set(output.read_text().split("\n"))


def test_a_cut_anywhere_resumes(tmp_path):
    (tmp_path / "in.csv").write_text("case,demand\né,100\nü,120\n", encoding="utf-8")
    sweep(tmp_path)
    whole = (tmp_path / "out.csv").read_bytes()
    for size in [*range(0, len(whole), 37), len(whole) - 1]:
        (tmp_path / "out.csv").write_bytes(whole[:size])
        assert sweep(tmp_path) == 0
        assert (tmp_path / "out.csv").read_bytes() == whole


@pytest.mark.parametrize(
    ("parameters", "more", "cause"),
    [
        ("demand\n101\n", [], "other values"),
        ("demand\n100\n", ["--method", "lm"], "other options"),
        ("case,demand\na,100\n", [], "columns differ"),
    ],
)
def test_another_sweeps_file_is_left_alone(tmp_path, capsys, parameters, more, cause):
    (tmp_path / "in.csv").write_text("demand\n100\n")
    sweep(tmp_path)
    before = (tmp_path / "out.csv").read_bytes()
    (tmp_path / "in.csv").write_text(parameters)
    assert sweep(tmp_path, *more) == 2
    assert cause in capsys.readouterr().err
    assert (tmp_path / "out.csv").read_bytes() == before


def test_a_file_of_format_1_resumes(tmp_path, capsys):
    stored = ROOT / "tests" / "data" / "sweep_format_1.csv"
    shutil.copy(stored, tmp_path / "out.csv")
    (tmp_path / "in.csv").write_text("demand\n100\n120\n140\n")
    assert sweep(tmp_path) == 0
    assert "3 of 3 rows solved, 2 from an earlier run" in capsys.readouterr().out
    assert (tmp_path / "out.csv").read_text().startswith(stored.read_text())


@pytest.mark.parametrize("total", ["Total,240", "Grand Total,", "SUMME:,80", "South total,240"])
def test_a_row_of_totals_is_skipped_with_a_note(total, tmp_path, capsys):
    (tmp_path / "in.csv").write_text(f"region,demand\nTotal recall,100\nSouth,140\n{total}\n")
    assert sweep(tmp_path) == sweep(tmp_path) == 0
    assert [row["region"] for row in rows(tmp_path)] == ["Total recall", "South"]
    assert "line 4: skipped" in capsys.readouterr().err


def test_an_output_that_has_its_totals_solved_still_resumes(tmp_path):
    (tmp_path / "in.csv").write_text("region,demand\nSouth,140\nWhole,140\n")
    assert sweep(tmp_path) == 0
    for name in ("in.csv", "out.csv"):
        (tmp_path / name).write_text((tmp_path / name).read_text().replace("Whole", "Total"))
    assert sweep(tmp_path) == 0
    assert len(rows(tmp_path)) == 2
