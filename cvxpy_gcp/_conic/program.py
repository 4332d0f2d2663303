"""A linear objective over a product of cones, and a solver's reply to it."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._base.types import Array, Sparse
from .._data.geometry import Geometry


class Block(NamedTuple):
    """`number` equal cones, on consecutive rows from `start`."""

    geometry: Geometry
    number: int
    start: int

    @property
    def rows(self) -> slice:
        return slice(self.start, self.start + self.number * self.geometry.dim)

    def of(self, vector: Array) -> Array:
        """The block's part of a vector, with one cone per row."""
        return vector[self.rows].reshape(self.number, self.geometry.dim)


def lay_out(cones: Iterable[tuple[Geometry, int]]) -> list[Block]:
    """Put the cones one after the other, merging equal neighbours."""
    blocks: list[Block] = []
    for geometry, number in cones:
        if blocks and blocks[-1].geometry == geometry:
            blocks[-1] = blocks[-1]._replace(number=blocks[-1].number + number)
        elif number:
            blocks.append(Block(geometry, number, blocks[-1].rows.stop if blocks else 0))
    return blocks


class Entries(NamedTuple):
    """A sparse matrix as bare triplets, which are much cheaper to rearrange than SciPy's."""

    rows: Array
    columns: Array
    values: Array

    @classmethod
    def of(cls, matrix: Sparse) -> "Entries":
        """The nonzeros of a CSR matrix."""
        rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        kept = matrix.data != 0
        return cls(rows[kept], matrix.indices[kept], matrix.data[kept])

    @classmethod
    def join(cls, parts: Iterable["Entries"]) -> "Entries":
        empty = cls(np.zeros(0, int), np.zeros(0, int), np.zeros(0))
        return cls(*map(np.concatenate, zip(empty, *parts)))

    def scaled(self, row_factors: Array) -> "Entries":
        return Entries(self.rows, self.columns, self.values * row_factors[self.rows])

    def shifted(self, rows: int = 0, columns: int = 0) -> "Entries":
        return Entries(self.rows + rows, self.columns + columns, self.values)

    def times(self, vector: Array, height: int) -> Array:
        return np.bincount(self.rows, self.values * vector[self.columns], height).astype(
            float, copy=False
        )

    def transposed(self) -> "Entries":
        return Entries(self.columns, self.rows, self.values)

    def csr(self, shape: tuple[int, int]) -> Sparse:
        return sp.csr_array((self.values, (self.rows, self.columns)), shape=shape)


@dataclass(frozen=True)
class Program:
    """Minimize the first variable, subject to `matrix @ variables + offset` in the cones."""

    entries: Entries  # of the matrix
    width: int
    offset: Array
    blocks: list[Block]
    integers: Array  # indices of variables

    @property
    def cost(self) -> Array:
        return unit_vector(0, self.width)

    def csc(self, sign: float = 1.0, order: Array | None = None) -> Sparse:
        """The matrix times `sign`, with its rows in `order`."""
        rows, columns, values = self.entries
        rows = rows if order is None else np.argsort(order)[rows]
        by_column = np.argsort(columns.astype(np.min_scalar_type(self.width)), kind="stable")
        starts = np.zeros(self.width + 1, np.int32)
        np.cumsum(np.bincount(columns, minlength=self.width), out=starts[1:])
        arrays = sign * values[by_column], rows[by_column].astype(np.int32), starts
        matrix = sp.csc_array(arrays, shape=(len(self.offset), self.width))
        matrix.sum_duplicates()
        return matrix

    def rows(self, primal: Array) -> Array:
        return self.entries.times(primal, len(self.offset)) + self.offset

    def pull(self, dual: Array) -> Array:
        """The transposed matrix times a dual."""
        return self.entries.transposed().times(dual, self.width)


def unit_vector(index: int, size: int) -> Array:
    vector = np.zeros(size)
    vector[index] = 1
    return vector


class Outcome(Enum):
    SOLVED = auto()  # perhaps inaccurately: the caller measures the residuals itself
    STOPPED = auto()  # with a point, and no claim that it is optimal
    INFEASIBLE = auto()
    UNBOUNDED = auto()
    FAILED = auto()


class Reply(NamedTuple):
    """What a solver says, before anything is believed."""

    outcome: Outcome
    status: str
    primal: Array | None = None
    dual: Array | None = None
