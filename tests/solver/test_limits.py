"""Time limits, Ctrl-C and threads. Time is a counter here, so no test depends on the machine's speed."""

import gc
import itertools
import re
import signal
import sys
import threading
import time
import weakref
from concurrent.futures import ThreadPoolExecutor

import casadi as ca
import numpy as np
import pytest
from helpers import cart, corner, example

import mpec_casadi as mpec
from mpec_casadi._backends import native
from mpec_casadi._methods import run
from mpec_casadi._model import derivatives, pieces


@pytest.mark.parametrize("method", ["auto", "penalty", "scholtes", "lm", "lm_local"])
@pytest.mark.parametrize("limit", [1, 8, 15])
def test_time_limit_holds_in_every_stage(method, limit, monkeypatch):
    problem, clock = example("2.4"), itertools.count()
    monkeypatch.setattr(time, "perf_counter", lambda: float(next(clock)))
    monkeypatch.setattr(native, "SLICE", 0)  # the core then reports each iteration, as it does on a large problem
    result = mpec.solve(problem, method, time_limit=limit)
    assert result.status == "time_limit"
    assert result.seconds <= limit + 4
    assert result.violation == mpec.certify(problem, result.x).violation


def test_a_limit_returns_the_best_point_so_far():
    problem = corner(x0=[3, 0])
    result = mpec.solve(problem, max_iterations=1)
    assert (result.status, result.iterations) == ("iteration_limit", 1)
    assert list(result.x) == [3, 0]
    later = mpec.solve(corner(x0=[9, 9]), max_iterations=4)
    assert later.violation < 9


@pytest.mark.parametrize("method", ["auto", "penalty", "scholtes", "lm", "lm_local"])
def test_ctrl_c_between_iterations(method, monkeypatch):
    monkeypatch.setattr(run.StageLog, "extend", lambda *_: signal.raise_signal(signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        mpec.solve(corner(), method)
    assert not type(sys.stdout).__name__.startswith("_Filter")


@pytest.mark.parametrize("method", ["auto", "scholtes", "lm_local"])
@pytest.mark.parametrize("delay", [0.001, 0.002, 0.005, 0.011, 0.023, 0.047])
def test_ctrl_c_anywhere(method, delay):
    """The interrupt mostly arrives inside a library, and must come out again."""
    problem, sent = cart(4), threading.Event()

    def solve_until_interrupted():
        threading.Timer(delay, lambda: (signal.raise_signal(signal.SIGINT), sent.set())).start()
        while not sent.is_set():
            mpec.solve(problem.replace(), method)
        time.sleep(0.01)

    with pytest.raises(KeyboardInterrupt):
        solve_until_interrupted()
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert mpec.solve(problem).success


def test_freeing_a_solved_problem_runs_no_python_in_which_ctrl_c_would_be_lost():
    gc.collect()
    result, events = mpec.solve(cart(4)), []
    sys.setprofile(lambda frame, event, _: events.append(frame.f_code.co_qualname) if event == "call" else None)
    try:
        gone = weakref.ref(result.problem)
        del result
        gc.collect()
    finally:
        sys.setprofile(None)
    assert gone() is None
    assert [name for name in events if "gc_callback" not in name] == []  # Hypothesis times the collector


@pytest.mark.parametrize("method", ["auto", "scholtes", "lm_local"])
def test_threads_with_a_solver_each(method, capfd):
    problem, stdout = example("2.3"), sys.stdout
    expected = mpec.solve(problem.replace(), method).x

    def work(_):
        solver = mpec.Solver(problem, method)
        print("user text")
        return [solver.solve().x for _ in range(3)]

    with ThreadPoolExecutor(4) as pool:
        answers = list(pool.map(work, range(8)))
    np.testing.assert_array_equal(answers, np.broadcast_to(expected, (8, 3, 2)))
    assert sys.stdout is stdout
    assert capfd.readouterr().out.replace("\n", "") == "user text" * 8


@pytest.mark.parametrize("method", ["auto", "scholtes", "lm_local"])
def test_verbose_prints_a_row_for_each_iteration(method, capsys):
    result = mpec.solve(corner(ca.MX), method, verbose=True)
    header, *rows = capsys.readouterr().out.splitlines()
    assert header.split() == ["stage", "iter", "objective", "violation", "residual", "seconds"]
    assert [int(row.split()[1]) for row in rows if row.split()[1].isdigit()] == list(range(1, result.iterations + 1))


@pytest.mark.parametrize("is_terminal", [True, False])
def test_a_long_solve_shows_one_line_only_on_a_terminal(is_terminal, monkeypatch, capsys):
    clock = itertools.count()
    monkeypatch.setattr(time, "perf_counter", lambda: float(next(clock)))
    monkeypatch.setattr(native, "SLICE", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    assert mpec.solve(cart(4)).success
    printed, shown = capsys.readouterr()
    assert printed == ""
    assert "\n" not in shown
    assert bool(re.search(r"\r\d+ s  relax, iteration \d+: violation \S+, objective", shown)) == is_terminal
    assert shown.endswith(" \r") if is_terminal else shown == ""


def test_the_clock_is_read_while_derivatives_are_built(monkeypatch):
    clock = itertools.count()
    monkeypatch.setattr(time, "perf_counter", lambda: float(next(clock)))
    monkeypatch.setattr(pieces, "PIECE", 500)
    monkeypatch.setattr(derivatives.Tape, "of", lambda *_: None)
    result = mpec.solve(cart(200), time_limit=3)
    assert result.status == "time_limit"
    assert "set-up was not yet done" in result.message


def test_search_effort_is_a_budget():
    def reopened(effort):
        result = mpec.solve(corner(), search_effort=effort)
        assert result.success
        return sum(stage.iterations for stage in result.history if stage.name == "reopen")

    assert reopened(0) == 0 < reopened(0.02) <= 0.02 * 230 < reopened(1)
