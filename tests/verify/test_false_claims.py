"""Problems on which a tolerance, or a constraint lost in rewriting, would give a false claim.

Each truth is derived by hand. A result may be flagged, but its bracket must hold the truth.
"""

import warnings
from contextlib import suppress
from math import inf

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import linprog

from cvxpy_gcp._oracles import side_problems

from ..helpers import assert_optimal, report


def assert_honest(problem, truth, slack=1e-6, **options):
    """Solve, and return the status after checking that no claim contradicts the truth."""
    with warnings.catch_warnings(action="ignore"), suppress(cp.SolverError):
        problem.solve(method="decomposed", **options)
    found = report(problem)
    assert found.lower - slack <= truth <= found.upper + slack
    return problem.status


def test_a_huge_point_does_not_pass_for_one_in_a_cone():
    """The constraint forces v = 0, but its violation at v = 3 fades as u grows."""
    u, v = cp.Variable(), cp.Variable()
    rows = [cp.norm(cp.hstack([2 * u, v])) <= 2 * u, v <= 3]
    assert_honest(cp.Problem(cp.Maximize(v), rows), 0)


def test_a_matrix_whose_determinant_is_always_negative_is_not_feasible():
    s = cp.Variable()
    assert_honest(cp.Problem(cp.Minimize(0), [cp.bmat([[s, s + 2], [s + 2, s + 4]]) >> 0]), inf)


def test_a_tiny_positive_coefficient_is_not_infeasibility():
    t, u = cp.Variable(nonneg=True), cp.Variable(2)
    rows = [t * (u[0] - u[1]) >= 2**-41, u[0] >= 0, u[0] <= 2 + 2**-42, u[1] >= 2, u[1] <= 3]
    assert assert_honest(cp.Problem(cp.Minimize(t), rows), 2) != cp.INFEASIBLE


def test_the_value_of_a_fit_is_the_error_of_its_point():
    grid = np.linspace(0, 1, 80)
    data, basis = np.log1p(grid), np.vander(grid, 3, increasing=True)
    above, below, t = cp.Variable(3), cp.Variable(2), cp.Variable()
    p, q = basis @ above, 1 + basis[:, 1:] @ below
    problem = cp.Problem(cp.Minimize(t), [q >= 0, cp.abs(p - cp.multiply(data, q)) <= t * q])
    with warnings.catch_warnings(action="ignore"):
        problem.solve(method="decomposed")
    assert np.abs(p.value / q.value - data).max() <= problem.value * (1 + 1e-6) < 1e-4


@pytest.mark.parametrize("start", [0, 1e3, 4e6])
def test_a_least_time_does_not_depend_on_the_origin(start):
    step, place, speed = cp.Variable(nonneg=True), cp.Variable(5), cp.Variable(4, bounds=[-2, 2])
    rows = [cp.diff(place) == step * speed, place[0] == start, place[4] == start + 3]
    assert_honest(cp.Problem(cp.Minimize(4 * step), rows), 1.5, b_in_cone=False)


@pytest.mark.parametrize("kind", ["tie", "selection"])
def test_a_dropped_expression_leaves_its_domain_behind(kind):
    u, v, s = cp.Variable(), cp.Variable(bounds=[1, 3]), cp.Variable()
    problem = {
        "tie": cp.Problem(cp.Minimize(u + v - 1), [s == cp.sqrt(u)]),
        "selection": cp.Problem(cp.Minimize(cp.hstack([cp.sqrt(u), u / v])[1])),
    }[kind]
    with suppress(cp.error.DQCPError):
        assert_honest(problem, 0)
    assert problem.status != cp.UNBOUNDED


def test_cones_follow_the_ranks_of_parameters():
    x = cp.Variable(3)
    first, second = (cp.Parameter((3, 3), PSD=True) for _ in range(2))
    rows = [cp.quad_form(x, first) <= 1, cp.quad_form(x, second) <= 9]
    problem = cp.Problem(cp.Maximize(cp.sum(x)), rows)
    for share, truth in (([1.0, 0, 0], 1 + 3 * 2**0.5), ([1.0, 1, 0], 2**0.5 + 3)):
        first.value, second.value = np.diag(share), np.eye(3) - np.diag(share)
        assert_optimal(problem, truth)


def test_a_stopped_quadratic_solver_leaves_no_point_outside_the_attributes():
    x = cp.Variable(3, nonneg=True, bounds=[None, 1])
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - np.array([4, -3, 0.5]))))
    assert_honest(problem, 18, solver="OSQP", max_iter=10)


def test_a_small_complex_parameter_keeps_its_real_part():
    z, gain = cp.Variable(complex=True), cp.Parameter(complex=True, value=np.array(3e-6 + 4e-5j))
    unit = cp.Parameter(pos=True, value=1e-5)
    problem = cp.Problem(cp.Maximize(cp.real(gain * z) / unit), [cp.abs(z) <= 1])
    assert_optimal(problem, np.hypot(0.3, 4))


def test_a_diagonal_variable_may_be_indexed():
    D = cp.Variable((2, 2), diag=True)
    assert_optimal(cp.Problem(cp.Minimize(D[0, 0] / D[1, 1]), [D >> np.eye(2), D[1, 1] <= 4]), 0.25)


def test_an_odd_power_of_a_negative_parameter_is_refused_with_a_remedy():
    x, p = cp.Variable(), cp.Parameter(value=-3.0)
    with pytest.raises(ValueError, match="as a product"):
        cp.Problem(cp.Minimize(x), [x >= p**3]).solve(method="decomposed")
    assert_optimal(cp.Problem(cp.Minimize(x), [x >= p * p * p]), -27)


@pytest.mark.parametrize("seed", range(12))
def test_shifting_and_scaling_change_no_claim(seed):
    """The truth is Charnes and Cooper's linear program, in the original coordinates."""
    rng = np.random.default_rng(seed)
    A, c, d = rng.normal(size=(4, 3)), rng.normal(size=3), rng.uniform(0.1, 1, 3)
    A = np.vstack([A, np.eye(3)])
    truth = linprog([*c, 1], np.c_[A, -np.ones(7)], np.zeros(7), [[*d, 1]], [1]).fun
    shift, scale = 10.0 ** rng.uniform(0, 6, 3), 10.0 ** rng.uniform(-4, 4, 3)
    moved = cp.Variable(3)
    x = cp.multiply(scale, moved) - shift
    problem = cp.Problem(cp.Minimize((c @ x + 1) / (d @ x + 1)), [A @ x <= 1, x >= 0])
    assert_honest(problem, truth)
    assert problem.value == pytest.approx(truth, abs=1e-3)


@pytest.mark.parametrize("seed", range(8))
def test_unbounded_comes_with_a_ray_that_numpy_confirms(seed, monkeypatch):
    rng, rays = np.random.default_rng(seed), []

    def is_ray(pencil, z, direction, speed, verify=side_problems.is_ray):
        if is_true := verify(pencil, z, direction, speed):
            rays.append((z[:-1], direction[:-1] - direction[-1] * z[:-1]))
        return is_true

    monkeypatch.setattr(side_problems, "is_ray", is_ray)
    A, open_way = rng.normal(size=(5, 4)), rng.normal(size=4)
    A *= -np.sign(A @ open_way)[:, None]
    x = cp.Variable(4)
    problem = cp.Problem(cp.Minimize(-open_way @ x), [A @ x <= 1])
    assert (problem.solve(method="decomposed"), problem.status) == (-inf, cp.UNBOUNDED)
    start, direction = rays[-1]
    far = start + 1e6 * direction / np.linalg.norm(direction)
    assert (A @ far).max() <= 1 + 1e-6 and open_way @ (far - start) > 1e3
