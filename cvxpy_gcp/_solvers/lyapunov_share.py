"""A share of a Schur complement, for a matrix inequality such as A'P + PA.

The matrix of one entry of P fills only a row and a column or two. It is a short sum of terms
e_i u' + u e_i', so W A_j W is too, and all terms with the same i take one matrix product. That is
n^5 operations for order n, in place of n^6. The terms are read from the numbers, so they outlast
any diagonal scaling.
"""

import numpy as np
import scipy.sparse as sp

from .._linalg.types import Array, Sparse

MOST_TERMS = 2  # rows and columns that one matrix may fill, as in A'P + PA
CHUNK, LEAST_BATCH = 50_000, 16  # entries and matrices that are formed at once, in the cache
MOST_OTHERS = 0.05  # the share of the matrices that may have more terms, and are taken in full


class LyapunovShare:
    """<A_i, W A_j W> for all i and j. `rows` has one flattened symmetric A_i in each row."""

    def __init__(self, rows: Sparse, indices: Array, vectors: Array, others: Array) -> None:
        self._rows, self._indices, self._vectors, self._others = rows, indices, vectors, others
        order, is_used = vectors.shape[2], vectors.any(2)
        members = [np.nonzero(is_used & (indices == i)) for i in range(order)]
        size = 1 + max(len(owners) for owners, _ in members)  # the first of each group stays zero
        self._groups = np.zeros((order, order, size))  # for each i, the vectors of its terms
        self._places = np.zeros(indices.shape[::-1], int)  # of each term, in the groups
        for i, (owners, terms) in enumerate(members):
            self._groups[i, :, 1 : 1 + len(owners)] = 2 * vectors[owners, terms].T
            self._places[terms, owners] = i * size + 1 + np.arange(len(owners))
        self._matrices = [rows[[k]].toarray().reshape(order, order) for k in others]

    @classmethod
    def of(cls, rows: Sparse | Array, order: int) -> "LyapunovShare | None":
        """Return the share for these matrices, or None if they are not of this kind."""
        filled = np.count_nonzero(rows) if isinstance(rows, np.ndarray) else rows.nnz
        if filled > rows.shape[0] * (2 * MOST_TERMS * order + MOST_OTHERS * order**2):
            return None
        rows = sp.csr_array(rows)
        count, entries = rows.shape[0], rows.tocoo()
        owners, values, (first, second) = entries.row, entries.data, np.divmod(entries.col, order)
        indices, vectors = np.zeros((count, MOST_TERMS), int), np.zeros((count, MOST_TERMS, order))
        is_left = np.ones(len(values), bool)
        for term in range(MOST_TERMS):  # the fullest row of each matrix, and its mirror image
            places = (owners * order + first)[is_left]
            fill = np.bincount(places, minlength=count * order).reshape(count, order)
            indices[:, term] = fill.argmax(1)
            is_in_row, is_in_column = (k == indices[owners, term] for k in (first, second))
            halved, own = np.where(first == second, values / 2, values), is_left & is_in_row
            vectors[owners[own], term, second[own]] = halved[own]
            is_left &= ~(is_in_row | is_in_column)
        others = np.unique(owners[is_left])
        vectors[others] = 0
        return cls(rows, indices, vectors, others) if len(others) <= MOST_OTHERS * count else None

    def __call__(self, root: Array) -> Array:
        """Return the share for W = root @ root.T. Only its upper triangle is sure to be filled."""
        W, (count, _, order) = root @ root.T, self._vectors.shape
        left = W[self._indices]
        right = (self._vectors.reshape(-1, order) @ W).reshape(left.shape)
        factors = np.concatenate([left, right], 1)  # W A_j W = factors[j].T @ partners[j]
        partners = np.concatenate([right, left], 1)
        share, batch = np.zeros((count, count)), max(CHUNK // order**2, LEAST_BATCH)
        for start in range(0, count, batch):
            images = factors[start : start + batch].mT @ partners[start : start + batch]
            by_term = np.empty((len(images), order, self._groups.shape[2]))
            np.matmul(images.swapaxes(0, 1), self._groups, out=by_term.swapaxes(0, 1))
            first, second = (
                by_term.reshape(len(images), -1).take(p[start:], 1) for p in self._places
            )
            np.add(first, second, out=share[start : start + batch, start:])
        for k, matrix in zip(self._others, self._matrices):
            share[k] = share[:, k] = self._rows @ (W @ matrix @ W).ravel()
        return share
