"""Decay rates and regions of attraction, checked by simulation."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from benchmarks.paper import van_der_pol
from cvxpy_gcp import sos

few_rounds = pytest.mark.filterwarnings("ignore:The region still grew")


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
    assert_falls(region, f)


def assert_falls(region, f, centre=0.0, discrete=False):
    """By finite differences, at the region's points among those from very near to very far."""
    rng, n = np.random.default_rng(0), len(f)
    offsets = rng.normal(size=(20_000, n)) * 10 ** rng.uniform(-4, 6, (20_000, 1))
    points = (centre + offsets)[region.contains(centre + offsets)]
    images = np.column_stack([at(fi, points) for fi in f])
    if discrete:
        change = at(region.V, images) - at(region.V, points)
    else:  # a complex step gives the derivative along f, with no cancellation
        change = at(region.V, points + 1e-40j * images).imag
    assert len(points) > 100
    assert change.max() < 0


def at(p, points):
    return p(**{f"x{k + 1}": column for k, column in enumerate(points.T)})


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


@pytest.mark.parametrize(("degree", "gain"), [(2, 1.0), (4, 1.75), (6, 2.05)])
def test_the_region_grows_inside_the_limit_cycle(degree, gain):
    f, x, V = van_der_pol()
    region = sos.region_of_attraction(f, x, degree=degree, eps=1e-3)
    assert len(region.history) == 20
    assert region.V.degree == degree
    assert region.volume >= gain * sos.largest_level_set(V, f, x).volume * (1 - 1e-3)
    assert np.mean([len(each.report.steps) for each in region.history[1:]]) <= 4
    assert region.volume < 13.73  # the area inside the limit cycle
    assert_attracted(region, f)


@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_states_in_other_units(unit):
    f, x, _ = van_der_pol()
    plain = sos.region_of_attraction(f, x, rounds=10)  # by which it has converged
    f = [unit * fi.subs(x, x / unit) for fi in f]
    region = sos.region_of_attraction(f, x, rounds=10)
    assert region.volume == pytest.approx(plain.volume * unit**2, rel=1e-2)
    assert_attracted(region, f)


@few_rounds
def test_three_states_and_an_even_term():
    x1, x2, x3 = x = sos.indeterminates("x", 3)
    f = [-x1 + x2 * x3, -2 * x2 + x1**2, -x3 + x1 * x2]
    region = sos.region_of_attraction(f, x, degree=2, rounds=4)
    assert_attracted(region, f)
    outline = region.plot().lines[0].get_xydata()
    assert region.V(x1=outline[:, 0], x2=outline[:, 1], x3=0) == pytest.approx(region.level)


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


def test_a_weak_instability_far_away_is_seen():
    a, b = x = sos.indeterminates("x", 2)
    f = [-a + 1e-8 * a**3, -b - b**3]
    region = sos.largest_level_set(x @ x, f, x)
    assert 0.999e8 < region.level <= 1e8
    assert_falls(region, f)


def test_a_global_claim_has_an_exact_proof():
    a, b = x = sos.indeterminates("x", 2)
    f = [-a + b - a**3, -a - b - b**5]
    region = sos.largest_level_set(x @ x, f, x)
    assert region.level == np.inf
    assert_falls(region, f)
    assert region.certificate().exact().multipliers == ()


@pytest.mark.parametrize(("power", "flat"), [(4, 1), (2, 3), (4, 3)])
def test_a_degenerate_v_or_linearization(power, flat):
    (y,) = x = sos.indeterminates("x", 1)
    region = sos.largest_level_set(3 * y**power, [y ** (flat + 2) - y**flat], x)
    assert 2.9999 < region.level <= 3
    assert region.volume == pytest.approx(2, rel=1e-4)


@few_rounds
def test_an_equilibrium_that_is_known_to_two_digits():
    f, x, V = van_der_pol()
    centre = np.array([np.pi, -np.e])
    moved = [fi.subs(x, x - centre) for fi in f]
    guess = centre.round(2)
    region = sos.largest_level_set(V.subs(x, x - guess), moved, x, equilibrium=guess)
    shift = V(*(guess - centre)) ** 0.5  # the level must also serve the V that was given
    assert region.level == pytest.approx((2.3045**0.5 - shift) ** 2, abs=1e-4)
    assert region.V(*centre) == pytest.approx(0, abs=1e-12)
    assert region.boundary().mean(0) == pytest.approx(centre)
    assert_falls(sos.region_of_attraction(moved, x, rounds=2, equilibrium=guess), moved, centre)
    decay = sos.decay_rate([3 - x[0], 4 - 2 * x[1]], x, equilibrium=[0, 0])
    assert (decay.rate, decay.V(3, 2)) == pytest.approx((1, 0), abs=1e-6)


@few_rounds
def test_discrete_time():
    (y,) = x = sos.indeterminates("x", 1)
    level = sos.largest_level_set(y**2, [y / 2 + y**3], x, discrete=True).level
    assert level == pytest.approx(0.5, abs=1e-5)  # where the map meets the identity
    a, b = x = sos.indeterminates("x", 2)
    rate = sos.decay_rate([0.5 * a + b, -0.8 * b], x, discrete=True).rate
    assert rate == pytest.approx(-np.log(0.8), abs=1e-5)
    f = [b, 0.3 * a - 0.2 * b + a**2]
    region = sos.region_of_attraction(f, x, degree=2, rounds=5, discrete=True)
    assert region.volume > region.history[0].volume
    assert_falls(region, f, discrete=True)
    assert region.certificate().exact().gram.size


def test_a_shape_grows_to_the_nearest_point_of_the_limit_cycle():
    f, x, V = van_der_pol()
    back = solve_ivp(lambda t, y: [-fi(*y) for fi in f], (0, 40), [2, 0], max_step=0.01).y
    nearest = np.square(back[:, -1000:]).sum(0).min()
    region = sos.region_of_attraction(f, x, degree=6, rounds=12, V=V, shape=x @ x)
    assert 0.98 * nearest < region.size < nearest
    assert np.square(region.boundary()).sum(1).min() >= region.size
    assert region.history[0].V == V
    assert_falls(region, f)


def test_options_reach_every_solve():
    (f, x, _), steps = van_der_pol(), []
    options = {"solver": cp.SCS, "callback": steps.append, "eps": 1e-3}
    region = sos.region_of_attraction(f, x, degree=2, rounds=2, **options)
    assert {step.solver for step in steps} == {cp.SCS}
    assert len(steps) > sum(len(each.report.steps) for each in region.history)


def test_the_multiplier_is_raised_only_for_a_gain():
    (f, x, V), steps = van_der_pol(), []
    lowest = sos.largest_level_set(V, f, x, multiplier_degree=2, callback=steps.append)
    count = len(steps)
    assert sos.largest_level_set(V, f, x, callback=steps.append).level == lowest.level
    assert len(steps) == 2 * count
    a, b = x
    f = [-a + b**2, -b + a**2 * b]  # a quadratic multiplier falls short here
    levels = [sos.largest_level_set(x @ x, f, x, degree).level for degree in (None, 2, 4)]
    assert levels[0] >= max(levels[1:]) * (1 - 1e-4)


def test_mistakes_are_named():
    f, x, V = van_der_pol()
    with pytest.raises(TypeError, match="Did you mean rounds"):
        sos.region_of_attraction(f, x, round=3)
    with pytest.raises(TypeError, match=r"pass \[f\]"):
        sos.decay_rate(-x[0], x[:1])
    with pytest.raises(ValueError, match="near no equilibrium"):
        sos.decay_rate([x[0] ** 2 + 1], x[:1], equilibrium=[0.3])
    with pytest.raises(ValueError, match="x - equilibrium"):
        sos.largest_level_set(V, [1 - x[0], -x[1]], x, equilibrium=[1, 0])


def test_a_shape_whose_centre_is_a_little_off():
    (y,) = x = sos.indeterminates("x", 1)
    region = sos.region_of_attraction([y**3 - y], x, degree=2, rounds=2, shape=(y - 1e-3) ** 2)
    assert region.size == pytest.approx(0.999**2, rel=1e-4)
