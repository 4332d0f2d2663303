"""Problems that are convex only once the level is fixed."""

import cvxpy as cp
import numpy as np
import pytest

from cvxpy_gcp._model.compile import instance

from ..helpers import assert_optimal, report


def least_time(distance=8.0, steps=10):
    """From rest, at an acceleration of at most 1, the time is the root of twice the distance."""
    time, place, speed = cp.Variable(nonneg=True), cp.Variable(steps + 1), cp.Variable(steps + 1)
    force, step = cp.Variable(steps), time / steps
    rows = [
        place[steps] == distance,
        cp.diff(speed) == step * force,
        cp.diff(place) == step * (speed[1:] + speed[:-1]) / 2,
        *(place[0] == 0, speed[0] == 0, cp.abs(force) <= 1),
    ]
    return cp.Problem(cp.Minimize(time), rows)


def test_a_level_in_an_equation_takes_newton_steps_and_gives_duals():
    assert_optimal(problem := least_time(), 4, most=20, b_in_cone=False)
    assert "newton" in {step.kind for step in report(problem).steps}
    assert problem.constraints[0].dual_value == pytest.approx(-1 / 4, rel=1e-3)


def test_the_levels_share_one_compilation(monkeypatch):
    compiled, original = [], instance.Compiled
    monkeypatch.setattr(instance, "Compiled", lambda *a: compiled.append(a) or original(*a))
    problem = least_time(distance := cp.Parameter(value=8.0))
    assert_optimal(problem, 4, most=20, b_in_cone=False)
    count, distance.value = len(compiled), 18.0
    assert_optimal(problem, 6, most=20, b_in_cone=False)
    assert count == len(compiled) < len(report(problem).steps) + 4


def test_a_growth_factor_without_an_interior():
    """The largest t with t*x <= A*x on the simplex is the largest Perron root of a block."""
    A = np.kron(np.diag([1.0, 2, 1.5]), np.random.default_rng(0).uniform(0, 1, (8, 8)))
    t, x = cp.Variable(), cp.Variable(24, nonneg=True)
    problem = cp.Problem(cp.Maximize(t), [t * x <= A @ x, cp.sum(x) == 1])
    assert_optimal(problem, np.abs(np.linalg.eigvals(A)).max(), most=25)


def test_a_complex_ratio_takes_few_solves():
    rng, w = np.random.default_rng(0), cp.Variable(4, complex=True)
    h, G = (rng.normal(size=s) + 1j * rng.normal(size=s) for s in (4, (6, 4)))
    problem = cp.Problem(
        cp.Maximize(cp.real(h.conj() @ w) / cp.norm(G @ w)),
        [cp.norm(w) <= 1, cp.real(h.conj() @ w) >= 0.1],
    )
    assert_optimal(problem, (h.conj() @ np.linalg.solve(G.conj().T @ G, h)).real ** 0.5, most=5)
