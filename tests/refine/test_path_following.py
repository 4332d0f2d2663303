"""Path following: its cone operations, and the problems that it finishes."""

import time

import cvxpy as cp
import numpy as np
import pytest
import threadpoolctl

from benchmarks.families import spectral_radius
from cvxpy_gcp._linalg.blocks import axis_of, depths, lay_out
from cvxpy_gcp._linalg.geometry import Lorentz, NonnegativeCone, PSDCone
from cvxpy_gcp._refine.path.factorization import Cholesky, Householder
from cvxpy_gcp._refine.path.scalings import ProductScaling
from cvxpy_gcp._report.result import Radius
from cvxpy_gcp._routes import conclusion

from ..helpers import assert_optimal, lyapunov, report

BLOCKS = lay_out([(NonnegativeCone(), 3), (Lorentz(4), 2), (PSDCone.of_order(3), 2)])


def interior_vector(rng):
    vector = rng.normal(size=BLOCKS[-1].rows.stop)
    return vector + (0.5 - depths(BLOCKS, vector)) * axis_of(BLOCKS)


@pytest.fixture
def no_solver(monkeypatch):
    """Make path following look so cheap that it starts cold."""
    monkeypatch.setattr("cvxpy_gcp._oracles.refinement.USUAL_STEPS", 0)


def assert_refined(problem, truth):
    assert_optimal(problem, truth)
    assert {step.kind for step in report(problem).steps} == {"refinement"}


@pytest.mark.parametrize("seed", range(3))
def test_the_scaling_takes_slack_and_dual_to_one_vector(seed):
    rng = np.random.default_rng(seed)
    first, s, scaled_dual = (interior_vector(rng) for _ in range(3))
    old = ProductScaling.centred_at(BLOCKS, first)
    new = old.moved(old.scale(s), scaled_dual)
    assert new.scale(s) == pytest.approx(new.lam, abs=1e-10)
    assert new.unscale_dual(new.lam) == pytest.approx(old.unscale_dual(scaled_dual))

    v = rng.normal(size=len(s))
    assert new.product(new.lam, new.divide(v)) == pytest.approx(v)
    assert depths(BLOCKS, v - new.depth(v) * new.lam).min() == pytest.approx(0, abs=1e-10)


@pytest.mark.parametrize("factorization", [Householder, Cholesky])
def test_a_factorization_solves_least_squares(factorization):
    rng = np.random.default_rng(0)
    matrix, target = rng.normal(size=(9, 4)) * [1, 1e3, 1e-3, 1], rng.normal(size=9)
    factors = factorization(np.hstack([matrix.T, np.zeros((4, 4))]), np.full(4, 1e-20))
    best, coordinates = np.linalg.lstsq(matrix, target)[0], factors.coordinates(target)
    assert factors.solve(coordinates) == pytest.approx(best)
    assert factors.combination(coordinates) == pytest.approx(matrix @ best)


@pytest.mark.parametrize("order", [12, 20])
def test_the_decay_rate_of_a_gaussian_matrix(order):
    A = np.random.default_rng(order).normal(size=(order, order))
    assert_optimal(lyapunov(A), 2 * np.linalg.eigvals(A).real.max(), most=4)


def test_a_norm_an_equation_and_a_ratio(no_solver):
    w, S, mean = cp.Variable(2), np.array([[0.04, 0.01], [0.01, 0.09]]), np.array([0.06, 0.1])
    problem = cp.Problem(cp.Maximize(mean @ w / cp.sqrt(cp.quad_form(w, S))), [cp.sum(w) == 1])
    assert_refined(problem, (mean @ np.linalg.solve(S, mean)) ** 0.5)
    assert report(problem).radius > 1e3


def test_a_rotated_cone_whose_sides_differ_in_size(no_solver):
    x = cp.Variable(pos=True)
    assert_refined(cp.Problem(cp.Minimize((cp.square(x) + 1e4) / x), [x >= 1]), 200)


def test_a_function_of_the_level(no_solver):
    A, rho = np.array([[0.5, 1], [0, 0.8]]), cp.Variable(nonneg=True)
    P = cp.Variable((2, 2), symmetric=True)
    problem = cp.Problem(cp.Minimize(rho), [A.T @ P @ A << rho**2 * P, P >> np.eye(2)])
    assert_refined(problem, 0.8)


def test_its_dual_values_are_those_of_the_optimum(no_solver):
    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(cp.norm(x) / (1 + x[0])), [x[1] >= 2, x[0] >= 0, x[0] <= 9])
    assert_refined(problem, 2 / 5**0.5)  # h / sqrt(1 + h**2), for the height h = 2
    assert problem.constraints[0].dual_value == pytest.approx(5**-1.5, rel=1e-3)


@pytest.mark.parametrize("limit", [{"callback": lambda step: True}, {"time_limit": 1e-9}])
@pytest.mark.filterwarnings("ignore:The point is verified")
def test_it_obeys_the_users_limits(no_solver, limit):
    problem = lyapunov(np.random.default_rng(0).normal(size=(6, 6)))
    try:
        problem.solve(**limit)
    except cp.SolverError:
        assert "time_limit" in limit  # it ended before the first point
    assert len(report(problem).steps) == 1
    assert report(problem).reason.name in ("CALLBACK", "TIME_LIMIT")


def test_a_slow_clock_changes_no_step(monkeypatch):
    def steps():
        problem = lyapunov(np.array([[0, 0.5, 0], [0, -4e4, 3e4], [0, 0, -1e5]]) - np.eye(3))
        problem.solve()
        return [(step.level, step.lower, step.upper) for step in report(problem).steps]

    usual, real = steps(), time.monotonic
    monkeypatch.setattr(time, "monotonic", lambda: 1e4 * real())
    assert steps() == usual


def test_a_small_problem_uses_one_blas_thread_and_restores_the_setting():
    def counts():
        return {
            p["num_threads"] for p in threadpoolctl.threadpool_info() if p["user_api"] == "blas"
        }

    with threadpoolctl.threadpool_limits(2, "blas"):
        before, during = counts(), []
        lyapunov().solve(callback=lambda step: during.append(counts()))
        assert counts() == before
    assert during[0] <= {1}


def test_a_proof_of_an_information_ratio_leaves_out_only_the_benchmark():
    rng, w = np.random.default_rng(1), cp.Variable(6)
    returns, active = rng.normal(0.0006, 0.01, (250, 6)), w - 1 / 6
    ratio = returns.mean(0) @ active / cp.sqrt(cp.quad_form(active, np.cov(returns.T)))
    problem = cp.Problem(cp.Maximize(ratio), [cp.sum(w) == 1, w >= 0])
    problem.solve(method="decomposed")
    assert report(problem).radius > 10
    assert any("denominator may vanish" in note for note in report(problem).assumptions)


def test_a_short_radius_gets_a_warning(monkeypatch):
    monkeypatch.setattr(conclusion, "_radius", lambda ending, z: Radius(1.0, 1.0))
    with pytest.warns(UserWarning, match="covers only the points within"):
        assert lyapunov().solve() == pytest.approx(-2, abs=1e-6)


def test_a_dual_that_leads_away_is_recentred():
    """A Gram matrix of b is indefinite, so the first duals can make the duality gap negative."""
    problem = spectral_radius(np.random.default_rng(0), 10)
    modes = np.random.default_rng(0).normal(size=(30, 3, 3))
    bound = problem.solve() ** 0.25
    assert problem.status == cp.OPTIMAL and len(report(problem).steps) <= 10
    assert np.abs(np.linalg.eigvals(modes)).max() <= bound <= np.linalg.norm(modes, 2, (1, 2)).max()
