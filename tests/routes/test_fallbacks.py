"""No less than a plain solve: no interior, a finite bracket, a true radius, and real data."""

import sys
from math import inf

import cvxpy as cp
import numpy as np
import pytest
import scipy.optimize

from benchmarks.soak import trial
from cvxpy_gcp import sos
from cvxpy_gcp._refine import points
from cvxpy_gcp._report import progress
from cvxpy_gcp._solvers import solvers
from cvxpy_gcp._solvers.program import UnavailableError
from cvxpy_gcp._verify import Flaw

from ..helpers import assert_optimal, lyapunov, power_budget, report, solves


def test_a_point_is_projected_onto_its_face():
    """This sum of two squares has a curve of zeros, so every Gram matrix is singular."""
    a, b, c = sos.indeterminates("x", 3)
    claim = sos.SOS((a - b**2 + 0.3) ** 2 + (c * a - 0.7 * b - 1) ** 2)
    problem = cp.Problem(cp.Minimize(0), [claim])
    problem.solve(method="decomposed")
    assert problem.status == cp.OPTIMAL
    assert claim.certificate().least_eigenvalue > -1e-14


def test_an_unverified_point_only_on_request(monkeypatch):
    monkeypatch.setattr(points, "strict_point", lambda *_: Flaw.OUTSIDE_X)
    monkeypatch.setattr(points, "point_without_interior", lambda *_: Flaw.OUTSIDE_X)
    problem, _, truth = power_budget()
    with pytest.raises(cp.SolverError, match="accept_unverified"):
        problem.solve(method="decomposed")
    with pytest.warns(UserWarning, match="verified"):
        value = problem.solve(method="decomposed", accept_unverified=True)
    assert (problem.status, report(problem).lower) == (cp.OPTIMAL_INACCURATE, -inf)
    assert value == pytest.approx(truth(3), rel=1e-3)


def test_the_radius_is_infinite_only_on_a_box():
    boxed, free = power_budget()[0], lyapunov()
    boxed.solve(method="decomposed")
    free.solve()
    assert report(boxed).radius == inf
    assert 0 < report(free).radius < inf


@pytest.mark.parametrize("noise", [0.1 + 0.2 - 0.3, -1e-17])
def test_rounding_noise_sets_no_unit(noise):
    x = cp.Variable(2)
    rows = [x[0] - x[1] <= noise, x[0] + 2 * x[1] <= 3, x >= -5]
    assert_optimal(cp.Problem(cp.Maximize(x[0]), rows), 1)


def test_a_point_may_miss_a_constant_of_rounding_noise():
    """Two rows force x and y to zero, and their constants disagree in the seventeenth digit."""
    x, y, z = cp.Variable(nonneg=True), cp.Variable(nonneg=True), cp.Variable()
    rows = [x - y == 0.1 + 0.2 - 0.3, x - 2 * y == 0.7 + 0.1 - 0.8, x + y <= 0, z >= 1 + x]
    problem = cp.Problem(cp.Minimize(cp.square(z)), rows)
    with pytest.warns(UserWarning, match="rounding noise"):
        assert_optimal(problem, 1)
    assert any("rounding noise" in note for note in report(problem).assumptions)


def test_a_tiny_bound_that_can_be_met_is_no_noise():
    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [x[0] >= 1e-14, x[1] >= 1])
    assert_optimal(problem, 1)
    assert x.value[0] >= 1e-14


def test_an_optimum_at_the_apex_of_a_cone():
    """The iterates drift along the direction that costs next to nothing."""
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    costs, X = turn * [1, 0.4, 1e-8] @ turn.T, cp.Variable((3, 3))
    assert_optimal(cp.Problem(cp.Minimize(cp.trace((costs + costs.T) @ X)), [X >> 0]), 0)


def test_a_warm_start_after_an_optimum_of_zero():
    x, shift = cp.Variable(2), cp.Parameter(value=0.0)
    ratio = cp.norm(x - shift) / (x[0] + 2)
    problem = cp.Problem(cp.Minimize(ratio), [cp.abs(x) <= 1])
    assert problem.solve(method="decomposed") == pytest.approx(0, abs=1e-7)
    shift.value = 3.0
    assert_optimal(problem, 8**0.5 / 3)


def test_a_power_cone_of_many_dimensions():
    w, z, alpha = cp.Variable(3), cp.Variable(), np.array([0.2, 0.3, 0.5])
    problem = cp.Problem(cp.Maximize(z), [cp.PowConeND(w, z, alpha), cp.sum(w) <= 1])
    assert_optimal(problem, np.prod(alpha**alpha))


def test_an_infeasible_convex_problem_leaves_its_certificate():
    x = cp.Variable()
    problem = cp.Problem(cp.Minimize(x), [x >= 2, 3 * x <= 3])
    problem.solve(method="decomposed")
    first, second = (float(c.dual_value) for c in problem.constraints)
    assert first == pytest.approx(3 * second)
    assert first > 0


def test_a_solver_that_cannot_run_gives_way(monkeypatch):
    def refuse(*_):
        raise UnavailableError(ImportError("no luck"))

    monkeypatch.setattr(solvers.Qics, "__init__", refuse)
    monkeypatch.setattr("cvxpy_gcp._routes.stages.choose", lambda *_: ["QICS", cp.CLARABEL])
    with pytest.warns(UserWarning, match="QICS cannot run, so CLARABEL takes over"):
        assert lyapunov().solve() == pytest.approx(-2, abs=1e-5)


def test_no_bar_without_a_terminal(monkeypatch):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    monkeypatch.setattr(sys, "stderr", None)
    problem, _, truth = power_budget()
    assert_optimal(problem, truth(3))


def test_a_large_polyhedron_goes_to_the_simplex_method():
    rng, x = np.random.default_rng(0), cp.Variable(400, nonneg=True)
    A, (top, bottom) = rng.uniform(0, 1, (30, 400)), rng.uniform(1, 2, (2, 400))
    limit = cp.Parameter(value=1.0)
    problem = cp.Problem(cp.Maximize((top @ x) / (bottom @ x + 1)), [A @ x <= limit])
    for limit.value in (1.0, 1.1):
        scaled = np.c_[A, np.full(30, -limit.value)]  # after Charnes and Cooper
        truth = scipy.optimize.linprog(
            -np.append(top, 0), scaled, np.zeros(30), [[*bottom, 1]], [1]
        )
        assert_optimal(problem, -truth.fun)
        assert {step.solver for step in report(problem).steps} == {cp.HIGHS}


@pytest.mark.parametrize("margin", [0, 1e-6])
def test_a_margin_costs_no_solves(margin):
    """By the circle criterion, 1 / (s + 1)^3 bears a gain of up to 4."""
    A, B, C = np.eye(3, k=1) - np.eye(3), np.eye(3)[:, 2:], -np.eye(3)[:1]
    gain, P, v = cp.Variable(), cp.Variable((3, 3), symmetric=True), cp.Variable((1, 1))
    corner = gain * P @ B + C.T @ v
    M = cp.bmat([[A.T @ P + P @ A, corner], [corner.T, -2 * v]])
    rows = [M << -margin * np.eye(4), P >> (margin or 1) * np.eye(3), v >= margin]
    assert_optimal(cp.Problem(cp.Maximize(gain), rows), 4, most=14, b_in_cone=False)


def test_a_semidefinite_term_needs_no_solve_for_its_sign():
    X, h = cp.Variable((2, 2), PSD=True), np.array([1.0, -2.0])
    problem = cp.Problem(cp.Maximize(X[0, 0] / (1 + h @ X @ h)), [cp.trace(X) <= 5])
    problem.solve(method="decomposed")
    angle = np.linspace(0, np.pi, 2_000_001)
    truth = np.max(5 * np.cos(angle) ** 2 / (1 + 5 * (np.cos(angle) - 2 * np.sin(angle)) ** 2))
    assert problem.value == pytest.approx(truth, abs=1e-5)
    assert solves(problem) == 1


@pytest.mark.parametrize(
    ("kind", "seed"),
    [("boolean_ratios", 5), ("perron_root", 3), ("level_in_one_block", 6)],
    ids=["b in cone", "definite b", "rounded point"],
)
def test_a_problem_that_needs_one_remedy(kind, seed):
    assert trial(kind, seed)[0] == "right"
