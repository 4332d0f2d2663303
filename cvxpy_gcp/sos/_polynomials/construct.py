"""Ways to make polynomials."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import cvxpy as cp
import numpy as np

from ..._linalg.entries import Entries
from ..._linalg.types import Array
from .._constraints.basis import check_size
from . import exponents as _exponents
from .coefficients import Coefficients
from .polynomial import Polynomial, PolynomialArray, as_polynomial, name_of


def indeterminates(name: str, count: int) -> Any:
    """Return a NumPy array of `count` indeterminates, called `name` with an index from 1.

    Examples
    --------
    >>> x = sos.indeterminates("x", 2)
    >>> x @ np.array([[2, 1], [1, 3]]) @ x
    2*x1**2 + 2*x1*x2 + 3*x2**2
    """
    if not (isinstance(name, str) and name and isinstance(count, Integral) and count >= 1):
        raise ValueError(f"Give a name and a positive count, not {name!r} and {count!r}.")
    names = tuple(f"{name}{k + 1}" for k in range(count))
    return from_exponents(names, np.eye(count, dtype=int))


def monomials(x: Sequence[Polynomial], lowest: int, highest: int) -> Any:
    """Return a NumPy array of the monomials in `x` of degree `lowest` to `highest`, by degree.

    Examples
    --------
    >>> list(sos.monomials(sos.indeterminates("x", 2), 1, 2))
    [x1, x2, x1**2, x1*x2, x2**2]
    """
    if not (
        isinstance(lowest, Integral) and isinstance(highest, Integral) and 0 <= lowest <= highest
    ):
        raise ValueError(
            f"Give whole degrees with 0 <= lowest <= highest, not {lowest}, {highest}."
        )
    x = [x] if isinstance(x, Polynomial) else x
    if len({name_of(xi) for xi in x}) != len(x):
        raise ValueError(f"An indeterminate is repeated in {list(x)}. List each once.")
    names = _exponents.merged_names(*(xi._names for xi in x))
    powers = _exponents.within(np.zeros(len(x), int), np.full(len(x), highest), lowest, highest)
    return from_exponents(names, powers @ np.vstack([xi._in(names) for xi in x]))


def polynomial(monomials: Sequence[Polynomial], coefficients: Any = None) -> Polynomial:
    """Return a linear combination of monomials, or of polynomials with numeric coefficients.

    Parameters
    ----------
    monomials : sequence of Polynomial
    coefficients : array_like or cp.Expression, optional
        One for each monomial. Left out, they are a new `cp.Variable`.

    Examples
    --------
    >>> x = sos.indeterminates("x", 2)
    >>> sos.polynomial(sos.monomials(x, 2, 2), [1, 0, -2])
    x1**2 - 2*x2**2
    """
    names, exponents, weights, owners = _terms(monomials)
    if coefficients is None:
        coefficients = cp.Variable(len(monomials))
    elif not isinstance(coefficients, cp.Expression):
        is_symbolic = any(isinstance(item, cp.Expression) for item in coefficients)
        coefficients = cp.hstack(coefficients) if is_symbolic else np.asarray(coefficients, float)
    if coefficients.size != len(monomials):
        raise ValueError(
            f"There are {len(monomials)} monomials but {coefficients.size} coefficients. "
            "Give one for each."
        )
    return _combination(names, exponents, weights, owners, coefficients)


def sos_polynomial(monomials: Sequence[Polynomial]) -> Polynomial:
    """Return the sum of squares z'Qz, for the monomials z and a new semidefinite variable Q.

    Examples
    --------
    >>> x = sos.indeterminates("x", 2)
    >>> sos.sos_polynomial(sos.monomials(x, 1, 2)).degree
    4
    """
    check_size(count := len(monomials))
    names, exponents, weights, owners = _terms(monomials)
    places, products = np.add.outer(owners * count, owners).ravel(), np.outer(weights, weights)
    gram = cp.Variable((count, count), PSD=True)
    return _combination(
        names, _exponents.sums(exponents, exponents), products.ravel(), places, gram
    )


def lie_derivative(V: Polynomial, f: Sequence[Any], x: Sequence[Polynomial]) -> Polynomial:
    """Return the rate of change of `V` along the trajectories of dx/dt = f(x).

    Examples
    --------
    >>> x1, x2 = x = sos.indeterminates("x", 2)
    >>> sos.lie_derivative(x1**2 + x2**2, [x2, -x1 - x2], x)
    -2*x2**2
    """
    if len(f) != len(x):
        raise ValueError(f"f has {len(f)} components but x has {len(x)}. Give one for each state.")
    return sum((as_polynomial(V).diff(xi) * fi for xi, fi in zip(x, f)), as_polynomial(0))


def from_exponents(names: tuple[str, ...], exponents: Array) -> Any:
    one, array = Coefficients.of(np.ones(1)), np.empty(len(exponents), object)
    array[:] = [Polynomial(names, row[None], one) for row in exponents]
    return array.view(PolynomialArray)


def gram_form(
    names: tuple[str, ...], basis: Array, gram: cp.Variable, corner: tuple[int, int] = (0, 0)
) -> Polynomial:
    """Return z'Qz, for the square block Q of `gram` that begins at `corner`."""
    rows, columns = (start + np.arange(len(basis)) for start in corner)
    places = np.add.outer(rows, columns * gram.shape[0]).ravel()
    return _combination(names, _exponents.sums(basis, basis), np.ones(len(places)), places, gram)


def _terms(basis: Sequence[Any]) -> tuple[tuple[str, ...], Array, Array, Array]:
    """Return the names, and the exponents, coefficient and member of every term in `basis`."""
    members = [as_polynomial(member) for member in basis]
    if not members or any(member._coefficients.sources for member in members):
        raise ValueError("Give at least one monomial, and none with variables as coefficients.")
    names = _exponents.merged_names(*(member._names for member in members))
    exponents = np.vstack([member._in(names) for member in members])
    weights = np.concatenate([member._coefficients.entries.values for member in members])
    owners = np.repeat(np.arange(len(members)), [len(member._exponents) for member in members])
    return names, exponents, weights, owners


def _combination(
    names: tuple[str, ...], exponents: Array, weights: Array, owners: Array, vector: Any
) -> Polynomial:
    pick = Entries(np.arange(len(owners)), owners, weights).csr((len(owners), vector.size))
    return Polynomial(names, exponents, Coefficients.of(vector).mapped(pick))._public()
