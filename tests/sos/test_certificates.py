"""Domains, minimizers and exact proofs. SymPy checks the proofs."""

import cvxpy as cp
import numpy as np
import pytest
import sympy

from benchmarks.paper import van_der_pol
from cvxpy_gcp import sos

from ..helpers import assert_optimal, report

a, b = x = sos.indeterminates("x", 2)


def least(p, **domain):
    bound = cp.Variable()
    constraint = sos.SOS(p - bound, **domain)
    return cp.Problem(cp.Maximize(bound), [constraint]), constraint


def proved(constraint):
    assert cp.Problem(cp.Minimize(0), [constraint]).solve(method="decomposed") == 0
    return constraint.certificate().exact()


def rational(p):
    return sum(sympy.Rational(c) * monomial.to_sympy() for monomial, c in p.terms())


def expanded(proof):
    z = sympy.Matrix([monomial.to_sympy() for monomial in proof.basis])
    if proof.gram is None:
        return z.dot(list(map(sympy.Rational, proof.coefficients)))
    gram = sympy.Matrix(proof.gram.tolist())
    assert gram.is_symmetric()
    signs = [c * (-1) ** k for k, c in enumerate(gram.charpoly().all_coeffs())]
    assert min(signs) >= 0  # by Descartes's rule, no eigenvalue is negative
    return (z.T @ gram @ z)[0]


@pytest.mark.parametrize(
    ("p", "domain", "truth", "points"),
    [
        (x @ x, {"on": [a + b == 2]}, 2, [[1, 1]]),
        (a + b, {"on": x @ x == 2}, -2, [[-1, -1]]),
        (a * b, {"on": [x <= 1, x >= -1, x @ x <= 2], "degree": 4}, -1, [[-1, 1], [1, -1]]),
        (
            (a**2 - 4) ** 2 + (b - a) ** 2 + 1,
            {"on": [x @ x <= 20], "degree": 6},
            1,
            [[-2, -2], [2, 2]],
        ),
    ],
)
def test_domains_and_minimizers(p, domain, truth, points):
    problem, constraint = least(p, **domain)
    assert_optimal(problem, truth)
    assert constraint.minimizers() == pytest.approx(np.array(points), abs=2e-3)


def test_a_circle_of_minimizers_is_no_list_of_points():
    problem, constraint = least((x @ x - 1) ** 2 + 1)
    assert_optimal(problem, 1)
    with pytest.raises(ValueError, match="not isolated"):
        constraint.minimizers()


def test_a_domain_is_never_dropped_in_silence():
    with pytest.raises(TypeError, match="one by one"):
        sos.SOS(a, on=[x == 0])
    with pytest.raises(ValueError, match="at least 4"):
        sos.SOS(a**4, on=[a >= 0], degree=2)


def chebyshev(degree):
    lead = cp.Variable()
    p = sos.polynomial(sos.monomials([a], 0, degree - 1)) + a**degree * lead
    within = [sos.SOS(1 - side * p, on=[a**2 <= 1]) for side in (1, -1)]
    return cp.Problem(cp.Maximize(lead), within)


def test_chebyshevs_polynomial_has_the_largest_leading_coefficient():
    assert_optimal(chebyshev(12), 2**11)


@pytest.mark.filterwarnings("ignore:The point is verified")
@pytest.mark.filterwarnings("ignore:The proof of optimality covers only")
def test_the_bracket_holds_where_monomials_run_out_of_digits():
    problem = chebyshev(16)
    problem.solve(method="decomposed")
    assert report(problem).lower <= 2**15 <= report(problem).upper < 2**15 + 1


@pytest.mark.parametrize(
    "p",
    [0.1 * a**4 + 0.3 * a * b + b**4 + np.pi, (a - 2 * b) ** 2, (a**2 - 1) ** 2 + b**2],
    ids=str,
)
def test_an_exact_certificate(p):
    assert sympy.expand(expanded(proved(p >= 0)) - rational(p)) == 0


def test_exact_multipliers():
    p, domain = a**3 + b + 2.1, [a + 1, 1 - b**2, a * b - 0.3]
    proof = proved(sos.SOS(p, on=[domain[0] >= 0, domain[1], domain[2] == 0], degree=4))
    products = [expanded(s) * rational(g) for s, g in zip(proof.multipliers, domain)]
    assert sympy.expand(expanded(proof) + sum(products) - rational(p)) == 0


def test_a_polynomial_that_is_negative_by_a_hair_has_no_exact_certificate():
    constraint = (a - 1) ** 2 >= 1e-12
    (block,) = constraint._blocks
    block.matrix.value = np.array([[1.0, -1], [-1, 1]])
    with pytest.raises(ValueError, match="No exact certificate"):
        constraint.certificate().exact()


def test_a_regions_exact_proof():
    f, x, V = van_der_pol()
    region = sos.largest_level_set(V, f, x)
    proof, symbols = region.certificate().exact(), sympy.symbols("x1 x2")
    rate = sum(rational(V).diff(symbol) * rational(fi) for symbol, fi in zip(symbols, f))
    room = sympy.Rational(0.9999 * region.level) - rational(V)
    margin = sympy.expand(-rate - expanded(proof) - expanded(proof.multipliers[0]) * room)
    assert sympy.Poly(margin, *symbols).total_degree() == 2
    assert sympy.hessian(margin, symbols).is_positive_definite


def goldstein_price():
    first = 1 + (a + b + 1) ** 2 * (19 - 14 * a + 3 * a**2 - 14 * b + 6 * a * b + 3 * b**2)
    second = 18 - 32 * a + 12 * a**2 + 48 * b - 36 * a * b + 27 * b**2
    return first * (30 + (2 * a - 3 * b) ** 2 * second)


def powell():
    p, q, r, s = sos.indeterminates("z", 4)
    return (p + 10 * q) ** 2 + 5 * (r - s) ** 2 + (q - 2 * r) ** 4 + 10 * (p - s) ** 4 + 1


@pytest.mark.parametrize(
    ("p", "truth", "point"),
    [
        (goldstein_price(), 3, [0, -1]),
        (powell(), 1, [0, 0, 0, 0]),
        ((a + 2 * b - 5) ** 4 + (a - 1) ** 2 + (b - 2) ** 2 + 2, 2, [1, 2]),
    ],
    ids=["goldstein_price", "powell", "valley"],
)
def test_a_leading_form_with_zeros_off_the_axes(p, truth, point):
    problem, constraint = least(p)
    assert_optimal(problem, truth)
    assert constraint.minimizers() == pytest.approx(np.array([point]), abs=0.01)
    proof, at = constraint.certificate(), np.linspace(0.3, 0.9, len(point))
    assert sum(q(at) ** 2 for q in proof.squares) == pytest.approx(p(at) - problem.value)
    assert constraint.dual_value[0] == pytest.approx(1, abs=1e-5)  # the moment of 1
    assert constraint.dual_value[1 : 1 + len(point)] == pytest.approx(point, abs=0.01)
    short = p - (truth - 0.5)
    assert sympy.expand(expanded(proved(short >= 0)) - rational(short)) == 0
