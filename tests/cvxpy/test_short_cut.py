"""The one-pass compiler, against CVXPY's whole chain."""

import copy

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from cvxpy_gcp._cvxpy.short_cut import NeedsChainError, PlainProgram

from ..helpers import assert_optimal, lyapunov

M = np.random.default_rng(0).normal(size=(3, 3))
SPELLINGS = {
    "norms": lambda x, X: cp.norm(M @ x - 1) + cp.norm1(x - 2) + cp.norm(X - M, "inf") <= 9,
    "by column": lambda x, X: cp.norm(X - M, axis=0) + cp.max(X, axis=1) <= 2 + x,
    "shared": lambda x, X: (size := cp.abs(x - 1)) + 2 * size <= 1 - cp.diag(X) / 10,
    "logarithms": lambda x, X: cp.sum(cp.log1p(x)) >= cp.exp(X[0, 1]) + cp.sum_squares(x) / 9,
    "picked": lambda x, X: X[[0, 2], [1, 0]] + x[np.array([True, False, True])] == [1, 2],
    "matrix": lambda x, X: cp.bmat([[X + np.eye(3), M], [M.T, cp.diag(x) + 5 * np.eye(3)]]) >> 0,
    "sparse": lambda x, X: cp.kron(np.ones((2, 1)), sp.csr_array(M) @ X).T <= cp.trace(X) + 1,
    "constant": lambda x, X: cp.minimum(x, cp.exp(M[0])) >= cp.upper_tri(X).T @ np.ones(3) / 4,
}


def posed(spelling):
    x, X = cp.Variable(3, nonneg=True), cp.Variable((3, 3), symmetric=True)
    cost = M[0] @ x + cp.sum(cp.multiply(M, X)) + cp.sum_squares(x - 1) + cp.sum_squares(X)
    return cp.Problem(cp.Minimize(cost), [spelling(x, X)])


@pytest.mark.parametrize("spelling", SPELLINGS.values(), ids=SPELLINGS)
def test_the_same_point_and_duals_as_cvxpy(spelling):
    ours, theirs = posed(spelling), posed(spelling)
    assert PlainProgram(ours.constraints).constraints  # and so it takes the short cut
    # CVXPY 1.8 gets the quadratic objective of a symmetric variable wrong.
    assert_optimal(ours, theirs.solve(solver=cp.CLARABEL, use_quad_obj=False), eps=1e-6)
    for found, expected in zip(ours.variables(), theirs.variables()):
        assert found.value == pytest.approx(expected.value, abs=2e-3)
    found, expected = (problem.constraints[0].dual_value for problem in (ours, theirs))
    assert np.shape(found) == np.shape(expected)
    assert found == pytest.approx(expected, abs=5e-3)


@pytest.mark.parametrize(
    "constraint",
    [
        cp.Variable(integer=True) >= 0,
        cp.Variable(bounds=[0, 1]) >= 0,
        cp.Variable() >= cp.Parameter(value=1),
        cp.Variable(2) == np.array([1j, 0]),
        cp.cumsum(cp.Variable(2)) >= 0,
        cp.Variable((2, 2, 2)) >= 0,
        cp.pnorm(cp.Variable(2), 3, approx=False) <= 1,
        cp.abs(cp.Variable()) >= 1,
    ],
    ids=range(8),
)
def test_what_needs_the_chain_is_left_to_it(constraint):
    with pytest.raises(NeedsChainError):
        PlainProgram([constraint])


def test_a_deep_copy_of_a_solved_problem_compiles_afresh():
    problem = lyapunov()
    assert_optimal(problem, -2)
    assert_optimal(copy.deepcopy(problem), -2)
