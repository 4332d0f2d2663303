"""Replacing variables by values."""

import cvxpy as cp
import numpy as np
import pytest

import cvxpy_gcp as gcp
from cvxpy_gcp import sos

from ..helpers import assert_optimal


def test_the_original_is_unchanged_and_the_order_is_kept():
    x, y = cp.Variable(), cp.Variable()
    problem = cp.Problem(cp.Minimize(x), [x >= -5, x * y >= 6, y <= 3])
    fixed = gcp.fix(problem, {y: 2.0})
    assert_optimal(fixed, 3)
    assert fixed.constraints[0] is problem.constraints[0] and len(fixed.constraints) == 3
    assert fixed.constraints[1].dual_value == pytest.approx(0.5)
    assert len(problem.variables()) == 2 and y.value is None


def test_a_parameter_serves_for_many_values():
    x, y, value = cp.Variable(), cp.Variable(), cp.Parameter(pos=True)
    fixed = gcp.fix(cp.Problem(cp.Minimize(x), [x * y >= 6, cp.abs(y) <= 3]), {y: value})
    for value.value in (1.0, 3 + 1e-13):  # a value from an earlier solve is on a boundary
        assert_optimal(fixed, 6 / value.value)
    value.value = 3.1
    assert (fixed.solve(method="decomposed"), fixed.status) == (np.inf, cp.INFEASIBLE)


def test_in_a_cone_and_in_a_sum_of_squares():
    (y,), c, bound = sos.indeterminates("y", 1), cp.Variable(), cp.Variable()
    rows = [sos.SOS(y**2 - y * c - bound), gcp.in_cone(bound + c**2, gcp.cones.Nonnegative())]
    assert_optimal(gcp.fix(cp.Problem(cp.Maximize(bound), rows), {c: 4.0}), -4)


@pytest.mark.parametrize(
    ("value", "message"),
    [([1, 2, 3], "shape"), ([1, -2], "nonneg"), ([1, np.nan], "finite"), (cp.Variable(2), "array")],
)
def test_a_bad_value_is_refused(value, message):
    x = cp.Variable(2, nonneg=True)
    with pytest.raises(ValueError, match=message):
        gcp.fix(cp.Problem(cp.Minimize(cp.sum(x))), {x: value})
    assert x.value is None


def test_a_variable_of_another_problem_is_refused():
    with pytest.raises(ValueError, match="not one of the problem's"):
        gcp.fix(cp.Problem(cp.Minimize(cp.Variable())), {cp.Variable(): 1})
