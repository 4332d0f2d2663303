"""Polynomials whose coefficients are numbers or CVXPY expressions."""

import operator
from collections.abc import Callable, Sequence
from numbers import Integral, Real
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from .._base.extras import require
from .._base.types import Array
from .._display.brief import brief
from . import _exponents, _printing
from ._coefficients import Coefficients

_ON_THE_RIGHT = (
    "A polynomial is not a number, and CVXPY cannot take it as one. Put CVXPY expressions on its "
    "right (p * u, p + u, x @ P), or make the level a gcp.Level(), which may stand on the left."
)


class Polynomial:
    """A polynomial, built with ``+ - * / **`` from `indeterminates`, numbers and CVXPY scalars.

    Indeterminates with the same name are the same. ``p == q`` is a constraint on the coefficients,
    or a bool if they are all numbers.

    Examples
    --------
    >>> x1, x2 = sos.indeterminates("x", 2)
    >>> p = (x1 - 2 * x2) ** 2 + 1
    >>> p, p.degree, p(1, 1)
    (x1**2 - 4*x1*x2 + 4*x2**2 + 1, 2, 2.0)
    """

    __array_ufunc__ = None  # NumPy's operators defer to ours
    __hash__ = object.__hash__
    _takes_expressions = True  # and so do a Level's

    def __init__(
        self, names: tuple[str, ...], exponents: Array, coefficients: Coefficients
    ) -> None:
        exponents, places = _exponents.unique(exponents)
        summed = coefficients.moved(places, len(exponents))
        kept, rows = np.unique(summed.entries.rows, return_inverse=True)
        self._names, self._exponents = names, exponents[kept]
        self._coefficients = Coefficients(
            summed.entries._replace(rows=rows), len(kept), summed.sources
        )

    @property
    def degree(self) -> int:
        """The highest total degree of a term that can be nonzero; 0 for a constant."""
        return int(self._exponents.sum(1).max(initial=0))

    @property
    def value(self) -> "Polynomial | None":
        """The polynomial at the present values of its variables, or None if they have none."""
        values = self._coefficients.value()
        return (
            None
            if values is None
            else Polynomial(self._names, self._exponents, Coefficients.of(values))
        )

    def diff(self, xi: "Polynomial") -> "Polynomial":
        """The derivative with respect to an indeterminate.

        Examples
        --------
        >>> x1, x2 = sos.indeterminates("x", 2)
        >>> (x1**3 * x2).diff(x1)
        3*x1**2*x2
        """
        names = _exponents.merged_names(self._names, (name := name_of(xi),))
        exponents, column = self._in(names).copy(), names.index(name)
        each = np.arange(len(exponents))
        coefficients = self._coefficients.moved(each, len(each), exponents[:, column])
        exponents[:, column] = np.maximum(exponents[:, column] - 1, 0)
        return Polynomial(names, exponents, coefficients)

    def subs(self, x: Any, images: Any) -> "Polynomial":
        """Replace the indeterminates `x`, all at once, by polynomials or numbers.

        Examples
        --------
        >>> x1, x2 = x = sos.indeterminates("x", 2)
        >>> (x1 * x2).subs(x, [x1 + x2, 2])
        2*x1 + 2*x2
        """
        if isinstance(x, Polynomial):
            x, images = [x], [images]
        if len(x) != len(images):
            raise ValueError(
                f"There are {len(x)} indeterminates but {len(images)} images for them."
            )
        return self._substitute([(name_of(xi), as_polynomial(p)) for xi, p in zip(x, images)])

    def __call__(self, *points: Any) -> Any:
        """Evaluate at ``p(x1, x2, ...)``, which broadcast, or at points along an array's last axis.

        The indeterminates are in the order of their names. If a coefficient is a CVXPY expression,
        so is the result.
        """
        count = len(self._names)
        if len(points) == count and not (count == 1 and np.shape(points[0])[1:] == (1,)):
            table = np.stack(np.broadcast_arrays(*points), -1) if count else np.zeros(0)
        elif len(points) == 1 and np.shape(points[0])[-1:] == (count,):
            table = np.asarray(points[0])
        else:
            raise ValueError(
                f"The polynomial is in {', '.join(self._names)}. Give {count} arguments, or one "
                f"array whose last axis has length {count}."
            )
        table = table.astype(np.result_type(table, float))
        terms = np.ones((*table.shape[:-1], len(self._exponents)), table.dtype)
        for k in range(count):
            terms *= table[..., k, None] ** self._exponents[:, k]
        if self._coefficients.sources:
            rows = self._coefficients.mapped(sp.csr_array(terms.reshape(-1, terms.shape[-1])))
            return cp.reshape(rows.expression(), terms.shape[:-1], order="C")
        values = terms @ self._coefficients.value()
        return values.item() if values.ndim == 0 else values

    @classmethod
    def from_sympy(cls, expression: Any, x: Sequence["Polynomial"] | None = None) -> "Polynomial":
        """Convert a SymPy polynomial, whose symbols name the indeterminates. `x` may add more.

        Examples
        --------
        >>> import sympy
        >>> sos.Polynomial.from_sympy(sympy.sympify("(a + 1)**2"))
        a**2 + 2*a + 1
        """
        sympy = require("sympy", extra="sympy")
        expression = sympy.sympify(expression).as_expr()
        symbols = {symbol.name: symbol for symbol in expression.free_symbols}
        names = _exponents.merged_names(tuple(symbols), tuple(map(name_of, () if x is None else x)))
        generators = [symbols.get(name, sympy.Dummy()) for name in names]
        try:
            terms = sympy.Poly(expression, *generators, sympy.Dummy()).terms()
        except sympy.PolynomialError:
            raise ValueError(f"{expression} is not a polynomial. Expand it as a series.") from None
        exponents, values = zip(*terms)
        return cls(names, np.array(exponents)[:, :-1], Coefficients.of(np.array(values, float)))

    def to_sympy(self) -> Any:
        """Convert to a SymPy expression, at the present values of any variables.

        Examples
        --------
        >>> x1, x2 = sos.indeterminates("x", 2)
        >>> (x1 * x2 + 3).to_sympy()
        x1*x2 + 3
        """
        sympy = require("sympy", extra="sympy")
        if (values := self._coefficients.value()) is None:
            raise ValueError(
                f"The coefficients of {self} have no values yet. Solve for them first."
            )
        symbols = [sympy.Symbol(name) for name in self._names]
        numbers = (int(value) if value.is_integer() else value for value in values.tolist())
        monomials = (sympy.Mul(*map(pow, symbols, row)) for row in self._exponents.tolist())
        return sympy.Add(*map(operator.mul, numbers, monomials))

    def __add__(self, other: Any) -> Any:
        return _broadcast(self, other, Polynomial._plus)

    def __mul__(self, other: Any) -> Any:
        return _broadcast(self, other, Polynomial._times)

    __radd__, __rmul__ = __add__, __mul__

    def __sub__(self, other: Any) -> Any:
        return _broadcast(self, other, lambda p, q: p._plus(-q))

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    def __neg__(self) -> "Polynomial":
        return self * -1.0

    def __pos__(self) -> "Polynomial":
        return self

    def __truediv__(self, other: Any) -> Any:
        if isinstance(other, Polynomial) or (
            isinstance(other, cp.Expression) and other.variables()
        ):
            raise TypeError(f"A polynomial cannot be divided by {other}. Multiply through by it.")
        return self * (1 / other)

    def __pow__(self, power: Any) -> "Polynomial":
        if not (isinstance(power, Real) and float(power).is_integer() and float(power) >= 0):
            raise ValueError(
                f"The power {power!r} of a polynomial must be a whole number, 0 or more."
            )
        result = Polynomial(self._names, np.zeros((1, len(self._names)), int), _ONE)
        for _ in range(int(float(power))):
            result = result._times(self)
        return result

    def __eq__(self, other: Any) -> Any:
        return _broadcast(self, other, Polynomial._equals)

    def __float__(self) -> float:
        if self.degree or self._coefficients.sources:
            raise TypeError(_ON_THE_RIGHT)
        return float(self._coefficients.entries.values.sum())

    def __repr__(self) -> str:
        return _printing.text(self._names, self._exponents, self._coefficients)

    def _repr_latex_(self) -> str:
        return f"${_printing.latex(self._names, self._exponents, self._coefficients)}$"

    def _in(self, names: tuple[str, ...]) -> Array:
        """The exponents, with a column for each of `names`."""
        if names == self._names:
            return self._exponents
        exponents = np.zeros((len(self._exponents), len(names)), int)
        exponents[:, [names.index(name) for name in self._names]] = self._exponents
        return exponents

    def _plus(self, other: "Polynomial") -> "Polynomial":
        names = _exponents.merged_names(self._names, other._names)
        exponents = np.vstack([self._in(names), other._in(names)])
        return Polynomial(names, exponents, self._coefficients.stacked(other._coefficients))

    def _times(self, other: "Polynomial") -> "Polynomial":
        decisions = self._coefficients.variables(), other._coefficients.variables()
        if all(decisions) and not any([v.shape for v in side] == [()] for side in decisions):
            raise ValueError(
                f"The product of two decision polynomials, {brief(self)} and "
                f"{brief(other)}, is not convex. Fix one of them, with p.value or "
                "cp.Parameter coefficients, and alternate. Only the level may multiply a variable."
            )
        names = _exponents.merged_names(self._names, other._names)
        exponents = _exponents.sums(self._in(names), other._in(names))
        return Polynomial(names, exponents, self._coefficients.outer(other._coefficients))

    def _equals(self, other: "Polynomial") -> Any:
        difference = self._plus(-other)._coefficients
        if difference.sources:
            return difference.expression() == 0
        size = np.abs(self._coefficients.entries.values).max(initial=0)
        return bool(np.all(np.abs(difference.entries.values) <= 1e-12 * size))

    def _substitute(self, images: list[tuple[str, "Polynomial"]]) -> "Polynomial":
        """Horner's rule, in one indeterminate after the other."""
        if not images:
            return self
        (name, image), rest = images[0], images[1:]
        if name not in self._names or not len(self._exponents):
            return self._substitute(rest)
        column, result = self._names.index(name), as_polynomial(0)
        powers, each = self._exponents[:, column], np.arange(len(self._exponents))
        names, others = (
            self._names[:column] + self._names[column + 1 :],
            np.delete(self._exponents, column, 1),
        )
        for power in range(powers.max(), -1, -1):
            part = Polynomial(
                names, others, self._coefficients.moved(each, len(each), powers == power)
            )
            result = result._times(image)._plus(part._substitute(rest))
        return result


_ONE = Coefficients.of(np.ones(1))


class PolynomialArray(np.ndarray):
    """A NumPy array of polynomials that can also be multiplied by a CVXPY matrix on its right."""

    def __matmul__(self, other: Any) -> Any:
        if isinstance(other, cp.Expression):
            other = _entries(other)
        return _unwrapped(np.matmul(self, other))

    def __rmatmul__(self, other: Any) -> Any:
        return _unwrapped(np.matmul(other, self))

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return _unwrapped(array.view(PolynomialArray))


def _unwrapped(result: Any) -> Any:
    return result.item() if isinstance(result, np.ndarray) and result.ndim == 0 else result


def _entries(matrix: cp.Expression) -> Array:
    """The entries as constant polynomials, which share the matrix as their one source."""
    whole, entries = Coefficients.of(matrix), np.empty(matrix.size, object)
    for k in range(matrix.size):
        picked = whole.moved(np.zeros(matrix.size, int), 1, np.arange(matrix.size) == k)
        entries[k] = Polynomial((), np.zeros((1, 0), int), picked)
    return entries.reshape(matrix.shape, order="F")


def as_polynomial(item: Any) -> Polynomial:
    if isinstance(item, Polynomial):
        return item
    if isinstance(item, cp.Expression) and item.size == 1 and item.is_real():
        return Polynomial((), np.zeros((1, 0), int), Coefficients.of(item))
    if isinstance(item, Real | Integral) or (isinstance(item, np.ndarray) and item.ndim == 0):
        if not np.isfinite(number := float(item)):
            raise ValueError(
                f"A polynomial's coefficient is {number}. Use finite numbers, not NaN."
            )
        return Polynomial((), np.zeros((1, 0), int), Coefficients.of(np.array([number])))
    raise TypeError(f"{item!r} is neither a polynomial, a real number nor a real CVXPY scalar.")


def name_of(xi: Any) -> str:
    """The name of an indeterminate."""
    if isinstance(xi, Polynomial) and xi._exponents.sum() == len(xi._exponents) == 1:
        entries = xi._coefficients.entries
        if not xi._coefficients.sources and entries.values[0] == 1:
            return xi._names[xi._exponents[0].argmax()]
    raise ValueError(f"{xi!r} is not an indeterminate. Use those from sos.indeterminates.")


def _broadcast(
    p: Polynomial, other: Any, operation: Callable[[Polynomial, Polynomial], Any]
) -> Any:
    if isinstance(other, cp.Expression) and other.size > 1:
        other = _entries(other)
    if isinstance(other, np.ndarray) and other.ndim > 0:
        results = np.empty(other.shape, object)
        for index in np.ndindex(other.shape):
            results[index] = operation(p, as_polynomial(other[index]))
        return results.view(PolynomialArray)
    if not isinstance(other, Polynomial | cp.Expression | Real | np.ndarray):
        return NotImplemented
    return operation(p, as_polynomial(other))
