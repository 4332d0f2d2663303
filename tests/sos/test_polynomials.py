"""Polynomial arithmetic, against SymPy and direct evaluation."""

import math

import cvxpy as cp
import numpy as np
import pytest
import sympy

import cvxpy_gcp as gcp
from cvxpy_gcp import sos

x1, x2 = x = sos.indeterminates("x", 2)
a, b = sympy.symbols("x1 x2")


@pytest.mark.parametrize(
    "formula",
    [
        lambda p, q: (p + 2 * q - 1) ** 3,
        lambda p, q: (1 - p) * (q**2 + p) / 4 - (-q),
        lambda p, q: (p + q) * (p - q) - p**2 + q**0,
        lambda p, q: p - p,
    ],
)
def test_arithmetic(formula):
    ours, theirs = formula(x1, x2), sympy.expand(formula(a, b))
    assert sympy.nsimplify(ours.to_sympy() - theirs) == 0
    assert sos.Polynomial.from_sympy(theirs) == ours
    assert sos.Polynomial.from_sympy(theirs.diff(b)) == ours.diff(x2)
    swapped = theirs.subs({a: b + 1, b: a * b}, simultaneous=True)
    assert sos.Polynomial.from_sympy(swapped) == ours.subs(x, [x2 + 1, x1 * x2])
    assert ours.degree == max(sympy.Poly(theirs, a, b).total_degree(), 0)
    assert ours + 1e-6 != ours


def test_evaluation_is_vectorized():
    p, points = x1**2 * x2 - 3, np.random.default_rng(0).normal(size=(4, 5, 2))
    expected = points[..., 0] ** 2 * points[..., 1] - 3
    assert p(points) == pytest.approx(expected)
    assert p(points[..., 0], points[..., 1]) == pytest.approx(expected)
    assert p([2, 3]) == p(2, 3) == 9
    assert (x2**2)(np.arange(3), 2).tolist() == [4, 4, 4]
    assert p.subs(x1, x2)([[5, 2]]).tolist() == [5]
    with pytest.raises(ValueError, match="x1, x2"):
        p(1, 2, 3)


def test_numpy_scalars_and_arrays():
    A = np.array([[1, 2], [3, 4]])
    assert list(A @ x) == [x1 + 2 * x2, 3 * x1 + 4 * x2]
    assert x @ A @ x == x1**2 + 5 * x1 * x2 + 4 * x2**2
    assert np.float32(2) * x1 + np.int64(1) == 2 * x1 + 1
    assert list(np.array([1, 2]) * x1 - x) == [0 * x1, 2 * x1 - x2]
    assert np.sum(x**2) == x @ x == sum(xi**2 for xi in x)
    assert np.array([[x1, x2], [x2, 1]]).shape == (2, 2)


def test_coefficients_may_be_cvxpy_expressions():
    P, u, t = cp.Variable((2, 2)), cp.Parameter(), gcp.Level()
    p = t * (x @ P @ x) + x1 * u - (t - x2)
    assert p.value is None
    P.value, u.value, t.value = np.array([[1.0, 2], [0, 3]]), 5.0, 2.0
    assert p.value == 2 * x1**2 + 4 * x1 * x2 + 6 * x2**2 + 5 * x1 + x2 - 2
    assert p([[1, 0], [0, 1]]).value == pytest.approx([5, 5])


def test_a_parameter_polynomial_times_a_decision_polynomial():
    known, unknown = cp.Parameter(3, value=[1, 2, 3]), cp.Variable(2)
    p, q = sos.polynomial(sos.monomials(x, 0, 1), known), sos.polynomial(x, unknown)
    problem = cp.Problem(cp.Minimize(0), [p * q == (1 + 2 * x1 + 3 * x2) * (4 * x1 - x2)])
    assert problem.is_dpp()
    problem.solve()
    assert unknown.value == pytest.approx([4, -1])


def test_a_long_sum_stays_flat():
    u = cp.Variable()
    total = sum(x1 ** (k % 3) * u for k in range(1500))
    u.value = 2.0
    assert total(1, 0).value == pytest.approx(3000)


def test_text_and_latex():
    p = -(x1**2) + 1.5e-7 * x1 * x2 + x2 - 1
    assert str(p) == "-x1**2 + 1.5e-07*x1*x2 + x2 - 1"
    assert p._repr_latex_() == r"$-x_{1}^{2} + 1.5 \cdot 10^{-7} x_{1} x_{2} + x_{2} - 1$"
    assert str(sos.polynomial(x) + 2) == "c[0]*x1 + c[1]*x2 + 2"
    assert str(x1 - x1) == "0"


@pytest.mark.parametrize(
    ("action", "error", "message"),
    [
        (lambda: sos.polynomial(x) * sos.polynomial(x), ValueError, "two decision polynomials"),
        (lambda: cp.Variable() * x1, TypeError, "gcp.Level"),
        (lambda: cp.Parameter() + x1, TypeError, "on its right"),
        (lambda: cp.Variable((2, 2)) @ x, TypeError, "on its right"),
        (lambda: x1 / x2, TypeError, "divided"),
        (lambda: x1**0.5, ValueError, "whole number"),
        (lambda: x1**-1, ValueError, "whole number"),
        (lambda: x1 * np.nan, ValueError, "NaN"),
        (lambda: x1.diff(2 * x1), ValueError, "not an indeterminate"),
        (lambda: x1.subs(x, [1]), ValueError, "2 indeterminates but 1"),
        (lambda: sos.polynomial(x, [1, 2, 3]), ValueError, "one for each"),
        (lambda: sos.monomials(x, 3, 1), ValueError, "lowest <= highest"),
        (lambda: sos.monomials(sos.indeterminates("y", 30), 0, 30), ValueError, "limit"),
        (lambda: sos.Polynomial.from_sympy(sympy.sin(a)), ValueError, "not a polynomial"),
    ],
)
def test_bad_input(action, error, message):
    with pytest.raises(error, match=message):
        action()


def test_terms_coefficients_and_truncation():
    u = cp.Variable(value=4.0)
    p = 3 * x1**2 * x2 + x2 * u + 1e-12 * x1 + x2**5 - 2
    assert sum(monomial * c for monomial, c in p.value.terms()) == p.value
    assert (p.coefficient(1), p.coefficient(x1 * x2), p.coefficient(x2).value) == (-2, 0, 4)
    assert p.truncated(degree=3, below=1e-9).value == 3 * x1**2 * x2 + 4 * x2 - 2
    with pytest.raises(ValueError, match="no monomial"):
        p.coefficient(2 * x1)


def test_integrals_agree_with_sympy():
    p, (s1, s2) = (x1 - 2 * x2) ** 3 + x1 + 1, sympy.symbols("x1 x2")
    inner = sympy.integrate(p.to_sympy(), (s1, -1, 2))
    assert p.integral(x1, -1, 2) == sos.Polynomial.from_sympy(inner)
    assert p.integral(x, -1, [2, 3]) == pytest.approx(float(sympy.integrate(inner, (s2, -1, 3))))
    assert (x1**2 * cp.Variable(value=3.0)).integral(x, 0, 1).value == pytest.approx(1)


def test_evaluation_by_name():
    (u1,) = sos.indeterminates("u", 1)
    assert (x1 - 2 * u1)(x1=1, u1=0) == 1
    assert (x1 - 2 * u1)(x1=[1, 2], u1=1, x2=7).tolist() == [-1, 0]
    with pytest.raises(ValueError, match="u1, x1"):
        (x1 - 2 * u1)(x1=1)


def test_an_equation_between_numbers_still_acts_as_a_bool():
    false = x1 == x2
    assert (bool(false), str(false), f"{false}", [false]) == (False, "False", "False", [False])
    assert (x1 == x1 + 0) is True
    assert x1 != x2


def test_a_function_needs_a_series():
    with pytest.raises(TypeError, match="Taylor series"):
        math.sin(x1)
    (y,) = sos.indeterminates("y", 1)
    series = sympy.sin(sympy.Symbol("y1")).series(n=5)
    assert sos.Polynomial.from_sympy(series) == y - y**3 / 6


@pytest.mark.parametrize("method", ["decomposed", None])
def test_a_constant_polynomial_is_an_objective(method):
    bound = sos.polynomial(sos.monomials(x, 0, 0))
    problem = cp.Problem(cp.Minimize(1 - 2 * bound), [x @ x + 3 >= bound])
    assert problem.solve(method=method) == pytest.approx(-5, abs=1e-3)
    assert (bound.value.degree, float(bound.value)) == pytest.approx((0, 3), abs=1e-3)
