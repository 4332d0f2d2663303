"""Worker processes and signals."""

import multiprocessing
import signal
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import clarabel
import cvxpy as cp
import highspy
import numpy as np
import pytest

import cvxpy_gcp as gcp

from ..helpers import lyapunov, report


def knapsack(cap):
    x = cp.Variable(6, boolean=True)
    return cp.Problem(cp.Maximize(np.arange(1, 7) @ x / (1 + cp.sum(x))), [cp.sum(x) <= cap]), 3.0


def eigenvalue(cap):
    """It is large enough for Clarabel to start its threads."""
    X, rest = cp.Variable((22, 22), PSD=True), cp.Variable(400, bounds=[0, 1])
    objective = cp.Minimize(np.arange(1, 23) @ cp.diag(X) + cp.sum(rest))
    return cp.Problem(objective, [cp.trace(X) == cap]), 1.0


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize(
    "method", sorted({"fork", "spawn"} & {*multiprocessing.get_all_start_methods()})
)
@pytest.mark.parametrize("build", [knapsack, eigenvalue])
def test_a_sweep_in_a_worker_after_a_solve_in_the_parent(method, build):
    problem, truth = build(cap := cp.Parameter(value=2.0))
    gcp.solve(problem)
    with ProcessPoolExecutor(1, multiprocessing.get_context(method)) as pool:
        pool.submit(signal.alarm if sys.platform != "win32" else int, 60).result()  # ends a hang
        (point,) = gcp.sweep(problem, {cap: [1.0]}, pool)
    assert point.value == pytest.approx(truth, abs=1e-5)


def test_ctrl_c_during_highs_ends_the_search(monkeypatch, request):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job has none
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    run = highspy.Highs.run

    def interrupted(self):
        signal.raise_signal(signal.SIGINT)
        time.sleep(0.2)
        return run(self)

    monkeypatch.setattr(highspy.Highs, "run", interrupted)
    problem = knapsack(3)[0]
    with pytest.raises(KeyboardInterrupt):
        gcp.solve(problem)
    assert len(report(problem).steps) <= 1


def test_an_exception_from_a_signal_handler_is_not_taken_for_clarabels(monkeypatch):
    def expired(*_):
        raise TimeoutError

    monkeypatch.setattr(clarabel, "DefaultSolver", expired)
    with pytest.raises(TimeoutError):
        gcp.solve(lyapunov())
