import math
import os
import signal

import pytest

from mpec_casadi._support.workers import LocalWorkers, WorkerDied, WorkerHung


def test_a_hang_or_a_death_costs_one_task_and_its_process():
    with LocalWorkers(1, os.getpid) as workers:
        first = workers.submit_within(math.inf, os.getpid).result()
        assert workers.submit_within(60, os.getpid).result() == first != os.getpid()
        with pytest.raises(WorkerHung, match="no answer"):
            workers.submit_within(0.05, signal.pause).result()
        with pytest.raises(WorkerDied, match="code 7"):
            workers.submit_within(60, os._exit, 7).result()
        assert workers.submit_within(60, os.getpid).result() != first
