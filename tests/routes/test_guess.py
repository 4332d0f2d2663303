"""The level at which a search starts."""

import cvxpy as cp
import numpy as np
import pytest

from ..helpers import assert_optimal, report


def test_a_reciprocal_level_does_not_start_at_zero():
    t, x = cp.Variable(pos=True), cp.Variable(2)
    problem = cp.Problem(cp.Maximize(t), [x[::-1] + 1 <= x / t, x >= 0, x <= 3])
    assert_optimal(problem, 0.75, 4)
    assert report(problem).steps[0].level > 0


def test_positive_data_give_the_first_level():
    A, x = np.random.default_rng(0).uniform(1, 2, (5, 5)), cp.Variable(5, pos=True)
    problem, root = (
        cp.Problem(cp.Minimize(cp.max((A @ x) / x)), [cp.sum(x) == 1]),
        max(abs(np.linalg.eigvals(A))),
    )
    assert_optimal(problem, root, 3)
    assert report(problem).steps[0].level == pytest.approx(root, rel=0.2)


@pytest.mark.parametrize("seed", range(4))
def test_a_singular_b_far_below_the_optimum_is_no_trouble(seed):
    """For a matrix without negative entries, the best scaled norm is the spectral radius."""
    rng, d = np.random.default_rng(seed), cp.Variable(8)
    scale = 10 ** rng.uniform(-1, 1, 8)
    M = scale[:, None] * rng.uniform(0, 1, (8, 8)) ** 4 / scale
    problem = cp.Problem(cp.Minimize(cp.gen_lambda_max(M.T @ cp.diag(d) @ M, cp.diag(d))), [d >= 1])
    assert_optimal(problem, max(abs(np.linalg.eigvals(M))) ** 2, 10, t0=0)


@pytest.mark.parametrize("seed", range(3))
def test_a_matrix_pencil_starts_between_its_mean_and_largest_eigenvalue(seed):
    """No scaling takes the norm below the spectral radius, and the symmetric one attains it."""
    rng = np.random.default_rng(seed)
    S, scale, d = rng.normal(size=(8, 8)), 10 ** rng.uniform(-1, 1, 8), cp.Variable(8)
    M, truth = scale[:, None] * (S + S.T) / scale, np.linalg.norm(S + S.T, 2) ** 2
    problem = cp.Problem(cp.Minimize(cp.gen_lambda_max(M.T @ cp.diag(d) @ M, cp.diag(d))), [d >= 1])
    assert_optimal(problem, truth, 6)
    assert truth / 2 < report(problem).steps[0].level < 2 * truth
