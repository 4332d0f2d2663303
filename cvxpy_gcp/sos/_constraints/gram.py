"""The linear algebra of p = z'Qz, and the two cones that the core sees of it."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from ..._linalg.entries import Entries
from ..._linalg.geometry import Geometry, ZeroCone
from ..._linalg.types import Array, Sparse
from ...cones import Semidefinite, _Cone


@dataclass(frozen=True)
class GramCone(Semidefinite):
    """The cone of Gram matrices. That of b may be indefinite though b is a sum of squares."""

    _holds_b_exactly = False


@dataclass(frozen=True)
class ZeroCoefficients(_Cone):
    """The zero cone, for the terms that no product of two basis monomials reaches."""

    _holds_b_exactly = False

    def _geometry(self, shape: tuple[int, ...]) -> Geometry:
        return ZeroCone()

    def _fits(self, shape: tuple[int, ...]) -> bool:
        return True

    def _constrain(self, expression: cp.Expression) -> cp.Constraint:
        return expression == 0


class GramBlock:
    """One diagonal block. Entry k of Q, in column-major order, adds to the term `terms[k]`."""

    def __init__(self, basis: Array, terms: Array, term_count: int) -> None:
        self.basis, self.terms, self._term_count = basis, terms, term_count
        self.matrix = cp.Variable((len(basis), len(basis)), PSD=True)

    def expansion(self) -> Sparse:
        """Return the map from Q to the coefficients of z'Qz."""
        size = len(self.terms)
        return Entries(self.terms, np.arange(size), np.ones(size)).csr((self._term_count, size))

    def spreading(self, shares: Array) -> Sparse:
        """Return the map from coefficients to their least Gram matrix; `shares` counts entries."""
        size = len(self.terms)
        entries = Entries(np.arange(size), self.terms, 1 / shares[self.terms])
        return entries.csr((size, self._term_count))


def kernel(blocks: list[GramBlock]) -> Sparse:
    """Return a basis of the Gram matrices of zero. Each moves weight within one term.

    Its rows are the entries of all blocks, one block after the other.
    """
    entry, mirror, start = [], [], 0
    for block in blocks:
        order = len(block.basis)
        rows, columns = np.triu_indices(order)
        entry.append(start + rows + order * columns)
        mirror.append(start + columns + order * rows)
        start += order**2
    entries, mirrors = np.concatenate(entry), np.concatenate(mirror)
    terms = np.concatenate([block.terms for block in blocks])[entries]
    ordered = np.argsort(terms, kind="stable")
    is_pair = terms[ordered[1:]] == terms[ordered[:-1]]
    giver, taker = ordered[:-1][is_pair], ordered[1:][is_pair]
    each, ones = np.arange(len(giver)), np.ones(len(giver))
    moves = [
        Entries(side[end], each, sign * ones)
        for side in (entries, mirrors)
        for end, sign in ((giver, -0.5), (taker, 0.5))
    ]
    return Entries.join(moves).csr((start, len(giver)))
