"""The summands of a certificate, in floats or in fractions."""

from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..._linalg.types import Array
from .._polynomials.rational import Monomial, Terms, times, total

Place = tuple[int, ...]


class MatrixFactor(NamedTuple):
    """A matrix G of the domain. Entry (i, j) of a Gram matrix multiplies G[rows[i]][rows[j]]."""

    entries: list[list[Terms]]
    rows: list[int]


class Part(NamedTuple):
    """`factor` times a form in `basis`: quadratic if `numbers` is a matrix, and else linear."""

    basis: list[Monomial]
    numbers: Array
    factor: Terms | MatrixFactor
    blocks: list[int] | None = None  # of each monomial, if `numbers` must stay block diagonal

    def places(self) -> Iterator[tuple[Place, Monomial, int]]:
        """Yield each independent entry, with its monomial and how often it counts."""
        numbers, blocks = self.numbers, self.blocks or [0] * len(self.basis)
        for i, monomial in enumerate(self.basis):
            if numbers.ndim == 1:
                yield (i,), monomial, 1
                continue
            for j in (j for j in range(i + 1) if blocks[j] == blocks[i]):
                if numbers[i, j] or (numbers[i, i] and numbers[j, j]):
                    yield (i, j), times(monomial, self.basis[j]), 1 if i == j else 2

    def factor_at(self, place: Place) -> Terms:
        if isinstance(self.factor, MatrixFactor):
            return self.factor.entries[self.factor.rows[place[0]]][self.factor.rows[place[1]]]
        return self.factor

    def terms(self) -> Terms:
        return total(
            (times(monomial, other), count * self.numbers[place] * coefficient)
            for place, monomial, count in self.places()
            for other, coefficient in self.factor_at(place).items()
        )

    def move(self, place: Place, step: Fraction) -> None:
        self.numbers[place] = self.numbers[place[::-1]] = self.numbers[place] + step


def diagonal_blocks(gram: Array) -> list[Array]:
    """Return the indices of each diagonal block. Rows of zeros are left out."""
    is_filled = (gram != 0).astype(bool)
    count, labels = connected_components(is_filled, directed=False) if len(gram) else (0, gram)
    blocks = (np.flatnonzero(labels == label) for label in range(count))
    return [block for block in blocks if is_filled[block].any()]


def block_numbers(bases: list[Array]) -> list[int]:
    return [number for number, basis in enumerate(bases) for _ in basis]
