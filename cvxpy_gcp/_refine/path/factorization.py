"""An orthonormal basis Q of a matrix's range, with matrix = Q R, applied without forming Q."""

from abc import ABC, abstractmethod

import numpy as np
from scipy.linalg import blas, lapack

from ..._linalg.types import Array

LAPACK_BLOCK = 32  # columns that LAPACK reflects at once
WELL_CONDITIONED = 1e-7  # least reciprocal condition of R: the Gram matrix then keeps two digits


class Factorization(ABC):
    """A QR factorization of a tall matrix, with the diagonal `ridge` stacked below it."""

    _R: Array

    @abstractmethod
    def coordinates(self, v: Array) -> Array:
        """Return Q'v."""

    @abstractmethod
    def combination(self, coordinates: Array) -> Array:
        """Return Q times the coordinates."""

    def solve(self, coordinates: Array, transposed: bool = False) -> Array:
        """Return inv(R) or inv(R') times the coordinates."""
        return blas.dtrsv(self._R, coordinates, trans=transposed)


class Householder(Factorization):
    """A QR factorization, whose residuals are orthogonal to the range to rounding.

    `columns` holds the matrix's columns as rows, with room for the ridge on the right. It is
    overwritten.
    """

    def __init__(self, columns: Array, ridge: Array) -> None:
        self._width = width = len(ridge)
        columns[:, -width:] = np.diag(ridge)
        block = min(LAPACK_BLOCK, width)
        self._reflectors, self._blocks, _ = lapack.dgeqrt(block, columns.T, overwrite_a=True)
        self._R = np.asfortranarray(self._reflectors[:width])

    def coordinates(self, v: Array) -> Array:
        return self._reflected(v, "T")[: self._width]

    def combination(self, coordinates: Array) -> Array:
        return self._reflected(coordinates, "N")[: -self._width]

    def _reflected(self, v: Array, transposition: str) -> Array:
        padded = np.zeros((len(self._reflectors), 1))
        padded[: len(v), 0] = v
        return lapack.dgemqrt(self._reflectors, self._blocks, padded, "L", transposition)[0][:, 0]


class Cholesky(Factorization):
    """R from the Gram matrix, in a third of the time. Raises LinAlgError if that loses too much."""

    def __init__(self, columns: Array, ridge: Array) -> None:
        self._columns = columns[:, : -len(ridge)]
        gram = self._columns @ self._columns.T
        gram.flat[:: len(gram) + 1] += ridge**2
        norms = np.sqrt(gram.diagonal())
        self._R, failed = lapack.dpotrf(gram.T, overwrite_a=True)
        if failed or not lapack.dgecon(self._R / norms, 1.0)[0] > WELL_CONDITIONED:
            raise np.linalg.LinAlgError

    def coordinates(self, v: Array) -> Array:
        first = self.solve(self._columns @ v, transposed=True)
        return first + self.solve(self._columns @ (v - self.combination(first)), transposed=True)

    def combination(self, coordinates: Array) -> Array:
        return self.solve(coordinates) @ self._columns
