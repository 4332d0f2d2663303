"""Decay rates and regions of attraction, checked by simulation."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from benchmarks.paper import van_der_pol
from cvxpy_gcp import sos


def simulate(f, starts, duration):
    def field(time, state):
        points = state.reshape(starts.shape)
        return np.column_stack([fi(points) for fi in f]).ravel()

    return solve_ivp(field, (0, duration), starts.ravel(), rtol=1e-8).y[:, -1].reshape(starts.shape)


def assert_attracted(region, f, duration=40):
    starts = region.boundary(40)
    assert region.V(starts) == pytest.approx(region.level)
    assert region.contains(simulate(f, starts, 0.05 * duration)).all()
    assert np.abs(simulate(f, starts, duration)).max() < 1e-3 * np.abs(starts).max()


def test_the_decay_rate_of_a_linear_system_is_its_abscissa():
    x, A = sos.indeterminates("x", 3), np.array([[-2, 1, 0], [-1, -2, 3], [0, 0, -1.5]])
    found = sos.decay_rate(A @ x, x)
    assert found.rate == pytest.approx(1.5, abs=1e-6)
    starts = np.random.default_rng(0).normal(size=(10, 3))
    assert np.all(found.V(simulate(A @ x, starts, 1)) <= 1.0001 * np.exp(-3) * found.V(starts))


def test_the_largest_level_set():
    f, x, V = van_der_pol()
    region = sos.largest_level_set(V, f, x)
    assert region.level == pytest.approx(2.3045, abs=5e-5)
    assert region.volume == pytest.approx(np.pi * region.level / np.sqrt(1.25))
    assert_attracted(region, f)


def test_a_globally_stable_system():
    x = sos.indeterminates("x", 2)
    assert sos.largest_level_set(x @ x, -x - x**3, x).level == np.inf
    assert sos.region_of_attraction(-x, x).volume == np.inf


@pytest.mark.parametrize(("degree", "gain"), [(2, 1.0), (4, 1.6), (6, 1.6)])
def test_the_region_grows_inside_the_limit_cycle(degree, gain):
    f, x, V = van_der_pol()
    region = sos.region_of_attraction(f, x, degree=degree, eps=1e-3)
    assert len(region.history) == 20
    assert region.V.degree == degree
    assert region.volume >= gain * sos.largest_level_set(V, f, x).volume * (1 - 1e-3)
    assert np.mean([len(each.report.steps) for each in region.history[1:]]) <= 4
    assert_attracted(region, f)


@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_states_in_other_units(unit):
    f, x, _ = van_der_pol()
    plain = sos.region_of_attraction(f, x, rounds=4)
    f = [unit * fi.subs(x, x / unit) for fi in f]
    region = sos.region_of_attraction(f, x, rounds=4)
    assert region.volume == pytest.approx(plain.volume * unit**2, rel=1e-2)
    assert_attracted(region, f)


def test_three_states_and_an_even_term():
    x1, x2, x3 = x = sos.indeterminates("x", 3)
    f = [-x1 + x2 * x3, -2 * x2 + x1**2, -x3 + x1 * x2]
    region = sos.region_of_attraction(f, x, degree=2, rounds=4)
    assert_attracted(region, f)
    with pytest.raises(ValueError, match="two states"):
        region.plot()


def test_bad_systems():
    f, x, V = van_der_pol()
    x1, x2 = x
    for analysis in (
        sos.decay_rate,
        sos.region_of_attraction,
        lambda f, x: sos.largest_level_set(V, f, x),
    ):
        for field, message in [
            ([x2, -x1 + x2], "unstable"),
            ([1 - x1, -x2], "not an equilibrium"),
            ([-x1], "one for each"),
            ([-x1 * cp.Variable(), -x2], "no values"),
            ([-x1, -x2 + sos.indeterminates("u", 1)[0]], "u1"),
        ]:
            with pytest.raises(ValueError, match=message):
                analysis(field, x)
    for candidate, message in [
        (x1**2, "positive definite"),
        (V - x1**4, "positive"),
        (x1**2 + 9 * x2**2, "decrease"),
    ]:
        with pytest.raises(ValueError, match=message):
            sos.largest_level_set(candidate, f, x)
    with pytest.raises(ValueError, match="region_of_attraction"):
        sos.decay_rate(f, x)
    with pytest.raises(ValueError, match="even"):
        sos.region_of_attraction(f, x, degree=3)
