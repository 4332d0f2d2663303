"""Linear equations M'v = c for a vector v in a product of cones, to all the digits of a float.

v moves along the face that it lies on, a matrix as R R', so it stays in its cones even where the
equations leave them no interior. The measure is the verifier's: each equation's residual against its
own terms. An equation whose terms all tend to zero never meets it, unless they are set to zero.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._linalg.blocks import Factors
from ..._linalg.entries import Entries
from ..._linalg.least_squares import least_norm
from ..._linalg.types import Array
from ..._solvers.program import Program
from .faces import settled

EXACT = 2e-15  # of an equation's terms
ENOUGH = 5e-14  # which will do for the verifier, once rounding stops all progress
COARSE = 1e-3  # at first, equations count by their terms only down to this share of the largest
NOISE = 1e-12  # terms below this share of the largest may be zero


class Cuts(NamedTuple):
    """A guess of a vector's rank: parts below these shares are dropped."""

    of_whole: float
    of_own_matrix: float


ROUNDING = Cuts(EXACT, 0.0)


class Miss(NamedTuple):
    """By equation."""

    residual: Array
    terms: Array

    @property
    def shares(self) -> Array:
        return np.abs(self.residual) / np.where(self.terms > 0, self.terms, 1)

    def weights(self, least: float) -> Array:
        return 1 / np.maximum(self.terms, least * self.terms.max())

    def weighted(self, weights: Array | float) -> Array:
        """What is left of a satisfied equation is rounding, and would drown a tiny one."""
        return np.where(self.shares > EXACT / 2, weights * self.residual, 0)

    def unmet_below(self, least: float, share: float) -> Array:
        """The equations whose terms are below `least` of the largest, and miss by over `share`."""
        return (self.terms < least * self.terms.max()) & (self.shares > share)


class Equations:
    """The program holds M and the cones."""

    def __init__(self, program: Program, right: Array) -> None:
        self._program, self._right = program, right
        self._transposed, self._factors = program.entries.transposed(), Factors(program.blocks)

    def miss(self, vector: Array) -> Miss:
        sizes = self._factors.envelope(vector)
        terms = self._transposed.terms(sizes, self._program.width) + np.abs(self._right)
        return Miss(self._right - self._program.pull(vector), terms)

    def if_exact(self, vector: Array, miss: Miss, share: float = ENOUGH / 2) -> Array | None:
        """The vector, if it meets them as it is, or once its noise is set to zero."""
        if miss.shares.max() <= share:
            return vector
        if not (is_noise := miss.unmet_below(NOISE, EXACT)).any():
            return None
        cleaned = self.without(vector, is_noise)
        return cleaned if self.miss(cleaned).shares.max() <= 10 * EXACT else None

    def on_faces(self, vector: Array, cuts: Cuts = ROUNDING) -> tuple[Array, Entries]:
        """The vector, moved into its cones; and the directions that are open to it there."""
        moved, parts, count = np.empty(len(vector)), [], 0
        least = cuts.of_whole * np.abs(vector).max()
        for block in self._program.blocks:
            block.of(moved)[:], moves, number = settled(block, vector, least, cuts.of_own_matrix)
            parts.append(moves.shifted(block.start, count))
            count += number
        moves = Entries.join(parts)
        return moved, moves.where(moves.values != 0)

    def stepper(
        self, moves: Entries, weights: Array, damping: float, is_hard: bool
    ) -> Callable[[Array], Array]:
        """From a weighted residual to the shortest step along `moves` that removes it."""
        shape = len(weights), len(self._program.offset)
        return least_norm(self._transposed.scaled(weights), moves, shape, damping, is_hard)

    def without(self, vector: Array, equations: Array) -> Array:
        """Zero in each entry of those equations; in a matrix, along the smaller of two indices."""
        factors, (rows, columns, values) = self._factors, self._program.entries
        rows, diagonal = rows[equations[columns] & (values != 0)], factors.largest(np.abs(vector))
        first, second, is_kept = factors.first[rows], factors.second[rows], np.ones(factors.count)
        is_kept[np.where(diagonal[first] < diagonal[second], first, second)] = 0
        return vector * factors.rows(is_kept)
