"""Sparse rows."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .types import Array, Sparse


class Entries(NamedTuple):
    """A sparse matrix as bare triplets, which are much cheaper to rearrange than SciPy's."""

    rows: Array
    columns: Array
    values: Array

    @classmethod
    def of(cls, matrix: Sparse) -> "Entries":
        """Return the nonzeros of a CSR matrix."""
        rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        kept = matrix.data != 0
        return cls(rows[kept], matrix.indices[kept].astype(np.intp), matrix.data[kept])

    @classmethod
    def join(cls, parts: Iterable["Entries"]) -> "Entries":
        return cls(*map(np.concatenate, zip(_NONE, *parts)))

    def scaled(self, row_factors: Array) -> "Entries":
        return Entries(self.rows, self.columns, self.values * row_factors[self.rows])

    def shifted(self, rows: int = 0, columns: int = 0) -> "Entries":
        return Entries(
            self.rows + rows if rows else self.rows,
            self.columns + columns if columns else self.columns,
            self.values,
        )

    def times(self, vector: Array, height: int) -> Array:
        rows, columns, values = self
        return (
            np.bincount(rows, values * vector[columns], height) if len(rows) else np.zeros(height)
        )

    def transposed(self) -> "Entries":
        return Entries(self.columns, self.rows, self.values)

    def csr(self, shape: tuple[int, int]) -> Sparse:
        matrix = sp.csr_array(self.compressed(shape[0]), shape=shape)
        matrix.sum_duplicates()
        return matrix

    def compressed(self, height: int) -> tuple[Array, Array, Array]:
        """Return the values, columns and row starts of CSR format. A place may be repeated."""
        order = self.rows.astype(np.min_scalar_type(height)).argsort(kind="stable")
        starts = np.zeros(height + 1, np.int32)
        np.bincount(self.rows, minlength=height).cumsum(out=starts[1:])
        return self.values[order], self.columns[order].astype(np.int32), starts

    def pull(self, dual: Array, width: int) -> Array:
        """Return the transposed matrix times a vector."""
        rows, columns, values = self
        return np.bincount(columns, values * dual[rows], width) if len(rows) else np.zeros(width)

    def terms(self, vector: Array, height: int) -> Array:
        """Return, for each row, the sum of the absolute values of what `times` adds up."""
        return np.bincount(self.rows, np.abs(self.values * vector[self.columns]), height) + 0.0

    def where(self, is_kept: Array | slice) -> "Entries":
        return Entries(self.rows[is_kept], self.columns[is_kept], self.values[is_kept])

    def dense(self, shape: tuple[int, int]) -> Array:
        places = self.rows * shape[1] + self.columns
        sums = np.bincount(places, self.values, shape[0] * shape[1])
        return sums.reshape(shape).astype(float, copy=False)


_NONE = Entries(np.zeros(0, int), np.zeros(0, int), np.zeros(0))


def unit_vector(index: int, size: int) -> Array:
    vector = np.zeros(size)
    vector[index] = 1
    return vector
