"""Sums whose rounding error is known."""

from typing import NamedTuple

import numpy as np

from .._linalg.entries import Entries
from .._linalg.pencil import Pencil
from .._linalg.types import Array

EPSILON, TINY = float(np.finfo(float).eps), float(np.finfo(float).tiny)
ROUNDING = 3 * EPSILON  # six roundings: two in compiling, and those of a product, sum and level
CANCELLED = 1e-13  # of its terms: what a few hundred roundings leave of a sum that is zero


class Sums(NamedTuple):
    """Rows, with an error of at most ROUNDING times their `terms`."""

    values: Array
    terms: Array

    @classmethod
    def of(cls, matrix: Entries, vector: Array, height: int, sizes: Array | None = None) -> "Sums":
        """Return sums whose leading bits add up exactly (Rump, Ogita and Oishi, 2008).

        `sizes` are what the vector's entries count for in the terms, if that is more.
        """
        rows, columns, values = matrix
        if not len(rows):
            return cls(np.zeros(height), np.zeros(height))
        products = values * vector[columns]
        counted = products if sizes is None else values * sizes[columns]
        terms = np.bincount(rows, np.abs(counted), height)
        pivots = np.ldexp(2.0, np.frexp(terms)[1])[rows]
        leading = (products + pivots) - pivots
        sums = np.bincount(rows, leading, height) + np.bincount(rows, products - leading, height)
        return cls(sums, terms)

    def negated(self) -> "Sums":
        return Sums(-self.values, self.terms)

    @property
    def is_zero(self) -> Array:
        """A mask of the rows that are zero up to rounding."""
        return np.abs(self.values) <= ROUNDING * self.terms

    def plus(self, other: "Sums", factor: float = 1.0) -> "Sums":
        return Sums(self.values + factor * other.values, self.terms + abs(factor) * other.terms)


def exactly(matrix: Entries, vector: Array, height: int) -> Array:
    """Return matrix @ vector with exact products. Halves of floats multiply exactly (Dekker)."""

    def halves(v: Array) -> tuple[Array, Array]:
        high = (scaled := v * (2**27 + 1)) - (scaled - v)
        return high, v - high

    parts = [
        matrix._replace(values=u * v[matrix.columns])
        for u in halves(matrix.values)
        for v in halves(vector)
    ]
    return Sums.of(Entries.join(parts), np.ones(len(vector)), height).values


class Rows(NamedTuple):
    """The values of Xz, Bz and Az, with their terms."""

    x: Sums
    b: Sums
    a: Sums

    @classmethod
    def at(cls, pencil: Pencil, z: Array) -> "Rows":
        values, terms = Sums.of(pencil.stacked, z, pencil.x_height + 2 * pencil.height)
        first, second = pencil.x_height, pencil.x_height + pencil.height
        parts = slice(first), slice(first, second), slice(second, None)
        return cls(*(Sums(values[part], terms[part]) for part in parts))

    def slack(self, levels: Array) -> Sums:
        """Return g(t) * b - a, given g(t) for each row. Where that is infinite, b is left out."""
        (b, a), levels = (self.b, self.a), np.where(np.isfinite(levels), levels, 0)
        return Sums(levels * b.values - a.values, np.abs(levels) * b.terms + a.terms)
