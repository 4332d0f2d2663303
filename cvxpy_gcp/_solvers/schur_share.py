"""One matrix inequality's share of a Schur complement: <A_i, W A_j W> for all i and j."""

import numpy as np
import scipy.sparse as sp
from scipy.linalg.blas import dsyrk

from .._linalg.geometry import PSDCone
from .._linalg.types import Array, Sparse

SPARSE = 0.04  # the share of nonzeros below which sparse products beat dense ones
CHUNK = 40_000  # entries that are worked on at once, so that they stay in the cache


class SchurShare:
    """Computes the share. `rows` has one flattened symmetric matrix A_i in each row."""

    def __init__(self, rows: Sparse | Array, order: int) -> None:
        self._triangle = PSDCone.of_order(order)
        first, second = self._triangle.factors()
        self._upper, self._count = first * order + second, rows.shape[0]
        self._diagonal, counts = np.flatnonzero(first == second), np.ravel((rows != 0).sum(1))
        used = np.flatnonzero(counts)
        self._is_sparse = counts.sum() < SPARSE * len(used) * order**2
        if self._is_sparse or sp.issparse(rows):
            rows = sp.csr_array(rows)
        if self._is_sparse:
            used = used[np.argsort(counts[used], kind="stable")]
            self._packed = sp.csr_array(rows[:, self._upper] * self._triangle.weights**2)
        size = max(CHUNK // order**2, 1)
        self._chunks = [
            self._prepared(rows, used[start : start + size]) for start in range(0, len(used), size)
        ]

    def __call__(self, root: Array) -> Array:
        """Return the share for W = root @ root.T. Only its upper triangle is sure to be filled."""
        return self._sparse(root @ root.T) if self._is_sparse else self._dense(root)

    def _dense(self, root: Array) -> Array:
        """Return the Gram matrix of the root' A_i root, which rounding leaves semidefinite."""
        order, images = len(root), np.zeros((self._count, len(self._upper)))
        for own, matrices in self._chunks:
            halves = (matrices.reshape(-1, order) @ root).reshape(matrices.shape)
            images[own] = (root.T.copy() @ halves).reshape(len(own), -1).take(self._upper, 1)
        images[:, self._diagonal] /= np.sqrt(2)  # every other entry stands for two
        return dsyrk(2.0, images.T, trans=1, lower=1).T

    def _sparse(self, W: Array) -> Array:
        share = np.zeros((self._count, self._count))
        for own, *parts in self._chunks:
            if len(parts) == 1:
                images = W @ parts[0] @ W
            else:
                first, second, values = parts
                images = (W[first] * values[:, :, None]).mT @ W[second]
            share[own] = (self._packed @ images.reshape(len(own), -1).T[self._upper]).T
        return share

    def _prepared(self, rows: Sparse | Array, own: Array) -> tuple[Array, ...]:
        """Return the matrices in full, or their entries padded to one length."""
        order, part = self._triangle.order, rows[own]
        if isinstance(part, np.ndarray):
            return own, part.reshape(-1, order, order)
        counts = np.diff(part.indptr)
        if not self._is_sparse or counts.max() > 2 * order:
            return own, part.toarray().reshape(-1, order, order)
        is_entry = np.arange(counts.max()) < counts[:, None]
        places, values = np.zeros(is_entry.shape, int), np.zeros(is_entry.shape)
        places[is_entry], values[is_entry] = part.indices, part.data
        return own, *np.divmod(places, order), values
