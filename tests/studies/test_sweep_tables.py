"""What a sweep reads and saves from Python: dicts, DataFrames, CSV files and workbooks."""

import datetime
import pickle
import sys
import zipfile

import casadi as ca
import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import MODELS, ROOT

import mpec_casadi as mpec
from mpec_casadi._cli.main import main

SCENARIOS = {"Scenario": ["low", "high"], "Spot price": [8, 12]}


def producer(cost=10):
    """Its output is max(price − cost, 0)."""
    output, price = ca.SX.sym("output"), ca.SX.sym("spot_price")
    return mpec.Problem(output, p=price, G=cost + output - price, H=output, names={"x": ["output"]})


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def assert_scenarios(results):
    table = results.table()
    assert table["Scenario"] == ["low", "high"]
    np.testing.assert_allclose(table["output"], [0, 2], atol=1e-8)


@pytest.mark.parametrize(
    "given",
    [
        SCENARIOS,
        pd.DataFrame(SCENARIOS),
        pd.DataFrame(SCENARIOS).set_index("Scenario"),
        pd.DataFrame(SCENARIOS).to_dict("records"),
    ],
    ids=["dict", "frame", "indexed frame", "records"],
)
def test_loose_names_and_labels_in_python(given):
    results = mpec.sweep(producer(), given)
    assert_scenarios(results)
    assert results[1:].labels == {"Scenario": ["high"]}
    assert_scenarios(pickle.loads(pickle.dumps(results)))


def test_a_missing_value_fails_only_its_row():
    frame = pd.DataFrame({"spot price": pd.array([12, None], dtype="Int64")})
    assert [str(result.status) for result in mpec.sweep(producer(), frame)] == ["solved", "evaluation_error"]


def test_a_workbook_with_a_title_and_totals(tmp_path):
    rows = [["Prices for March"], [], [None, "Scenario", "SPOT_PRICE"], [None, "low", 8], [None, "high", "12,0"]]
    rows += [[None, "Total", 20], [None, "All of them", "=SUM(C4:C5)"]]
    path = workbook(tmp_path / "in.xlsx", Notes=[["nothing here"]], Cases=rows)
    with pytest.warns(UserWarning, match="skipped") as notes:
        assert_scenarios(mpec.sweep(producer(), path))
    assert len(notes) == 2
    assert notes[0].filename == __file__


def test_sheets_are_not_guessed_between(tmp_path):
    path = workbook(tmp_path / "in.xlsx", May=[["spot price"], [11]], June=[["spot price"], [13]])
    with pytest.raises(mpec.MpecError, match="'May' and 'June'"):
        mpec.sweep(producer(), path)
    with pytest.raises(mpec.MpecError, match="June"):
        mpec.sweep(producer(), path, sheet="Jnue")
    assert mpec.sweep(producer(), path, sheet="June")[0].x == pytest.approx(3)


@pytest.mark.parametrize(
    ("cell", "cause"), [("=1+1", "no saved value"), ("#DIV/0!", "row 2, column spot_price"), (None, "empty")]
)
def test_a_bad_cell_is_named(tmp_path, cell, cause):
    with pytest.raises(mpec.MpecError, match=cause):
        mpec.sweep(producer(), workbook(tmp_path / "in.xlsx", A=[["case", "spot price"], ["a", cell]]))


@pytest.mark.parametrize(("data", "cause"), [(b"PK\x03\x04broken", "workbook"), (b"\xd0\xcf\x11\xe0...", r"old \.xls")])
def test_a_broken_workbook_is_named(tmp_path, data, cause):
    (tmp_path / "in.xlsx").write_bytes(data)
    with pytest.raises(mpec.MpecError, match=cause):
        mpec.sweep(producer(), tmp_path / "in.xlsx")


def test_without_the_extra_nothing_is_solved_or_written(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(mpec.MpecError, match="extra `excel`"):
        mpec.sweep(producer(), [12], output=tmp_path / "out.xlsx")
    assert not list(tmp_path.iterdir())


def test_labels_in_a_workbook_never_become_formulas(tmp_path):
    labels = ['=HYPERLINK("x")', "#N/A", "007", datetime.datetime(2026, 3, 4)]
    given, path = {"=case": labels, "spot price": [8, 9, 11, 0.1 + 0.2]}, tmp_path / "out.xlsx"
    for save in (
        lambda: mpec.sweep(producer(), given, output=path),
        lambda: mpec.Sweep.load(path, producer()).to_excel(path),
    ):
        save()
        with zipfile.ZipFile(path) as archive:
            assert b"<f>" not in archive.read("xl/worksheets/sheet1.xml")
        loaded = mpec.Sweep.load(path, producer())
        assert loaded.labels == {"=case": labels}
        assert loaded[3].p[0] == 0.1 + 0.2


def test_the_command_reads_and_writes_workbooks(tmp_path, capsys):
    words = ["sweep", str(MODELS / "stackelberg.py"), str(tmp_path / "in.xlsx"), "--output", str(tmp_path / "out.xlsx")]
    for demands in ([100], [100, 120]):
        workbook(tmp_path / "in.xlsx", A=[["Demand"], *zip(demands)])
        assert main(words) == 0
    assert "2 of 2 rows solved, 1 from an earlier run" in capsys.readouterr().out
    assert pd.read_excel(tmp_path / "out.xlsx")["leader"][0] == pytest.approx(37.5)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.xlsx", "out.xlsx"]


@pytest.mark.parametrize("name", ["out.csv", "out.xlsx"])
def test_a_longer_limit_solves_the_rows_that_ran_out_of_time(tmp_path, name):
    hurried = mpec.sweep(producer(), SCENARIOS, output=tmp_path / name, time_limit=1e-9)
    assert {str(result.status) for result in hurried} == {"time_limit"}
    assert_scenarios(mpec.sweep(producer(), SCENARIOS, output=tmp_path / name, time_limit=60))
    assert_scenarios(mpec.Sweep.load(tmp_path / name, producer()))


@pytest.mark.parametrize("name", ["out.csv", "out.xlsx"])
def test_an_interrupted_sweep_resumes_where_it_was(tmp_path, name, monkeypatch):
    from mpec_casadi._studies import rows

    solved, real = [], rows.solve_with

    def counting(engine, started, p, *rest):
        solved.append(p[0])
        if solved == list(range(13)):
            raise KeyboardInterrupt
        return real(engine, started, p, *rest)

    monkeypatch.setattr(rows, "solve_with", counting)
    with pytest.raises(KeyboardInterrupt):
        mpec.sweep(producer(), range(20), output=tmp_path / name)
    results = mpec.sweep(producer(), range(20), output=tmp_path / name)
    assert solved == [*range(13), *range(12, 20)]
    np.testing.assert_allclose(results.table()["output"], np.maximum(np.arange(20) - 10, 0), atol=1e-8)


def test_another_models_output_is_left_as_it_is(tmp_path):
    mpec.sweep(producer(), SCENARIOS, output=(path := tmp_path / "out.csv"))
    path.write_bytes(before := path.read_bytes() + b"3,half a li")
    with pytest.raises(mpec.MpecError, match="another model"):
        mpec.sweep(producer(cost=9), SCENARIOS, output=path)
    assert path.read_bytes() == before


def test_a_loaded_row_starts_a_solve_and_has_a_sensitivity():
    market = mpec.read(MODELS / "stackelberg.py")
    first = mpec.Sweep.load(ROOT / "tests" / "data" / "sweep_format_1.csv", market)[0]
    assert first.sensitivity().dx_dp[0, 0] == pytest.approx(0.5)
    for solver in (mpec.Solver(market), mpec.Solver(market, "lm"), mpec.compile(market)):
        solver.solve(p=100)
        assert solver.solve(p=102, warm_start=first).x[0] == pytest.approx(38.5)
    with pytest.raises(mpec.MpecError, match="no sweep of this problem"):
        mpec.Sweep.load(ROOT / "tests" / "data" / "sweep_format_1.csv", producer())
