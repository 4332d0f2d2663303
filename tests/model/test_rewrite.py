"""Problems as people write them. Each spelling is checked against a closed form."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import linprog

import cvxpy_gcp as gcp
from cvxpy_gcp._cvxpy.printing import brief

from ..helpers import assert_optimal, report, solves

SHARPE = {
    "norm": lambda gain, w, S: gain / cp.norm(np.linalg.cholesky(S).T @ w),
    "textbook": lambda gain, w, S: gain / cp.sqrt(cp.quad_form(w, S)),
    "parameter": lambda gain, w, S: (
        gain / cp.sqrt(cp.quad_form(w, cp.Parameter(S.shape, PSD=True, value=S)))
    ),
    "squares": lambda gain, w, S: gain / cp.sqrt(cp.sum_squares(np.linalg.cholesky(S).T @ w)),
    "reciprocal": lambda gain, w, S: gain * cp.inv_pos(cp.sqrt(cp.quad_form(w, S))),
}


def market(seed, n=4):
    """Returns for which the tangency portfolio is long, with its Sharpe ratio."""
    rng = np.random.default_rng(seed)
    factor = rng.normal(size=(n, n))
    S = factor @ factor.T / n + 0.3 * np.eye(n)
    mu = S @ rng.uniform(0.5, 2, n)
    return mu, S, np.sqrt(mu @ np.linalg.solve(S, mu))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("spelling", SHARPE)
@pytest.mark.parametrize("has_epigraph", [False, True])
def test_the_sharpe_ratio(seed, spelling, has_epigraph):
    (mu, S, truth), w, t = market(seed), cp.Variable(4), cp.Variable()
    ratio = SHARPE[spelling](mu @ w, w, S)
    constraints = [cp.sum(w) == 1, *[ratio >= t] * has_epigraph]
    problem = cp.Problem(cp.Maximize(t if has_epigraph else ratio), constraints)
    assert_optimal(problem, truth)
    assert mu @ w.value / np.sqrt(w.value @ S @ w.value) == pytest.approx(truth, abs=1e-6)
    assert report(problem).rewrites


def test_levels_that_a_rule_does_not_cover_are_not_called_infeasible():
    w = cp.Variable(2)
    problem = cp.Problem(cp.Maximize((cp.sum(w) - 1.6) / cp.norm(w - 3)), [cp.norm(w) <= 1])
    with pytest.raises(cp.error.DQCPError, match="none of them is feasible"):
        problem.solve(method="decomposed")
    assert problem.status is None


RATIOS = {
    "quotient": (lambda a, b: a / b, lambda r: r),
    "inv_pos": (lambda a, b: a * cp.inv_pos(b), lambda r: r),
    "power": (lambda a, b: a * b**-1, lambda r: r),
    "logarithms": (lambda a, b: 2 * cp.log(a) - 2 * cp.log(b) + 1, lambda r: 2 * np.log(r) + 1),
    "squares": (lambda a, b: cp.square(a) / cp.square(b), lambda r: r**2),
    "index": (lambda a, b: (cp.hstack([b, a]) / cp.hstack([a, b]))[1], lambda r: r),
    "stack": (lambda a, b: cp.max(cp.hstack([a / b, a / b - 1])), lambda r: r),
    "inside a maximum": (lambda a, b: cp.max(cp.log(1 + cp.hstack([a, a / 2]) / b)), np.log1p),
    "deviation": (lambda a, b: cp.norm(cp.hstack([a, a / 2]) / b + 1, "inf"), lambda r: r + 1),
}
DOMAINS = {
    "constraints": lambda: (x := cp.Variable(3), [x >= 1, x <= 4]),
    "bounds": lambda: (cp.Variable(3, bounds=[1, 4]), []),
    "shifted": lambda: (x := cp.Variable(3), [cp.norm(x - 2.5, "inf") <= 1.5]),
}


@pytest.mark.parametrize("domain", DOMAINS)
@pytest.mark.parametrize("spelling", RATIOS)
def test_a_linear_fraction_in_disguise(spelling, domain):
    rng = np.random.default_rng([len(spelling), len(domain)])
    (a, b), (write, wrap), (x, constraints) = (
        rng.uniform(0.2, 2, (2, 3)),
        RATIOS[spelling],
        DOMAINS[domain](),
    )
    box = np.block([[np.eye(3), -4 * np.ones((3, 1))], [-np.eye(3), np.ones((3, 1))]])
    truth = linprog([*a, 0], box, np.zeros(6), [[*b, 0]], [1]).fun
    problem = cp.Problem(cp.Minimize(write(a @ x, b @ x)), constraints)
    assert_optimal(problem, wrap(truth), 20)


CONTRACTION = {  # the constraint, the objective, and the optimum for a spectral radius of 1/2
    "square": (lambda t, P: t**2 * P, cp.Minimize, 0.5),
    "product": (lambda t, P: t * t * P, cp.Minimize, 0.5),
    "quotient": (lambda t, P: P / t, cp.Maximize, 4),
    "exponential": (lambda t, P: cp.exp(-2 * t) * P, cp.Maximize, np.log(2)),
    "shifted": (lambda t, P: (cp.exp(np.log(2) * t) - 1) * P, cp.Minimize, np.log2(1.25)),
    "objective": (lambda t, P: t * P, lambda t: cp.Minimize(cp.sqrt(t)), 0.5),
}


@pytest.mark.parametrize("spelling", CONTRACTION)
def test_a_monotone_function_of_the_level(spelling):
    (bound, sense, truth), A = CONTRACTION[spelling], np.array([[0.5, 1], [0, -0.2]])
    t, P = cp.Variable(nonneg=True), cp.Variable((2, 2), symmetric=True)
    assert_optimal(cp.Problem(sense(t), [A.T @ P @ A << bound(t, P), P >> np.eye(2)]), truth, 20)


def test_an_alias_of_the_level_and_an_eigenvalue_that_holds_it():
    A, P = np.array([[-1.0, 3], [0, -4]]), cp.Variable((2, 2), symmetric=True)
    t, twice = cp.Variable(), cp.Variable()
    constraints = [cp.lambda_max(A.T @ P + P @ A + twice * P) <= 0, twice == 2 * t, P >> np.eye(2)]
    assert_optimal(cp.Problem(cp.Maximize(t), constraints), 1, 15)
    assert twice.value == pytest.approx(2 * t.value)


def test_duals_sensitivity_and_sweeps_go_through_a_rule():
    """T**2 * u >= distance and u <= cap give T = sqrt(distance / cap)."""
    T, u, cap = cp.Variable(nonneg=True), cp.Variable(), cp.Parameter(value=4.0)
    problem = cp.Problem(cp.Minimize(T), [T**2 * u >= 16, u <= cap, T * u >= 1])
    assert_optimal(problem, 2)
    assert [c.dual_value for c in problem.constraints] == pytest.approx(
        [1 / 16, 1 / 4, 0], abs=1e-4
    )
    assert gcp.sensitivity(problem, cap) == pytest.approx(-1 / 4, abs=1e-4)
    assert [p.value for p in gcp.sweep(problem, {cap: [1, 16]})] == pytest.approx([4, 1])


def test_the_dual_of_an_epigraph():
    t, x = cp.Variable(), cp.Variable(2)
    problem = cp.Problem(cp.Maximize(t), [x[0] / x[1] >= t, x[0] <= 6, x[1] >= 2])
    assert_optimal(problem, 3)
    assert [c.dual_value for c in problem.constraints] == pytest.approx([1, 0.5, 1.5], abs=1e-4)


def test_a_sign_is_proved_again_when_a_parameter_changes():
    x, least = cp.Variable(name="x"), cp.Parameter(value=1.0)
    problem = cp.Problem(cp.Maximize(3 / x), [x >= least, x <= 5])
    assert_optimal(problem, 3)
    least.value = -1.0
    with pytest.raises(cp.error.DQCPError, match="cross zero: it is negative at x = -"):
        problem.solve(method="decomposed")
    least.value = 2.0
    assert_optimal(problem, 1.5)


def test_a_sign_from_bounds_costs_no_solve():
    rng, x = np.random.default_rng(0), cp.Variable(3)
    A, B = rng.uniform(0.5, 2, (2, 40, 3))
    declared = cp.Variable(3, nonneg=True)
    problems = [cp.Problem(cp.Minimize(cp.max((A @ v) / (B @ v))), [v >= 1]) for v in (x, declared)]
    values = [problem.solve(method="decomposed") for problem in problems]
    assert values[0] == pytest.approx(values[1], abs=2e-6)
    assert not any(step.kind == "certificate" for step in report(problems[0]).steps)
    assert solves(problems[0]) <= solves(problems[1]) + 1
    assert report(problems[1]).rewrites == ()


def test_a_least_eigenvalue_in_the_denominator():
    d = cp.Variable()
    M = cp.bmat([[d, 1], [1, d]])
    problem = cp.Problem(cp.Minimize(cp.lambda_max(M) / cp.lambda_min(M)), [d >= 2, d <= 5])
    assert_optimal(problem, 6 / 4)


x, y, s = cp.Variable(2, name="x"), cp.Variable(name="y"), cp.Variable(2, nonneg=True, name="s")
BOX = [x >= 1, x <= 2, y >= -1, y <= 1]


@pytest.mark.parametrize(
    "objective",
    [
        x[0] / y,  # it crosses zero
        x[0] / x[1] + x[1] / x[0],
        cp.log(x[0]) + cp.log(x[1]),
        cp.log(x[0]) - 2 * cp.log(x[1]),
        cp.min(x / x[::-1]),
        cp.sum(cp.abs(x / x[::-1] - 1)),
        cp.sqrt(cp.quad_form(x, np.diag([1.0, -1]))) / x[0],
        cp.sqrt(cp.sum_squares(x) - 1) / cp.square(x[0]),
        -cp.abs(y / x[0]),
        cp.max(cp.multiply([1, -1], cp.sqrt(x) / x[::-1] ** 2)),
    ],
    ids=str,
)
def test_near_misses_stay_refused(objective):
    with pytest.raises(cp.error.DQCPError):
        cp.Problem(cp.Minimize(objective), BOX).solve(method="decomposed")


@pytest.mark.parametrize(
    ("refused", "advice", "mended", "truth"),
    [
        (
            (x[0] / y, BOX),
            "add the constraint y >= 0",
            (x[0] / y, [*BOX, y >= 0]),
            1,
        ),
        (
            (-x[0] / (cp.square(y) - 0.5), BOX),
            "cp.maximum",
            (-x[0] / cp.maximum(cp.square(y) - 0.5, 0.25), BOX),
            -8,
        ),
        (
            ((cp.square(y) - 0.5) / cp.sqrt(x[0]), BOX),
            "cp.pos",
            (cp.pos(cp.square(y) - 0.5) / cp.sqrt(x[0]), BOX),
            0,
        ),
        (
            (cp.sum(x / x[::-1]), BOX),
            "cp.max",
            (cp.max(x / x[::-1]), BOX),
            1,
        ),
    ],
)
def test_each_remedy_works(refused, advice, mended, truth):
    with pytest.raises(cp.error.DQCPError, match=advice):
        cp.Problem(cp.Minimize(refused[0]), refused[1]).solve(method="decomposed")
    assert_optimal(cp.Problem(cp.Minimize(mended[0]), mended[1]), truth)


def test_an_entry_of_a_ratio_prints_with_its_brackets():
    assert brief((s / x)[0]) == "(s / x)[0]"
