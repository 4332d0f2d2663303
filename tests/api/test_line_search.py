"""The search over a second scalar."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import cvxpy_gcp as gcp


@pytest.mark.parametrize("kind", [cp.Variable, cp.Parameter])
def test_a_smooth_minimum(kind):
    """The value is 9 / k + k."""
    x, k = cp.Variable(), kind(nonneg=True)
    found = gcp.line_search(cp.Problem(cp.Minimize(x + k), [k * x >= 9]), k, 0.2, 20)
    assert (found.value, found.argument) == pytest.approx((6, 3), rel=2e-3)
    assert (k.value, x.value) == pytest.approx((found.argument, 9 / found.argument))
    assert len(found.points) <= 20 and "unimodal" in repr(found)
    assert found.plot().lines


def test_a_kink_beside_an_infeasible_stretch():
    """The value is min(k, 4 / k), and k < 1.5 is infeasible."""
    x, k = cp.Variable(nonneg=True), cp.Variable()
    problem = cp.Problem(cp.Maximize(x), [x <= k, k * x <= 4, k >= 1.5])
    found = gcp.line_search(problem, k, 0.1, 10)
    assert (found.value, found.argument) == pytest.approx((2, 2), abs=1e-4)


def test_an_optimum_at_the_edge_of_feasibility():
    x, k = cp.Variable(bounds=[0, 1]), cp.Variable()
    found = gcp.line_search(cp.Problem(cp.Minimize(k + x / 10), [k * x >= 0.7]), k, 0, 5)
    assert found.value == pytest.approx(0.8, abs=1e-4)


def test_without_a_feasible_value():
    x, k = cp.Variable(bounds=[0, 1]), cp.Variable()
    with pytest.warns(UserWarning, match="No feasible value"):
        found = gcp.line_search(cp.Problem(cp.Maximize(x), [k * x >= 3]), k, 0, 2)
    assert (found.value, found.argument, x.value) == (-np.inf, None, None)


def test_a_refusal_names_the_scalar_and_the_advice_works():
    x, k = cp.Variable(2, nonneg=True), cp.Variable(nonneg=True, name="gain")
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [k * x[0] + x[1] >= 2, x[1] >= k**2, x[0] <= 1])
    with pytest.raises(cp.error.DQCPError, match=r"line_search\(problem, gain"):
        problem.solve(method="decomposed")
    truth = minimize_scalar(lambda k: k**2 + 2 / k - k, bounds=(1, 1.4)).fun
    assert gcp.line_search(problem, k, 0, 3).value == pytest.approx(truth, abs=1e-5)


@pytest.mark.parametrize(
    ("scalar", "ends", "message"),
    [
        (cp.Variable(2), (0, 1), "no real scalar"),
        (cp.Variable(integer=True), (0, 1), "integer"),
        (cp.Variable(), (1, 0), "smaller"),
        (cp.Variable(nonneg=True), (-1, 1), "attributes"),
    ],
)
def test_bad_input(scalar, ends, message):
    with pytest.raises(ValueError, match=message):
        gcp.line_search(cp.Problem(cp.Minimize(cp.sum(scalar))), scalar, *ends)
