"""Solvers that fail, or that claim what is not so."""

import contextlib
from types import SimpleNamespace

import clarabel
import cvxpy as cp
import numpy as np
import pytest

import cvxpy_gcp as gcp
from cvxpy_gcp._refine import certificates

from ..helpers import assert_optimal, lyapunov, power_budget, report


class PanicException(BaseException):
    """As a Rust panic raises it."""


def panic(solution):
    raise PanicException


def changed(status=None, scale=1.0, noise=0.0):
    def spoil(solution):
        fields = {name: getattr(solution, name) for name in dir(solution) if name[0] != "_"}
        for name in "xz":
            vector = np.array(fields[name])
            fields[name] = scale * vector + noise * np.random.default_rng(0).random(len(vector))
        return SimpleNamespace(**fields | {"status": status or fields["status"]})

    return spoil


FAULTS = {
    "panic": panic,
    "iteration limit": changed("MaxIterations", scale=1e30),
    "numerical error": changed("NumericalError"),
    "inaccurate": changed("AlmostSolved", noise=1e-3),
    "NaN": changed(scale=np.nan),
    "garbage": changed(scale=0, noise=1),
    "false infeasibility": changed("PrimalInfeasible"),
    "false unboundedness": changed("DualInfeasible"),
}


@pytest.fixture
def sabotage(monkeypatch):
    def install(fault, is_chosen):
        real, calls = clarabel.DefaultSolver, []

        def solver(*arguments):
            def solve():
                calls.append(1)
                solution = real(*arguments).solve()
                return fault(solution) if is_chosen(len(calls)) else solution

            return SimpleNamespace(solve=solve, set_termination_callback=lambda callback: None)

        monkeypatch.setattr(clarabel, "DefaultSolver", solver)

    return install


def convex():
    x = cp.Variable(2)
    return cp.Problem(cp.Minimize(cp.norm(x)), [x >= [3, 4]]), 5


def polynomial():
    t, (y,) = gcp.Level(), gcp.sos.indeterminates("y", 1)
    return gcp.GeneralizedConeProblem(cp.Minimize(t), [gcp.sos.SOS(t * (1 + y**2) - 2 * y)]), 1


PROBLEMS = {
    "ratios": lambda: (power_budget()[0], power_budget()[2](3.0)),
    "matrices": lambda: (lyapunov(), -2),
    "polynomial": polynomial,
    "convex": convex,
}


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("call", [1, 2, 3])
def test_one_fault_is_survived_without_a_warning(sabotage, name, fault, call):
    sabotage(FAULTS[fault], lambda number: number == call)
    assert_optimal(*PROBLEMS[name](), most=15, solver=cp.CLARABEL)


@pytest.mark.parametrize("fault", FAULTS)
def test_another_solver_takes_over(sabotage, fault):
    sabotage(FAULTS[fault], lambda number: True)
    problem, truth = PROBLEMS["ratios"]()
    assert_optimal(problem, truth, 20)
    assert problem.solver_stats.solver_name == cp.HIGHS


@pytest.mark.parametrize("fault", ["panic", "iteration limit", "NaN", "false infeasibility"])
def test_a_named_solver_is_not_replaced(sabotage, fault):
    sabotage(FAULTS[fault], lambda number: True)
    problem, truth = PROBLEMS["ratios"]()
    with pytest.raises(cp.SolverError, match="No point was verified"):
        problem.solve(method="decomposed", solver=cp.CLARABEL)
    assert report(problem).lower <= truth <= report(problem).upper


@pytest.mark.parametrize("fault", ["inaccurate", "garbage"])
def test_path_following_finishes_what_an_inaccurate_solver_cannot(sabotage, fault):
    sabotage(FAULTS[fault], lambda number: True)
    problem, truth = PROBLEMS["ratios"]()
    assert_optimal(problem, truth, solver=cp.CLARABEL)
    assert report(problem).steps[-1].kind == "refinement"
    assert problem.solver_stats.solver_name == cp.CLARABEL


def test_a_solver_that_dies_later_leaves_an_honest_status(sabotage, monkeypatch):
    monkeypatch.setattr("cvxpy_gcp._routes.stages.AFFORDABLE", 0)
    sabotage(panic, lambda number: number > 1)
    problem, truth = PROBLEMS["ratios"]()
    with pytest.warns(UserWarning, match="failed again and again"):
        problem.solve(method="decomposed", solver=cp.CLARABEL)
    assert problem.status == cp.OPTIMAL_INACCURATE
    assert problem.value == report(problem).lower <= truth <= report(problem).upper


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize("size", [1e-2, 1e-5, 1e-7])
def test_plausible_noise_can_flag_a_result_and_cannot_falsify_one(sabotage, name, size):
    rng = np.random.default_rng(0)

    def blurred(solution):
        fields = {key: getattr(solution, key) for key in dir(solution) if key[0] != "_"}
        for key in "xz":
            vector = np.array(fields[key])
            fields[key] = vector * (1 + size * rng.normal(size=len(vector)))
        return SimpleNamespace(**fields | {"status": "Solved"})

    sabotage(blurred, lambda number: True)
    problem, truth = PROBLEMS[name]()
    with contextlib.suppress(cp.SolverError):
        problem.solve(method="decomposed", solver=cp.CLARABEL)
    assert report(problem).lower - 1e-9 <= truth <= report(problem).upper + 1e-9
    assert problem.status != cp.OPTIMAL or problem.value == pytest.approx(truth, abs=1e-6)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_bound_that_holds_within_no_radius_is_dropped(monkeypatch):
    real = certificates.bound_within_radius
    monkeypatch.setattr(
        certificates,
        "bound_within_radius",
        lambda *given: real(*given)._replace(radius=lambda *_: 0.0),
    )
    problem = lyapunov()
    problem.solve(method="decomposed", max_iters=20)
    assert problem.status != cp.OPTIMAL
    assert report(problem).radius > 0
