"""Warm re-solves and sweeps."""

import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import cvxpy as cp
import numpy as np
import pytest

import cvxpy_gcp as gcp
from cvxpy_gcp._report import progress

from ..helpers import STABLE, assert_optimal, lyapunov, power_budget, solves

BUDGETS = [*np.linspace(1, 3, 9), -1.0, np.nan, 4.0]


def test_a_change_of_one_percent_takes_two_solves():
    problem, budget, truth = power_budget()
    problem.solve(method="decomposed")
    for budget.value in 3 * 1.01 ** np.arange(1, 6):
        assert_optimal(problem, truth(budget.value), 2)
    warm = solves(problem)
    assert_optimal(problem, truth(budget.value), warm_start=False)
    assert solves(problem) > warm


def test_a_matrix_problem_is_warm_too():
    A, counts = cp.Parameter((2, 2), value=STABLE), []
    problem = lyapunov(A)
    problem.solve()
    for factor in 1.01 ** np.arange(1, 9):
        A.value = factor * STABLE
        assert_optimal(problem, -2 * factor)
        counts.append(solves(problem))
    assert np.mean(counts) <= 3


def test_a_large_jump_trusts_no_old_bound():
    problem, budget, truth = power_budget()
    for budget.value in (3, 1e-6, 1e4, 0.1):
        assert_optimal(problem, truth(budget.value))


def assert_swept(executor):
    problem, budget, truth = power_budget()
    (power,) = problem.variables()
    points = gcp.sweep(problem, {budget: BUDGETS}, executor=executor)
    assert [point.index for point in points] == list(range(12))
    assert [point.status for point in points[-3:]] == [cp.INFEASIBLE, cp.SOLVER_ERROR, cp.OPTIMAL]
    assert points[-2].error
    for point in [*points[:9], points[-1]]:
        total = point.parameters[budget]
        assert point.value == point.report.lower == pytest.approx(truth(total), abs=2e-6)
        assert point.variables[power].sum() == pytest.approx(total, abs=1e-4)
        assert point.variables["power"] is point.variables[power]
    assert (budget.value, power.value, problem.status) == (3, None, None)
    return points


def test_in_order_and_warm():
    points = assert_swept(None)
    assert all(len(point.report.steps) <= 2 for point in points[1:9])


def test_threads():
    with ThreadPoolExecutor(2) as executor:
        assert_swept(executor)


def test_processes():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as executor:
        assert_swept(executor)


@pytest.mark.filterwarnings("ignore")
def test_dask():
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 2}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        assert_swept(client.get_executor())


def test_several_parameters_advance_together():
    t, x, a, b = cp.Variable(), cp.Variable(2), cp.Parameter(2), cp.Parameter()
    problem = gcp.GeneralizedConeProblem(cp.Minimize(t), [t * x >= a, cp.sum(x) <= b])
    points = gcp.sweep(problem, {a: [[1, 2], [3, 5]], b: iter([1, 4])}, algorithm="bisection")
    assert [point.value for point in points] == pytest.approx([3, 2], abs=2e-6)
    assert gcp.sweep(problem, {a: [], b: []}) == []


@pytest.mark.parametrize("threads", [0, 1])
def test_ctrl_c_loses_no_finished_point(threads):
    problem, budget, truth = power_budget()

    def interrupt(step):
        if step.lower > truth(2.1):
            raise KeyboardInterrupt

    with ThreadPoolExecutor(1) as pool, pytest.warns(UserWarning, match="after 5 of 9"):
        points = gcp.sweep(
            problem, {budget: BUDGETS[:9]}, pool if threads else None, callback=interrupt
        )
    assert [point.value for point in points] == pytest.approx([truth(b) for b in BUDGETS[:5]])


def test_a_long_run_shows_progress(monkeypatch, capsys):
    problem, budget, _ = power_budget()
    gcp.sweep(problem, {budget: []})
    assert capsys.readouterr() == ("", "")
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    gcp.sweep(problem, {budget: [1, 2]})
    assert capsys.readouterr() == ("", "")  # a log is no terminal
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    gcp.sweep(problem, {budget: [1, 2]})
    assert "2/2" in "".join(capsys.readouterr())


def test_bad_input():
    problem, budget, _ = power_budget()
    for values, message in [
        ({}, "Give the values"),
        ({cp.Parameter(): [1]}, "not one of the problem's"),
        ({budget: 3}, "must be a list"),
        ({budget: [[1, 2]]}, "shape"),
    ]:
        with pytest.raises(ValueError, match=message):
            gcp.sweep(problem, values)
    with pytest.raises(ValueError, match="algorithm"):
        gcp.sweep(problem, {budget: [1]}, algorithm="none")
    with ThreadPoolExecutor(1) as pool, pytest.raises(TypeError, match="nonsense"):
        gcp.sweep(problem, {budget: [1]}, pool, nonsense=1)
