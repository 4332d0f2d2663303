"""Messages show what the user wrote, and each remedy works when it is followed."""

import contextlib
import io
import re

import cvxpy as cp
import numpy as np
import pytest

import cvxpy_gcp as gcp

from ..helpers import assert_optimal, lyapunov

MEAN, COVARIANCE = np.array([0.1, 0.2]), np.array([[0.04, 0.01], [0.01, 0.09]])
BEST = (MEAN @ np.linalg.solve(COVARIANCE, MEAN)) ** 0.5


def sharpe(mean=MEAN, covariance=COVARIANCE, rate=0.0):
    w = cp.Variable(len(mean), name="w")
    ratio = (mean @ w - rate) / cp.sqrt(cp.quad_form(w, covariance))
    return cp.Problem(cp.Maximize(ratio), [cp.sum(w) == 1, w >= 0])


def refusal(problem):
    with pytest.raises(cp.error.DQCPError) as caught:
        gcp.solve(problem)
    return str(caught.value)


def test_a_tiny_covariance():
    assert_optimal(sharpe(1e-7 * MEAN, 1e-14 * COVARIANCE), BEST)


def test_a_covariance_that_is_singular_in_float32():
    """With one factor, the ratio is linear-fractional, and best at a vertex."""
    exposure, mean = np.linspace(0.011, 0.023, 7), np.linspace(0.003, 0.001, 7)
    problem = sharpe(mean, np.outer(exposure, exposure).astype(np.float32))
    assert gcp.solve(problem).value == pytest.approx(0.003 / 0.011, abs=1e-5)


def test_an_indefinite_covariance_is_named_and_can_be_repaired():
    matrix = np.array([[1.0, 2], [2, 1]])
    assert "least eigenvalue -1." in refusal(sharpe(covariance=matrix))
    assert_optimal(sharpe(covariance=np.full((2, 2), 1.5)), 0.2 / 1.5**0.5)


def test_a_numerator_that_can_be_negative():
    problem = sharpe(rate=0.5)
    message = refusal(problem)
    assert "sqrt(quad_form(w, " in message and "Add the constraint" in message
    rows = [*problem.constraints, MEAN @ problem.variables()[0] - 0.5 >= 0]
    assert gcp.solve(cp.Problem(problem.objective, rows)).status == cp.INFEASIBLE

    x, y = cp.Variable(bounds=[-1, 1]), cp.Variable(bounds=[1, 4])
    assert "cp.pos" in refusal(cp.Problem(cp.Minimize((x**2 - 2) / cp.sqrt(y))))
    assert_optimal(cp.Problem(cp.Minimize(cp.pos(x**2 - 2) / cp.sqrt(y))), 0)


@pytest.mark.parametrize(
    ("option", "remedy"),
    [({"max_iters": 1}, "Raise max_iters"), ({"time_limit": 1e-9}, "time_limit")],
)
def test_a_stopped_search_names_the_option_that_stopped_it(option, remedy):
    problem = lyapunov()
    with contextlib.suppress(cp.SolverError), pytest.warns(UserWarning, match=remedy):
        try:
            gcp.solve(problem, **option)
        except cp.SolverError as error:
            assert remedy in str(error)
            raise
    assert_optimal(problem, -2, **dict.fromkeys(option, 50))


def test_the_eps_that_a_warning_suggests_closes_the_bracket():
    with pytest.warns(UserWarning, match="pass eps=") as caught:
        gcp.solve(lyapunov(), eps=1e-15)
    eps = float(re.search(r"eps=(\S+)\. ", str(caught[0].message))[1])
    assert gcp.solve(lyapunov(), eps=eps).status == cp.OPTIMAL


def test_a_singular_lyapunov_matrix_gets_a_caution_and_a_definite_one_does_not():
    rate, P, A = cp.Variable(), cp.Variable((2, 2), PSD=True), np.diag([-1.0, -3])
    decays = A.T @ P + P @ A + 2 * rate * P << 0
    found = gcp.solve(cp.Problem(cp.Maximize(rate), [decays, cp.trace(P) == 1]))
    assert found.value == pytest.approx(3, abs=1e-5) and re.search("Caution.*singular", str(found))
    found = gcp.solve(cp.Problem(cp.Maximize(rate), [decays, P >> np.eye(2)]))
    assert found.value == pytest.approx(1, abs=1e-5)
    assert "Caution" not in str(found) and "Assumed" not in str(found)


def test_a_name_that_the_stream_cannot_encode_is_escaped():
    x = cp.Variable(bounds=[1, 2], name="\N{GREEK SMALL LETTER RHO}")
    with contextlib.redirect_stdout(io.TextIOWrapper(raw := io.BytesIO(), "cp1252")):
        assert gcp.solve(cp.Problem(cp.Minimize(x)), verbose=True).value == pytest.approx(1)
        assert rb"\u03c1" in raw.getvalue()
