import csv
import os
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import casadi as ca
import numpy as np
import pytest
from helpers import cart, corner, orbit

import mpec_casadi as mpec
from mpec_casadi._solver import batches

REAL_WORK = batches._work


def ramp(name="a"):
    """x = max(a, 0) and y = max(-a, 0)."""
    x, y, a = ca.SX.sym("x"), ca.SX.sym("y"), ca.SX.sym("a")
    return mpec.Problem(x=[x, y], f=x**2, h=x - y - a, G=x, H=y, p=a, p0=1, names={"x": ["x", "y"], "p": [name]})


def die_on_three(packed, batch):
    if any(job.p[0] == 3 for job in batch):
        os._exit(9)
    return REAL_WORK(packed, batch)


def assert_ramp(results, values):
    np.testing.assert_allclose([r.x[0] for r in results], np.maximum(values, 0), atol=1e-8)
    assert [r.p[0] for r in results] == list(values)


def test_rows_keep_their_order_and_make_a_table():
    values = np.random.default_rng(0).normal(size=30)
    results = mpec.sweep(ramp(), values)
    assert_ramp(results, values)
    table = results.table()
    assert table["a"] == list(values)
    assert set(table["status"]) == {"solved"}
    np.testing.assert_allclose(table["y"], np.maximum(-values, 0), atol=1e-8)
    assert len(results[2:5]) == 3
    assert repr(results) == "<Sweep: 30 of 30 rows solved>"


def test_warm_starts_save_iterations():
    problem, states = cart(5), orbit(80)
    warm, cold = mpec.sweep(problem, states), [mpec.solve(problem, p=p) for p in states]
    np.testing.assert_allclose([r.objective for r in warm], [r.objective for r in cold], atol=1e-7)
    assert sum(r.iterations for r in warm) < 0.4 * sum(r.iterations for r in cold)


@pytest.mark.parametrize("form", [list, iter, np.array, ca.DM])
def test_forms_of_rows(form):
    rows = [[0.5, 0.1], [0.2, -0.3], [0.4, 0.0]]
    assert [list(result.p) for result in mpec.sweep(cart(2), form(rows))] == rows


def test_named_columns_keep_p0_for_the_rest():
    assert [list(r.p) for r in mpec.sweep(cart(2), {"start_1": [1, 2]})] == [[0.5, 1], [0.5, 2]]
    assert [list(r.p) for r in mpec.sweep(cart(2), [{"start_1": 1}, {"start_0": 2}])] == [[0.5, 1], [2, 0]]
    assert len(mpec.sweep(cart(2), [])) == 0


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"parameters": [1, 2, 3]}, "row of 2 values"),
        ({"parameters": [[1, 2], [3]]}, "parameters"),
        ({"parameters": {"strat_0": [1]}}, "start_0"),
        ({"parameters": {"start_0": [1], "start_1": [1, 2]}}, "length"),
        ({"parameters": [[1, 2]], "workers": 0}, "workers"),
        ({"parameters": [[1, 2]], "executor": 3}, "executor"),
    ],
)
def test_bad_input(arguments, cause):
    with pytest.raises(mpec.MpecError, match=cause):
        mpec.sweep(cart(2), **arguments)


def test_a_problem_without_parameters():
    with pytest.raises(mpec.MpecError, match="no parameters"):
        mpec.sweep(corner(), [1])


def test_a_failed_row_costs_only_itself():
    problem = ramp()
    results = mpec.sweep(problem.replace(ubx=5), [1, np.nan, 9, 2])
    assert [str(r.status) for r in results] == ["solved", "evaluation_error", "infeasible", "solved"]


def test_workers_and_threads_give_the_same_answers():
    problem, states = cart(4), orbit(24)
    alone = [list(r.x) for r in mpec.sweep(problem, states)]
    with ThreadPoolExecutor(2) as threads:
        for way in ({"workers": 2}, {"executor": threads}):
            results = mpec.sweep(problem, states, **way)
            assert [list(r.x) for r in results] == alone
            assert results[0].value(problem.f) == pytest.approx(results[0].objective)


@pytest.mark.parametrize("own_pool", [False, True])
def test_a_dead_worker_costs_only_its_row(monkeypatch, own_pool):
    monkeypatch.setattr(batches, "_work", die_on_three)
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        results = mpec.sweep(ramp(), range(16), **{"executor": pool} if own_pool else {"workers": 2})
    assert [k for k, result in enumerate(results) if not result.success] == [3]
    assert "worker failed" in results[3].message


def test_a_dask_cluster():
    from distributed import Client, LocalCluster

    values = np.linspace(-1, 1, 20)
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0")
    with cluster, Client(cluster) as client:
        assert_ramp(mpec.sweep(ramp(), values, executor=client.get_executor()), values)
        assert_ramp(mpec.sweep(ramp(), values, executor=client), values)
        assert mpec.solve(corner(x0=[0, 1]), starts=6, executor=client).objective == pytest.approx(1)


def test_the_bar_shows_only_when_asked_or_on_a_terminal(capsys):
    mpec.sweep(ramp(), [1, 2])
    assert capsys.readouterr().err == ""
    mpec.sweep(ramp(), [1, 2], progress=True)
    assert "2/2" in capsys.readouterr().err


@pytest.mark.parametrize(("name", "written"), [("=1+1", "'=1+1"), ("\t@a;=b", "'@a;=b"), ("status", "p.status")])
def test_names_stay_text(tmp_path, name, written):
    mpec.sweep(ramp(name), [-2]).to_csv(tmp_path / "out.csv")
    header, row = csv.reader((tmp_path / "out.csv").read_text().splitlines())
    assert (header[0], row[0]) == (written, "-2.0")
