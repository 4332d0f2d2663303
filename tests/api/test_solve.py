"""The functions `solve` and `explain`."""

import inspect
from importlib.metadata import version

import cvxpy as cp
import numpy as np
import pytest

import cvxpy_gcp as gcp

from ..helpers import lyapunov, power_budget, report


def test_solve_returns_the_report():
    problem, budget, truth = power_budget()
    found = gcp.solve(problem, eps=1e-8)
    assert found is report(problem) and found.status == problem.status == cp.OPTIMAL
    assert found.value == pytest.approx(truth(budget.value), abs=1e-8)


def test_every_option_is_typed_and_documented():
    for name, parameter in inspect.signature(gcp.solve).parameters.items():
        assert name in gcp.solve.__doc__ and parameter.annotation is not parameter.empty


def test_the_version_is_the_installed_one():
    assert gcp.__version__ == version("cvxpy-gcp")


def test_explain_changes_nothing():
    w = cp.Variable(2, nonneg=True)
    problem = cp.Problem(cp.Maximize(w[0] / cp.sqrt(cp.quad_form(w, np.eye(2)))), [cp.sum(w) == 1])
    found = gcp.explain(problem)
    assert (found.accepted, found.reason, found.search) == (True, "", "Newton")
    assert "is a norm" in found.rewrites[0] and found.rewrites[0] in str(found)
    assert problem.status is None and w.value is None
    assert gcp.explain(lyapunov(), algorithm="bisection").search == "bisection"


def test_explain_gives_the_refusal_of_solve():
    x = cp.Variable(2, bounds=[1, 2])
    problem = cp.Problem(cp.Minimize(x[0] / x[1] + x[1] / (1 + x[0])))
    with pytest.raises(cp.error.DQCPError) as refusal:
        gcp.solve(problem)
    found = gcp.explain(problem)
    assert not found.accepted and found.reason == str(refusal.value)
