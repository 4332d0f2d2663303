"""Dual values and sensitivities, against differences of the optimal value."""

import cvxpy as cp
import numpy as np
import pytest

import cvxpy_gcp as gcp
from cvxpy_gcp import GeneralizedConeProblem, sos

from ..api.test_problem import ALL_CONES, pencil_in
from ..helpers import STABLE, lyapunov, power_budget


def rate(problem, parameter, direction=1.0, step=1e-3):
    """The derivative of the optimal value along a direction. The problem ends up solved."""
    centre, values = parameter.value, []
    for shift in (step, -step, 0):
        parameter.value = centre + shift * direction
        values.append(problem.solve(method="decomposed", warm_start=False))
    return (values[0] - values[1]) / (2 * step)


def close(expected):
    return pytest.approx(expected, rel=3e-3, abs=2e-4)


@pytest.mark.parametrize("cone", ALL_CONES, ids=repr)
@pytest.mark.parametrize("objective", [lambda t: cp.Minimize(t), lambda t: cp.Maximize(1 - 2 * t)])
def test_each_cone_that_holds_the_level(cone, objective):
    base = pencil_in(cone)
    pencil, ball = base.constraints
    direction = np.random.default_rng(1).normal(size=pencil.shape)
    shift, radius = cp.Parameter(value=0.0), cp.Parameter(value=1.0)
    constraints = [gcp.in_cone(pencil.args[0] + shift * direction, cone), ball.args[0] <= radius]
    problem = GeneralizedConeProblem(objective(base.objective.expr), constraints)
    gain = 1 if isinstance(problem.objective, cp.Maximize) else -1
    by_shift, by_radius = rate(problem, shift, step=1e-2), rate(problem, radius, step=1e-2)
    assert gain * np.sum(constraints[0].dual_value * direction) == close(by_shift)
    assert gain * constraints[1].dual_value == close(by_radius)
    assert gcp.sensitivity(problem, shift) == close(by_shift)
    assert gcp.sensitivity(problem, radius) == close(by_radius)


def native_constraints(x, t, X, Z):
    return [
        cp.SOC(t, x[:2]),
        cp.SOC(t * np.ones(2) + 1, X, axis=1),
        cp.ExpCone(x[2], cp.Constant(1), t),
        cp.PowCone3D(t, 1, x[3], 0.4),
        t * np.eye(2) >> X,
        t * np.eye(2) >> Z,
        cp.NonNeg(t - x[4]),
        cp.abs(x[5:]) <= t,
    ]


@pytest.mark.parametrize("which", range(8))
@pytest.mark.parametrize("holds_level", [True, False])
def test_duals_have_the_shapes_and_signs_of_cvxpy(which, holds_level):
    """With a constant b the problem is convex, so CVXPY can solve it too."""
    t, s, x = cp.Variable(), cp.Variable(), cp.Variable(7)
    X, Z = cp.Variable((2, 2), symmetric=True), cp.Variable((2, 2), hermitian=True)
    constraints = [
        native_constraints(x, t if holds_level else s, X, Z)[which],
        x == np.arange(1.0, 8) / 3,
        np.array([[1.0, 2], [2, 4]]) == X,
        np.array([[1, 2j], [-2j, 3]]) == Z,
        t >= s,
        s >= -9,
    ]
    GeneralizedConeProblem(cp.Minimize(t), constraints).solve()
    ours = [constraints[k].dual_value for k in (0, 1, 4)]
    cp.Problem(cp.Minimize(t), constraints).solve(cp.CLARABEL)
    # CVXPY 1.8 halves the dual of a complex matrix inequality.
    factor = 2 if which == 5 and cp.__version__.startswith("1.8.") else 1
    for mine, theirs in zip(ours, (constraints[k].dual_value for k in (0, 1, 4))):
        for a, b in zip(mine, theirs) if isinstance(theirs, list) else [(mine, theirs)]:
            assert np.shape(a) == np.shape(b)
            assert any(a == pytest.approx(scale * b, abs=2e-3) for scale in {1, factor})


WRAPPED = [
    lambda r: cp.Minimize(cp.max(r)),
    lambda r: cp.Maximize(cp.min(r)),
    lambda r: cp.Minimize(3 * cp.exp(cp.max(r)) + 1),
    lambda r: cp.Maximize(cp.inv_pos(cp.sqrt(cp.max(r)))),
]


@pytest.mark.parametrize("objective", WRAPPED)
def test_through_wrappers_and_senses(objective):
    x, total = cp.Variable(2, nonneg=True), cp.Parameter(value=3.0)
    ratios = (np.array([[1, 2], [3, 1]]) @ x + 1) / (np.array([[2, 1], [1, 2]]) @ x + 0.1)
    problem = cp.Problem(objective(ratios), [cp.sum(x) == total, x <= 9])
    expected = rate(problem, total, step=1e-2)
    gain = 1 if isinstance(problem.objective, cp.Maximize) else -1
    assert gain * problem.constraints[0].dual_value == close(expected)
    assert problem.constraints[1].dual_value == close([0, 0])
    assert gcp.sensitivity(problem, total) == close(expected)


def test_different_wrappers_and_parameters_inside_them():
    x, weight, cap = cp.Variable(2, nonneg=True), cp.Parameter(pos=True), cp.Parameter()
    weight.value, cap.value = 2.0, 3.0
    branches = weight * cp.sqrt(1 / x[0]), cp.exp(weight / (x[1] + 1))
    problem = cp.Problem(cp.Minimize(cp.maximum(*branches) * weight), [cp.sum(x) <= cap])
    for parameter in (weight, cap):
        expected = rate(problem, parameter, step=1e-2)
        assert gcp.sensitivity(problem, parameter) == close(expected)
    assert problem.constraints[0].dual_value == close(-expected)


def test_a_quasiconvex_constraint():
    x, bound = cp.Variable(2, nonneg=True), cp.Parameter(2, value=[0.5, 0.8])
    floor = cp.Parameter(value=1.0)
    constraints = [x / (x + 1) <= bound, cp.log(9 / (cp.sum(x) + 1)) >= -floor, cp.ceil(x) <= 7]
    problem = cp.Problem(cp.Maximize(cp.sum(x)), constraints)
    problem.solve(method="decomposed")
    assert constraints[0].dual_value == close(1 / (1 - bound.value) ** 2)
    assert gcp.sensitivity(problem, bound) == close(1 / (1 - bound.value) ** 2)
    assert (constraints[1].dual_value, constraints[2].dual_value) == (close(0), None)
    floor.value = -1.0
    problem.solve(method="decomposed")
    assert constraints[1].dual_value == close(9 / np.e) == gcp.sensitivity(problem, floor)


def test_an_active_bound_on_the_level():
    t, x, least = cp.Variable(), cp.Variable(), cp.Parameter(value=8.0)
    problem = GeneralizedConeProblem(cp.Minimize(t), [t * x >= 1, x <= 1, 2 * t >= least, t <= 9])
    problem.solve()
    assert [constraint.dual_value for constraint in problem.constraints] == close([0, 0, 0.5, 0])
    assert gcp.sensitivity(problem, least) == close(0.5)


def test_a_sum_of_squares():
    (y,), t, c = sos.indeterminates("y", 1), gcp.Level(), cp.Parameter(value=2.0)
    problem = GeneralizedConeProblem(cp.Minimize(t), [sos.SOS(t * (1 + y**2) - y * c)])
    problem.solve()
    assert problem.constraints[0].dual_value == close([0.5, 0.5, 0.5])  # the moments of y = 1
    assert gcp.sensitivity(problem, c) == close(0.5)


def test_a_matrix_parameter_has_the_eigenvalue_derivative():
    A = cp.Parameter((2, 2), value=STABLE)
    problem = lyapunov(A)
    problem.solve()
    before = problem.solver_stats
    assert gcp.sensitivity(problem, A) == pytest.approx(2 * np.outer([1, 1], [1, 0]), abs=5e-3)
    assert problem.solver_stats is before
    assert np.array_equal(A.value, STABLE)


@pytest.mark.parametrize("attribute", ["symmetric", "PSD", "hermitian", "complex"])
def test_structured_parameters(attribute):
    value = np.array([[2, 1], [1, 3]]) + np.array([[0, 1j], [-1j, 0]]) * (
        attribute in ("hermitian", "complex")
    )
    value = value if value.imag.any() else value.real
    M, t, s = cp.Parameter((2, 2), value=value, **{attribute: True}), cp.Variable(), cp.Variable()
    problem = GeneralizedConeProblem(cp.Minimize(t), [t * s * np.eye(2) >> M, s >= 0, s <= 2])
    problem.solve()
    top = np.linalg.eigh(value)[1][:, -1]
    assert gcp.sensitivity(problem, M) == pytest.approx(np.outer(top, top.conj()) / 2, abs=1e-3)


def test_a_problem_that_is_not_dpp():
    x, p = cp.Variable(nonneg=True), cp.Parameter(pos=True, value=2.0)
    problem = cp.Problem(cp.Minimize((p * p * x + 30) / (x + 1)), [x <= 1 / p])
    assert rate(problem, p) == close(gcp.sensitivity(problem, p))
    p.value = 3.0
    assert problem.solve(method="decomposed") == pytest.approx(33 * 3 / 4)


def test_a_convex_problem():
    x, centre = cp.Variable(2), cp.Parameter(2, value=[1.0, 2.0])
    problem = cp.Problem(cp.Maximize(-cp.sum_squares(x - centre)), [x <= 0])
    problem.solve(method="decomposed")
    assert gcp.sensitivity(problem, centre) == close([-2, -4])


def test_sensitivity_refuses():
    problem, budget, _ = power_budget()
    with pytest.raises(ValueError, match="no solution yet"):
        gcp.sensitivity(problem, budget)
    problem.solve(method="decomposed")
    with pytest.raises(ValueError, match="not one of the problem's"):
        gcp.sensitivity(problem, cp.Parameter())
    budget.value = -1.0
    with pytest.raises(ValueError, match="has changed"):
        gcp.sensitivity(problem, budget)
    problem.solve(method="decomposed")
    assert problem.constraints[0].dual_value is None
    with pytest.raises(ValueError, match="status is infeasible"):
        gcp.sensitivity(problem, budget)
    x = cp.Variable()
    steps = cp.Problem(cp.Minimize(cp.ceil(x)), [x >= budget])
    steps.solve(method="decomposed")
    assert steps.constraints[0].dual_value is None
    with pytest.raises(ValueError, match="no derivative"):
        gcp.sensitivity(steps, budget)
