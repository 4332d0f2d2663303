"""Small problems with closed forms, and what every solved problem must satisfy."""

import cvxpy as cp
import numpy as np
import pytest

import cvxpy_gcp as gcp
from benchmarks.soak import tolerance

STABLE = np.array([[-1.0, 3.0], [0.0, -4.0]])  # twice its spectral abscissa is -2


def report(problem):
    return problem.solver_stats.extra_stats


def solves(problem):
    return problem.solver_stats.num_iters


def assert_optimal(problem, truth, most=12, **options):
    """Solve, and check the value, the point, the bracket and the number of conic solves."""
    value = problem.solve(method="decomposed", **options)
    slack = options.get("eps") or tolerance(truth) or 1e-7
    assert problem.status == cp.OPTIMAL
    assert value == problem.value == pytest.approx(truth, abs=slack, rel=0)
    assert problem.objective.value == pytest.approx(value, rel=1e-12, abs=1e-300)
    found = report(problem)
    assert found.lower - slack / 2 <= truth <= found.upper + slack / 2
    assert value in (found.lower, found.upper)
    assert found.upper - found.lower <= slack
    assert solves(problem) == len(found.steps) <= most


def assert_feasible(problem):
    for constraint in problem.constraints:
        assert np.max(constraint.violation()) <= 1e-6


def power_budget(seed=0, n=6):
    """Max-min signal to interference ratio. The optimum is one over a Perron root."""
    cross = np.random.default_rng(seed).uniform(0, 0.2, (n, n)) * (1 - np.eye(n))
    power, budget = cp.Variable(n, nonneg=True, name="power"), cp.Parameter(value=3.0)
    objective = cp.Maximize(cp.min(power / (cross @ power + 0.05)))
    problem = cp.Problem(objective, [cp.sum(power) <= budget])
    return problem, budget, lambda b: 1 / np.abs(np.linalg.eigvals(cross + 0.05 / b)).max()


def lyapunov(A=STABLE):
    t, P = cp.Variable(name="t"), cp.Variable(A.shape, symmetric=True)
    constraints = [t * P - (A.T @ P + P @ A) >> 0, P >> np.eye(A.shape[0])]
    return gcp.GeneralizedConeProblem(cp.Minimize(t), constraints)
