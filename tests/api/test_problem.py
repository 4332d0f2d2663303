"""Declaring and solving generalized cone problems."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.linalg

import cvxpy_gcp as gcp
from cvxpy_gcp import GeneralizedConeProblem, cones

from ..helpers import STABLE, assert_feasible, assert_optimal, lyapunov, report, solves

SPELLINGS = [
    lambda t, P, L: t * P - L >> 0,
    lambda t, P, L: P * t >> L,
    lambda t, P, L: L << t * P,
    lambda t, P, L: (1 - t) * P + L << P,
    lambda t, P, L: np.eye(2) @ (t * P) @ np.eye(2) >> L,
    lambda t, P, L: cp.kron(np.eye(2), t * P - L) >> 0,
    lambda t, P, L: (2 * t + 2) * P / 2 - P >> L,
    lambda t, P, L: cp.bmat([[t * P - L, np.zeros((2, 1))], [np.zeros((1, 2)), np.eye(1)]]) >> 0,
    lambda t, P, L: gcp.in_cone(t * P - L, cones.Semidefinite(), xi=np.diag([1, 5])),
]


@pytest.mark.parametrize("spell", SPELLINGS)
@pytest.mark.parametrize("kind", [GeneralizedConeProblem, cp.Problem])
def test_spellings(spell, kind):
    t, P = cp.Variable(), cp.Variable((2, 2), symmetric=True)
    problem = kind(cp.Minimize(t), [spell(t, P, STABLE.T @ P + P @ STABLE), P >> np.eye(2)])
    assert_optimal(problem, -2)
    assert_feasible(problem)


def ratio_problem(objective=cp.Minimize, extra=lambda t: [], **attributes):
    """The least level is 7/5, at x = 4."""
    t, x = cp.Variable(**attributes), cp.Variable()
    return GeneralizedConeProblem(objective(t), [t * (x + 1) >= x + 3, x >= 0, x <= 4, *extra(t)])


@pytest.mark.parametrize(
    ("objective", "truth"),
    [
        (lambda t: cp.Minimize(3 * t + 1), 5.2),
        (lambda t: cp.Maximize(2 - t / 2), 1.3),
        (lambda t: cp.Minimize(cp.Parameter(pos=True, value=2) * t), 2.8),
    ],
)
def test_the_objective_may_be_affine_in_the_level(objective, truth):
    assert_optimal(ratio_problem(objective), truth)


@pytest.mark.parametrize("algorithm", ["auto", "bisection"])
@pytest.mark.parametrize(
    ("bound", "truth"),
    [
        (lambda t: t <= 5, 1.4),
        (lambda t: t <= 1.4, 1.4),
        (lambda t: t >= 2, 2),
        (lambda t: 2 * t >= np.array([1, 6]), 3),
        (lambda t: t * np.eye(2) << np.diag([2, 3]), 1.4),
        (lambda t: cp.bmat([[t, 1], [1, 5 - t]]) >> np.diag([2, 0]), (7 - 5**0.5) / 2),
    ],
)
def test_bounds_on_the_level(bound, truth, algorithm):
    assert_optimal(ratio_problem(extra=lambda t: [bound(t)]), truth, 30, algorithm=algorithm)


@pytest.mark.parametrize("algorithm", ["auto", "paper", "bisection"])
@pytest.mark.parametrize("extra", [lambda t: [t <= 1], lambda t: [t >= 3, t <= 2]])
def test_bounds_that_leave_no_level(extra, algorithm):
    problem = ratio_problem(extra=extra)
    assert problem.solve(algorithm=algorithm) == np.inf
    assert problem.status == cp.INFEASIBLE
    assert all(variable.value is None for variable in problem.variables())


def test_the_level_may_have_attributes_and_stand_alone():
    assert_optimal(ratio_problem(bounds=[2, 3]), 2)
    t = cp.Variable(nonneg=True)
    assert_optimal(GeneralizedConeProblem(cp.Maximize(t), [t <= 4]), 4)
    assert GeneralizedConeProblem(cp.Maximize(t), [t >= 4]).solve() == np.inf


def test_concave_b_with_a_signed_level():
    t, x = cp.Variable(nonneg=True), cp.Variable()
    assert_optimal(GeneralizedConeProblem(cp.Minimize(t), [t * cp.sqrt(x) >= x + 1]), 2)
    assert_optimal(GeneralizedConeProblem(cp.Maximize(t), [t * (x**2 + 1) <= x]), 0.5)


def test_native_cones_may_hold_the_level():
    t, x = cp.Variable(), cp.Variable(2)
    columns = cp.SOC(t * x, cp.Constant(np.array([[3.0, 5], [4, 12]])), axis=0)
    assert_optimal(GeneralizedConeProblem(cp.Minimize(t), [columns, cp.sum(x) <= 2, x >= 0]), 9)
    rows = cp.SOC(t * x, cp.Constant(np.array([[3.0, 5], [4, 12]]).T), axis=1)
    assert_optimal(GeneralizedConeProblem(cp.Minimize(t), [rows, cp.sum(x) <= 2, x >= 0]), 9)
    exponential = cp.ExpCone(x[0], cp.Constant(1), t)
    assert_optimal(GeneralizedConeProblem(cp.Minimize(t), [exponential, x >= 1]), np.e)
    power = cp.PowCone3D(t, 1, x[0], 0.5)
    assert_optimal(GeneralizedConeProblem(cp.Minimize(t), [power, x >= 3]), 9)


def test_complex_cones():
    rng = np.random.default_rng(0)
    U, V = rng.normal(size=(2, 3, 3)) + 1j * rng.normal(size=(2, 3, 3))
    H, G = U + U.conj().T, V @ V.conj().T + np.eye(3)
    t, s = cp.Variable(), cp.Variable()
    problem = GeneralizedConeProblem(cp.Minimize(t), [t * s * G >> H, s >= 0, s <= 2])
    assert_optimal(problem, scipy.linalg.eigh(H, G, eigvals_only=True)[-1] / 2)
    P = cp.Variable((3, 3), hermitian=True)
    problem = GeneralizedConeProblem(
        cp.Minimize(t), [t * P >> U.conj().T @ P + P @ U, P >> np.eye(3)]
    )
    assert_optimal(problem, 2 * np.linalg.eigvals(U).real.max(), 20)
    soc = gcp.in_cone(cp.hstack([t * s, 3 + 4j]), cones.SecondOrder())
    assert_optimal(GeneralizedConeProblem(cp.Minimize(t), [soc, s >= 0, s <= 2]), 2.5)


def test_in_cone_without_the_level_is_an_ordinary_constraint():
    t, x = cp.Variable(), cp.Variable()
    disc = gcp.in_cone(cp.hstack([2, x]), cones.SecondOrder())
    problem = GeneralizedConeProblem(cp.Minimize(t), [t * x >= 1, disc, x >= 0])
    assert_optimal(problem, 0.5)
    assert disc.dual_value == pytest.approx([0.25, -0.25], abs=1e-4)
    assert_optimal(cp.Problem(cp.Maximize(x), [disc]), 2)


def pencil_in(cone, xi=None):
    """b(x) is inside the cone, and a(x) is generic."""
    rng, t, x = np.random.default_rng(3), cp.Variable(), cp.Variable(2)
    axis = {
        cones.Nonnegative: np.ones(3),
        cones.SecondOrder: np.array([1.0, 0, 0]),
        cones.Semidefinite: np.eye(3),
        cones.Exponential: np.array([-1.0, 1, 1]),
        cones.Power: np.array([1.0, 1, 0]),
    }[type(cone)]
    B, A = rng.normal(size=(2, 3, *axis.shape))
    b = axis + 0.1 * (B[0] + x[0] * B[1] + x[1] * B[2])
    a = A[0] + 0.3 * (x[0] * A[1] + x[1] * A[2])
    constraints = [gcp.in_cone(t * b - a, cone, xi and xi * axis), cp.norm(x) <= 1]
    return GeneralizedConeProblem(cp.Minimize(t), constraints)


ALL_CONES = [
    cones.Nonnegative(),
    cones.SecondOrder(),
    cones.Semidefinite(),
    cones.Exponential(),
    cones.Power(0.3),
]


@pytest.mark.parametrize("cone", ALL_CONES, ids=repr)
@pytest.mark.parametrize("xi", [None, 4])
def test_theta_is_the_subproblem_and_its_slope_is_the_derivative(cone, xi):
    problem = pencil_in(cone, xi)
    theta = problem.theta(0.7)
    assert all(variable.value is None for variable in problem.variables())
    before, at, after = (problem.subproblem(t).solve(cp.CLARABEL) for t in (0.69, 0.7, 0.71))
    assert theta.value == pytest.approx(at, abs=1e-6)
    assert theta.slope == pytest.approx((after - before) / 0.02, rel=1e-3)


@pytest.mark.parametrize("cone", ALL_CONES, ids=repr)
@pytest.mark.parametrize("solver", [cp.CLARABEL, cp.SCS])
@pytest.mark.parametrize("algorithm", ["auto", "paper", "bisection"])
def test_the_optimum_is_the_root_of_the_subproblem(cone, solver, algorithm):
    problem = pencil_in(cone)
    value = problem.solve(solver, algorithm=algorithm)
    assert (problem.status, problem.solver_stats.solver_name) == (cp.OPTIMAL, solver)
    assert solves(problem) <= {"auto": 5, "paper": 8, "bisection": 30}[algorithm]
    below, above = (problem.subproblem(value + step).solve(cp.CLARABEL) for step in (-2e-6, 2e-6))
    assert below > 0 > above


def test_theta_of_a_maximization_and_at_the_extremes():
    t, x = cp.Variable(), cp.Variable()
    problem = GeneralizedConeProblem(cp.Maximize(t), [t * x <= 6, x >= 2, x <= 3])
    assert problem.theta(5) == pytest.approx((4, 2), abs=1e-6)
    assert lyapunov().theta(0).value == -np.inf
    empty = GeneralizedConeProblem(cp.Maximize(t), [t * x <= 6, x >= 4, x <= 3])
    assert empty.theta(0).value == np.inf


def test_the_subproblem_holds_quasiconvex_constraints():
    t, x = cp.Variable(), cp.Variable(nonneg=True)
    problem = GeneralizedConeProblem(cp.Minimize(t), [t * x >= 6, (x - 3) / (x + 1) <= 0])
    assert problem.subproblem(1).solve() == pytest.approx(3)
    assert_optimal(problem, 2)


def test_parameters_anywhere_compile_once(monkeypatch):
    from cvxpy.reductions.dcp2cone.dcp2cone import Dcp2Cone

    calls, original = [], Dcp2Cone.apply
    monkeypatch.setattr(Dcp2Cone, "apply", lambda *args: calls.append(1) or original(*args))
    t, x = cp.Variable(), cp.Variable(nonneg=True)
    a, b, cap, least = (cp.Parameter() for _ in range(4))
    problem = GeneralizedConeProblem(cp.Minimize(t), [t * b * x >= a, x <= cap, t >= least])
    for a.value, b.value, cap.value, least.value in [(6, 1, 2, 0), (5, 2, 10, 0), (5, 2, 10, 7)]:
        assert_optimal(problem, max(a.value / b.value / cap.value, least.value))
    assert len(calls) == 1


def test_b_leaving_its_cone_is_constrained_with_a_warning():
    """As written, x = -1 would reach t = 1. With x >= 0, the least level is 2."""
    t, x = cp.Variable(), cp.Variable()
    problem = GeneralizedConeProblem(cp.Minimize(t), [t * x >= -5, t >= x + 2, cp.abs(x) <= 1])
    with pytest.warns(UserWarning, match="may not be quasiconvex"):
        assert_optimal(problem, 2)


def test_the_wrong_sense_is_pointed_out():
    t, x = cp.Variable(), cp.Variable()
    problem = GeneralizedConeProblem(cp.Minimize(t), [t * x <= 5, x >= 1])
    with pytest.warns(UserWarning, match="objective's sense"):
        problem.solve()


def test_a_missing_normalization_is_unbounded():
    t, P = cp.Variable(), cp.Variable((2, 2), PSD=True)
    problem = GeneralizedConeProblem(cp.Minimize(t), [t * P >> STABLE.T @ P + P @ STABLE])
    with pytest.warns(UserWarning, match="P >> I"):
        assert problem.solve() == -np.inf
    assert problem.status == cp.UNBOUNDED
    assert solves(problem) <= 8


def test_the_cone_form_allows_a_singular_b():
    """P = v v' meets every level from twice the leftmost eigenvalue up."""
    t, P = cp.Variable(), cp.Variable((2, 2), PSD=True)
    constraints = [t * P >> STABLE.T @ P + P @ STABLE, cp.trace(P) == 1]
    problem = GeneralizedConeProblem(cp.Minimize(t), constraints)
    assert_optimal(problem, -8, 25)
    assert report(problem).lower > -8.00001


t, x, v = cp.Variable(name="t"), cp.Variable(name="x"), cp.Variable(2, name="v")


@pytest.mark.parametrize(
    ("objective", "constraint", "message"),
    [
        (cp.sum(v), v >= 0, "no real scalar"),
        (t + x, t * x >= 1, "not a level"),
        (cp.square(t), t * x >= 1, "not a level"),
        (cp.Variable(integer=True), x >= 1, "integer"),
        (cp.Parameter() * t, t * x >= 1, "unknown sign"),
        (t, t * t * x >= 1, r"nonlinearly.*nonneg=True.*plain cp.Problem, with b_in_cone=False"),
        (t, t * x + t * t * x * x >= 1, "nonlinearly"),
        (t, x / t <= 1, "not known to be monotone"),
        (t, t * x == 1, r"t \* x == 1.0 is an equality"),
        (t, t * x >= cp.log(x), "not convex for a fixed level"),
        (t, cp.square(x) >= 1, "not DQCP"),
        (t, gcp.in_cone(cp.hstack([x * x, 1]), cones.SecondOrder()), "not convex"),
    ],
)
def test_bad_structure_is_refused_when_built(objective, constraint, message):
    with pytest.raises(cp.error.DQCPError, match=message):
        GeneralizedConeProblem(cp.Minimize(objective), [constraint])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((t * v, cones.Nonnegative(), [1, 0]), "interior"),
        ((t * v, cones.Nonnegative(), [1, np.nan]), "interior"),
        ((t * v, cones.SecondOrder(), [1, 1]), "interior"),
        ((t * cp.diag(v), cones.Semidefinite(), np.ones((2, 2))), "interior"),
        ((cp.hstack([t * v, 1]), cones.Exponential(), [0, 1, 1]), "interior"),
        ((cp.hstack([t * v, 1]), cones.Power(0.5), [1, 1, 1]), "interior"),
        ((t * v, cones.SecondOrder(), [1, 0, 0]), "shape"),
        ((t * v, cones.Exponential()), "three entries"),
        ((t * v, cones.Semidefinite()), "square"),
        ((1j * t * v, cones.Nonnegative()), "complex"),
    ],
)
def test_in_cone_refuses(arguments, message):
    with pytest.raises(ValueError, match=message):
        gcp.in_cone(*arguments)


def test_cones_are_checked():
    with pytest.raises(TypeError, match="instance"):
        gcp.in_cone(t * v, cones.SecondOrder)
    with pytest.raises(ValueError, match="between 0 and 1"):
        cones.Power(1)
