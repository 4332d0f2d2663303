"""The driver and the step rules, on made-up thetas."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cvxpy_gcp as gcp

ALGORITHMS = ("auto", "paper", "bisection")


def smooth(t):
    return math.exp(-t) - 0.5, -math.exp(-t)


def test_example_1_of_the_paper():
    found = gcp.decomposed_newton(
        lambda t: (-t * abs(t), -2 * abs(t)), math.sqrt(10), algorithm="paper", eps=1e-3
    )
    assert [step.level for step in found.steps] == pytest.approx(10**0.5 / 2 ** np.arange(13))
    assert 0 < found.value < 1e-3
    assert found.reason.name == "STEP_TEST"


@pytest.mark.parametrize("algorithm", ["auto", "paper"])
def test_convergence_is_quadratic(algorithm):
    found = gcp.decomposed_newton(smooth, 0.0, algorithm=algorithm, eps=1e-13)
    errors = [abs(step.level - math.log(2)) for step in found.steps]
    pairs = [(old, new) for old, new in itertools.pairwise(errors) if 1e-6 < old < 0.1]
    assert len(pairs) >= 2
    assert all(new <= 2 * old**2 for old, new in pairs)


def test_paper_saturates_the_slope():
    found = gcp.decomposed_newton(lambda t: (4 - 4 * t, -4), 0.5, algorithm="paper", max_slope=3)
    assert found.steps[1].level == pytest.approx(0.5 + 2 / 3)


def test_paper_restricts_a_step_to_the_midpoint():
    found = gcp.decomposed_newton(lambda t: (9 - t, -1), 0, algorithm="paper", low=-1, high=10)
    assert [step.level for step in found.steps[:3]] == [0, 5, 7.5]


def test_paper_needs_both_stopping_tests():
    def steep(t):
        return 1e3 * (smooth(t)[0]), 1e3 * smooth(t)[1]

    found = gcp.decomposed_newton(steep, 0, algorithm="paper", eps=1.0, theta_tol=1e-8)
    assert abs(found.steps[-1].theta) < 1e-8


def test_bisection_halves():
    found = gcp.decomposed_newton(smooth, 4, algorithm="bisection", low=0, high=8, eps=1e-3)
    assert [step.level for step in found.steps[:4]] == [4, 2, 1, 0.5]
    assert len(found.steps) == math.ceil(math.log2(8 / 1e-3))


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize(("low", "high", "t0"), [(2, 5, 3), (-9, -3, -4)])
def test_wrong_hints_are_overruled(algorithm, low, high, t0):
    found = gcp.decomposed_newton(smooth, t0, algorithm=algorithm, low=low, high=high)
    assert found.value == pytest.approx(math.log(2), abs=2e-6)


@pytest.mark.parametrize(("sign", "reason"), [(1, "ALL_INFEASIBLE"), (-1, "ALL_FEASIBLE")])
def test_a_theta_without_a_root_ends_quickly(sign, reason):
    found = gcp.decomposed_newton(lambda t: (sign, 0), 0)
    assert found.reason.name == reason
    assert len(found.steps) <= 10


def test_a_theta_that_always_fails_proves_nothing():
    found = gcp.decomposed_newton(lambda t: (math.nan, None), 0)
    assert (found.lower, found.upper, found.reason.name) == (-math.inf, math.inf, "SOLVER_FAILED")


def test_bad_input():
    with pytest.raises(TypeError, match=r"\(value, slope\)"):
        gcp.decomposed_newton(lambda t: 1.0, 0)
    with pytest.raises(TypeError, match="no option 'tol'"):
        gcp.decomposed_newton(smooth, 0, tol=1)


SHAPES = {
    "flat above": lambda d, rng: (max(d, 0), -float(d > 0)),
    "flat below": lambda d, rng: (math.tanh(20 * d), -20 * (1 - math.tanh(20 * d) ** 2)),
    "kinked": lambda d, rng: (d * (100 if d > 0 else 0.01), -(100 if d > 0 else 0.01)),
    "infinite": lambda d, rng: (d + d * d, -1 - 2 * d) if d > 0 else (-math.inf, math.nan),
    "triple root": lambda d, rng: (d**3, -3 * d * d),
    "cusp": lambda d, rng: (np.cbrt(d), -1 / (3 * np.cbrt(d) ** 2 + 1e-300)),
    "jump": lambda d, rng: (1 if d > 0 else -1, 0),
    "noisy": lambda d, rng: (d * rng.uniform(0.2, 5), -(10 ** rng.uniform(-3, 3))),
    "lying": lambda d, rng: (d, rng.normal() * 1e4),
    "failing": lambda d, rng: (math.nan, math.nan) if rng.random() < 0.15 else (d, -1),
}


@pytest.mark.parametrize("shape", SHAPES)
@settings(max_examples=60, derandomize=True, deadline=None)
@given(root=st.floats(-1e4, 1e4), t0=st.floats(-1e3, 1e3), seed=st.integers(0, 99))
def test_auto_closes_within_three_times_bisection(shape, root, t0, seed):
    rng, options = np.random.default_rng(seed), {"eps": 1e-6, "max_iters": 500}
    found = gcp.decomposed_newton(lambda t: SHAPES[shape](root - t, rng), t0, **options)
    assert found.lower - 1e-100 <= root <= found.upper + 1e-100
    assert found.upper - found.lower <= 1e-6
    plain = gcp.decomposed_newton(lambda t: (root - t, None), t0, algorithm="bisection", **options)
    assert len(found.steps) <= 3 * len(plain.steps)
