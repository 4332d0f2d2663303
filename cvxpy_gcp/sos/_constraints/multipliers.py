"""A multiplier for each part of a constraint's domain."""

from itertools import combinations_with_replacement
from math import ceil
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.linalg

from ..._linalg.types import Array
from .._polynomials import exponents as _exponents
from .._polynomials.construct import from_exponents, gram_form, polynomial
from .._polynomials.polynomial import Polynomial, as_polynomial
from .._polynomials.rational import Terms, exact_terms
from .basis import check_size, invariant, symmetry_blocks
from .cliques import lies_in
from .domain import Condition
from .parts import MatrixFactor, Part, block_numbers


class Multiplier:
    """A sum of squares with a Gram block for each of `bases`; or, if free, a polynomial in one."""

    def __init__(self, names: tuple[str, ...], bases: list[Array], is_free: bool = False) -> None:
        self._names, self._bases, self._is_free = names, bases, is_free
        if is_free:
            self._unknowns = [cp.Variable(len(basis)) for basis in bases]
            summands = map(polynomial, (from_exponents(names, b) for b in bases), self._unknowns)
        else:
            self._unknowns = [cp.Variable((len(basis),) * 2, PSD=True) for basis in bases]
            summands = map(gram_form, [names] * len(bases), bases, self._unknowns)
        self.polynomial = sum(summands, as_polynomial(0))

    @property
    def value(self) -> Polynomial:
        return as_polynomial(self.polynomial.value)

    def times(self, condition: Condition) -> Polynomial:
        return self.polynomial * condition.g

    def part_for(self, condition: Condition) -> Part:
        return self.part(exact_terms(condition.g, self._names))

    def part(self, factor: Terms) -> Part:
        """Return the multiplier's part of the certificate, at the variables' values."""
        basis = [tuple(row) for basis in self._bases for row in basis.tolist()]
        values = [unknown.value for unknown in self._unknowns]
        if self._is_free:
            return Part(basis, np.concatenate([np.zeros(0), *values]), factor)
        gram = scipy.linalg.block_diag(np.zeros((0, 0)), *values)
        return Part(basis, gram, factor, block_numbers(self._bases))


class MatrixMultiplier:
    """A matrix S that is a sum of squares, so that <S, G> >= 0 wherever G is semidefinite."""

    def __init__(self, names: tuple[str, ...], bases: list[Array], order: int) -> None:
        self._names, self._bases, self._order = names, bases, order
        self._grams = [cp.Variable((order * len(basis),) * 2, PSD=True) for basis in bases]
        self._entries = [[self._entry(i, j) for j in range(order)] for i in range(order)]

    @property
    def value(self) -> Array:
        return np.array([[as_polynomial(s.value) for s in row] for row in self._entries], object)

    def times(self, condition: Condition) -> Polynomial:
        pairs = (pair for rows in zip(self._entries, condition.matrix) for pair in zip(*rows))
        return sum((s * g for s, g in pairs), as_polynomial(0))

    def part_for(self, condition: Condition) -> Part:
        bases = [np.tile(basis, (self._order, 1)) for basis in self._bases]
        rows = [row for basis in self._bases for row in range(self._order) for _ in basis]
        entries = [[exact_terms(g, self._names) for g in row] for row in condition.matrix]
        return Part(
            [tuple(row) for basis in bases for row in basis.tolist()],
            scipy.linalg.block_diag(*(gram.value for gram in self._grams)),
            MatrixFactor(entries, rows),
            block_numbers(bases),
        )

    def _entry(self, i: int, j: int) -> Polynomial:
        forms = (
            gram_form(self._names, basis, gram, (i * len(basis), j * len(basis)))
            for basis, gram in zip(self._bases, self._grams)
        )
        return sum(forms, as_polynomial(0))


class DomainMultipliers:
    """Makes the multipliers for v'Mv. They keep the sign symmetries, which loses nothing."""

    def __init__(
        self, form: Polynomial, vector: list[Polynomial], domain: list[Condition], degree: Any
    ) -> None:
        entries = [g for condition in domain for g in condition.entries]
        self.names = names = _exponents.merged_names(*(p._names for p in (form, *vector, *entries)))
        self._least = max([form.degree - 2 * vector[0].degree, *(g.degree for g in entries)])
        is_whole = isinstance(degree, int | np.integer)
        if degree is not None and not (is_whole and degree >= self._least):
            raise ValueError(
                f"degree={degree!r} must be a whole number, and at least {self._least}, the "
                "highest degree of the polynomial and its domain."
            )
        self._degree = None if degree is None else int(degree)
        self._support = np.vstack([p._in(names) for p in (form, *entries)])
        self._rows = np.vstack([v._in(names) for v in vector])
        self._is_free = self._support.any(0) & ~self._rows.any(0)

    def of(self, condition: Condition, cliques: list[Array]) -> Multiplier | MatrixMultiplier:
        """Return a condition's multiplier, with a summand for each clique that holds it."""
        used, own = condition.indeterminates(self.names), max(g.degree for g in condition.entries)
        cliques = [clique for clique in cliques if clique[used].all()]
        if condition.is_equation:
            whole = self._least + self._least % 2 if self._degree is None else self._degree
            pairs = np.array([u + v for u, v in combinations_with_replacement(self._rows, 2)])
            basis = np.vstack([self._monomials(whole - own, pairs, c) for c in cliques])
            kept = invariant(_exponents.unique(basis)[0], self._support)
            return Multiplier(self.names, [kept] if len(kept) else [], is_free=True)
        half = ceil((self._least - own) / 2) if self._degree is None else (self._degree - own) // 2
        bases = []
        for clique in cliques:
            basis = self._monomials(half, self._rows, clique)
            check_size(len(basis) * max(len(condition.matrix), 1))
            bases += symmetry_blocks(basis, self._support)
        if condition.matrix:
            return MatrixMultiplier(self.names, bases, len(condition.matrix))
        return Multiplier(self.names, bases)

    def _monomials(self, highest: int, factors: Array, clique: Array) -> Array:
        most = np.where(self._is_free & clique, highest, 0)
        exponents = _exponents.within(0 * most, most, 0, highest)
        return _exponents.sums(factors[lies_in(factors, clique)], exponents)
