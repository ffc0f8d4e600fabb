"""Limits, executors and installs that are not as expected end in an answer or in an MpecError."""

import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import casadi as ca
import numpy as np
import pytest
from helpers import MODELS, cart, corner, example, orbit

import mpec_casadi as mpec
from mpec_casadi._cli.main import main
from mpec_casadi._native import build
from mpec_casadi._readers.nl import file as nl
from mpec_casadi._solver import batches


def plant(kind, times):
    x, u = ca.MX.sym("x"), ca.MX.sym("u")
    return ca.integrator("plant", kind, {"x": x, "u": u, "ode": u - x}, 0, times)


@pytest.mark.parametrize("kind", ["cvodes", "idas"])
@pytest.mark.parametrize("is_nested", [False, True])
def test_controls_that_step_within_one_call_of_sundials_are_refused(kind, is_nested):
    u = ca.MX.sym("u", 2)
    function = ca.Function("ends", [u], [plant(kind, [1, 2])(x0=1, u=u.T)["xf"]])
    problem = mpec.Problem(u, f=ca.sumsqr(function.call([u], not is_nested, is_nested)[0]))
    for call in (
        lambda: mpec.solve(problem),
        lambda: mpec.solve(problem, "scholtes"),
        lambda: mpec.certify(problem, [0, 1]),
        lambda: mpec.stationarity_system(problem, "S"),
        lambda: mpec.solve_equations(function, [0, 1]),
    ):
        with pytest.raises(mpec.MpecError, match=r"'plant'.*mapaccum"):
            call()


def test_the_integrators_that_the_refusal_suggests_work():
    u, step = ca.MX.sym("u", 2), plant("cvodes", 1).mapaccum(2)
    for ends in (step(x0=1, u=u.T)["xf"], plant("collocation", [1, 2])(x0=1, u=u.T)["xf"]):
        assert mpec.solve(mpec.Problem(u, f=ca.sumsqr(ends))).x == pytest.approx([-1 / (np.e - 1), 0], abs=1e-3)
    held = plant("cvodes", [1, 2])(x0=1, u=(same := ca.MX.sym("same")))["xf"]
    assert mpec.solve(mpec.Problem(same, f=held[0] ** 2)).x == pytest.approx([-1 / (np.e - 1)], abs=1e-3)


@pytest.mark.parametrize("limit", [1e10, 1e20, 1e300, np.inf])
def test_a_huge_time_limit_is_none(limit):
    for method in ("auto", "global", "lm", "penalty", "scholtes"):
        assert mpec.solve(example("2.3"), method, limit).success
    with ThreadPoolExecutor(1) as threads:
        assert mpec.solve(corner(), starts=3, executor=threads, time_limit=limit).success
    assert mpec.sweep(cart(2), orbit(1), workers=1, time_limit=limit)[0].success
    assert mpec.certify(example("2.3"), [0, 0], time_limit=limit).feasible


@pytest.mark.parametrize("error", [MemoryError(), RuntimeError("Error in SX::sym: std::bad_alloc")])
def test_running_out_of_memory_while_reading(error, monkeypatch, tmp_path, capsys):
    def fail(*_):
        raise error

    monkeypatch.setattr(nl, "read_bytes", fail)
    (path := tmp_path / "wide.nl").touch()
    with pytest.raises(mpec.MpecError, match="does not fit in memory"):
        mpec.read(path)
    assert [main(["solve", str(path)]), main([str(path), "-AMPL"])] == [2, 2]
    assert capsys.readouterr().err.count("does not fit in memory") == 2


def test_an_executor_that_shuts_down_midway_loses_no_solved_row(monkeypatch):
    work, pool, submitted = batches._work, ThreadPoolExecutor(1), threading.Event()

    def closing(packed, batch):
        if batch[0].number == 3 and submitted.wait():  # rows count from 1
            pool.shutdown(wait=False, cancel_futures=True)
        return work(packed, batch)

    waiting = batches.wait
    monkeypatch.setattr(batches, "wait", lambda *arguments: submitted.set() or waiting(*arguments))
    monkeypatch.setattr(batches, "_work", closing)
    with pytest.raises(mpec.MpecError, match=r"takes no work.*3 results so far") as caught:
        mpec.sweep(cart(2), orbit(8), executor=pool)
    assert {k: result.success for k, result in caught.value.results.items()} == {0: True, 1: True, 2: True}


@pytest.mark.parametrize("midway", [False, True])
def test_a_closed_dask_client(midway, monkeypatch):
    from distributed import Client, LocalCluster

    cluster = LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0")
    with cluster, Client(cluster) as client:
        waiting = batches.wait
        monkeypatch.setattr(batches, "wait", lambda *arguments: client.close() or waiting(*arguments))
        if not midway:
            client.close()
        with pytest.raises(mpec.MpecError, match="takes no work") as caught:
            mpec.solve(corner(), starts=3, executor=client)
    assert caught.value.results[0].success


def without(monkeypatch, plugin):
    """CasADi is asked for a plugin that it really lacks, and its words get this one's name."""
    for name in (reals := {"conic": ca.conic, "nlpsol": ca.nlpsol}):

        def make(label, chosen, *rest, real=reals[name]):
            try:
                return real(label, "absent" if chosen == plugin else chosen, *rest)
            except RuntimeError as error:
                raise RuntimeError(str(error).replace("absent", plugin)) from None

        monkeypatch.setattr(ca, name, make)
    monkeypatch.setattr(ca, "has_nlpsol", lambda chosen: chosen != plugin)


def test_without_ipopt_only_its_own_method_is_refused(monkeypatch):
    without(monkeypatch, "ipopt")
    x = ca.SX.sym("x", 2)
    assert mpec.solve(mpec.Problem(x, f=ca.sumsqr(x), g=[ca.sumsqr(x) - 1, 3 - x[0]])).status == "infeasible"
    with pytest.raises(mpec.MpecError, match="needs IPOPT"):
        mpec.solve(corner(), "scholtes")


def test_without_highs_only_a_solve_that_needs_it_is_refused(monkeypatch):
    without(monkeypatch, "highs")
    assert mpec.solve(corner()).success
    with pytest.raises(mpec.MpecError, match="needs HiGHS"):
        mpec.certify(corner(), [1, 0])


def test_cc_keeps_backslashes_on_windows_and_spaces_in_a_bare_path(monkeypatch, tmp_path):
    (program := tmp_path / "my tools" / "gcc").parent.mkdir()
    program.touch(0o755)
    assert build.split_command(str(program)) == build.split_command(f'"{program}"') == [str(program)]
    monkeypatch.setattr(sys, "platform", "win32")
    monkeypatch.setattr("shutil.which", lambda _: None)
    assert build.split_command(r'"C:\my tools\gcc.exe" -IC:\new') == ["C:/my tools/gcc.exe", "-IC:/new"]


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_a_sweep_closes_its_file_before_it_replaces_it(monkeypatch, tmp_path):
    replace, open_then = os.replace, []

    def watched(source, target):
        open_then.append(str(target) in [os.path.realpath(entry) for entry in list(os.scandir("/proc/self/fd"))])
        replace(source, target)

    monkeypatch.setattr(os, "replace", watched)
    words = [MODELS / "stackelberg.py", MODELS / "demands.csv", "--output", tmp_path / "out.csv"]
    assert (main(["sweep", *map(str, words)]), open_then) == (0, [False])


def test_verbose_survives_a_narrow_code_page(monkeypatch, tmp_path):
    with (tmp_path / "log").open("w", encoding="cp1252") as log, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", log)
        assert mpec.solve(corner(), verbose=True).success
    assert "reached" in (tmp_path / "log").read_text()
