"""The verifier alone. It gets slightly false candidates, and fractions confirm what it accepts."""

from dataclasses import replace
from fractions import Fraction
from math import inf
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

from cvxpy_gcp._linalg.blocks import lay_out
from cvxpy_gcp._linalg.entries import Entries
from cvxpy_gcp._linalg.geometry import NonnegativeCone, PSDCone
from cvxpy_gcp._linalg.pencil import LevelMap, Pencil
from cvxpy_gcp._refine.coverage import Witness, coverage
from cvxpy_gcp._verify import (
    Boxes,
    DualCertificate,
    Flaw,
    Implications,
    Point,
    Prices,
    Residual,
    approaches,
    bound_on_box,
    bound_within_radius,
    infeasibility,
    is_ray,
    point_despite_noise,
    point_without_interior,
    strict_point,
)

seeded = settings(max_examples=150, derandomize=True, deadline=None)
seeds = st.integers(0, 10**6)
errors = st.builds(
    lambda sign, power: sign * 10.0**-power, st.sampled_from([1, -1]), st.integers(3, 18)
)


def pencil(b, a, x, cone=None):
    """From dense rows on (x, 1). The rows of X are inequalities."""
    b, a, width = np.array(b, float), np.array(a, float), len(b[0])
    x = np.vstack([np.reshape(x, (-1, width)), np.eye(width)[-1]])
    cones = lay_out([(cone, 1) if cone else (NonnegativeCone(), len(b))])
    rows = [Entries.of(sp.csr_array(part)) for part in (b, a, x)]
    held, units, none = np.ones(len(b), bool), np.ones(len(b)), np.zeros(0, int)
    limits = lay_out([(NonnegativeCone(), len(x))])
    return Pencil(*rows[:2], cones, rows[2], limits, width, none, [], held, ~held, units)


def free(problem):
    return Prices(np.zeros(problem.height), np.zeros(problem.x_height), inf)


def judged(problem, z, level):
    return strict_point(problem, np.array(z, float), [level], free(problem))


def residual_of(problem, level, y, w, v=None):
    y = np.array(y, float)
    return Residual.of(
        problem,
        DualCertificate(level, y, np.array(w, float), 0 * y if v is None else np.array(v, float)),
    )


def on_box(problem, *claim):
    residual = residual_of(problem, *claim)
    return residual and bound_on_box(residual, Boxes(problem).of_x)


def radius_around(c, problem, *claim):
    residual = residual_of(problem, *claim)
    bound = bound_within_radius(residual, Boxes(problem).of_x, Implications(problem))
    return bound.radius(np.array(c, float))


def exact(rows, z):
    return [sum(Fraction(entry) * Fraction(zi) for entry, zi in zip(row, z)) for row in rows]


@seeded
@given(seeds, errors)
def test_a_point_meets_its_level_exactly(seed, error):
    rng = np.random.default_rng(seed)
    units = 10 ** rng.uniform(-8, 8, 4)
    b, a = rng.uniform(0.1, 1, (3, 4)) / units, rng.normal(size=(3, 4)) / units
    z = np.append(units[:3] / units[3], 1)
    level = (own := (a @ z / (b @ z)).max()) + error * abs(own)
    found = judged(pencil(b, a, []), z, level)
    if isinstance(found, Point):
        assert all(Fraction(found.level) * q >= p for p, q in zip(exact(a, z), exact(b, z)))
    else:
        assert error < 1e-10


@seeded
@given(seeds, errors)
def test_a_graded_matrix_meets_its_level_exactly(seed, error):
    rng, cone = np.random.default_rng(seed), PSDCone.of_order(3)
    grades, (U, A) = 10 ** rng.uniform(-6, 6, 3), rng.normal(size=(2, 3, 3))
    A, B = A + A.T, U @ U.T + 10 ** rng.uniform(-8, 0) * np.eye(3)
    own = scipy.linalg.eigh(A, B, eigvals_only=True)[-1]
    b, a = (cone.packed(M * np.outer(grades, grades))[:, None] for M in (B, A))
    found = judged(pencil(b, a, [], cone), [1], own + error * abs(own))
    if isinstance(found, Point):
        slack = sympy.zeros(3)
        for i, j, weight, q, p in zip(*cone.factors(), cone.weights, b[:, 0], a[:, 0]):
            entry = (Fraction(found.level) * Fraction(q) - Fraction(p)) / Fraction(weight)
            slack[i, j] = slack[j, i] = sympy.Rational(entry.numerator, entry.denominator)
        assert all(slack[:k, :k].det() > 0 for k in (1, 2, 3))
    else:
        assert error < 1e-6


def test_a_constraint_is_judged_by_its_own_terms_at_the_point():
    big_m = pencil([[0, 0, 1]], [[1, 0, 0]], [[-1, 1e9, 0]])
    assert judged(big_m, [1e-3, 0, 1], 5) is Flaw.OUTSIDE_X
    assert isinstance(judged(big_m, [1e-3, 1, 1], 5), Point)


@seeded
@given(seeds, errors, errors)
def test_a_bound_on_a_box_is_unconditional_and_true(seed, error, noise):
    """One ratio of one variable is least at an end of its interval."""
    rng = np.random.default_rng(seed)
    b, a, high = rng.uniform(0.1, 1, (1, 2)), rng.normal(size=(1, 2)), 10 ** rng.uniform(-3, 3)
    truth = min(exact(a, z)[0] / exact(b, z)[0] for z in ([0, 1], [high, 1]))
    level = float(truth) + error * abs(float(truth))
    slope = level * b[0, 0] - a[0, 0]
    w = np.array([max(-slope, 0), max(slope, 0), 0]) * (1 + noise)
    found = on_box(pencil(b, a, [[1, 0], [-1, high]]), level, [1], w)
    if found:
        assert Fraction(level) < truth
    else:
        assert error > -1e-9 or abs(noise) > 1e-6 * abs(error)


@seeded
@given(errors)
def test_a_dual_that_does_not_cancel_holds_only_within_its_radius(error):
    """The level max((1 + e) x + y, -x - y) + 1 falls to 1/2 at |x| = 1 / |e|, and no nearer."""
    a = [[1 + error, 1, 1], [-1, -1, 1]]
    problem, claim = pencil([[0, 0, 1]] * 2, a, []), (0.5, [1, 1], [0])
    radius, slope = radius_around([0, 0, 1], problem, *claim), abs(Fraction(a[0][0]) - 1)
    assert on_box(problem, *claim) is None
    assert 0.5 / (float(slope) + 1e-14) < radius
    assert Fraction(radius) * slope <= 1
    box, witness = Boxes(problem).of_x, Witness(None, np.ones(3))
    is_reported = (
        coverage(residual_of(problem, *claim), box, witness, Implications(problem), False)
        is not None
    )
    assert slope < 1e-12 if is_reported else slope > 1e-14


def test_a_radius_holds_for_every_entry_at_once():
    """The level 1 - (x + y + z) / 300 reaches 0 where all three are 100."""
    problem = pencil([[0, 0, 0, 1]], [[-1 / 300] * 3 + [1]], [])
    assert radius_around([0, 0, 0, 1], problem, 0.0, [1], [0]) == pytest.approx(100)
    assert radius_around([90, 90, 90, 1], problem, 0.0, [1], [0]) == pytest.approx(10)
    assert radius_around([200, 200, 0, 1], problem, 0.0, [1], [0]) == 0


def test_a_bounded_entry_is_charged_for_its_whole_way():
    """The level 1 - x / 2 - y / 1000, with x in [0, 1], reaches 0 at y = 500."""
    problem = pencil([[0, 0, 1]], [[-0.5, -1e-3, 1]], [[1, 0, 0], [-1, 0, 1]])
    assert radius_around([0, 0, 1], problem, 0.0, [1], [0, 0, 0]) == pytest.approx(500)


@pytest.mark.parametrize("claim", [([1], [-1, 0]), ([-1], [0, 0]), ([1], [0, 0], [-1])])
def test_a_multiplier_outside_its_cone_proves_nothing(claim):
    problem = pencil([[0, 1]], [[1, 0]], [[-1, 2]])  # minimize x, where x <= 2
    assert residual_of(problem, 1.0, *claim) is None


def test_a_maximum_of_zero_rules_out_a_level_only_where_b_is_positive():
    """On [0, 1], the ratio 2x / x is 2. But x = 0 meets t*x >= 2x at every level."""
    closed = pencil([[1, 0]], [[2, 0]], [[1, 0], [-1, 1]])
    ratio, claim = replace(closed, is_ratio=np.ones(1, bool)), (1.0, [1], [0, 0, 0])
    assert on_box(ratio, *claim, [0.5]).level == pytest.approx(1)
    assert on_box(closed, *claim, [0.5]) is None
    assert on_box(ratio, 3.0, [0], [0, 0, 0], [0]) is None
    assert on_box(ratio, 2.0, [0], [0, 0, 0], [1]) is None


def is_infeasible(problem, *claim):
    box, residual = Boxes(problem).of_x, residual_of(problem, *claim)
    bound = bound_on_box(residual, box)
    return bool(
        bound
        and infeasibility(bound, residual, np.zeros(problem.x_height), box, np.ones(problem.width))
    )


@seeded
@given(errors)
def test_infeasibility_needs_constraints_that_truly_clash(error):
    problem = pencil([[0, 1]], [[0, 0]], [[1, -1], [-1, 1 + error]])  # 1 <= x <= 1 + error
    found = is_infeasible(problem, 0.0, [0], [1, 1, 0])
    assert Fraction(1 + error) < 1 if found else error > -1e-12


def test_a_bound_is_no_infeasibility_unless_b_is_never_positive():
    interval = [[1, 0], [-1, 1]]
    assert not is_infeasible(pencil([[1, 0]], [[0, 1]], interval), 0.0, [1], [0, 0, 0])
    assert is_infeasible(pencil([[-1, 0]], [[0, 1]], interval), 0.0, [1], [0, 0, 0])
    problem = pencil([[1, 0]], [[0, 1]], interval)
    box, residual = Boxes(problem).of_x, residual_of(problem, 0.0, [1], [0, 0, 0])
    assert not infeasibility(bound_on_box(residual, box), residual, -np.eye(3)[0], box, np.ones(2))


@seeded
@given(errors)
def test_a_ray_stays_feasible(error):
    problem = pencil([[0, 0, 1]], [[-1, 0, 0]], [[-1, 1, 0]])  # minimize -x, where x <= y
    direction, start = np.array([1, 1 + error, 0]), np.array([0.0, 0, 1])
    found = is_ray(problem, start, direction, 0.5)
    assert Fraction(direction[1]) >= 1 - Fraction(1, 10**14) if found else error < 0


def test_a_ray_gains_at_its_speed_and_leaves_b_alone():
    start, along_x = np.array([0.0, 1]), np.array([1.0, 0])
    falling = pencil([[0, 1]], [[-1, 0]], [])
    assert is_ray(falling, start, along_x, 0.9)
    assert not is_ray(falling, start, along_x, 1.1)
    assert not is_ray(falling, start, along_x, 0.0)
    assert not is_ray(pencil([[1, 1]], [[-1, 0]], []), start, along_x, 0.9)  # -x / (x + 1) > -1
    through_tau = replace(pencil([[1, 0]], [[0, -1]], []), integers=np.zeros(1, int))
    assert not is_ray(through_tau, np.ones(2), np.array([0.0, 1]), 0.5)


def test_a_level_is_approached_only_towards_an_end_that_meets_it():
    inverse = pencil([[1, 0]], [[0, 1]], [[1, -1]])  # 1 / x, where x >= 1
    assert approaches(inverse, np.array([1.0, 0]), 0.0)
    assert not approaches(inverse, np.array([2.0, 1]), 0.0)
    assert not approaches(inverse, np.zeros(2), 0.0)
    assert not approaches(pencil([[1, 0]], [[0, 1]], [[-1, 9]]), np.array([1.0, 0]), 0.0)
    assert not approaches(replace(inverse, integers=np.zeros(1, int)), np.array([1.0, 0]), 0.0)


def test_a_point_is_whole_where_it_must_be_and_has_b_in_its_cone():
    problem = pencil([[1, 0]], [[0, -1]], [])
    assert isinstance(judged(problem, [0.5, 1], 0.0), Point)
    assert judged(replace(problem, integers=np.zeros(1, int)), [0.5, 1], 0.0) is Flaw.OUTSIDE_X
    assert judged(problem, [-0.5, 1], 0.0) is Flaw.OUTSIDE_DOMAIN
    assert judged(replace(problem, is_ratio=np.ones(1, bool)), [0, 1], 0.0) is Flaw.SINGULAR


def test_a_free_b_that_is_negative_meets_every_level():
    problem = pencil([[1, 0]], [[0, -1]], [])
    is_free = replace(problem, holds_b=np.zeros(1, bool))
    assert judged(is_free, [-0.5, 1], 0.0).level == -inf
    assert judged(is_free, [0.5, 1], 0.0).level == 0
    assert judged(problem, [0, 1], 0.0).level == 0


def test_a_point_pays_for_its_tolerance():
    """It misses x >= 1 by 5e-14, which at this price is worth a level of 5e-4 or more."""
    problem, z = pencil([[0, 1]], [[0, 0]], [[1, -1]]), np.array([1 - 5e-14, 1])
    prices = Prices(np.zeros(1), np.array([1e10, 0]), 1.0)
    assert 5e-4 < strict_point(problem, z, [1e-9], prices).level < 1e-2
    assert strict_point(problem, z, [1e-9], prices._replace(allowance=1e-4)) is Flaw.OUTSIDE_X
    assert judged(problem, [1 - 1e-12, 1], 1.0) is Flaw.OUTSIDE_X


def test_without_an_interior_the_tolerance_is_rounding():
    """The rows t + x >= 1 and t - x >= -1 leave only x = 1 at t = 0."""
    problem = pencil([[0, 0, 1]] * 2, [[-1, 1, 0], [1, -1, 0]], [])

    def passes(miss, level=0.0):
        z = np.array([1 + miss, 1, 1])
        found = point_without_interior(problem, z, [level], free(problem), problem.is_ratio)
        return isinstance(found, Point)

    assert judged(problem, [1, 1, 1], 0.0) is Flaw.SHORT
    assert passes(1e-14) and not passes(1e-10)
    assert not passes(0, level=-1e-10)


@pytest.mark.parametrize("z", [[np.nan, 1], [inf, 1], [1, 0]])
def test_what_is_not_finite_is_no_point(z):
    assert judged(pencil([[0, 1]], [[0, 0]], []), z, 1.0) is Flaw.OUTSIDE_X


def test_a_dual_that_weighs_part_of_b_proves_nothing_where_that_part_vanishes():
    """On the simplex, the vertex (1, 0) has the level 2, and (0, 1) the level 1."""
    simplex = [[1, 1, -1], [-1, -1, 1], [1, 0, 0], [0, 1, 0]]
    problem = pencil([[1, 0, 0], [0, 1, 0]], [[2, -1e-12, 0], [0, 1, 0]], simplex)
    assert isinstance(judged(problem, [0, 1, 1], 1.001), Point)
    vertex, y, w = np.array([1.0, 0, 1]), np.array([1.0, 0]), 1e-12 * np.eye(5)[0]
    witness = Witness(vertex, np.ones(3), is_best=True)
    assert on_box(problem, 2 - 1e-7, y, w) is None
    residual = residual_of(problem, 2 - 1e-7, y, w)
    assert coverage(residual, Boxes(problem).of_x, witness, Implications(problem), False) is None


def test_a_nearly_singular_b_gets_no_tolerance_even_without_an_interior():
    """With B = diag(1, 1e-10) in a turned basis, 1e-9 of the terms is worth a level of 10."""
    turn, cone = np.array([[0.6, 0.8], [-0.8, 0.6]]), PSDCone.of_order(2)
    b, a = (cone.packed(turn @ np.diag([1, small]) @ turn.T)[:, None] for small in (1e-10, 3e-10))
    problem = replace(pencil(b, a, [], cone), is_ratio=np.ones(3, bool))
    assert (
        point_without_interior(
            problem, np.ones(1), [2.0, 3.1], free(problem), problem.is_ratio
        ).level
        == 3.1
    )


def test_a_matrix_inequality_gets_no_tolerance_and_pays_for_its_rounding():
    cone, plain = PSDCone.of_order(2), pencil([[0, 1]], [[0, 0]], [])
    rows = np.vstack([np.c_[cone.packed(np.eye(2)), -cone.packed(np.ones((2, 2)))], [0, 1]])
    problem = replace(
        plain,
        x=Entries.of(sp.csr_array(rows)),
        constraints=lay_out([(cone, 1), (NonnegativeCone(), 1)]),
    )
    assert isinstance(judged(problem, [2, 1], 1.0), Point)  # x * I - ones is singular at x = 2
    assert judged(problem, [2 - 1e-11, 1], 1.0) is Flaw.OUTSIDE_X
    dear = Prices(np.zeros(1), np.full(4, 1e20), 1.0)
    assert strict_point(problem, np.array([2.0, 1]), [1.0], dear) is Flaw.OUTSIDE_X
    assert isinstance(strict_point(problem, np.array([3.0, 1]), [1.0], dear), Point)


def test_a_rigid_row_of_the_pencil_pays_for_its_tolerance():
    problem, z = pencil([[0, 1], [0, 0]], [[0, 0], [-1, 1]], []), np.array([1 - 5e-14, 1])
    prices = Prices(np.array([0, 1e10]), np.zeros(1), 1e-4)
    assert strict_point(problem, z, [1.0], prices) is Flaw.SHORT


def test_a_huge_level_does_not_hide_a():
    """With b = 0 by cancellation, no level meets t*b >= 1."""
    problem = pencil([[1, -1]], [[0, 1]], [])
    assert (
        point_without_interior(problem, np.ones(2), [1e14], free(problem), problem.is_ratio)
        is Flaw.SHORT
    )


def mapped(problem, row_level):
    """Whose rows all have this level, whatever t is."""
    chain = SimpleNamespace(inverse=lambda t: np.full(len(t), row_level), is_stepwise=False)
    return replace(problem, level_maps=[LevelMap(slice(0, problem.height), chain)])


def test_rows_whose_level_is_infinite():
    problem = pencil([[0, 1]], [[0, -1]], [])
    assert judged(mapped(problem, -inf), [0, 1], 0.0) is Flaw.SHORT
    assert on_box(mapped(pencil([[0, 1]], [[0, 1]], []), inf), 0.0, [1], [0]) is None
    negative = replace(pencil([[0, -1]], [[0, -1]], []), holds_b=np.zeros(1, bool))
    assert judged(mapped(negative, 0.0), [0, 1], 5.0).level == 5


def test_a_b_that_may_leave_its_cone_gets_no_multiplier_and_proves_no_infeasibility():
    """Here b = -1 and a = 1, so the levels up to -1 are met."""
    problem = replace(pencil([[0, -1]], [[0, 1]], []), holds_b=np.zeros(1, bool))
    assert on_box(problem, -2.0, [1], [0], [5]) is None
    assert not is_infeasible(problem, 0.0, [1], [0])


def test_rounding_alone_limits_a_radius():
    problem = pencil([[0, 1]] * 2, [[1, 1], [-1, 1]], [])
    assert 1e13 < radius_around([0, 1], problem, 0.5, [1, 1], [0]) < 1e16


@pytest.mark.parametrize(
    ("constant", "x", "passes"),
    [(2**-54, 0, True), (2**-54, -1e-15, False), (2**-30, 0, False), (1e-16, 0, False)],
)
def test_only_a_constant_of_noise_may_be_missed_and_by_little(constant, x, passes):
    problem, z = pencil([[0, 1]], [[1, 0]], [[1, -constant], [-1, 1]]), np.array([x, 1.0])
    found = point_despite_noise(problem, z, [1.0], free(problem))
    assert judged(problem, z, 1.0) is Flaw.OUTSIDE_X
    assert (isinstance(found, Point) and found.noise == 2 * constant) is passes


def test_an_exact_dual_of_one_face_says_nothing_of_the_others():
    """The same simplex. The dual cancels exactly, and is still blind to the better vertex."""
    simplex = [[1, 1, -1], [-1, -1, 1], [1, 0, 0], [0, 1, 0]]
    problem = pencil([[1, 0, 0], [0, 1, 0]], [[2, 0, 0], [0, 1, 0]], simplex)
    level, vertex, y = 2 - 2.0**-23, np.array([1.0, 0, 1]), np.array([1.0, 0])
    residual = Residual.of(problem, DualCertificate(level, y, np.zeros(5), (2 - level) * y))
    witness = Witness(vertex, np.ones(3), is_best=True)
    assert not residual.d.values.any()
    assert coverage(residual, Boxes(problem).of_x, witness, Implications(problem), True) is None


def test_a_definite_b_gets_no_tolerance_in_the_cone_form_either():
    """A higher level would serve, and a point just short of this one may beat the optimum."""
    problem, z = pencil([[0, 1]], [[0, 1]], []), np.ones(2)
    for is_definite, level in ((False, 1 - 1e-14), (True, 1.1)):
        mask = np.array([is_definite])
        found = point_without_interior(problem, z, [1 - 1e-14, 1.1], free(problem), mask)
        assert found.level == level
