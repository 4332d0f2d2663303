"""Problems as users write, copy and enlarge them."""

import copy
import gc
import pickle
import subprocess
import sys
import weakref

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import cvxpy_gcp as gcp
from cvxpy_gcp._solvers import choice

from ..helpers import STABLE, assert_optimal, lyapunov, power_budget


@pytest.mark.parametrize(
    "convert",
    [np.float32, np.int64, sp.csr_array, sp.coo_matrix, lambda A: cp.Parameter(A.shape, value=A)],
)
def test_kinds_of_array(convert):
    A, P = convert(STABLE), cp.Variable((2, 2), symmetric=True)
    assert_optimal(lyapunov(A), -2)
    objective = cp.Minimize(cp.gen_lambda_max(A.T @ P + P @ A, P))
    assert_optimal(cp.Problem(objective, [P >> sp.eye_array(2)]), -2)


@pytest.mark.parametrize("level", [(), (1,), (1, 1)])
@pytest.mark.parametrize("shape", [(), (1,), (1, 1)])
def test_scalar_shapes(level, shape):
    t, x = cp.Variable(level), cp.Variable(shape, nonneg=True)
    problem = gcp.GeneralizedConeProblem(cp.Minimize(t), [cp.multiply(t, x + 1) >= x + 3, x <= [4]])
    assert_optimal(problem, 1.4)
    assert (t.value.shape, np.shape(x.value)) == (level, shape)
    assert_optimal(
        cp.Problem(cp.Minimize(cp.exp((x + 3) / (x + 1 + 0 * cp.abs(t)))), [x <= 4]), np.exp(1.4)
    )


@pytest.mark.parametrize("precision", [np.float64, np.float32])
def test_matrices_symmetric_only_to_rounding(precision):
    rng = np.random.default_rng(0)
    Q = np.linalg.qr(rng.normal(size=(4, 4)))[0].astype(precision)
    A, B = (Q * precision(spectrum) @ Q.T for spectrum in ([1, 2, 3, 7], [3, 1, 2, 1]))
    assert not np.array_equal(A, A.T)
    s = cp.Variable()
    problem = cp.Problem(cp.Minimize(cp.gen_lambda_max(A + s * B, B)), [s >= 1])
    assert_optimal(problem, 8, eps=1e-5)
    if precision is np.float64:
        constraints = [s >= 1, s * A == (s * A).T]
        assert_optimal(cp.Problem(problem.objective, constraints), 8)


def test_a_matrix_that_is_not_symmetric_is_made_so():
    A = cp.Variable((2, 2))
    constraints = [cp.diag(A) == 0, A[0, 1] == 3]
    assert_optimal(cp.Problem(cp.Minimize(cp.gen_lambda_max(A, np.eye(2))), constraints), 3)


@pytest.mark.parametrize(
    ("attributes", "truth"),
    [
        ({"bounds": [1, 2]}, 2),
        ({"bounds": [np.zeros((2, 2)), np.array([[4, np.inf], [1, 4]])]}, 1),
        ({"nonneg": True}, 0.5),
        ({"PSD": True}, 0.5),
        ({"diag": True}, 0.5),
        ({"symmetric": True, "bounds": [0, 1]}, 4),
        ({"boolean": True}, 4),
        pytest.param(
            {"sparsity": [(0, 1), (0, 1)]}, 0.5, marks=pytest.mark.filterwarnings("ignore")
        ),
    ],
)
def test_variable_attributes(attributes, truth):
    t, X = cp.Variable(), cp.Variable((2, 2), **attributes)
    constraints = [t * cp.trace(X) >= 8, t >= 0, cp.trace(X) <= 16, np.inf >= X]
    assert_optimal(
        gcp.GeneralizedConeProblem(cp.Minimize(t), constraints[: 4 - ("boolean" in attributes)]),
        truth,
    )


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda p: pickle.loads(pickle.dumps(p))]
)
@pytest.mark.parametrize("solved_before", [False, True])
def test_copies(clone, solved_before):
    t, (y,) = gcp.Level(), gcp.sos.indeterminates("y", 1)
    polynomial = gcp.GeneralizedConeProblem(cp.Minimize(t), [gcp.sos.SOS(t * (1 + y**2) - 2 * y)])
    ratios, _, truth = power_budget()
    for problem, value in ((lyapunov(), -2), (ratios, truth(3)), (polynomial, 1)):
        if solved_before:
            problem.solve(method="decomposed")
        assert_optimal(clone(problem), value)
        assert_optimal(problem, value)


def test_atoms_that_cvxpy_compiles_in_unusual_ways():
    x, s, v = cp.Variable(nonneg=True), cp.Variable(nonneg=True), cp.Variable(3, nonneg=True)
    quadratic = cp.perspective(cp.square(x), s)
    assert_optimal(cp.Problem(cp.Minimize(quadratic / x), [x >= 1, s <= 2]), 0.5)
    mean = cp.geo_mean(v, approx=False)
    assert_optimal(cp.Problem(cp.Maximize(mean / (cp.sum(v) + 1)), [v <= 2]), 2 / 7)
    assert_optimal(cp.Problem(cp.Minimize((x + 3) / (x + 1)), [cp.FiniteSet(x, [1, 2, 4])]), 1.4)


@pytest.mark.skipif(cp.__version__.startswith("1.8."), reason="batches came with CVXPY 1.9")
def test_a_batch_of_matrix_inequalities():
    t, s = cp.Variable(), cp.Variable(nonneg=True)
    batch, floors = cp.Variable((2, 2, 2)), np.stack([np.eye(2), 3 * np.eye(2)])
    corners = batch[0, 0, 0] + batch[1, 1, 1]
    assert_optimal(cp.Problem(cp.Minimize(corners / s), [batch - floors >> 0, s <= 2]), 2)
    holder = t * s * np.stack([np.eye(2)] * 2) - floors >> 0
    assert_optimal(gcp.GeneralizedConeProblem(cp.Minimize(t), [holder, s <= 2]), 1.5)


def test_ids_do_not_collide_in_another_process():
    build = """
import sys, pickle, cvxpy as cp
x = [cp.Variable() for _ in range(60)]
ratio = cp.norm1(cp.hstack(x)) / cp.sqrt(cp.min(cp.hstack(x)))
sys.stdout.buffer.write(pickle.dumps(cp.Problem(cp.Minimize(ratio), [v >= 4 for v in x])))
"""
    solve = """
import sys, pickle, cvxpy_gcp
print(pickle.loads(sys.stdin.buffer.read()).solve(method="decomposed"))
"""
    pickled = subprocess.check_output([sys.executable, "-c", build])
    printed = subprocess.check_output([sys.executable, "-c", solve], input=pickled)
    assert float(printed) == pytest.approx(120)


def test_a_solved_problem_can_be_collected():
    problem = power_budget()[0]
    problem.solve(method="decomposed")
    alive = weakref.ref(problem)
    del problem
    gc.collect()
    assert alive() is None


@pytest.mark.filterwarnings("ignore:Objective contains too many")
def test_two_thousand_branches():
    """The steepest of the rising lines meets the falling one at x = 1."""
    t, x, slopes = cp.Variable(), cp.Variable(nonneg=True), np.linspace(0.5, 2, 2000)
    ratios = [slope * x / (x + 1) for slope in slopes]
    assert_optimal(cp.Problem(cp.Minimize(cp.maximum(*ratios, 2 / (x + 1)))), 1)
    cones = [cp.SOC(t * (x + 1), cp.hstack([slope * x])) for slope in slopes]
    assert_optimal(gcp.GeneralizedConeProblem(cp.Minimize(t), [*cones, t * (x + 1) >= 2]), 1)


def test_a_huge_matrix_goes_to_scs_or_is_refused(monkeypatch):
    spectrum, t, s = np.linspace(1, 2, 130), cp.Variable(), cp.Variable()
    constraints = [t * s * np.eye(130) >> np.diag(spectrum), s >= 0, s <= 4]
    problem = gcp.GeneralizedConeProblem(cp.Minimize(t), constraints)
    with pytest.raises(cp.SolverError, match=r"order 130.*solver=cp.SCS"):
        problem.solve(solver=cp.CLARABEL)
    monkeypatch.setattr(choice, "find_spec", lambda name: None)
    monkeypatch.setattr("cvxpy_gcp._routes.stages.refinement_seconds", lambda pencil: np.inf)
    choice._hint.cache_clear()
    with pytest.warns(UserWarning, match="'large' extra"):
        assert_optimal(problem, 0.5)
    assert problem.solver_stats.solver_name == cp.SCS
    assert_optimal(problem, 0.5)  # it says so only once
