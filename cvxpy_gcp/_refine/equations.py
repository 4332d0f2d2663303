"""Linear equations M'v = c for a vector v in a product of cones, to all the digits of a float.

v moves along the face that it lies on, a matrix as R R', so it stays in its cones even where the
equations leave them no interior. As in the verifier, each equation's residual is measured against
its own terms. An equation whose terms all tend to zero is therefore met only by exact zeros.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._linalg.blocks import Block, Factors, balancing_weights, lay_out
from .._linalg.entries import Entries
from .._linalg.least_squares import least_norm
from .._linalg.pencil import Pencil
from .._linalg.types import Array
from .faces import onto_face

EXACT = 2e-15  # share of an equation's terms that is only rounding
NOISE = 1e-12  # terms below this share of the largest may stand for zero


class RankGuess(NamedTuple):
    """Parts of a vector below these shares are taken to be zero."""

    of_whole: float
    of_own_matrix: float


FULL_RANK = RankGuess(EXACT, 0.0)


class Misfit(NamedTuple):
    """The residual of each equation, and the size of its terms."""

    residual: Array
    terms: Array

    @property
    def shares(self) -> Array:
        return np.abs(self.residual) / np.where(self.terms > 0, self.terms, 1)

    def weights(self, least: float) -> Array:
        """Return one over the terms, counting them as at least that share of the largest."""
        return 1 / np.maximum(self.terms, least * self.terms.max())

    def weighted(self, weights: Array) -> Array:
        """Return the weighted residual, without rounding, which would drown a tiny equation."""
        return np.where(self.shares > EXACT / 2, weights * self.residual, 0)


class Equations:
    """M'v = `right`, where the rows of `matrix` M belong to the cones in `blocks`."""

    def __init__(self, matrix: Entries, blocks: list[Block], right: Array) -> None:
        self._matrix, self._blocks, self._right = matrix, blocks, right
        self._transposed, self._factors = matrix.transposed(), Factors(blocks)

    def misfit(self, vector: Array) -> Misfit:
        width, sizes = len(self._right), self._factors.envelope(vector)
        terms = self._transposed.terms(sizes, width) + np.abs(self._right)
        return Misfit(self._right - self._matrix.pull(vector, width), terms)

    def if_solved(self, vector: Array, misfit: Misfit, share: float) -> Array | None:
        """Return the vector if it solves them to that share, perhaps with its noise set to zero."""
        if misfit.shares.max() <= share:
            return vector
        is_noise = (misfit.terms < NOISE * misfit.terms.max()) & (misfit.shares > EXACT)
        if not is_noise.any():
            return None
        cleaned = self.zero_entries_in(vector, is_noise)
        return cleaned if self.misfit(cleaned).shares.max() <= 10 * EXACT else None

    def on_faces(self, vector: Array, rank: RankGuess = FULL_RANK) -> tuple[Array, Entries]:
        """Return the vector moved into its cones, and the directions that are open to it there."""
        moved, parts, count = np.empty(len(vector)), [], 0
        least = rank.of_whole * np.abs(vector).max()
        for block in self._blocks:
            block.of(moved)[:], moves, number = onto_face(block, vector, least, rank.of_own_matrix)
            parts.append(moves.shifted(block.start, count))
            count += number
        moves = Entries.join(parts)
        return moved, moves.where(moves.values != 0)

    def stepper(
        self, moves: Entries, weights: Array, damping: float, is_hard: bool
    ) -> Callable[[Array], Array]:
        """Return a map from a weighted residual to the shortest step along `moves` that ends it."""
        shape = len(weights), self._blocks[-1].rows.stop
        return least_norm(self._transposed.scaled(weights), moves, shape, damping, is_hard)

    def zero_entries_in(self, vector: Array, equations: Array) -> Array:
        """Return a copy of `vector` with the entries of the selected equations set to zero.

        To keep a matrix semidefinite, an entry goes with its whole row and column.
        """
        factors, (rows, columns, values) = self._factors, self._matrix
        rows, diagonal = rows[equations[columns] & (values != 0)], factors.largest(np.abs(vector))
        first, second, is_kept = factors.first[rows], factors.second[rows], np.ones(factors.count)
        is_kept[np.where(diagonal[first] < diagonal[second], first, second)] = 0
        return vector * factors.rows(is_kept)


class BalancedRows(NamedTuple):
    """The rows of t*b - a, of X and perhaps of b, on z / sizes and with entries of at most one."""

    matrix: Entries
    blocks: list[Block]
    weights: Array  # by which each row was multiplied

    @classmethod
    def at(cls, level: float, pencil: Pencil, sizes: Array, with_b: bool = False) -> "BalancedRows":
        """Return the rows at `level`. Those that hold there for every z are left empty."""
        is_live = np.isfinite(levels := pencil.levels(level))
        parts = [pencil.b.scaled(np.where(is_live, levels, 0)), pencil.a.scaled(-1.0 * is_live)]
        parts.append(pencil.x.shifted(pencil.height))
        cones = pencil.cones + pencil.constraints
        if with_b:
            parts.append(pencil.b.shifted(pencil.height + pencil.x_height))
            cones = cones + pencil.cones
        blocks, (rows, columns, values) = lay_out(b[:2] for b in cones), Entries.join(parts)
        matrix = Entries(rows, columns, values * sizes[columns])
        weights = balancing_weights(matrix, blocks, Factors(blocks))
        return cls(matrix.scaled(weights), blocks, weights)
