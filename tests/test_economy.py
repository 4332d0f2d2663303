"""Solves that a search can do without, and the refinement that saves them."""

from math import inf
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

from cvxpy_gcp._linalg.blocks import depths, lay_out
from cvxpy_gcp._linalg.entries import Entries
from cvxpy_gcp._linalg.geometry import Lorentz, NonnegativeCone, PSDCone
from cvxpy_gcp._solvers.choice import Lineup
from cvxpy_gcp._solvers.program import Program
from cvxpy_gcp._solvers.solvers import Solvers
from cvxpy_gcp._theta.proofs.certificates import _lifted
from cvxpy_gcp._theta.refinement.affine_scaling import affinely_scaled
from cvxpy_gcp._theta.refinement.effort import Budget
from cvxpy_gcp._verify import CANCELLED, Certificate
from cvxpy_gcp._verify.cones import inside_dual

from .helpers import assert_optimal, report


def test_a_tangent_is_taken_in_the_levels_own_function():
    """Theta is linear in h**2, and flat in h at zero."""
    h, u = cp.Variable(nonneg=True), cp.Variable(3)
    assert_optimal(cp.Problem(cp.Minimize(h), [u <= h**2, cp.sum(u) == 75]), 5, 2)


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
    assert_optimal(problem, max(abs(np.linalg.eigvals(M))) ** 2, 8, t0=0)


@pytest.mark.parametrize("seed", range(5))
def test_affine_scaling_keeps_the_small_eigenvalues(seed):
    rng, triangle = np.random.default_rng(seed), PSDCone.of_order(4)
    blocks = lay_out([(triangle, 1), (Lorentz(3), 1), (NonnegativeCone(), 2)])
    turn = scipy.linalg.qr(rng.normal(size=(4, 4)))[0]
    matrix = turn * [1, 0.1, 1e-9, 1e-10] @ turn.T
    dual = np.concatenate([triangle.packed(matrix), [1 + 1e-9, 0.6, 0.8], [1, 1e-10]])
    M = rng.normal(size=(len(dual), 3))
    program = Program(Entries.of(sp.csr_array(M)), 3, 0 * dual, blocks, np.zeros(0, int))
    cost, budget = (
        M.T @ dual + 1e-6 * rng.normal(size=3),
        Budget(Solvers(Lineup([cp.CLARABEL]), {}, inf, {}), inf),
    )
    refined = affinely_scaled(program, dual, cost, budget)
    assert M.T @ refined == pytest.approx(cost, abs=1e-13)
    assert depths(blocks, refined) == pytest.approx(depths(blocks, dual), rel=0.01, abs=0)


def test_a_dual_that_rounding_took_outside_is_lifted_into_its_cone():
    triangle = PSDCone.of_order(8)
    blocks, root = lay_out([(triangle, 1)]), np.random.default_rng(0).normal(size=(8, 2))
    y = triangle.packed(root @ root.T) * (1 - 1e-14 * triangle.axis)
    lifted = _lifted(SimpleNamespace(cones=blocks, constraints=blocks), Certificate(0.0, y, y, y))
    assert not inside_dual(blocks, y)
    assert inside_dual(blocks, lifted.y)
    assert lifted.y == pytest.approx(y, rel=CANCELLED / 2)


@pytest.mark.parametrize("seed", range(3))
def test_a_matrix_pencil_starts_between_its_mean_and_largest_eigenvalue(seed):
    """No scaling takes the norm below the spectral radius, and the symmetric one attains it."""
    rng = np.random.default_rng(seed)
    S, scale, d = rng.normal(size=(8, 8)), 10 ** rng.uniform(-1, 1, 8), cp.Variable(8)
    M, truth = scale[:, None] * (S + S.T) / scale, np.linalg.norm(S + S.T, 2) ** 2
    problem = cp.Problem(cp.Minimize(cp.gen_lambda_max(M.T @ cp.diag(d) @ M, cp.diag(d))), [d >= 1])
    assert_optimal(problem, truth, 6)
    assert truth / 2 < report(problem).steps[0].level < 2 * truth
