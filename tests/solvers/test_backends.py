"""Each solver, with its own options; the clock; and the choice among them."""

import tracemalloc

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
import scs
from scipy.optimize import linprog

import cvxpy_gcp as gcp
from benchmarks.large import decay_rate, level_set
from cvxpy_gcp import sos
from cvxpy_gcp._linalg.blocks import lay_out
from cvxpy_gcp._linalg.entries import Entries
from cvxpy_gcp._linalg.geometry import Lorentz, PSDCone
from cvxpy_gcp._solvers import simplex
from cvxpy_gcp._solvers.choice import Shape, choose
from cvxpy_gcp._solvers.elimination import Elimination
from cvxpy_gcp._solvers.lyapunov_share import LyapunovShare
from cvxpy_gcp._solvers.program import Outcome, Program, Reply
from cvxpy_gcp._solvers.schur_share import SchurShare
from cvxpy_gcp._solvers.settings import flat_settings
from cvxpy_gcp._solvers.tall_cones import shortened

from ..helpers import assert_optimal, lyapunov, power_budget, report


@pytest.fixture
def qics():
    pytest.importorskip("qics")
    return "QICS"


@pytest.fixture
def scip():
    pytest.importorskip("pyscipopt")
    return cp.SCIP


def whole_ratio():
    x = cp.Variable(2, integer=True)
    ratio = (3 * x[0] + x[1] + 1) / (x[0] + 2 * x[1] + 1)
    return cp.Problem(cp.Maximize(ratio), [x >= 0, x <= 5, 2 * x[0] <= 7, 0 * x[0] <= 0]), 10 / 4


@pytest.mark.parametrize(
    "options",
    [
        {"solver": cp.SCS, "use_indirect": False},
        {"solver": cp.SCS, "use_quad_obj": False},
        {"solver": cp.CLARABEL, "accept_unknown": True},
        {"solver": cp.HIGHS, "highs_options": {"solver": "simplex"}},
    ],
    ids=str,
)
def test_options_that_cvxpy_takes(options):
    problem, _, truth = power_budget()
    assert_optimal(problem, truth(3.0), **options)


def test_clarabels_complaint_reaches_the_user():
    with pytest.raises((ValueError, TypeError), match="direct_solve_method"):
        power_budget()[0].solve(method="decomposed", direct_solve_method="none such")


def test_scip_takes_nested_options_and_a_row_of_zeros(scip):
    assert_optimal(*whole_ratio(), solver=scip, scip_params={"limits/nodes": 1000})


def test_scip_takes_a_cone(scip):
    x = cp.Variable(2, integer=True)
    problem = cp.Problem(cp.Minimize(cp.norm(x - 0.4) / x[0]), [x >= 1, x <= 3])
    assert_optimal(problem, np.hypot(0.6, 0.6), 15, solver=scip)
    assert any("trusted" in sentence for sentence in report(problem).assumptions)


def test_a_gap_that_the_user_sets_shows_in_the_bracket():
    rng = np.random.default_rng(0)
    weights = rng.integers(1000, 2000, 40)
    x = cp.Variable(40, boolean=True)
    problem = cp.Problem(cp.Maximize((weights + 100) @ x), [weights @ x <= 30_001])
    reachable = {0: 0}  # by dynamic programming
    for weight in weights:
        for total, worth in list(reachable.items()):
            if total + weight <= 30_001:
                reachable[total + weight] = max(
                    reachable.get(total + weight, 0), worth + weight + 100
                )
    with pytest.warns(UserWarning, match="may not be optimal"):
        problem.solve(method="decomposed", mip_rel_gap=0.2)
    assert report(problem).lower < max(reachable.values()) <= report(problem).upper


def test_the_bridge_needs_memory_in_proportion_to_the_data():
    def peak(rows):
        A = np.random.default_rng(0).uniform(0.1, 1, (rows, 100))
        x = cp.Variable(100, nonneg=True)
        problem = cp.Problem(cp.Maximize(cp.sum(x) / (x[0] + 1)), [A @ x <= 1])
        tracemalloc.start()
        problem.solve(method="decomposed", solver=cp.HIGHS)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    assert peak(1000) < 15 * peak(100)


def test_the_time_limit_ends_with_the_best_point(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr("time.monotonic", lambda: clock[0])
    monkeypatch.setattr("cvxpy_gcp._options.Options.deadline", 10.0)
    problem, _, truth = power_budget()
    with pytest.warns(UserWarning, match="time_limit"):
        problem.solve(method="decomposed", time_limit=10, callback=lambda _: clock.insert(0, 11.0))
    assert (problem.status, len(report(problem).steps)) == (cp.USER_LIMIT, 1)
    assert problem.value == report(problem).lower <= truth(3.0) <= report(problem).upper


def test_a_matrix_that_scs_cannot_factor_is_a_failed_solve(monkeypatch):
    errors, real = [ValueError("ScsWork allocation error!")], scs.SCS

    def failing_once(*data, **settings):
        if errors:
            raise errors.pop()
        return real(*data, **settings)

    monkeypatch.setattr("scs.SCS", failing_once)
    problem, _, truth = power_budget()
    assert_optimal(problem, truth(3.0), solver=cp.SCS, eps=1e-4)
    assert "not factored" in report(problem).steps[0].status


def test_ctrl_c_in_scs_is_raised(monkeypatch):
    class Interrupted:
        def __init__(self, *data, **settings):
            self.solve = lambda **start: {"info": {"status_val": -5}}

    monkeypatch.setattr("scs.SCS", Interrupted)
    x = cp.Variable()
    with pytest.raises(KeyboardInterrupt):
        cp.Problem(cp.Minimize(x), [x >= 1]).solve(method="decomposed", solver=cp.SCS)


def test_qics_solves_a_program_and_a_dual(qics):
    assert_optimal(lyapunov(), -2, solver=qics)
    problem, truth = level_set(3)
    problem.solve(solver=qics)
    assert problem.status == cp.OPTIMAL
    assert truth() * (1 + 1e-6) <= problem.value <= truth() * (1 - 1e-3)


def test_qics_takes_the_other_cones(qics):
    x = cp.Variable(2)
    assert_optimal(cp.Problem(cp.Minimize(cp.norm(x)), [x[0] == 3, x[1] >= 4]), 5, solver=qics)
    ratio = cp.exp(x[0]) / x[0]
    assert_optimal(cp.Problem(cp.Minimize(ratio), [x >= 0.1, x <= 5]), np.e, 25, solver=qics)
    with pytest.raises(cp.SolverError, match="power cones"):
        cp.Problem(cp.Maximize(x[0]), [cp.PowCone3D(1, 1, x[0], 0.3)]).solve(
            qics, method="decomposed"
        )
    with pytest.raises(TypeError, match="tol_gab"):
        lyapunov().solve(solver=qics, tol_gab=1e-3)


def test_qics_gives_both_kinds_of_certificate(qics):
    a, b = sos.indeterminates("x", 2)
    motzkin = a**4 * b**2 + a**2 * b**4 - 3 * a**2 * b**2 + 1
    assert cp.Problem(cp.Minimize(0), [motzkin >= 0]).solve(qics, method="decomposed") == np.inf
    bound = cp.Variable()
    assert (
        cp.Problem(cp.Minimize(bound), [a**4 >= bound]).solve(qics, method="decomposed") == -np.inf
    )


def test_qics_is_chosen_for_large_matrices_alone(qics):
    small, (large, worth) = lyapunov(), decay_rate(22)
    for problem in (small, large):
        problem.solve(method="decomposed")
    assert [p.solver_stats.solver_name for p in (small, large)] == [cp.CLARABEL, qics]
    assert (large.status, large.value) == (cp.OPTIMAL, pytest.approx(worth()))


@pytest.mark.parametrize("order", [30, 50, 80, 100])
def test_qics_is_chosen_for_a_lyapunov_problem_of_any_large_order(qics, order):
    triangle = PSDCone.of_order(order)
    shape = Shape(lay_out([(triangle, 4)]), triangle.dim + 1, has_integers=False)
    assert choose(None, False, shape)[0] == qics


def test_a_tall_norm_is_shortened():
    rng, x = np.random.default_rng(0), cp.Variable(4)
    A, b = rng.normal(size=(500, 4)), rng.normal(size=500)
    problem = cp.Problem(cp.Minimize(cp.norm(A @ x - b)))
    assert_optimal(problem, np.linalg.lstsq(A, b)[1][0] ** 0.5, 2)

    entries = Entries.of(sp.csr_array(np.block([[np.eye(1, 5)], [np.zeros((500, 1)), A]])))
    tall = Program(entries, 5, np.append(0, -b), lay_out([(Lorentz(501), 1)]), np.zeros(0, int))
    short, u, dual = shortened(tall), rng.normal(size=5), rng.normal(size=6)
    assert np.linalg.norm(short.program.rows(u)) == pytest.approx(np.linalg.norm(tall.rows(u)))
    whole = short.back(Reply(Outcome.SOLVED, "", dual=dual)).dual
    assert whole @ tall.rows(u) == pytest.approx(dual @ short.program.rows(u))


@pytest.mark.parametrize("limit", ["PIVOTS", "LONG"])
def test_a_wide_program_may_go_to_the_interior_point_method(monkeypatch, limit):
    monkeypatch.setattr(simplex, limit, 1)
    rng, x = np.random.default_rng(0), cp.Variable(400, nonneg=True)
    A, (top, bottom) = rng.uniform(0, 1, (8, 400)), rng.uniform(1, 2, (2, 400))
    problem = cp.Problem(cp.Maximize((top @ x) / (bottom @ x + 1)), [A @ x <= 1])
    scaled = np.c_[A, -np.ones(8)]  # after Charnes and Cooper
    truth = linprog(-np.append(top, 0), scaled, np.zeros(8), [[*bottom, 1]], [1])
    assert_optimal(problem, -truth.fun)
    assert {step.solver for step in report(problem).steps} == {cp.HIGHS}


def test_a_tree_is_searched_only_to_change_the_integers(scip):
    """Both assets must be held, so the second tree has only to confirm the first."""
    mean, risk = np.array([1.0, 0.8]), np.array([2.0, 0.5])
    w, is_held = cp.Variable(2, nonneg=True), cp.Variable(2, boolean=True)
    ratio = (mean @ w) / cp.norm(cp.multiply(risk, w))
    problem = cp.Problem(cp.Maximize(ratio), [cp.sum(w) == 1, w <= is_held, w >= 0.01])
    assert_optimal(problem, np.linalg.norm(mean / risk), 2, solver=scip)


@pytest.mark.parametrize("density", [0.01, 0.5])
def test_the_schur_complement(density):
    rng, order = np.random.default_rng(0), 12
    matrices = rng.normal(size=(30, order, order)) * (rng.random((30, order, order)) < density)
    matrices[0] = rng.normal(size=(order, order))
    matrices, root = matrices + matrices.mT, rng.normal(size=(order, order))
    W = root @ root.T
    truth = np.einsum("iab,jab->ij", matrices, W @ matrices @ W)
    found = SchurShare(matrices.reshape(30, -1), order)(root)
    assert np.triu(found) == pytest.approx(np.triu(truth))


def test_the_schur_complement_of_a_lyapunov_inequality():
    rng, order = np.random.default_rng(0), 20
    A, root, dense = rng.normal(size=(3, order, order))
    units = [np.outer(*np.eye(order)[[i, j]]) for i, j in zip(*np.triu_indices(order))]
    halves = np.array([dense, *((E + E.T) @ A for E in units)])
    matrices, W = halves + halves.mT, root @ root.T
    truth = np.einsum("iab,jab->ij", matrices, W @ matrices @ W)
    found = LyapunovShare.of(matrices.reshape(len(matrices), -1), order)(root)
    assert np.triu(found) == pytest.approx(np.triu(truth), abs=1e-12 * truth.max())
    assert LyapunovShare.of(rng.normal(size=(30, order**2)), order) is None


def test_elimination_solves_the_equations_that_it_takes():
    rng = np.random.default_rng(0)
    matrix = np.zeros((9, 7))
    for column, rows in enumerate(
        [range(9), (0, 1), (1, 2), (0, 2), (3, 4), (1, 3, 5), (2, 4, 6, 7)]
    ):
        matrix[rows, column] = rng.uniform(1, 2, len(rows))
    found, cost = Elimination.of(sp.csr_array(matrix), np.arange(7) > 0), rng.normal(size=7)
    dual = found.particular(cost) + found.basis @ rng.normal(size=found.basis.shape[1])
    assert len(found.columns) == 9 - found.basis.shape[1] == 5  # all but the first, and a cycle
    assert (dual @ matrix)[found.columns] == pytest.approx(cost[found.columns])


def test_a_sweep_takes_tuples_and_sparse_values():
    x, M = cp.Variable(2, nonneg=True), cp.Parameter((2, 2))
    problem = cp.Problem(cp.Maximize(x[0] / (x[1] + 1)), [M @ x <= 1])
    values = (sp.csr_array(2 * np.eye(2)), ((4, 0), (0, 4)))
    assert [point.value for point in gcp.sweep(problem, {M: values})] == pytest.approx([0.5, 0.25])


@pytest.mark.parametrize(
    ("solver", "name"),
    [
        ("QOCO", "abstol"),
        ("PIQP", "eps_abs"),
        ("SDPA", "epsilonStar"),
        ("MOSEK", "MSK_DPAR_INTPNT_CO_TOL_REL_GAP"),
    ],
)
def test_a_named_solver_gets_our_accuracy_unless_the_user_sets_one(solver, name):
    assert flat_settings(solver, 1e-8, np.inf, {})[name] == 1e-8
    assert flat_settings(solver, 1e-8, np.inf, {name: 1e-3})[name] == 1e-3
