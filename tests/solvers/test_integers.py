"""Integer problems, which go to HiGHS."""

import itertools
import warnings
from contextlib import suppress

import cvxpy as cp
import highspy
import numpy as np
import pytest

import cvxpy_gcp as gcp

from ..helpers import assert_optimal, report


@pytest.mark.parametrize("seed", range(20))
def test_a_ratio_of_booleans_with_coefficients_of_any_size(seed):
    rng, x = np.random.default_rng(seed), cp.Variable(5, boolean=True)
    above, below = np.round(10 ** rng.uniform(0, 4, (2, 5))) * [rng.choice([-1, 1], 5), np.ones(5)]
    points = np.array([p for p in itertools.product([0, 1], repeat=5) if sum(p) <= 3])
    problem = cp.Problem(cp.Minimize((above @ x + 2) / (below @ x + 1)), [cp.sum(x) <= 3])
    assert_optimal(problem, ((points @ above + 2) / (points @ below + 1)).min())


def test_a_bound_that_highs_takes_for_infinite_is_not_trusted():
    count, share = cp.Variable(integer=True), cp.Variable(bounds=[1, 2])
    problem = cp.Problem(cp.Maximize(count / share), [count >= 0, count <= 3e22])
    with warnings.catch_warnings(action="ignore"), suppress(cp.SolverError):
        gcp.solve(problem)
    assert report(problem).upper >= 2.9e22


def test_each_solve_gets_only_the_time_that_is_left(monkeypatch):
    limits, run = [], highspy.Highs.run

    def recorded(self):
        limits.append(self.getOptions().time_limit)
        return run(self)

    monkeypatch.setattr(highspy.Highs, "run", recorded)
    x, cost = cp.Variable(12, boolean=True), np.arange(1.0, 13)
    gcp.solve(cp.Problem(cp.Maximize(cost**0.5 @ x / (5 + cost @ x))), time_limit=100)
    assert len(limits) > 1 and max(limits) < 100 and (np.diff(limits) < 0).all()


def test_the_number_of_threads_may_change():
    x = cp.Variable(2, integer=True, bounds=[1, 3])
    for options in ({}, {"threads": 1}, {"threads": 2}):
        assert_optimal(cp.Problem(cp.Minimize(x[0] / x[1])), 1 / 3, solver="HIGHS", **options)
