"""Angles, uncertain parameters and limits, checked by closed forms and by simulation."""

from math import inf, pi

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from benchmarks.paper import van_der_pol
from cvxpy_gcp import sos

s, k, w = x = sos.indeterminates("x", 3)
(m,) = sos.indeterminates("m", 1)
CIRCLE = s**2 + k**2 == 2 * k
PENDULUM = [(1 - k) * w, s * w, -s - 0.5 * w]

pytestmark = pytest.mark.filterwarnings("ignore:The region still grew")


def states(angle, speed):
    return np.stack([np.sin(angle), 1 - np.cos(angle), speed], -1)


@pytest.fixture(scope="module")
def swinging():
    return sos.region_of_attraction(PENDULUM, x, 2, 4, on=[CIRCLE])


def test_the_true_pendulum_returns_from_the_boundary(swinging):
    starts = swinging.boundary(24)
    assert swinging.V(starts) == pytest.approx(swinging.level, rel=1e-4)
    assert np.square(starts[:, :2] - [0, 1]).sum(1) == pytest.approx(1)

    def machine(_, y):
        angle, speed = y.reshape(2, -1)
        return np.append(speed, -np.sin(angle) - 0.5 * speed)

    first = np.append(np.arctan2(starts[:, 0], 1 - starts[:, 1]), starts[:, 2])
    assert np.abs(solve_ivp(machine, (0, 60), first, rtol=1e-8).y[:, -1]).max() < 1e-3


def test_volume_and_plot_are_in_angle_and_speed(swinging):
    grid = states(*np.meshgrid(np.linspace(-pi, pi, 500), np.linspace(-5, 5, 500)))
    assert swinging.volume == pytest.approx(swinging.contains(grid).mean() * 20 * pi, rel=2e-2)
    outline = swinging.plot().lines[0].get_xydata()
    assert swinging.V(states(*outline.T)) == pytest.approx(swinging.level, rel=1e-2)
    assert swinging.contains([0, 0, 0])
    assert not swinging.contains([0, 0.01, 0])  # off the circle


def test_sine_and_cosine_give_the_level_of_sine_and_versine():
    V = w**2 / 2 + k + 0.1 * s * w
    level = sos.largest_level_set(V, PENDULUM, x, on=[CIRCLE]).level
    angle, speed = np.meshgrid(np.linspace(-pi, pi, 1500), np.linspace(-3, 3, 1500))
    rate = -0.4 * speed**2 - 0.1 * np.sin(angle) ** 2 - 0.05 * speed * np.sin(angle)
    rate += 0.1 * speed**2 * (np.cos(angle) - 1)
    assert rate.max() <= 0  # so V falls up to the upright position, where it is 2
    assert level == pytest.approx(2, abs=1e-3)
    f, options = [k * w, -s * w, -s - 0.5 * w], {"equilibrium": [0.1, 0.9, 0]}
    turned = sos.largest_level_set(V.subs(k, 1 - k), f, x, on=[s**2 + k**2 == 1], **options)
    assert turned.level == pytest.approx(2, abs=1e-3)


@pytest.mark.parametrize("bounds", [[m >= 0.5, m <= 2], [(m - 0.5) * (2 - m) >= 0]])
def test_the_worst_parameter_sets_the_level_and_the_rate(bounds):
    level = sos.largest_level_set(s**2, [m * s**3 - s], [s], on=bounds).level
    assert level == pytest.approx(0.5, abs=1e-4)
    assert sos.decay_rate([-m * s - s**3], [s], on=bounds).rate == pytest.approx(0.5, abs=1e-5)


def test_the_first_function_serves_for_every_parameter():
    f = [k, -m * s - k + s**3]
    region = sos.region_of_attraction(f, [s, k], 2, 1, on=[m >= 1, m <= 2.5])
    inside = region.boundary(50) * np.linspace(0.01, 1, 20)[:, None, None]
    for stiffness in (1, 2.5):
        rate = sos.lie_derivative(region.V, [fi.subs(m, stiffness) for fi in f], [s, k])
        assert rate(x1=inside[..., 0], x2=inside[..., 1]).max() < 0


def test_a_region_grows_up_to_its_limits():
    f, y, V = van_der_pol()
    limited = sos.largest_level_set(V, f, y, within=[y[0] <= 1, y[1] >= -5])
    assert limited.level == pytest.approx(1.25, abs=1e-4)  # 1 / inv(P)[0, 0]
    grown = sos.region_of_attraction(f, y, 2, 8, within=[y[0] ** 2 <= 1])
    assert np.abs(grown.boundary()[:, 0]).max() == pytest.approx(1, abs=1e-3)
    assert grown.volume > 1.1 * limited.volume
    assert sos.largest_level_set(s**2, [-s], [s], within=[s <= 3]).level == pytest.approx(9)


def test_the_global_proof_comes_first():
    """Moore and Greitzer's jet engine."""
    region = sos.region_of_attraction([-k - 1.5 * s**2 - 0.5 * s**3, 3 * s - k], [s, k])
    assert region.level == inf


def test_it_warns_if_the_rounds_run_out():
    with pytest.warns(UserWarning, match="still grew.*Raise rounds"):
        sos.region_of_attraction([k + 2 * k * w, w, -s / 2 - 2 * k - w], x, 2, 3)


@pytest.mark.parametrize(
    ("f", "options", "message"),
    [
        ([w, s * w, -s - w], {"on": [CIRCLE]}, "does not preserve"),
        (PENDULUM, {"on": [(s**2 + k**2 - 2 * k) ** 2 == 0]}, "gradient"),
        (PENDULUM, {"on": [CIRCLE, w <= 1]}, "within="),
        (PENDULUM, {"on": [CIRCLE], "within": [w <= 0]}, "no room"),
        (PENDULUM, {"on": [CIRCLE], "within": [w == 0]}, "takes inequalities"),
        ([-s, -k, -m * w], {}, "bound it in on="),
        ([-s, -k, -m * w], {"on": [m >= 2, m <= 1]}, "No value of m1"),
        ([-s, -k, m - w], {"on": [m**2 <= 1]}, "moves with the parameters"),
        ([-s, -k, -m * w], {"on": [m >= -1, m <= 1]}, "No quadratic V|unstable"),
    ],
)
def test_what_is_refused(f, options, message):
    with pytest.raises(ValueError, match=message):
        sos.region_of_attraction(f, x, 2, 1, **options)
