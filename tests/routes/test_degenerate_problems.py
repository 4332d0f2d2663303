"""Degenerate and badly scaled problems, against independent oracles."""

import contextlib
import warnings

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cvxpy_gcp as gcp
from benchmarks.random_problems import KINDS, build
from benchmarks.soak import judge, tolerance

from ..helpers import STABLE, assert_optimal, report, solves

seeded = settings(max_examples=8, derandomize=True, deadline=None)


@pytest.mark.parametrize("kind", KINDS)
@seeded
@given(seed=st.integers(0, 10_000))
def test_units_change_nothing(kind, seed):
    plain, scaled = (build(kind, seed, scaled) for scaled in (False, True))
    assert judge(plain) == judge(scaled) == "right"
    assert solves(scaled.problem) <= 2 * solves(plain.problem) + 4


@pytest.mark.parametrize("algorithm", ["auto", "bisection"])
@pytest.mark.parametrize("kind", KINDS)
@settings(seeded, max_examples=2)
@given(seed=st.integers(0, 10_000))
def test_reordering_changes_nothing(kind, algorithm, seed):
    case = build(kind, seed, scaled=False)
    case.problem = type(case.problem)(case.problem.objective, case.problem.constraints[::-1])
    assert judge(case, algorithm=algorithm) == "right"


@pytest.mark.parametrize("seed", [5, 26, 95, 150, 2094])
def test_drifting_iterates_are_not_taken_for_points(seed):
    """Where P can grow freely, a huge P meets a level below the optimum to rounding."""
    assert judge(build("lyapunov", seed, scaled=True)) != "wrong"


def test_the_soak_tests_judge_can_fail():
    case = build("perron_root", 0, scaled=False)
    case.truth *= 1 + 1e-4
    assert judge(case) == "wrong"


@pytest.mark.parametrize("size", [1e-9, 1e-5, 1, 1e5, 1e9])
@pytest.mark.filterwarnings("ignore:The proof of optimality covers only")
def test_optima_of_any_size(size):
    x = cp.Variable(nonneg=True)
    assert_optimal(cp.Problem(cp.Minimize(size * (x + 3) / (x + 1)), [x <= 4]), 1.4 * size, 2)
    assert_optimal(cp.Problem(cp.Minimize(x / (x + 1)), [x >= size]), size / (size + 1), 4)
    assert_optimal(cp.Problem(cp.Maximize(x * cp.sqrt(x)), [x <= size]), size**1.5, 2)
    assert_optimal(cp.Problem(cp.Minimize(cp.square(x) / x), [x >= size]), size, 2)
    y = cp.Variable(nonneg=True)
    assert_optimal(cp.Problem(cp.Minimize(x / y), [x >= size, x <= 1e9, y <= 1]), size, 4)
    assert_optimal(cp.Problem(cp.Minimize(-1 / x), [x >= size, x <= 1e9]), -1 / size, 4)


def test_an_optimum_of_zero():
    x = cp.Variable(2, nonneg=True)
    assert_optimal(cp.Problem(cp.Minimize(cp.norm(x - 1) / cp.sum(x))), 0, 2)
    assert_optimal(cp.Problem(cp.Minimize(cp.max((x - 1) / (x + 1))), [cp.sum(x) >= 2]), 0, 5)


@pytest.mark.parametrize("normalize", [lambda P: [], lambda P: [cp.trace(P) == 1]])
def test_theta_flat_below_the_optimum(normalize):
    P = cp.Variable((2, 2), symmetric=True)
    problem = cp.Problem(cp.Minimize(cp.gen_lambda_max(STABLE.T @ P + P @ STABLE, P)), normalize(P))
    for t0 in (None, -5, -20):
        assert_optimal(problem, -2, 20, t0=t0, warm_start=False)  # Clarabel 0.11.0 takes 18


@pytest.mark.parametrize("algorithm", ["auto", "paper", "bisection"])
def test_hard_problems_are_right_or_say_that_they_are_not(algorithm):
    """A defective matrix, where no P attains the infimum; a flat theta; and a slow divergence."""
    P, x = cp.Variable((2, 2), symmetric=True), cp.Variable(nonneg=True)
    jordan = np.array([[-1.0, 1], [0, -1]])
    cases = [
        (cp.gen_lambda_max(jordan.T @ P + P @ jordan, P), [P >> np.eye(2)], -2),
        (cp.gen_lambda_max(STABLE.T @ P + P @ STABLE, P), [cp.trace(P) == 1], -2),
        (-cp.log1p(x) / cp.Constant(2), [cp.ceil(x) >= 1], -np.inf),
        (-(cp.sqrt(x) / (cp.inv_pos(x) + 1)), [], -np.inf),
    ]
    for objective, constraints, truth in cases:
        problem = cp.Problem(cp.Minimize(objective), constraints)
        with warnings.catch_warnings(action="ignore"):
            try:
                problem.solve(cp.CLARABEL, method="decomposed", algorithm=algorithm, t0=-5)
            except cp.SolverError:
                assert problem.status == cp.SOLVER_ERROR
        assert report(problem).lower <= max(truth + 1e-6, -350)  # no double has a larger logarithm
        assert report(problem).upper >= truth - 1e-6
        assert (
            problem.status != cp.OPTIMAL or abs(problem.value - truth) <= tolerance(truth) < np.inf
        )


@pytest.mark.parametrize(("order", "seed"), [(2, 56), (2, 8), (3, 63), (3, 7)])
def test_a_rough_dual_proves_nothing_about_a_defective_matrix(order, seed):
    """Each better P is far larger than the last, so a small residual hides a great deal."""
    rng = np.random.default_rng(seed)
    eigenvalue = rng.normal()
    A = eigenvalue * np.eye(order) + rng.uniform(0.3, 3) * np.eye(order, k=1)
    P = cp.Variable((order, order), symmetric=True)
    problem = cp.Problem(cp.Minimize(cp.gen_lambda_max(A.T @ P + P @ A, P)), [cp.trace(P) == 1])
    with warnings.catch_warnings(action="ignore"):
        problem.solve(cp.CLARABEL, method="decomposed")
    assert report(problem).lower - 1e-6 <= 2 * eigenvalue <= report(problem).upper + 1e-6


def test_rows_that_the_level_never_touches():
    t, x = cp.Variable(), cp.Variable(2, nonneg=True)
    rows = cp.hstack([t * x[0] - 3, x[1] - 1, 0 * x[0], 4 - cp.sum(x)])
    assert_optimal(gcp.GeneralizedConeProblem(cp.Minimize(t), [rows >= 0]), 1, 4)


def test_a_row_whose_b_vanishes_at_the_optimum():
    t, x = cp.Variable(), cp.Variable(2, nonneg=True)
    constraints = [t * x >= np.diag([2, 3]) @ x, cp.sum(x) == 1]
    assert_optimal(gcp.GeneralizedConeProblem(cp.Minimize(t), constraints), 2, 15)


def test_a_reducible_system_of_ratios():
    """In a ratio, x = (1, 0) is outside the domain, so the larger ratio counts."""
    x = cp.Variable(2, nonneg=True)
    assert_optimal(cp.Problem(cp.Minimize(cp.max(np.diag([2, 3]) @ x / x)), [cp.sum(x) == 1]), 3)


def test_levels_that_only_rounding_could_reach_are_not_feasible():
    t, x = cp.Variable(), cp.Variable()
    constraints = [cp.SOC(t * x, cp.hstack([t * x, 1])), x >= 1, x <= 2]
    problem = gcp.GeneralizedConeProblem(cp.Minimize(t), constraints)
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(cp.SolverError):
        problem.solve(cp.CLARABEL, b_in_cone=True)
    assert problem.status != cp.OPTIMAL
    assert report(problem).lower > 100


def test_a_b_made_of_the_solvers_residual_is_no_point():
    t, x = cp.Variable(), cp.Variable()
    problem = gcp.GeneralizedConeProblem(cp.Minimize(t), [t * x >= 1, x == 0])
    assert (problem.solve(), problem.status) == (np.inf, cp.INFEASIBLE)
    assert solves(problem) <= 5


@pytest.mark.filterwarnings("ignore:The status unbounded_inaccurate")
@pytest.mark.parametrize(
    "objective",
    [lambda x, y: x * y, lambda x, y: cp.sqrt(x) / (y + 1), lambda x, y: cp.sqrt(x * y)],
)
def test_unbounded_without_a_ray(objective):
    x, y = cp.Variable(nonneg=True), cp.Variable(nonneg=True)
    problem = cp.Problem(cp.Maximize(objective(x, y)), [y <= 1])
    assert problem.solve(method="decomposed") == np.inf
    assert solves(problem) <= 20


def test_a_denominator_that_is_always_zero():
    x = cp.Variable(2, nonneg=True)
    problem = cp.Problem(cp.Minimize(x[0] / x[1]), [x[1] == 0])
    assert problem.solve(method="decomposed") == np.inf


def unbalanced_matrix():
    d, M = cp.Variable(2), np.array([[0, 1e5], [4e-5, 0]])
    return cp.Problem(cp.Minimize(cp.gen_lambda_max(M.T @ cp.diag(d) @ M, cp.diag(d))), [d >= 1])


def unbalanced_rows():
    t, x, units = cp.Variable(), cp.Variable(2), np.array([1e10, 1])
    pencil = t * cp.multiply(units, x) >= units * [4, 2]
    return cp.Problem(cp.Minimize(t), [pencil, x >= 0.5, x <= 1])


@pytest.mark.filterwarnings("ignore:The point is verified")
@pytest.mark.parametrize(
    ("build", "solver"), [(unbalanced_matrix, cp.CLARABEL), (unbalanced_rows, cp.HIGHS)]
)
def test_a_huge_theta_is_not_taken_for_infeasibility(build, solver):
    problem = build()
    with contextlib.suppress(cp.SolverError):
        problem.solve(method="decomposed", algorithm="paper", solver=solver)
    report = problem.solver_stats.extra_stats
    assert report.lower <= 4 <= report.upper
    assert problem.solve(method="decomposed", solver=solver) == pytest.approx(4, abs=1e-6)
