"""The command as an AMPL solver."""

import pytest
from readers.test_nl import SOLUTION, text

from mpec_casadi._cli.main import main

TWO_OBJECTIVES = "g3 1 1 0\n1 0 2 0 0\n0 2\n0 0\n0 1 0\n0 0 0 1\n0 0 0 0 0\n0 0\n0 0\n0 0 0 0 0\n"
TWO_OBJECTIVES += "O0 0\no77\no0\nv0\nn-2\nO1 1\no16\no77\no0\nv0\nn-7\nx1\n0 4\nb\n3\n"


@pytest.fixture
def solved(tmp_path, monkeypatch):
    """The lines of the .sol file, or None if none was written."""

    def run(words, model=None):
        (tmp_path / "m.nl").write_text(model or text())
        (tmp_path / "m.sol").unlink(missing_ok=True)
        assert main(words.split()) == 0
        return (tmp_path / "m.sol").read_text().splitlines() if (tmp_path / "m.sol").exists() else None

    monkeypatch.chdir(tmp_path)
    return run


@pytest.mark.parametrize("words", ["m -AMPL", "m.nl -AMPL wantsol=1", "-s m", "-e -s -- m.nl", "m wantsol=1"])
def test_the_sol_file(words, solved, capsys):
    message, *lines = solved(words, text().replace("x1\n0 3.0", "x1\n0 4.0").replace("0 0.0 1.5", "0 1.4 1.5"))
    assert message == capsys.readouterr().out.strip()
    assert lines[:10] == ["", "Options", "3", "1", "1", "0", "2", "2", "3", "3"]
    assert list(map(float, lines[10:15])) == pytest.approx([3, 0, *SOLUTION], abs=1e-8)
    assert lines[15:18] + lines[19:21] == [
        "objno 0 0",
        "suffix 4 1 13 0 0",
        "ipopt_zL_out",
        "suffix 4 1 13 0 0",
        "ipopt_zU_out",
    ]
    assert list(map(float, f"{lines[18]} {lines[21]}".split())) == pytest.approx([2, -4, 1, -8])


def test_options_from_the_environment(solved, monkeypatch):
    monkeypatch.setenv("mpec_casadi_options", 'max_iterations 1 method = "scholtes"')
    assert "objno 0 400" in solved("m -AMPL")
    assert main(["m", "-AMPL", "max_iteration=1"]) == main(["-s", "-x", "m"]) == main(["m", "objno=2"]) == 2


def test_without_ampl_wantsol_chooses_what_is_printed(solved, capsys):
    assert solved("m") is None
    assert "solved" in capsys.readouterr().out
    assert solved("m wantsol=14") is None
    assert capsys.readouterr().out.split()[::2] == ["x[0]", "x[1]", "x[2]", "C0", "C1"]
    assert solved("-=") is None
    assert {"time_limit", "objno", "wantsol"} <= set(capsys.readouterr().out.split())


@pytest.mark.parametrize(("words", "x", "number"), [("", 2, 0), ("objno=2", 7, 1), ("objno=0", 4, -1)])
def test_objno(words, x, number, solved):
    *_, value, last = solved(f"m -AMPL {words}", TWO_OBJECTIVES)
    assert (float(value), last) == (pytest.approx(x), f"objno {number} 0")


@pytest.mark.parametrize(
    ("first", "echo"),
    [
        ("g3 0 1 0", "3 0 1 0 2 2 3 3"),
        ("g3 1 3 0 1e-06", "5 1 3 0 2 2 3 3 1e-06"),
        ("g5 2 1 0 0 4", "5 2 1 0 0 4 2 2 3 3"),
    ],
)
def test_the_headers_options_are_echoed(first, echo, solved):
    assert " ".join(solved("m -AMPL", text().replace("g3 1 1 0", first))[3:]).startswith(echo)
