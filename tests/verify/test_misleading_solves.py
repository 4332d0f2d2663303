"""Problems on which a solver's word, or a check in its units, gives a wrong answer."""

import cvxpy as cp
import numpy as np
import pytest

import cvxpy_gcp as gcp
from benchmarks import hard_problems
from benchmarks.random_problems import Draw, build
from benchmarks.soak import judge

from ..helpers import assert_optimal, lyapunov, report


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("name", hard_problems.NAMES)
def test_ill_conditioned_problems(name, seed):
    assert judge(getattr(hard_problems, name)(Draw(seed, scaled=False))) == "right"


def test_a_huge_level_does_not_hide_a_negative_block():
    assert judge(build("singular_b", 1, scaled=True)) == "right"


def test_a_plant_with_an_integrator_does_not_decay():
    A = np.array([[0, 1, 0], [0, -20, 400], [0, -5, -3000.0]])
    assert_optimal(lyapunov(A), 0, 25, eps=1e-6)


def test_convex_problems_are_judged_too():
    x, y = cp.Variable(2), cp.Variable()
    empty = cp.Problem(cp.Minimize(x[0]), [x[1] >= 1, x[1] <= 0])  # with a ray
    assert empty.solve(method="decomposed") == np.inf
    finite = cp.Problem(cp.Minimize(cp.abs(y - 2)), [cp.FiniteSet(y, [0, 3, 7])])
    assert_optimal(finite, 1)


def test_a_cones_exponent_may_change():
    z, alpha = cp.Variable(), cp.Parameter(value=0.5)
    problem = cp.Problem(cp.Maximize(z), [cp.PowCone3D(cp.Constant(16), cp.Constant(1), z, alpha)])
    assert_optimal(problem, 4)
    alpha.value = 0.25
    assert_optimal(problem, 2)


def test_a_factor_that_is_zero():
    x = cp.Variable(2, nonneg=True)
    assert_optimal(cp.Problem(cp.Maximize((0 * x[0]) * x[1]), [x <= 1]), 0)


def test_a_wrapper_on_one_branch():
    x = cp.Variable(nonneg=True)
    problem = cp.Problem(cp.Minimize(cp.maximum(1 / (x / (x + 1)), x)), [x <= 10])
    assert_optimal(problem, (1 + 5**0.5) / 2)


def test_a_small_imaginary_part_is_kept():
    M, t, d = np.array([[0, 1e-6j], [-1e-6j, 0]]), cp.Variable(), cp.Variable()
    assert_optimal(cp.Problem(cp.Minimize(t), [t * d * np.eye(2) >> M, d >= 0, d <= 1]), 1e-6)


def test_a_callback_parameter():
    x, cap = cp.Variable(nonneg=True), cp.CallbackParam(lambda: 3.0)
    assert_optimal(cp.Problem(cp.Maximize(x / (x + 1)), [x <= cap]), 0.75)


def margin():
    """A + t*E has the determinant 2 - t, so it is stable up to t = 2."""
    A, E = np.array([[0, 1], [-2, -1.0]]), np.array([[0, 0], [1, 0.0]])
    t, P = cp.Variable(nonneg=True), cp.Variable((2, 2), symmetric=True)
    stable = (A + t * E).T @ P + P @ (A + t * E) << 0
    return gcp.GeneralizedConeProblem(cp.Maximize(t), [stable, P >> np.eye(2), t >= 0.1])


def test_an_indefinite_b():
    assert_optimal(problem := margin(), 2, 40, b_in_cone=False, eps=1e-4)
    assert any("interval" in sentence for sentence in report(problem).assumptions)
    with pytest.raises(cp.SolverError):  # no level is feasible, but no certificate says so
        margin().solve(b_in_cone=True)
    with pytest.warns(UserWarning, match="solved as written"):
        assert_optimal(margin(), 2, 60, eps=1e-4)


def test_an_entrywise_inequality_between_symmetric_matrices_warns():
    A = np.array([[-1.0, 2], [-3, -4]])
    t, P = cp.Variable(), cp.Variable((2, 2), symmetric=True)
    problem = cp.Problem(cp.Maximize(t), [A.T @ P + P @ A <= -2 * t * P, P >> np.eye(2)])
    with pytest.warns(UserWarning) as caught:
        problem.solve(method="decomposed")
    assert any("entry by entry" in str(warning.message) for warning in caught)
    assert_optimal(cp.Problem(cp.Minimize(t), [P <= t, P >> np.eye(2)]), 1)


def test_the_report_shows_its_residual_and_assumptions():
    (problem := lyapunov()).solve()
    found = report(problem)
    assert found.residual == 0
    for shown in (str(found), found._repr_html_()):
        assert "Residual" in shown and "covers all points" in shown
    x = cp.Variable(2, bounds=[1, 2])
    assert_optimal(boxed := cp.Problem(cp.Minimize(x[0] / x[1])), 0.5)
    assert report(boxed).assumptions == ()


def test_a_bound_on_a_simplex_assumes_nothing():
    gains, costs = np.array([1.0, 2.0, 4.0]), np.array([3.0, 5.0, 11.0])
    x = cp.Variable(3, nonneg=True)
    problem = cp.Problem(cp.Minimize(costs @ x / (gains @ x)), [cp.sum(x) == 1])
    assert_optimal(problem, (costs / gains).min())
    assert report(problem).assumptions == ()


@pytest.mark.filterwarnings("ignore:The point is verified")
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.filterwarnings("ignore:The proof of optimality covers only")
def test_a_singular_matrix_that_settles_on_one_mode_hides_no_faster_one(seed):
    """Actuators that nothing drives give the cone faces on which the iterates can stay."""
    rng = np.random.default_rng(seed)
    A = np.triu(rng.normal(size=(5, 5)), 1) - np.diag([0.1, 1, 4, 20, 25.0])
    A[3, 4] = 0
    t, P = cp.Variable(), cp.Variable((5, 5), symmetric=True)
    constraints = [A.T @ P + P @ A + 2 * t * P << 0, P >> 0, cp.trace(P) >= 1]
    problem = cp.Problem(cp.Maximize(t), constraints)
    problem.solve(method="decomposed", max_iters=40)
    assert report(problem).lower - 1e-5 <= 25 <= report(problem).upper + 1e-5


def test_a_fit_whose_coefficients_are_only_in_equations():
    """The error of the best fit is reached with alternating signs at six samples."""
    grid = np.linspace(-3, 3, 2010)
    basis, samples = np.vander(grid, 3, increasing=True), np.exp(1.0547846749 * grid)
    p, q, below = cp.Variable(3), cp.Variable(2), cp.Variable(len(grid), nonneg=True)
    worst = cp.max(cp.abs(basis @ p - cp.multiply(samples, below)) / below)
    problem = cp.Problem(cp.Minimize(worst), [below == 1 + basis[:, 1:] @ q])
    problem.solve(method="decomposed")
    errors = basis @ p.value / (1 + basis[:, 1:] @ q.value) - samples
    signs = np.sign(errors[np.abs(errors) > (1 - 1e-4) * problem.value])
    assert (problem.status, np.count_nonzero(np.diff(signs))) == (cp.OPTIMAL, 5)


def test_a_zero_factor_beside_one_of_the_wrong_curvature():
    x = cp.Variable(nonpos=True)
    assert_optimal(cp.Problem(cp.Minimize(cp.multiply(cp.pos(x - 1.2), cp.exp(x)))), 0)


def test_a_pole_at_which_the_first_solve_ends():
    x = cp.Variable(2, nonneg=True)
    problem = cp.Problem(cp.Maximize(1 / (x[0] / x[1])), [x <= 1000])
    assert (problem.solve(method="decomposed"), problem.status) == (np.inf, cp.UNBOUNDED)


def test_a_huge_level_does_not_hide_a_negative_corner():
    case = build("singular_b", 96, scaled=False)
    assert case.truth == case.problem.solve(method="decomposed") == np.inf


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("t0", [0.0137, 0.0685, 0.0822])
def test_no_bound_cuts_off_a_rate_that_only_ever_larger_gains_reach(t0):
    """The plant AC17 of COMPleib (Leibfritz) is controllable, so its poles can go anywhere."""
    A = np.array(
        [
            [-2.98, 0.93, 0, -0.034],
            [-0.99, -0.21, 0.035, -0.0011],
            [0, 0, 0, 1],
            [0.39, -5.555, 0, -1.89],
        ]
    )
    B = np.array([[-0.032], [0], [0], [-1.6]])
    t, Q, Y = cp.Variable(), cp.Variable((4, 4), symmetric=True), cp.Variable((1, 4))
    decays = A @ Q + Q @ A.T + B @ Y + Y.T @ B.T + 2 * t * Q << 0
    problem = cp.Problem(cp.Maximize(t), [decays, Q >> np.eye(4)])
    problem.solve(method="decomposed", t0=t0)
    assert report(problem).upper == np.inf
