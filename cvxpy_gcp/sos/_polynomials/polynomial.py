"""Polynomials whose coefficients are numbers or CVXPY expressions."""

from collections.abc import Callable, Sequence
from numbers import Integral, Real
from typing import Any, ClassVar

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from ..._cvxpy.printing import brief
from ..._linalg.types import Array
from . import evaluation, printing, symbolic
from . import exponents as _exponents
from .coefficients import Coefficients

_NO_NUMBER = (
    "A polynomial is not a number. Put CVXPY expressions on its right (p * u, p + u, x @ P), or "
    "make the level a gcp.Level(), which may stand on the left. For an angle, make its sine and "
    "versine states, as in the cookbook. A Taylor series, from sos.Polynomial.from_sympy, holds "
    "only within= a range."
)
EQUAL = 1e-12  # of the largest coefficient: what arithmetic may leave between equal polynomials


class Polynomial:
    """A polynomial, built with ``+ - * / **`` from `indeterminates`, numbers and CVXPY scalars.

    Indeterminates with the same name are the same. ``p == q`` is a constraint on the coefficients,
    or a bool if they are all numbers. ``p >= q`` is the constraint ``SOS(p - q)``.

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
    # These two classes build on this one, and enter themselves here.
    _as_constraint: ClassVar[Any]
    _as_scalar: ClassVar[Any]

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
        if values is None:
            return None
        return Polynomial(self._names, self._exponents, Coefficients.of(values))

    def terms(self) -> list[tuple["Polynomial", Any]]:
        """Return pairs of a monomial and its coefficient, by rising degree.

        Examples
        --------
        >>> x1, x2 = sos.indeterminates("x", 2)
        >>> (3 * x1 * x2 - 1).terms()
        [(1, -1.0), (x1*x2, 3.0)]
        """
        monomials = (Polynomial(self._names, row[None], _ONE) for row in self._exponents)
        return [(monomial, self.coefficient(monomial)) for monomial in monomials]

    def coefficient(self, monomial: Any) -> Any:
        """Return the coefficient of a monomial, or of 1: a number or a CVXPY expression.

        Examples
        --------
        >>> x1, x2 = sos.indeterminates("x", 2)
        >>> ((x1 + x2) ** 2).coefficient(x1 * x2)
        2.0
        """
        monomial = as_polynomial(monomial)
        if monomial._coefficients.sources or monomial._coefficients.entries.values.tolist() != [1]:
            raise ValueError(f"{monomial} is no monomial. Give a product of indeterminates, or 1.")
        names = _exponents.merged_names(self._names, monomial._names)
        return self._total((self._in(names) == monomial._in(names)).all(1))

    def truncated(self, degree: int | None = None, below: float = 0) -> "Polynomial":
        """Return it without terms above `degree`, or whose number is smaller than `below`.

        Examples
        --------
        >>> (x,) = sos.indeterminates("x", 1)
        >>> (x**3 + x**2 + 1e-12 * x).truncated(degree=2, below=1e-9)
        x1**2
        """
        if not (degree is None or (isinstance(degree, Integral) and int(degree) >= 0)):
            raise ValueError(f"degree={degree!r} must be a whole number, 0 or more.")
        (rows, columns, values), each = self._coefficients.entries, np.arange(len(self._exponents))
        is_kept = np.bincount(rows, (columns > 0) | (np.abs(values) >= below), len(each)) > 0
        is_kept &= self._exponents.sum(1) <= (self.degree if degree is None else degree)
        kept = self._coefficients.moved(each, len(each), is_kept)
        return Polynomial(self._names, self._exponents, kept)._public()

    def integral(self, x: Any, low: Any, high: Any) -> Any:
        """Integrate over the box low <= x <= high. With no indeterminate left, it is a scalar.

        Examples
        --------
        >>> x1, x2 = x = sos.indeterminates("x", 2)
        >>> (x1 * x2).integral(x1, 0, 2), (x1 * x2).integral(x, 0, [2, 1])
        (2*x2, 1.0)
        """
        own = [name_of(xi) for xi in ([x] if isinstance(x, Polynomial) else x)]
        names = _exponents.merged_names(self._names, tuple(own))
        exponents, columns = self._in(names), [names.index(name) for name in own]
        weights = evaluation.box_integrals(own, exponents[:, columns], low, high)
        if not (rest := np.delete(exponents, columns, 1)).any():
            return self._total(weights)
        left, each = tuple(name for name in names if name not in own), np.arange(len(rest))
        return Polynomial(left, rest, self._coefficients.moved(each, len(each), weights))

    def diff(self, xi: "Polynomial") -> "Polynomial":
        """Return the derivative with respect to an indeterminate.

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
        return Polynomial(names, exponents, coefficients)._public()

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
        pairs = [(name_of(xi), as_polynomial(p)) for xi, p in zip(x, images)]
        return self._substitute(pairs)._public()

    def __call__(self, *points: Any, **named: Any) -> Any:
        """Evaluate at ``p(x1, x2, ...)``, which broadcast, or at points along an array's last axis.

        The indeterminates are in the order of their names, unless they are named, as in
        ``p(x1=1, u1=0)``. If a coefficient is a CVXPY expression, so is the result.
        """
        if points and named:
            raise ValueError("Give the indeterminates all by name, or all by position.")
        if named:
            table = evaluation.named_table(self._names, self._exponents, named)
        else:
            table = evaluation.table(self._names, points)
        terms = evaluation.monomials_at(table, self._exponents)
        if self._coefficients.sources:
            rows = self._coefficients.mapped(sp.csr_array(terms.reshape(-1, terms.shape[-1])))
            return cp.reshape(rows.expression(), terms.shape[:-1], order="C")
        values = terms @ self._coefficients.value()
        return values.item() if values.ndim == 0 else values

    @classmethod
    def from_sympy(cls, expression: Any, x: Sequence["Polynomial"] | None = None) -> "Polynomial":
        """Convert a SymPy polynomial or series. Its symbols, and `x`, are the indeterminates.

        Examples
        --------
        >>> import sympy
        >>> sos.Polynomial.from_sympy(sympy.sympify("(a + 1)**2"))
        a**2 + 2*a + 1
        """
        more = tuple(map(name_of, () if x is None else x))
        names, exponents, values = symbolic.read(expression, more)
        return cls(names, exponents, Coefficients.of(values))

    def to_sympy(self) -> Any:
        """Convert to a SymPy expression, at the present values of any variables.

        Examples
        --------
        >>> x1, x2 = sos.indeterminates("x", 2)
        >>> (x1 * x2 + 3).to_sympy()
        x1*x2 + 3
        """
        if (values := self._coefficients.value()) is None:
            raise ValueError(
                f"The coefficients of {self} have no values yet. Solve for them first."
            )
        return symbolic.write(self._names, self._exponents, values)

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
        is_varying = isinstance(other, cp.Expression) and other.variables()
        if isinstance(other, Polynomial) or is_varying:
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

    def __ge__(self, other: Any) -> Any:
        return _broadcast(self, other, lambda p, q: Polynomial._as_constraint(p._plus(-q)))

    def __le__(self, other: Any) -> Any:
        return _broadcast(self, other, lambda p, q: Polynomial._as_constraint(q._plus(-p)))

    def __float__(self) -> float:
        if self.degree or self._coefficients.sources:
            raise TypeError(_NO_NUMBER)
        return float(self._coefficients.entries.values.sum())

    def __repr__(self) -> str:
        return printing.text(self._names, self._exponents, self._coefficients)

    def _repr_latex_(self) -> str:
        return f"${printing.latex(self._names, self._exponents, self._coefficients)}$"

    def _public(self) -> "Polynomial":
        is_scalar = self._coefficients.sources and not self._exponents.any()
        return Polynomial._as_scalar(self) if is_scalar else self

    def _total(self, weights: Array) -> Any:
        """Return a weighted sum of the coefficients."""
        total = self._coefficients.moved(np.zeros(len(weights), int), 1, weights)
        return cp.sum(total.expression()) if total.sources else float(total.entries.values.sum())

    def _in(self, names: tuple[str, ...]) -> Array:
        """Return the exponents, with a column for each of `names`."""
        if names == self._names:
            return self._exponents
        exponents = np.zeros((len(self._exponents), len(names)), int)
        exponents[:, [names.index(name) for name in self._names]] = self._exponents
        return exponents

    def _numeric(self, names: tuple[str, ...]) -> evaluation.Numeric:
        """Return the exponents and coefficients at the variables' values."""
        return evaluation.Numeric(self._in(names), np.asarray(self._coefficients.value()))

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
        difference = self._plus(-other)
        if difference._coefficients.sources:
            constraint = difference._coefficients.expression() == 0
            constraint._difference = difference  # for `on=`
            return constraint
        size = np.abs(self._coefficients.entries.values).max(initial=0)
        is_equal = np.all(np.abs(difference._coefficients.entries.values) <= EQUAL * size)
        return True if is_equal else Unequal(difference)

    def _substitute(self, images: list[tuple[str, "Polynomial"]]) -> "Polynomial":
        """Substitute by Horner's rule, in one indeterminate after the other."""
        if not images:
            return self
        (name, image), rest = images[0], images[1:]
        if name not in self._names or not len(self._exponents):
            return self._substitute(rest)
        column, result = self._names.index(name), as_polynomial(0)
        powers, each = self._exponents[:, column], np.arange(len(self._exponents))
        names = self._names[:column] + self._names[column + 1 :]
        others = np.delete(self._exponents, column, 1)
        for power in range(powers.max(), -1, -1):
            own = self._coefficients.moved(each, len(each), powers == power)
            result = result._times(image)._plus(Polynomial(names, others, own)._substitute(rest))
        return result


_ONE = Coefficients.of(np.ones(1))


class Unequal(int):
    """False, from ``p == q``. It keeps the difference, for `on=`."""

    _difference: Polynomial

    def __new__(cls, difference: Polynomial) -> "Unequal":
        false = super().__new__(cls, 0)
        false._difference = difference
        return false

    def __repr__(self) -> str:
        return "False"

    def __reduce__(self) -> tuple[type, tuple[bool]]:
        return bool, (False,)


class PolynomialArray(np.ndarray):
    """A NumPy array of polynomials that can also be multiplied by a CVXPY matrix on its right."""

    def __matmul__(self, other: Any) -> Any:
        if isinstance(other, cp.Expression):
            other = _entries(other)
        return _unwrapped(np.matmul(self, other))

    def __rmatmul__(self, other: Any) -> Any:
        return _unwrapped(np.matmul(other, self))

    def __ge__(self, other: Any) -> Any:
        return [p >= 0 for p in (self - other).flat]

    def __le__(self, other: Any) -> Any:
        return [p <= 0 for p in (self - other).flat]

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return _unwrapped(array.view(PolynomialArray))


def _unwrapped(result: Any) -> Any:
    return result.item() if isinstance(result, np.ndarray) and result.ndim == 0 else result


def _entries(matrix: cp.Expression) -> Array:
    """Return the entries as constant polynomials, which share the matrix as their one source."""
    whole, entries = Coefficients.of(matrix), np.empty(matrix.size, object)
    for k in range(matrix.size):
        picked = whole.moved(np.zeros(matrix.size, int), 1, np.arange(matrix.size) == k)
        entries[k] = Polynomial((), np.zeros((1, 0), int), picked)
    return entries.reshape(matrix.shape, order="F")


def as_polynomial(item: Any) -> Polynomial:
    if isinstance(item, Polynomial) and not isinstance(item, float):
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
    """Return the name of an indeterminate, or raise if it is none."""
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
    result = operation(p, as_polynomial(other))
    return result._public() if isinstance(result, Polynomial) else result
