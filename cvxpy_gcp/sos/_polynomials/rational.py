"""Polynomials and matrices in exact arithmetic. A float stands for the fraction that it is."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from fractions import Fraction
from math import lcm
from operator import add

import numpy as np

from ..._linalg.types import Array
from .polynomial import Polynomial

Monomial = tuple[int, ...]
Terms = dict[Monomial, Fraction]


def exact_terms(p: Polynomial, names: tuple[str, ...]) -> Terms:
    values = p._coefficients.value()
    assert values is not None
    return total((tuple(row), Fraction(v)) for row, v in zip(p._in(names).tolist(), values))


def total(terms: Iterable[tuple[Monomial, Fraction]]) -> Terms:
    sums: Terms = defaultdict(Fraction)
    for monomial, coefficient in terms:
        sums[monomial] += coefficient
    return {monomial: coefficient for monomial, coefficient in sums.items() if coefficient}


def times(left: Monomial, right: Monomial) -> Monomial:
    return tuple(map(add, left, right))


def product(p: Terms, q: Terms) -> Terms:
    return total((times(m, n), a * b) for m, a in p.items() for n, b in q.items())


def combination(*parts: tuple[Fraction | int, Terms]) -> Terms:
    return total((m, weight * c) for weight, p in parts for m, c in p.items())


def derivative(p: Terms, k: int) -> Terms:
    return total(((*m[:k], m[k] - 1, *m[k + 1 :]), m[k] * c) for m, c in p.items() if m[k])


class Substitution:
    """Replaces each indeterminate by its image, and remembers the images of monomials."""

    def __init__(self, images: Sequence[Terms]) -> None:
        constant, self._factors = (0,) * len(images), images
        self._images: dict[Monomial, Terms] = {constant: {constant: Fraction(1)}}

    def of(self, p: Terms) -> Terms:
        return combination(*((c, self._image(monomial)) for monomial, c in p.items()))

    def _image(self, monomial: Monomial) -> Terms:
        if monomial not in self._images:
            k = next(k for k, power in enumerate(monomial) if power)
            lower = (*monomial[:k], monomial[k] - 1, *monomial[k + 1 :])
            self._images[monomial] = product(self._image(lower), self._factors[k])
        return self._images[monomial]


def is_semidefinite(matrix: Array) -> bool:
    """Whether a matrix of fractions is semidefinite, by Bareiss's exact elimination."""
    scale = lcm(*(entry.denominator for entry in matrix.flat))
    rest = np.array([int(entry * scale) for entry in matrix.flat], object).reshape(matrix.shape)
    minor = 1
    while len(rest):
        pivot, column, rest = rest[0, 0], rest[1:, 0], rest[1:, 1:]
        if pivot < 0 or (pivot == 0 and any(column)):
            return False
        if pivot:
            rest, minor = (pivot * rest - np.outer(column, column)) // minor, pivot
    return True


def solution(rows: list[dict[int, Fraction]], right: list[Fraction]) -> dict[int, Fraction] | None:
    """Return a solution of sparse linear equations in fractions, or None if there is none."""
    pivots: list[tuple[int, dict[int, Fraction], Fraction]] = []
    for row, value in zip(rows, right):
        for k, known, known_value in pivots:
            if factor := row.get(k, 0):
                row = {j: row.get(j, Fraction()) - factor * known.get(j, 0) for j in row | known}
                value -= factor * known_value
        if row := {j: entry for j, entry in row.items() if entry}:
            k = max(row, key=lambda j: abs(row[j]))
            pivots.append((k, {j: entry / row[k] for j, entry in row.items()}, value / row[k]))
        elif value:
            return None
    found: dict[int, Fraction] = {}
    for k, row, value in reversed(pivots):
        found[k] = value - sum(entry * found.get(j, 0) for j, entry in row.items() if j != k)
    return found
