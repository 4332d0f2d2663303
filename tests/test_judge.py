"""The judge alone. It gets slightly false candidates, and fractions confirm what it accepts."""

from dataclasses import replace
from fractions import Fraction
from math import inf

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

from cvxpy_gcp._data.blocks import lay_out
from cvxpy_gcp._data.entries import Entries
from cvxpy_gcp._data.geometry import Ray, Triangle
from cvxpy_gcp._data.pencil import Pencil
from cvxpy_gcp._verify import Certificate, Examiner, Flaw, Point, Prices, Refuter, Thin, Witness

seeded = settings(max_examples=150, derandomize=True, deadline=None)
seeds = st.integers(0, 10**6)
errors = st.builds(
    lambda sign, power: sign * 10.0**-power, st.sampled_from([1, -1]), st.integers(3, 18)
)


def pencil(b, a, x, cone=None):
    """From dense rows on (x, 1). The rows of X are inequalities."""
    b, a, width = np.array(b, float), np.array(a, float), len(b[0])
    x = np.vstack([np.reshape(x, (-1, width)), np.eye(width)[-1]])
    cones = lay_out([(cone, 1) if cone else (Ray(), len(b))])
    rows = [Entries.of(sp.csr_array(part)) for part in (b, a, x)]
    held, units, none = np.ones(len(b), bool), np.ones(len(b)), np.zeros(0, int)
    limits = lay_out([(Ray(), len(x))])
    return Pencil(*rows[:2], cones, rows[2], limits, width, none, [], held, ~held, units)


def judged(problem, z, level):
    free = Prices(np.zeros(problem.height), np.zeros(problem.x_height), inf)
    return Examiner(problem).point(np.array(z, float), [level], free)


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
    rng, cone = np.random.default_rng(seed), Triangle.of_order(3)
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
    judge = Refuter(
        pencil(
            b,
            a,
            [
                [
                    1,
                    0,
                ],
                [-1, high],
            ],
        )
    )
    found = judge.bound(Certificate(level, np.ones(1), w, np.zeros(1)), Witness(None, np.ones(2)))
    if found:
        assert Fraction(level) < truth
    else:
        assert error > -1e-9 or abs(noise) > 1e-6 * abs(error)


@seeded
@given(errors)
def test_a_dual_that_does_not_cancel_proves_nothing_of_a_free_variable(error):
    """With any error, both rows fall without bound along some direction."""
    a = [[1 + error, 1, 1], [-1, -1, 1]]
    claim = Certificate(0.5, np.ones(2), np.zeros(1), np.zeros(2))
    found = Refuter(pencil([[0, 0, 1]] * 2, a, [])).bound(claim, Witness(None, np.ones(3)))
    if found:
        assert abs(Fraction(a[0][0]) - 1) < Fraction(1, 10**12)
        assert "covers the points" in found.assumptions[0]
    else:
        assert abs(error) > 1e-14


def test_a_multiplier_outside_its_cone_proves_nothing():
    problem = pencil([[0, 1]], [[1, 0]], [[-1, 2]])  # minimize x, where x <= 2
    claim = Certificate(1.0, np.ones(1), np.array([-1.0, 0]), np.zeros(1))
    assert Refuter(problem).bound(claim, Witness(None, np.ones(2))) is None


@seeded
@given(errors)
def test_infeasibility_needs_constraints_that_truly_clash(error):
    problem = pencil([[0, 1]], [[0, 0]], [[1, -1], [-1, 1 + error]])  # 1 <= x <= 1 + error
    claim = Certificate(0.0, np.zeros(1), np.array([1.0, 1, 0]), np.zeros(1))
    found = Refuter(problem).infeasibility(claim, np.zeros(3), np.ones(2))
    assert Fraction(1 + error) < 1 if found else error > -1e-12


@seeded
@given(errors)
def test_a_ray_stays_feasible(error):
    problem = pencil([[0, 0, 1]], [[-1, 0, 0]], [[-1, 1, 0]])  # minimize -x, where x <= y
    direction, start = np.array([1, 1 + error, 0]), Point(np.array([0.0, 0, 1]), 0.0)
    is_ray = Examiner(problem).is_ray(direction, start, 0.5)
    assert Fraction(direction[1]) >= 1 - Fraction(1, 10**14) if is_ray else error < 0


@pytest.mark.parametrize("z", [[np.nan, 1], [inf, 1], [1, 0]])
def test_what_is_not_finite_is_no_point(z):
    assert judged(pencil([[0, 1]], [[0, 0]], []), z, 1.0) is Flaw.OUTSIDE_X


def test_a_dual_that_weighs_part_of_b_proves_nothing_where_that_part_vanishes():
    """On the simplex, the vertex (1, 0) has the level 2, and (0, 1) the level 1."""
    simplex = [[1, 1, -1], [-1, -1, 1], [1, 0, 0], [0, 1, 0]]
    problem = pencil([[1, 0, 0], [0, 1, 0]], [[2, -1e-12, 0], [0, 1, 0]], simplex)
    assert isinstance(judged(problem, [0, 1, 1], 1.001), Point)
    vertex, y, w = np.array([1.0, 0, 1]), np.array([1.0, 0]), 1e-12 * np.eye(5)[0]
    witness = Witness(vertex, vertex, best=2.0, is_settled=True)
    assert Refuter(problem).bound(Certificate(2 - 1e-7, y, w, 0 * y), witness) is None


def test_a_nearly_singular_b_gets_no_tolerance_even_without_an_interior():
    """With B = diag(1, 1e-10) in a turned basis, 1e-9 of the terms is worth a level of 10."""
    turn, cone = np.array([[0.6, 0.8], [-0.8, 0.6]]), Triangle.of_order(2)
    b, a = (cone.packed(turn @ np.diag([1, small]) @ turn.T)[:, None] for small in (1e-10, 3e-10))
    problem = replace(pencil(b, a, [], cone), is_ratio=np.ones(3, bool))
    everywhere, nothing = np.ones(3, bool), (np.zeros(3), np.zeros(1))
    thin, free = Thin(inf, everywhere, everywhere[:1], nothing), Prices(*nothing, inf)
    assert Examiner(problem).point(np.ones(1), [2.0, 3.1], free, thin).level == 3.1
