"""Each atom and wrapper, minimized and maximized: the value and the number of solves."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
import scipy.linalg
from cvxpy.atoms.atom import Atom
from cvxpy.reductions.dqcp2dcp import sets
from scipy.optimize import brentq

from ..helpers import assert_feasible, assert_optimal, report, solves

H, G = np.array([[1, 2 - 1j], [2 + 1j, -1]]), np.array([[2, 1j], [-1j, 3]])


def both_senses(objective, constraints, truth, most, **options):
    assert_optimal(cp.Problem(cp.Minimize(objective), constraints), truth, most, **options)
    assert_optimal(cp.Problem(cp.Maximize(-objective), constraints), -truth, most, **options)


# Functions of x on [1, 4], with their least values and the solves allowed.
ATOMS = {
    "affine ratio": (lambda x: (x + 3) / (x + 1), 1.4, 1),
    "negative denominator": (lambda x: (x + 3) / (-x - 1), -2, 1),
    "convex over concave": (lambda x: cp.square(x) / cp.sqrt(x + 3), 0.5, 1),
    "concave over convex": (lambda x: -(cp.sqrt(x) / cp.exp(x / 4)), -((2 / np.e) ** 0.5), 1),
    "convex over negative convex": (lambda x: -(cp.square(x) / -cp.sqrt(x)), 1, 1),
    "constant over affine": (lambda x: 2 / x, 0.5, 1),
    "vector of ratios": (lambda x: cp.max(cp.hstack([x, 4]) / cp.hstack([1, x])), 2, 5),
    "matrix of ratios": (
        lambda x: cp.max(cp.bmat([[x, 4], [1, 1]]) / cp.bmat([[1, x], [x, x]])),
        2,
        5,
    ),
    "common denominator": (lambda x: cp.max(cp.hstack([x, 6 - x]) / (x + 1)), 0.75, 1),
    "least of ratios": (lambda x: -cp.min(cp.hstack([x, 4]) / cp.hstack([1, x])), -2, 5),
    "minimum": (lambda x: -cp.minimum(x / (x + 1), 2 / (x + 1)), -2 / 3, 2),
    "product": (lambda x: -(x * cp.sqrt(6 - x)), -4 * 2**0.5, 1),
    "product of signs": (lambda x: (-x) * cp.sqrt(6 - x), -4 * 2**0.5, 1),
    "product of negatives": (lambda x: -((-x) * (-cp.sqrt(6 - x))), -4 * 2**0.5, 1),
    "vector of products": (
        lambda x: -cp.min(cp.multiply(cp.hstack([x, 1]), cp.hstack([x, x]))),
        -4,
        1,
    ),
    "gen_lambda_max": (
        lambda x: cp.gen_lambda_max(cp.diag(cp.hstack([x, 4])), cp.diag(cp.hstack([1, x]))),
        2,
        5,
    ),
    "hermitian": (lambda x: cp.gen_lambda_max(H, x * G), scipy.linalg.eigh(H, G)[0][-1] / 4, 5),
    "condition_number": (lambda x: cp.condition_number(cp.diag(cp.hstack([x, 6]))), 1.5, 2),
    "dist_ratio": (
        lambda x: cp.dist_ratio(cp.hstack([x, 0]), np.array([0, 0]), np.array([9, 0])),
        1 / 8,
        1,
    ),
    "with a constant": (lambda x: cp.maximum(2 / x, 0.7), 0.7, 4),
    "with a convex branch": (lambda x: cp.maximum(8 / x, cp.square(x)), 4, 5),
    "weighted branches": (lambda x: cp.maximum(3 * (1 / x) + 1, (x / (x + 1)) / 0.375), 2, 5),
    "wrapped concave": (lambda x: cp.sqrt(x + 3), 2, 1),
    "wrapped convex": (lambda x: cp.log(cp.square(x - 2) + 3), np.log(3), 1),
    "ceil": (lambda x: cp.ceil((x + 3) / (x + 1)), 2, 1),
    "floor": (lambda x: cp.floor(10 / x), 2, 1),
    "floor of an exact integer": (lambda x: -cp.floor(x), -4, 1),
    "sign": (lambda x: cp.sign(x - 2), -1, 1),
    "sign at zero": (lambda x: cp.sign(x - 1), -1, 1),
    "sign never positive": (lambda x: -cp.sign(x - 4), 1, 2),
    "mixed steps": (lambda x: cp.maximum(cp.ceil(3 * x), 2 * cp.floor(9 / x)), 7, 5),
    "step beside a ratio": (lambda x: cp.maximum(cp.ceil(x), 7.5 / x), 3, 8),
    "ratio beside a step": (lambda x: cp.maximum(cp.ceil(x), 4.5 / x), 2.25, 8),
}


@pytest.mark.parametrize("name", ATOMS)
def test_atom(name):
    objective, truth, most = ATOMS[name]
    x = cp.Variable(nonneg=True)
    both_senses(objective(x), [x >= 1, x <= 4], truth, most)


WRAPPERS = {
    "exp": (cp.exp, np.exp),
    "log": (cp.log, np.log),
    "log1p": (cp.log1p, np.log1p),
    "logistic": (cp.logistic, lambda v: np.log1p(np.exp(v))),
    "sqrt": (cp.sqrt, np.sqrt),
    "square": (cp.square, np.square),
    "cube": (lambda e: e**3, lambda v: v**3),
    "square of a negative": (lambda e: cp.square(-e), np.square),
    "abs": (lambda e: cp.abs(-e), abs),
    "affine": (lambda e: 3 + e * 2 / 5, lambda v: 3 + 0.4 * v),
    "inv_pos": (lambda e: -cp.inv_pos(e), lambda v: -1 / v),
    "reciprocal": (lambda e: -2 / e, lambda v: -2 / v),
    "sum": (cp.sum, float),
    "reshape": (lambda e: cp.reshape(e, (1,), order="F")[0], float),
    "huber": (cp.huber, lambda v: v * v if v < 1 else 2 * v - 1),
    "xexp": (cp.xexp, lambda v: v * np.exp(v)),
    "clipped": (lambda e: cp.minimum(e, 9), lambda v: min(v, 9)),
    "nested": (lambda e: cp.exp(-cp.inv_pos(cp.sqrt(e) + 1)), lambda v: np.exp(-1 / (v**0.5 + 1))),
}


@pytest.mark.parametrize("name", WRAPPERS)
def test_wrapper(name):
    (wrap, number), x = WRAPPERS[name], cp.Variable(nonneg=True)
    ratio = (x + 3) / (x + 1)
    both_senses(wrap(ratio), [x <= 4], number(1.4), 1)
    assert_optimal(cp.Problem(cp.Maximize(wrap(ratio)), [x <= 4]), number(3), 3)


@pytest.mark.parametrize("name", WRAPPERS)
def test_wrapper_on_one_branch(name):
    (wrap, number), x = WRAPPERS[name], cp.Variable(nonneg=True)
    rising = (x - 1) / (x + 1) + number(2)
    crossing = brentq(lambda s: number((s + 3) / (s + 1)) - (s - 1) / (s + 1) - number(2), 0, 4)
    objective = cp.maximum(wrap((x + 3) / (x + 1)), rising)
    both_senses(objective, [x <= 4], number((crossing + 3) / (crossing + 1)), 8)


def test_deep_nesting():
    x = cp.Variable(nonneg=True)
    objective, truth = (x + 3) / (x + 1), 1.4
    for _ in range(20):
        objective, truth = cp.sqrt(objective) + 0.1 * 1, truth**0.5 + 0.1
    both_senses(objective, [x <= 4], truth, 2)


def test_a_wrapper_keeps_its_domain():
    x = cp.Variable()
    both_senses(cp.sqrt(x), [x >= -1], 0, 3)
    problem = cp.Problem(cp.Minimize(cp.log(x)), [x <= 1])
    assert (problem.solve(method="decomposed"), problem.status) == (-np.inf, cp.UNBOUNDED)


def test_an_unbounded_level_inside_a_bounded_wrapper():
    x, y = cp.Variable(), cp.Variable(nonneg=True)
    problem = cp.Problem(cp.Minimize(cp.exp(x / y)), [y >= 1, y <= 2])
    assert problem.solve(method="decomposed") == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(("size", "needed"), [(5, 1), (5, 5), (9, 4), (200, 2), (200, 150)])
def test_length_takes_no_more_solves_than_cvxpy(size, needed, monkeypatch):
    x = cp.Variable(size)
    problem = cp.Problem(cp.Minimize(cp.length(x)), [x[needed - 1] >= needed, x <= 300])
    calls, original = [], cp.Problem.solve
    with monkeypatch.context() as patch:
        patch.setattr(cp.Problem, "solve", lambda *a, **k: calls.append(1) or original(*a, **k))
        original(problem, solver=cp.CLARABEL, qcp=True)
    both_senses(cp.length(x), problem.constraints, needed, len(calls))


def test_integer_variables_take_dinkelbach_steps():
    cost, size = np.array([13.0, 4, 17, 9, 6, 21]), np.array([7.0, 5, 12, 4, 9, 10])
    points = np.array(list(itertools.product(range(3), repeat=6)))
    points = points[points @ size >= 45]
    z = cp.Variable(6, integer=True, nonneg=True)
    ratio, constraints = (cost @ z) / (size @ z), [size @ z >= 45, z <= 2]
    both_senses(ratio, constraints, np.min(points @ cost / (points @ size)), 4)
    problem = cp.Problem(cp.Minimize(ratio), constraints)
    problem.solve(method="decomposed")
    assert (problem.solver_stats.solver_name, report(problem).search) == (cp.HIGHS, "Dinkelbach")
    assert np.array_equal(z.value, np.round(z.value))
    assert constraints[0].dual_value is None


def test_integer_extremes():
    z = cp.Variable(integer=True, nonneg=True)
    empty = cp.Problem(cp.Minimize(z / (z + 1)), [z >= 0.2, z <= 0.8])
    assert empty.solve(method="decomposed") == np.inf
    y = cp.Variable(nonneg=True)
    unbounded = cp.Problem(cp.Maximize(z / (y + 1)))
    assert unbounded.solve(method="decomposed") == np.inf
    with pytest.raises(cp.SolverError, match="HIGHS"):
        empty.solve(method="decomposed", solver=cp.CLARABEL)


# The largest x that each constraint allows.
CONSTRAINTS = {
    "ratio": (lambda x: x / (x + 1) <= 0.75, 3),
    "on the right": (lambda x: cp.sqrt(1 / (x + 1)) >= 0.5, 3),
    "vector": (lambda x: cp.hstack([x, 2 * x]) / (x + 1) <= np.array([0.9, 1.5]), 3),
    "scalar under a vector": (lambda x: x / (x + 1) <= np.array([0.9, 0.75]), 3),
    "maximum": (lambda x: cp.maximum(x / (x + 1), cp.ceil(x) / 4) <= 0.7, 2),
    "max along an axis": (
        lambda x: cp.max(cp.bmat([[x, 1], [2 * x, 0]]) / (x + 1), axis=1) <= np.array([0.9, 1.5]),
        3,
    ),
    "product": (lambda x: x * cp.sqrt(cp.sqrt(16 - x) ** 1) >= 0, 9),
    "eigenvalue": (lambda x: cp.gen_lambda_max(x * np.eye(2), np.diag([1, 2])) <= 3, 3),
    "ceil": (lambda x: cp.ceil(x) <= 3.5, 3),
    "floor": (lambda x: cp.floor(x) <= 3, 3.9999),
    "length": (lambda x: cp.length(cp.hstack([1, x - 2])) <= 1, 2),
    "always": (lambda x: cp.exp(-(x / (x + 1))) >= -1, 9),
    "parameter": (lambda x: x / (x + 1) <= cp.Parameter(value=0.75), 3),
}


@pytest.mark.parametrize("name", CONSTRAINTS)
def test_quasiconvex_constraint(name):
    (constraint, largest), x = CONSTRAINTS[name], cp.Variable(nonneg=True)
    constraints = [constraint(x), x <= 9]
    both_senses(cp.square(x - 10), constraints, (10 - largest) ** 2, 2)
    both_senses(1 / (x + 1), constraints, 1 / (largest + 1), 2)
    assert_optimal(problem := cp.Problem(cp.Minimize(7), constraints), 7, 1)
    assert_feasible(problem)


def test_a_bound_out_of_range_is_infeasible():
    x = cp.Variable(nonneg=True)
    for constraint in (cp.square(x) / cp.sqrt(x) <= -1, cp.exp(x / (x + 1)) <= 0):
        assert cp.Problem(cp.Minimize(x), [constraint]).solve(method="decomposed") == np.inf


@pytest.mark.parametrize("solver", [None, cp.SCS, cp.OSQP])
def test_a_convex_problem_takes_one_solve(solver):
    x = cp.Variable(3)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - 1)), [cp.sum(x) == 0])
    assert_optimal(problem, 3, 1, solver=solver)
    assert problem.constraints[0].dual_value == pytest.approx(2, abs=1e-5)
    assert_optimal(cp.Problem(cp.Maximize(-cp.sum_squares(x - 1))), 0, 1, solver=solver)


def test_convex_extremes():
    x = cp.Variable()
    assert cp.Problem(cp.Minimize(x)).solve(method="decomposed") == -np.inf
    assert cp.Problem(cp.Maximize(x), [x >= 1, x <= 0]).solve(method="decomposed") == -np.inf
    assert cp.Problem(cp.Minimize(3)).solve(method="decomposed") == 3
    assert_optimal(cp.Problem(cp.Minimize(1e-9 * x), [x >= 2]), 2e-9, 3)
    z = cp.Variable(integer=True)
    assert_optimal(cp.Problem(cp.Minimize(z), [z >= 1.5]), 2, 1)


def test_the_problem_can_still_be_solved_another_way():
    x = cp.Variable(nonneg=True)
    problem = cp.Problem(cp.Minimize((x + 3) / (x + 1)), [x <= 4])
    before = str(problem), dict(x.attributes)
    assert_optimal(problem, 1.4, qcp=True, low=None, high=np.inf, max_iters_interval_search=9)
    assert (str(problem), x.attributes) == before
    assert problem.solve(qcp=True, solver=cp.HIGHS) == pytest.approx(1.4, abs=1e-4)


class radius_to_the_tenth(Atom):
    """An atom of a future CVXPY."""

    def numeric(self, values):
        return np.linalg.norm(values[0]) ** 0.1

    def shape_from_args(self):
        return ()

    def sign_from_args(self):
        return True, False

    def is_atom_convex(self, index=None):
        return False

    is_atom_concave = is_incr = is_decr = _grad = is_atom_convex

    def is_atom_quasiconvex(self):
        return True


def test_an_unknown_atom_falls_back_to_bisection(monkeypatch):
    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(radius_to_the_tenth(x)), [x[0] >= 3, x[1] >= 4])
    with pytest.raises(cp.error.DQCPError, match="sublevel sets of radius_to_the_tenth"):
        problem.solve(method="decomposed")

    def sublevel(atom, t):
        return [cp.norm(atom.args[0]) <= t.value**10]

    monkeypatch.setitem(sets.SUBLEVEL_SETS, radius_to_the_tenth, sublevel)
    assert_optimal(problem, 5**0.1, 40)
    assert "bisection on the sublevel sets of radius_to_the_tenth" in str(report(problem))
    assert solves(problem) > 10
    limited = cp.Problem(cp.Maximize(x[0] / 2), [radius_to_the_tenth(x) <= 1])
    assert_optimal(limited, 0.5, 40)


x, y, p = cp.Variable(name="x"), cp.Variable(name="y"), cp.Variable(2, nonneg=True, name="p")


@pytest.mark.parametrize(
    ("objective", "constraints", "message"),
    [
        (cp.exp(x / y), [], r"x / y\nThe sign of the denominator y is unknown.*nonneg=True"),
        (cp.maximum(p[0], x / p[0] + y / p[1]), [], "sum of ratios"),
        (cp.sum(p / (p + 1)), [], "sum of ratios"),
        (cp.sqrt(p[0]) / cp.square(p[1]), [], "concave over convex.*convex over concave"),
        (x * y, [], "sign of the factor x.*GeneralizedConeProblem"),
        (p[0] * p[1], [], "maximized"),
        (cp.abs(x / p[0] + y), [], "not quasiconvex in general"),
        (p[0] / p[1], [x / y <= 1], "constraint x / y <= 1.0 is not DQCP"),
        (p[0] / p[1], [x / p[0] <= y + x], "compared with a constant"),
        (p[0] / p[1], [x / p[0] == 1], "equality"),
    ],
)
def test_refusals_explain_themselves(objective, constraints, message):
    problem = cp.Problem(cp.Minimize(objective), constraints)
    with pytest.raises(cp.error.DQCPError, match=message):
        problem.solve(method="decomposed")
    assert problem.status is None
