"""The problem that is solved is the one that was written. Each truth is derived by hand."""

import subprocess
import sys
import warnings

import cvxpy as cp
import numpy as np
import pytest

import cvxpy_gcp as gcp
from cvxpy_gcp import sos

from ..helpers import assert_optimal, report


def scalars(count):
    return [cp.Variable() for _ in range(count)]


def between(x, low, high):
    return [x >= low, x <= high]


def test_dqcp_is_preferred_to_the_cone_form():
    x, y = scalars(2)
    assert_optimal(
        cp.Problem(cp.Maximize(x), [x * y >= 1, x + y <= 3, x >= 0, y >= 0]), (3 + 5**0.5) / 2
    )
    problem = cp.Problem(cp.Minimize(x), [y / x <= 2, x - y >= 3, x >= 0.5, *between(y, -2, 2)])
    assert_optimal(problem, 1)
    assert report(problem).assumptions == ()


def two_intervals(kind):
    """With y > 0 the levels from 3 on are feasible, and with y = -1 those up to 1."""
    t, x, y = scalars(3)
    return kind(
        cp.Minimize(t), [t * y >= x, x >= 2 * y + 1, *between(y, -1, 1), *between(t, 0, 10)]
    )


def test_a_plain_problem_means_what_it_says():
    with pytest.warns(UserWarning, match="solved as written.*b_in_cone=True"):
        assert_optimal(two_intervals(cp.Problem), 0, 20)


def test_a_declared_problem_keeps_b_in_its_cone_and_says_so():
    problem = two_intervals(gcp.GeneralizedConeProblem)
    with pytest.warns(UserWarning, match="out of its cone"):
        assert_optimal(problem, 3, 20)
    assert "kept in its cone" in report(problem).assumptions[0]


def test_the_option_silences_the_warning_but_not_the_assumption():
    assert_optimal(problem := two_intervals(cp.Problem), 3, b_in_cone=True)
    assert "kept in its cone" in report(problem).assumptions[0]


@pytest.mark.parametrize(
    "b",
    [
        lambda P, d: 2 * P,
        lambda P, d: cp.bmat([[P, np.zeros((2, 1))], [np.zeros((1, 2)), np.ones((1, 1))]]),
        lambda P, d: d[0] * np.ones((2, 2)) + d[1] * np.eye(2),
        lambda P, d: cp.diag(d),
    ],
)
def test_b_is_proved_to_lie_in_its_cone(b):
    t, P, d = cp.Variable(), cp.Variable((2, 2), symmetric=True), cp.Variable(2)
    b = b(P, d)
    limits = [P >> np.eye(2), P << 2 * np.eye(2), *between(d, 1, 2)]
    problem = cp.Problem(cp.Minimize(t), [t * b >> np.eye(b.shape[0]), *limits])
    problem.solve(method="decomposed")
    assert problem.status == cp.OPTIMAL
    assert not any("interval" in assumption for assumption in report(problem).assumptions)


@pytest.mark.parametrize(("low", "high"), [(1, 6), (-400, -300), (2.5, 2.6), (1e4, 3e4)])
@pytest.mark.parametrize("sense", [cp.Minimize, cp.Maximize])
def test_the_feasible_levels_may_lie_on_either_side(sense, low, high):
    t, x = scalars(2)
    problem = cp.Problem(sense(t), [t * x >= low * x, t * x <= high * x, *between(x, 1, 2)])
    assert_optimal(problem, low if sense is cp.Minimize else high, 25, b_in_cone=False)
    assert "interval" in report(problem).assumptions[0]


def test_finding_no_level_proves_nothing():
    t, x = scalars(2)
    problem = cp.Problem(cp.Minimize(t), [t * x >= 3 * x, t * x <= 2 * x, *between(x, 1, 2)])
    with pytest.warns(UserWarning, match="not proved"):
        problem.solve(method="decomposed", b_in_cone=False)
    assert (problem.status, report(problem).lower) == (cp.INFEASIBLE_INACCURATE, -np.inf)
    empty = cp.Problem(cp.Minimize(t), [t * x <= 2, *between(x, 2, 1)])
    empty.solve(method="decomposed", b_in_cone=False)
    assert empty.status == cp.INFEASIBLE


def minimum_time():
    """Ten steps of full thrust cover h**2 * (1 + ... + 10)."""
    h, x, v, u = cp.Variable(nonneg=True), cp.Variable(11), cp.Variable(11), cp.Variable(10)
    dynamics = [cp.diff(x) == h * v[1:], cp.diff(v) == h * u, cp.abs(u) <= 1]
    return cp.Problem(cp.Minimize(10 * h), [*dynamics, x[0] == 0, v[0] == 0, x[10] == 220]), 20


def two_functions():
    """The determinant is at best 2 * a * 2 * exp(-a) - 1, which is zero at -W(-1 / 4)."""
    a, (x, y) = cp.Variable(), scalars(2)
    matrix = cp.bmat([[a * x, 1], [1, cp.exp(-a) * y]])
    return cp.Problem(
        cp.Minimize(a), [matrix >> 0, *between(cp.hstack([x, y]), 1, 2)]
    ), 0.3574029561813889


def no_interior():
    t, x, y = scalars(3)
    return cp.Problem(cp.Maximize(t), [t * x == 3, y >= 0, y <= 0, *between(x + y, 1, 2)]), 3


def cumulative_product():
    t, x = scalars(2)
    square = cp.cumprod(cp.hstack([t, t]))[1]
    return cp.Problem(cp.Minimize(t), [square * x >= 8, t >= 0, *between(x, 1, 2)]), 2


@pytest.mark.parametrize("build", [minimum_time, two_functions, no_interior, cumulative_product])
def test_any_constraint_that_is_convex_at_each_level(build):
    problem, truth = build()
    with pytest.raises(cp.error.DQCPError, match="b_in_cone=False"):
        problem.solve(method="decomposed")
    assert_optimal(problem, truth, 40, b_in_cone=False)
    assert "interval" in report(problem).assumptions[0]


def test_the_option_is_not_offered_where_it_would_not_help():
    t, x, y = scalars(3)
    with pytest.raises(cp.error.DQCPError) as refusal:
        cp.Problem(cp.Minimize(t), [t * x * y == 1]).solve(method="decomposed")
    assert "b_in_cone" not in str(refusal.value)


@pytest.mark.filterwarnings("ignore:The proof of optimality covers only")
def test_zero_over_zero_meets_no_level():
    (t, z), w = scalars(2), cp.Variable(2)
    constraints = [cp.sum(w) / cp.norm(w) >= t, t * z <= 10, *between(w, 0, 1), *between(z, 1, 2)]
    assert_optimal(cp.Problem(cp.Maximize(t), constraints), 2**0.5, 20)


def test_zero_over_zero_in_a_constraint():
    x, y = scalars(2)
    with pytest.raises(cp.error.DQCPError, match="other than zero"):
        cp.Problem(cp.Maximize(y), [x / y >= 1, y >= 0, x <= 0]).solve(method="decomposed")
    assert_optimal(cp.Problem(cp.Minimize(x + y), [x / y >= 1, y >= 0, x <= 1]), 0)
    assert x.value / y.value >= 1


def test_no_sign_is_read_outside_a_domain():
    x, y = scalars(2)
    assert_optimal(
        cp.Problem(cp.Minimize(y / (1 - cp.inv_pos(x))), [x <= 0.5, *between(y, 1, 2)]), -2
    )


@pytest.mark.parametrize(
    ("function", "floor", "truth"),
    [
        (lambda t: cp.maximum(t, 1), -5, -5),
        (lambda t: cp.exp(cp.Parameter(nonneg=True, value=0.0) * t), -3, -3),
        (lambda t: t * t * t + 9, -5, -2),
        (lambda t: cp.sqrt(t**2 + 0.36), 0, 0.8),
    ],
)
def test_a_function_of_the_level_adds_no_floor(function, floor, truth):
    t, x = scalars(2)
    assert_optimal(
        cp.Problem(cp.Minimize(t), [function(t) * x >= 2, t >= floor, *between(x, 1, 2)]), truth, 20
    )


def test_a_flat_objective_adds_no_floor():
    t, x = scalars(2)
    objective = cp.Minimize(cp.sqrt(cp.pos(t)))
    assert_optimal(
        gcp.GeneralizedConeProblem(objective, [t * x >= -8, t <= -1, *between(x, 1, 2)]), 0
    )


def test_a_point_above_the_levels_limit_is_none():
    t, x, y = scalars(3)
    problem = cp.Problem(
        cp.Minimize(t), [cp.exp(x / y) + 1 <= t, t <= 3, x >= 2, *between(y, 1, 2)]
    )
    problem.solve(method="decomposed")
    assert problem.status == cp.INFEASIBLE


def test_what_only_looks_quasiconvex_is_refused():
    w, (x, y, z) = cp.Variable(2), scalars(3)
    pole = cp.Problem(cp.Minimize(1 / ((w[0] - w[1]) / cp.norm(w))), between(w, 1, 3))
    root = cp.sqrt(cp.square(x) + 1 + 1e-5 * y) / z
    for problem in (pole, cp.Problem(cp.Minimize(root), [cp.abs(y) <= 9e4, *between(z, 1, 2)])):
        with pytest.raises(cp.error.DQCPError):
            problem.solve(method="decomposed")


def test_lambda_max_keeps_its_matrix_symmetric():
    (t, x), M = scalars(2), cp.Variable((2, 2))
    limits = [cp.diag(M) == 1, M[0, 1] >= 2, M[1, 0] >= 0, *between(x, 1, 2)]
    assert_optimal(
        cp.Problem(cp.Minimize(t), [cp.lambda_max(M - t * x * np.eye(2)) <= 0, *limits]), 1.5
    )


def test_hermitian_matrices():
    z, H = (
        cp.Variable(2, complex=True),
        cp.Parameter((2, 2), hermitian=True, value=np.array([[2, 1j], [-1j, 2]])),
    )
    objective = cp.Maximize(cp.real(z[0]) / cp.sqrt(cp.quad_form(z, H)))
    assert_optimal(cp.Problem(objective, [cp.real(z[0]) == 1]), 1.5**-0.5)
    x, X = cp.Variable(), cp.Variable((2, 2), hermitian=True)
    limits = [X >> np.eye(2), cp.real(cp.trace(X)) <= 4, x >= 1]
    assert_optimal(cp.Problem(cp.Minimize(x / cp.lambda_min(X)), limits), 0.5)


def test_a_function_of_parameters_is_a_number():
    x, p = cp.Variable(), cp.Parameter(nonneg=True)
    convex, ratio = (
        cp.Problem(cp.Maximize(x + p**2), [x <= 1]),
        cp.Problem(cp.Maximize(x / (x + cp.sqrt(p))), between(x, 0, 2)),
    )
    for p.value in (4.0, 9.0):
        assert_optimal(convex, 1 + p.value**2)
        assert_optimal(ratio, 2 / (2 + p.value**0.5))
    assert gcp.sensitivity(convex, p) == pytest.approx(18, abs=1e-4)


def test_an_exponent_is_read_at_each_solve():
    t, x, q = cp.Variable(nonneg=True), cp.Variable(), cp.Parameter(pos=True)
    problem = cp.Problem(cp.Minimize(t), [cp.power(t, q) * x >= 8, *between(x, 1, 2)])
    for q.value in (2.0, 3.0):
        assert_optimal(problem, 4 ** (1 / q.value))


def test_a_sweep_of_a_numerator_whose_denominator_needs_a_sign():
    w, p = cp.Variable(2), cp.Parameter()
    points = gcp.sweep(cp.Problem(cp.Minimize((w[0] + p) / w[1]), between(w, 1, 4)), {p: [1, 2]})
    assert [point.value for point in points] == pytest.approx([0.5, 0.75], abs=1e-6)


def test_old_values_do_not_reach_the_compiler():
    w, R = (
        cp.Variable(2, value=np.array([0.5, 0.5])),
        np.array([[1.0, 2], [2, 1], [3, 3], [4, 4], [5, 5]]),
    )
    problem = cp.Problem(cp.Minimize(cp.cvar(-R @ w, 0.6)), [cp.sum(w) == 1, w >= 0])
    assert_optimal(problem, -1.5)


@pytest.mark.parametrize(
    "holders",
    [
        lambda a, x: [a * x >= 1, a >= 3],
        lambda a, x: [cp.SOC(a * x, cp.hstack([3.6, 4.8]))],
        lambda a, x: [gcp.in_cone(cp.hstack([a * x, 3.6, 4.8]), gcp.cones.SecondOrder())],
        lambda a, x: [(b := cp.Variable()) == 3 * a, b * x >= 18],
        lambda a, x: [(b := cp.Variable(bounds=[3, 9])) == a, b * x >= 1],
    ],
)
def test_the_dual_of_an_alias(holders):
    """With a == 2 * t + e, the optimum is (3 - e) / 2."""
    t, a, x = scalars(3)
    problem = gcp.GeneralizedConeProblem(
        cp.Minimize(t), [a == 2 * t, *holders(a, x), *between(x, 1, 2)]
    )
    assert_optimal(problem, 1.5)
    assert problem.constraints[0].dual_value == pytest.approx(0.5, abs=1e-4)


def test_an_alias_keeps_its_domain():
    t, a, x = scalars(3)
    assert_optimal(cp.Problem(cp.Minimize(t), [a == cp.sqrt(t), t * x >= -5, *between(x, 1, 2)]), 0)


@pytest.mark.parametrize("tie", [lambda s, r: s <= r, lambda s, r: s == r])
@pytest.mark.parametrize("is_whole", [False, True])
def test_one_epigraph_variable_for_each_user(tie, is_whole):
    power, s = cp.Variable(2, nonneg=True), cp.Variable(2)
    sinr = power / (power[::-1] / 2 + 0.5)
    ties = [tie(s, sinr)] if is_whole else [tie(s[k], sinr[k]) for k in range(2)]
    assert_optimal(cp.Problem(cp.Maximize(cp.min(s)), [*ties, cp.sum(power) <= 2]), 1)
    assert s.value == pytest.approx(sinr.value)


def test_a_variable_that_equals_a_ratio():
    t, x, y = scalars(3)
    problem = cp.Problem(cp.Minimize(2 * t), [t == x / y, x >= 1, *between(y, 1, 4)])
    assert_optimal(problem, 0.5)
    assert problem.constraints[0].dual_value == pytest.approx(-2, abs=1e-4)


def test_an_epigraph_variable_that_is_also_held_back_is_not_replaced():
    s, x = cp.Variable(2), cp.Variable(2, pos=True)
    problem = cp.Problem(cp.Maximize(cp.min(s)), [s <= x / x[::-1], s[0] + s[1] <= 1])
    with pytest.raises(cp.error.DQCPError):
        problem.solve(method="decomposed")


def test_refusals_are_true():
    t, x = scalars(2)
    with pytest.raises(cp.error.DQCPError) as refusal:
        cp.Problem(cp.Minimize(t), [cp.square(t - 1) * x >= t, t >= 0, x <= 2]).solve(
            method="decomposed"
        )
    assert "Bound the level" not in str(refusal.value)
    v = cp.Variable(2)
    with pytest.raises(cp.error.DQCPError) as refusal:
        cp.Problem(cp.Minimize(cp.max(x / v)), [v[0] >= 1, v[1] <= -1]).solve(method="decomposed")
    assert "cross zero" not in str(refusal.value)


def test_unusual_objectives():
    x, y = cp.Variable(2), cp.Variable(2)
    support = cp.Problem(cp.Minimize(cp.suppfunc(x, [cp.norm(x) <= 1])(y)), [y == [3, 4]])
    with warnings.catch_warnings(action="ignore"):
        assert support.solve(method="decomposed") == pytest.approx(5, abs=1e-5)


def test_a_bare_matrix_is_no_domain():
    a, b = sos.indeterminates("x", 2)
    for G in (np.array([[1 - a, b], [b, 1 + a]]), [[1 - a, b], [b, 1]]):
        with pytest.raises(TypeError, match="ambiguous"):
            sos.SOS(a, on=[G])


def test_a_loose_bound_has_no_minimizers():
    """On three ellipses the minimum is -2, and the first relaxation gives -3."""
    (a, b), bound = sos.indeterminates("x", 2) - 40, cp.Variable()
    parts = [(a - 1) ** 2, (a - b) ** 2, (b - 3) ** 2]
    proof = sos.SOS(-sum(parts) - bound, on=[1 - q for q in parts])
    with warnings.catch_warnings(action="ignore"):
        cp.Problem(cp.Maximize(bound), [proof]).solve(method="decomposed")
    with pytest.raises(ValueError, match="moments"):
        proof.minimizers()


def test_an_atom_that_has_become_a_function_costs_nothing():
    code = (
        "import cvxpy as cp; huber = cp.huber; cp.huber = lambda *a: huber(*a); import cvxpy_gcp; "
        "x = cp.Variable(bounds=[1, 2]); "
        "print(cp.Problem(cp.Minimize(cp.huber(1 / (x + 1) - 1))).solve(method='decomposed'))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert float(done.stdout) == pytest.approx(0.25, abs=1e-6)


def test_levels_that_are_not_searched_prove_no_sign():
    """With t >= 0, the second constraint would put its b in the cone. But t = -2 is feasible."""
    t, x = scalars(2)
    problem = cp.Problem(cp.Minimize(t), [t * cp.sqrt(x) >= -9, t * x <= -2, *between(x, 1, 2)])
    with warnings.catch_warnings(action="ignore"):
        problem.solve(method="decomposed")
    assert (problem.status, report(problem).lower) == (cp.INFEASIBLE_INACCURATE, -np.inf)
