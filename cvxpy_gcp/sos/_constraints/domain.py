"""The domain of a sum-of-squares constraint, and a multiplier for each part of it."""

from collections.abc import Iterable, Iterator
from itertools import combinations_with_replacement
from math import ceil
from numbers import Real
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.linalg

from ..._base.types import Array
from ..._display.brief import brief
from .._polynomials import exponents as _exponents
from .._polynomials.construct import from_exponents, polynomial, sos_polynomial
from .._polynomials.polynomial import Polynomial, as_polynomial
from .._polynomials.rational import Terms
from .basis import check_size, invariant, symmetry_blocks
from .exact import Part


class Condition(NamedTuple):
    """g >= 0, or g == 0."""

    g: Polynomial
    is_equation: bool = False


class Multiplier:
    """A sum of squares with a Gram block for each of `bases`; or, if free, a polynomial in one."""

    def __init__(self, names: tuple[str, ...], bases: list[Array], is_free: bool = False) -> None:
        self._names, self._bases, self._is_free = names, bases, is_free
        make = polynomial if is_free else sos_polynomial
        self._summands = [make(from_exponents(names, basis)) for basis in bases]
        self.polynomial = sum(self._summands, as_polynomial(0))

    def part(self, factor: Terms) -> Part:
        """At the variables' values."""
        values = [summand._coefficients.sources[0].value for summand in self._summands]
        if self._is_free:
            numbers = np.concatenate([np.zeros(0), *values])
        else:
            numbers = scipy.linalg.block_diag(np.zeros((0, 0)), *values)
        return Part(
            [tuple(row) for basis in self._bases for row in basis.tolist()], numbers, factor
        )


def conditions(on: Any) -> Iterator[Condition]:
    """A polynomial g stands for g >= 0."""
    if isinstance(on, Polynomial):
        yield Condition(on)
    elif hasattr(on, "_difference"):
        yield Condition(on._difference, is_equation=True)
    elif _is_square(on) or getattr(on, "_is_matrix", False):
        raise TypeError(
            "A matrix in on= is ambiguous. List its entries one by one, if each is nonnegative."
        )
    elif hasattr(on, "_polynomial") and not on._conditions:
        yield Condition(on._polynomial)
    elif isinstance(on, np.bool_ | cp.Constraint) or on is False:
        raise TypeError(
            f"on= takes polynomials g, g >= 0 and h == 0, but not {brief(on)}. Write an array's "
            "equations one by one."
        )
    elif isinstance(on, Iterable) and not isinstance(on, cp.Expression | str):
        for part in on:
            yield from conditions(part)
    elif on is not None and on is not True:  # p == p says nothing
        yield Condition(as_polynomial(on))


def _is_square(item: Any) -> bool:
    if not isinstance(item, np.ndarray | list | tuple) or isinstance(item, Polynomial):
        return False
    rows = list(item) if np.iterable(item) else []
    is_table = all(isinstance(row, np.ndarray | list | tuple) and np.iterable(row) for row in rows)
    if not (is_table and len(rows) > 1 and all(len(row) == len(rows) for row in rows)):
        return False
    return all(
        isinstance(entry, Polynomial | Real) and not hasattr(entry, "_difference")
        for row in rows
        for entry in row
    )


def multipliers(
    form: Polynomial, vector: list[Polynomial], domain: list[Condition], degree: Any
) -> tuple[tuple[str, ...], list[Multiplier]]:
    """For v'Mv, with all the names. They keep the sign symmetries, which loses nothing."""
    names = _exponents.merged_names(form._names, vector[0]._names, *(g._names for g, _ in domain))
    least = max([form.degree - 2 * vector[0].degree, *(g.degree for g, _ in domain)])
    if degree is not None and not (isinstance(degree, int | np.integer) and degree >= least):
        raise ValueError(
            f"degree={degree!r} must be a whole number, and at least {least}, the highest degree "
            "of the polynomial and its domain."
        )
    degree = None if degree is None else int(degree)
    support = np.vstack([p._in(names) for p in (form, *(g for g, _ in domain))])
    is_free = np.array([name not in vector[0]._names for name in names]) * support.any(0) * 1
    rows, found = [v._in(names) for v in vector], []

    def monomials(highest: int, factors: list[Array]) -> Array:
        exponents = _exponents.within(0 * is_free, highest * is_free, 0, highest)
        return _exponents.sums(np.vstack(factors), exponents)

    for g, is_equation in domain:
        if is_equation:
            pairs = [u + v for u, v in combinations_with_replacement(rows, 2)]
            basis = monomials((least + least % 2 if degree is None else degree) - g.degree, pairs)
            bases = [kept] if len(kept := invariant(basis, support)) else []
        else:
            half = ceil((least - g.degree) / 2) if degree is None else (degree - g.degree) // 2
            check_size(len(basis := monomials(half, rows)))
            bases = symmetry_blocks(basis, support)
        found.append(Multiplier(names, bases, is_free=is_equation))
    return names, found
