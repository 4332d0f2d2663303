"""A stability claim is about the user's own system, at any centre and in any units."""

import json
import warnings
from contextlib import suppress
from fractions import Fraction

import cvxpy as cp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from cvxpy_gcp import sos

from ..test_project import ROOT, blocks


def claim(analysis, *arguments, **options):
    """Return the analysis's result, or None if it is refused."""
    with warnings.catch_warnings(action="ignore"), suppress(ValueError, cp.SolverError):
        return analysis(*arguments, **options)


def exported(region):
    return json.loads(region.certificate().exact().to_json())


def test_a_parameter_that_moves_a_far_equilibrium_is_not_dropped():
    (p, v), (a,) = x, _ = sos.indeterminates("x", 2), sos.indeterminates("a", 1)
    with pytest.raises(ValueError, match="equilibrium"):
        sos.decay_rate([3e5 - p, a - v - v**3], x, equilibrium=[3e5, 0], on=[a >= 0, a <= 0.5])


def test_a_small_drift_is_not_dropped():
    """The rate is positive for every y >= 0."""
    (y,) = x = sos.indeterminates("x", 1)
    region = claim(sos.largest_level_set, y**2, [1e-5 - y + 1e10 * y**3], x)
    assert region is None or [[0], str(Fraction(1e-5))] in exported(region)["region"]["system"][0]


def test_a_second_equilibrium_rules_out_global_decay():
    u, v = x = sos.indeterminates("x", 2)
    f = [u**3 / 256 - u, -v - u**3 / 256 - (u + v) ** 3]
    assert [rate(16, -16) for rate in f] == [0, 0]
    found = claim(sos.decay_rate, f, x, max_iters=15)
    assert found is None or found.rate <= 0


def test_the_level_holds_for_the_function_that_was_given():
    """The basin is (2, 4), so (y - 3.2)^2 stays below 0.64."""
    (y,) = x = sos.indeterminates("x", 1)
    region = sos.largest_level_set((y - 3.2) ** 2, [(y - 3) ** 3 - (y - 3)], x, equilibrium=[3.2])
    assert 0.5 < region.level <= 0.64


def test_a_small_negative_term_of_the_function_counts():
    u, v = x = sos.indeterminates("x", 2)
    V, f = 1e10 * u**2 + v**2 - 1e-3 * v**4, [-u, 1e-2 * v**3 - v]
    region = claim(sos.largest_level_set, V, f, x)
    assert region is None or not region.contains([0, 50])


def test_a_shape_that_starts_outside_the_region_is_not_claimed():
    u, v = x = sos.indeterminates("x", 2)
    region = claim(sos.region_of_attraction, [-v, u + (u**2 - 1) * v], x, 2, 2, shape=x @ x - 16)
    assert region is None or region.size < 3**2 - 16 or region.contains([3, 0])


def test_tiny_minimizers_are_not_rounded_to_zero():
    u, v = x = sos.indeterminates("x", 2)
    bound = cp.Variable()
    proof = sos.SOS(u * v - bound, on=[x @ x == 8e-10])
    claim(cp.Problem(cp.Maximize(bound), [proof]).solve, method="decomposed")
    points = claim(proof.minimizers)
    assert points is None or np.abs(points) == pytest.approx(2e-5, rel=1e-2)


@pytest.mark.parametrize("seed", range(4))
def test_trajectories_from_the_edge_of_a_region_converge(seed):
    rng, x = np.random.default_rng(seed), sos.indeterminates("x", 2)
    centre, unit = rng.integers(-8, 8, 2).astype(float), 2.0 ** rng.integers(-3, 4, 2)
    u, v = (x[0] - centre[0]) / unit[0], (x[1] - centre[1]) / unit[1]
    damping = rng.integers(2, 8) / 4
    f = [-v * unit[0], (u + damping * (u**2 - 1) * v) * unit[1]]

    region = sos.region_of_attraction(f, x, rounds=1, equilibrium=centre)
    for start in region.boundary()[::40]:
        path = solve_ivp(lambda _, y: [rate(*y) for rate in f], (0, 60), start, rtol=1e-6)
        assert np.abs((path.y[:, -1] - centre) / unit).max() < 1e-2


@pytest.mark.parametrize("key", ["level", "system", "V"])
def test_the_manuals_checker_refuses_a_changed_region(key):
    checker = {}
    for block in blocks(ROOT / "docs" / "proofs.md", "python"):
        exec(block, checker)
    (y,) = x = sos.indeterminates("x", 1)
    proof = exported(sos.largest_level_set(y**2, [y**3 / 4 - y], x))
    assert checker["region_holds"](proof)
    proof["region"][key] = {"level": "5", "system": [[[[1], "1"]]], "V": [[[2], "1/2"]]}[key]
    assert not checker["region_holds"](proof)
