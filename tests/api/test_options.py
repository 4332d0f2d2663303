"""Options, results, stopping early, and bad input."""

import dataclasses

import cvxpy as cp
import numpy as np
import pytest

import cvxpy_gcp as gcp

from ..helpers import assert_feasible, assert_optimal, lyapunov, power_budget, report, solves


@pytest.fixture
def problem():
    return power_budget()[0]


TRUTH = power_budget()[2](3.0)


def assert_true_bracket(problem):
    assert report(problem).lower <= TRUTH <= report(problem).upper
    assert problem.value == report(problem).lower == pytest.approx(problem.objective.value)
    assert_feasible(problem)


@pytest.mark.parametrize("solver", ["CLARABEL", "scs", "HIGHS", "SCIPY", "OSQP"])
def test_any_solver_can_be_named(problem, solver):
    assert_optimal(problem, TRUTH, 6, solver=solver)
    assert problem.solver_stats.solver_name == solver.upper()


def test_solver_path_and_a_positional_solver(problem):
    assert_optimal(problem, TRUTH, solver_path=[("CLARABEL", {"max_iter": 1}), "SCS"])
    assert problem.solver_stats.solver_name == cp.SCS
    assert lyapunov().solve(cp.CLARABEL) == pytest.approx(-2)


def test_a_solver_without_the_cones_is_refused():
    with pytest.raises(cp.SolverError, match="HIGHS"):
        lyapunov().solve(solver=cp.HIGHS)


def test_solver_options_pass_through(problem, capfd):
    with pytest.raises(cp.SolverError, match="No point was verified"):
        problem.solve(method="decomposed", solver=cp.CLARABEL, max_iter=1)
    assert {step.status.split()[0] for step in report(problem).steps} == {"MaxIterations"}
    options = {"eps": 1e-7, "verbose": True}
    assert_optimal(problem, TRUTH, solver=cp.SCS, eps=1e-3, solver_opts=options)
    assert "eps_abs: 1.0e-07" in capfd.readouterr().out.replace("1.00e", "1.0e")


def test_verbose_prints_aligned_rows_and_changes_nothing(capsys):
    quiet, loud = power_budget()[0], power_budget()[0]
    quiet.solve(method="decomposed")
    assert capsys.readouterr().out == ""
    assert loud.solve(method="decomposed", verbose=True) == quiet.value
    table = capsys.readouterr().out.splitlines()[:-2]
    assert len(table) == 1 + solves(quiet)
    assert len(set(map(len, table))) == 1


def test_the_report_is_frozen_and_in_the_users_sense(problem):
    problem.solve(method="decomposed", t0=1)
    first, last = report(problem).steps[0], report(problem).steps[-1]
    assert isinstance(report(problem), gcp.Report)
    assert (first.level, first.kind) == (1, "start")
    assert first.theta < 0 < first.slope
    assert last.bracket == pytest.approx((TRUTH, TRUTH))
    assert problem.solver_stats.solve_time == sum(step.seconds for step in report(problem).steps)
    with pytest.raises(dataclasses.FrozenInstanceError):
        report(problem).lower = 0


@pytest.mark.parametrize("algorithm", ["auto", "bisection"])
@pytest.mark.parametrize(
    "hints", [{"low": 0, "high": 9}, {"low": 1}, {"high": 9}, {"low": -np.inf}]
)
def test_right_hints(problem, algorithm, hints):
    assert_optimal(problem, TRUTH, 30, algorithm=algorithm, **hints)


@pytest.mark.parametrize("t0", [-1e12, -1e4, 1e4, 1e12])
def test_a_first_level_far_off(t0):
    u, x = cp.Variable(), cp.Variable(2, nonneg=True)
    objective = cp.Minimize(cp.max(cp.hstack([u + 1, 2 - u]) / (x + 1)))
    assert_optimal(cp.Problem(objective, [cp.sum(x) <= 1]), 1, t0=t0)


@pytest.mark.parametrize("algorithm", ["auto", "paper", "bisection"])
@pytest.mark.parametrize("hints", [{"low": 5, "high": 9}, {"low": 0, "high": 0.5}, {"low": 7}])
def test_wrong_hints_warn(problem, algorithm, hints):
    with pytest.warns(UserWarning, match="the hint"):
        value = problem.solve(method="decomposed", algorithm=algorithm, **hints)
    assert (value, problem.status) == (pytest.approx(TRUTH, abs=2e-6), cp.OPTIMAL)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"max_iters": 1}, "MAX_ITERS"),
        ({"callback": lambda step: True}, "CALLBACK"),
        ({"target": 0.5}, "TARGET"),
        ({"max_iters_interval_search": 1, "t0": 0.01, "algorithm": "bisection"}, "NO_INTERVAL"),
    ],
)
def test_stopping_early_keeps_the_best_point(problem, options, reason):
    with pytest.warns(UserWarning, match="may not be optimal"):
        problem.solve(method="decomposed", **options)
    assert (problem.status, report(problem).reason.name) == (cp.USER_LIMIT, reason)
    assert solves(problem) == 1
    assert_true_bracket(problem)
    assert_optimal(problem, TRUTH)


def test_ctrl_c_keeps_the_best_point(problem):
    def interrupt(step):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        problem.solve(method="decomposed", callback=interrupt)
    assert (problem.status, report(problem).reason.name) == (cp.USER_LIMIT, "INTERRUPTED")
    assert_true_bracket(problem)
    assert_optimal(problem, TRUTH)


def test_the_callback_sees_every_step(problem):
    seen = []
    assert_optimal(problem, TRUTH, callback=seen.append)
    assert tuple(seen) == report(problem).steps


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"low": 2, "high": 1}, ValueError, "low=2.0 is above high=1.0"),
        ({"low": np.nan}, ValueError, "NaN"),
        ({"eps": 0}, ValueError, "positive"),
        ({"eps": "small"}, TypeError, "not a number"),
        ({"t0": np.inf}, ValueError, "infinite"),
        ({"max_iters": 0}, ValueError, "whole number"),
        ({"max_iters": 2.5}, ValueError, "whole number"),
        ({"algorithm": "newton"}, ValueError, "'auto', 'paper', 'bisection'"),
        ({"callback": 3}, TypeError, "not callable"),
        ({"solver_opts": 3}, TypeError, "not a dict"),
        ({"gp": True}, ValueError, "gp=True"),
        ({"solver": "NONE"}, cp.SolverError, "not installed"),
        ({"algoritm": "auto"}, TypeError, "algoritm='auto' is neither"),
        ({"solver": cp.SCS, "nonsense": 1}, TypeError, "nonsense"),
    ],
)
def test_a_bad_option_leaves_the_problem_as_it_was(problem, options, error, message):
    value = problem.solve(method="decomposed")
    (power,) = problem.variables()
    before = power.value.copy()
    with pytest.raises(error, match=message):
        problem.solve(method="decomposed", **options)
    assert (problem.status, problem.value) == (cp.OPTIMAL, value)
    assert np.array_equal(power.value, before)


def test_bad_data_names_the_constraint():
    t, x, cap = cp.Variable(name="t"), cp.Variable(name="x"), cp.Parameter(name="cap")
    with pytest.raises(ValueError, match=r"constraint nan <= t \* x holds NaN"):
        gcp.GeneralizedConeProblem(cp.Minimize(t), [t * x >= np.nan])
    problem = gcp.GeneralizedConeProblem(cp.Minimize(t), [t * x >= 1, x <= cap])
    with pytest.raises(cp.error.ParameterError, match="x <= cap holds the parameter cap"):
        problem.solve()
    with pytest.raises(ValueError, match="infinite coefficient"):
        gcp.GeneralizedConeProblem(cp.Minimize(t), [t * x >= np.inf * x]).solve()
