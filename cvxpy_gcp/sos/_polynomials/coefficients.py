"""A vector of coefficients, as one sparse matrix times the entries of a few CVXPY expressions.

Arithmetic only rewrites the matrix. So the expression that CVXPY sees stays flat however long the
computation was, and a coefficient that is zero whatever the variables are is known to be.
"""

from collections.abc import Callable
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from ..._cvxpy.trees import substituted
from ..._linalg.entries import Entries
from ..._linalg.types import Array, Sparse
from ..._model.declare.membership import dense


@dataclass(frozen=True, eq=False)
class Coefficients:
    """The vector's matrix has the constants in column 0, and then each source, by columns."""

    entries: Entries
    size: int
    sources: tuple[cp.Expression, ...] = ()

    @classmethod
    def of(cls, vector: Array | cp.Expression) -> "Coefficients":
        each = np.arange(vector.size)
        if isinstance(vector, cp.Expression):
            if vector.variables() or vector.parameters():
                return cls(Entries(each, each + 1, np.ones(vector.size)), vector.size, (vector,))
            vector = dense(vector.value)
        return cls(Entries(each, 0 * each, np.ravel(vector, "F").astype(float)), vector.size)

    @property
    def starts(self) -> Array:
        """The first column of each source, and then the number of columns."""
        return np.cumsum([1, *(source.size for source in self.sources)])

    def variables(self) -> list[cp.Variable]:
        found = {v.id: v for source in self.sources for v in source.variables()}
        return list(found.values())

    def substituted(self, image: Callable[[cp.Expression], cp.Expression | None]) -> "Coefficients":
        """Return the coefficients with subexpressions replaced, and the numbers added up."""
        parts = Coefficients.of(np.ones(1))
        for source in self.sources:
            parts = parts.stacked(Coefficients.of(substituted(source, image)))
        return parts.mapped(self.entries.csr((self.size, self.starts[-1])))

    def moved(self, rows: Array, size: int, weights: Array | None = None) -> "Coefficients":
        """Return the vector with entry k, times `weights[k]`, added into `rows[k]`."""
        entries = self.entries if weights is None else self.entries.scaled(weights)
        return _tidy(entries._replace(rows=rows[entries.rows]), size, self.sources)

    def mapped(self, matrix: Sparse) -> "Coefficients":
        product = matrix.tocsr() @ self.entries.csr((self.size, self.starts[-1]))
        return _tidy(Entries.of(product), matrix.shape[0], self.sources)

    def stacked(self, other: "Coefficients") -> "Coefficients":
        starts = {id(source): start for source, start in zip(self.sources, self.starts)}
        sources, end, columns = list(self.sources), self.starts[-1], [np.zeros(1, int)]
        for source in other.sources:
            if id(source) not in starts:
                starts[id(source)], end = end, end + source.size
                sources.append(source)
            columns.append(starts[id(source)] + np.arange(source.size))
        below = other.entries._replace(columns=np.concatenate(columns)[other.entries.columns])
        entries = Entries.join([self.entries, below.shifted(self.size)])
        return Coefficients(entries, self.size + other.size, tuple(sources))

    def outer(self, other: "Coefficients") -> "Coefficients":
        """Return all products. Entry i of this times entry j of other is at i * other.size + j."""
        parts, sources, start = [], [], 1
        for left, u in self._by_source():
            for right, v in other._by_source():
                source = _product(u, v)
                rows = np.add.outer(left.rows * other.size, right.rows).ravel()
                stride = 1 if u is None else u.size
                columns = np.add.outer(left.columns, right.columns * stride).ravel()
                values = np.outer(left.values, right.values).ravel()
                parts.append(Entries(rows, columns + (0 if source is None else start), values))
                if source is not None:
                    sources.append(source)
                    start += source.size
        return Coefficients(Entries.join(parts), self.size * other.size, tuple(sources))

    def expression(self) -> cp.Expression:
        terms = []
        for entries, source in self._by_source():
            if source is None or source.size == 1:
                column = np.bincount(entries.rows, entries.values, self.size)
                scalar = source if source is None or source.ndim == 0 else cp.sum(source)
                terms.append(cp.Constant(column) if scalar is None else cp.multiply(column, scalar))
            else:
                matrix = cp.Constant(entries.csr((self.size, source.size)))
                terms.append(matrix @ cp.vec(source, order="F"))
        return sum(terms[1:], terms[0]) if terms else cp.Constant(np.zeros(self.size))

    def value(self) -> Array | None:
        values = [source.value for source in self.sources]
        if any(value is None for value in values):
            return None
        stacked = np.concatenate([[1.0], *(dense(value).ravel("F") for value in values)])
        return self.entries.times(stacked, self.size)

    def _by_source(self) -> list[tuple[Entries, cp.Expression | None]]:
        """Return the nonempty column blocks with their sources. The constants' source is None."""
        starts, parts = [0, *self.starts], []
        for source, start, stop in zip([None, *self.sources], starts, starts[1:]):
            inside = (start <= self.entries.columns) & (self.entries.columns < stop)
            if inside.any():
                parts.append(
                    (Entries(*(a[inside] for a in self.entries)).shifted(0, -start), source)
                )
        return parts


def _product(u: cp.Expression | None, v: cp.Expression | None) -> cp.Expression | None:
    if u is None or v is None:
        return v if u is None else u
    if u.size == 1 or v.size == 1:
        return cp.multiply(u, v)
    return cp.reshape(u, (u.size, 1), order="F") @ cp.reshape(v, (1, v.size), order="F")


def _tidy(entries: Entries, size: int, sources: tuple[cp.Expression, ...]) -> Coefficients:
    """Add up repeated entries, and drop those that cancel and the sources that are left unused."""
    starts = np.cumsum([1, *(source.size for source in sources)])
    places, inverse = np.unique(entries.rows * starts[-1] + entries.columns, return_inverse=True)
    values = np.bincount(inverse, entries.values, len(places)).astype(float)
    kept = ~(np.abs(values) <= 1e-15 * np.bincount(inverse, np.abs(entries.values), len(places)))
    rows, columns = np.divmod(places[kept], starts[-1])
    if sources:
        owner = np.searchsorted(starts, columns, side="right")
        is_used = np.bincount(owner, minlength=len(starts))[1:] > 0
        freed = np.cumsum([0, *(np.diff(starts) * ~is_used)])
        columns = columns - freed[owner]
        sources = tuple(source for source, used in zip(sources, is_used) if used)
    return Coefficients(Entries(rows, columns, values[kept]), size, sources)
