"""Clarabel's solves are ended at Ctrl-C, and once they have stalled."""

import signal
from types import SimpleNamespace

import clarabel
import cvxpy as cp
import numpy as np
import pytest

from cvxpy_gcp._solvers.watch import Watch


def stop_after(errors, accuracy):
    callback = Watch(accuracy).callback()
    infos = (SimpleNamespace(gap_abs=e, gap_rel=e, res_primal=0, res_dual=0) for e in errors)
    return next((count for count, info in enumerate(infos, 1) if callback(info)), None)


@pytest.mark.parametrize(
    ("errors", "count"),
    [
        (0.3 ** np.arange(30), None),
        ([1, 1e-8] + [2e-8] * 9, 6),
        ([1, 1e-5] + [1e-5] * 9, None),
        ([1, 1e-9] + [5e-8] * 6 + [2e-9], 9),
    ],
    ids=["converging", "stalled", "stalled too far off", "after a setback"],
)
def test_only_a_good_iterate_ends_a_stalled_solve(errors, count):
    assert stop_after(errors, 1e-9) == count


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a timer's signal")
def test_ctrl_c_ends_a_solve_at_its_next_iteration(monkeypatch):
    real, statuses = clarabel.DefaultSolver, []

    def solver(*arguments):
        own = real(*arguments)

        def solve():
            signal.setitimer(signal.ITIMER_REAL, 2e-3)
            statuses.append(str((solution := own.solve()).status))
            return solution

        return SimpleNamespace(solve=solve, set_termination_callback=own.set_termination_callback)

    monkeypatch.setattr(clarabel, "DefaultSolver", solver)
    X, M = cp.Variable((40, 40), PSD=True), np.random.default_rng(0).normal(size=(40, 40))
    problem = cp.Problem(cp.Minimize(cp.trace(M @ X)), [cp.diag(X) == 1])
    before = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            problem.solve(method="decomposed", solver=cp.CLARABEL)
    finally:
        signal.signal(signal.SIGALRM, before)
    assert statuses == ["CallbackTerminated"]
