"""Solves a program's dual equations, G'y = c, for as many entries of y as keeps them sparse.

A sum of squares has a variable for each way to move weight between two entries of its Gram matrix,
and one for each entry of a multiplier. The first kind ties two entries of y together. The second
has a row to itself. What is left of y is the moments: one unknown for each coefficient.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree
from scipy.sparse.linalg import SuperLU, splu

from .._linalg.types import Array, Sparse

PIVOT = 1e-4  # of its column's largest entry: a smaller one would magnify errors


@dataclass(frozen=True)
class Elimination:
    """The equations of `columns`, solved for `rows`: y is `particular(c) + basis @ u`."""

    basis: Sparse
    rows: Array
    columns: Array
    pivots: SuperLU  # the factors of G on those rows and columns

    @classmethod
    def of(cls, matrix: Sparse, is_open: Array) -> "Elimination":
        """Choose and factor the equations to eliminate, among those of the open columns."""
        matrix = sp.csc_array(matrix)
        matrix.eliminate_zeros()
        ties = _forest(matrix, is_open)
        basis, roots = _tied(matrix[:, ties])
        is_open = is_open & ~np.isin(np.arange(len(is_open)), ties)
        equations = sp.csr_array(basis.T @ matrix @ sp.diags_array(1.0 * is_open))
        equations.eliminate_zeros()
        own, columns = _own_rows(equations, np.diff(basis.indptr) == 1)
        is_kept = ~np.isin(np.arange(len(roots)), own)
        solved = sp.diags_array(-1 / equations[own][:, columns].diagonal(), shape=[len(own)] * 2)
        basis = basis[:, is_kept] + basis[:, own] @ solved @ equations[is_kept][:, columns].T
        rows = np.append(np.setdiff1d(np.arange(matrix.shape[0]), roots), roots[own])
        columns = np.append(ties, columns)
        pivots = splu(sp.csc_array(sp.csr_array(matrix[:, columns])[rows]))
        return cls(sp.csc_array(basis), rows, columns, pivots)

    def particular(self, cost: Array) -> Array:
        """Return a y that meets the solved equations, with `cost` as their right side."""
        dual = np.zeros(self.basis.shape[0])
        dual[self.rows] = self.pivots.solve(cost[self.columns], "T")
        return dual

    def variables(self, values: Array) -> Array:
        """Return the variables of `columns` that give `rows` their values."""
        return self.pivots.solve(values[self.rows])


def _forest(matrix: Sparse, is_open: Array) -> Array:
    """Return as many columns of two entries as join their rows without a cycle."""
    (pairs,) = np.nonzero(is_open & (np.diff(matrix.indptr) == 2))
    ends = np.sort(matrix.indices[matrix.indptr[pairs, None] + [0, 1]])
    ends, first = np.unique(ends, axis=0, return_index=True)
    graph = sp.csr_array((pairs[first] + 1.0, ends.T), shape=[matrix.shape[0]] * 2)
    return minimum_spanning_tree(graph).data.astype(int) - 1


def _tied(ties: Sparse) -> tuple[Sparse, Array]:
    """Return one basis column for each tree of tied rows, and one row of each tree."""
    height = ties.shape[0]
    count, trees = connected_components(abs(ties) @ abs(ties).T, directed=False)
    roots = np.unique(trees, return_index=True)[1]
    anchors = sp.csr_array((np.ones(count), (np.arange(count), roots)), shape=(count, height))
    square = sp.csc_array(sp.vstack([ties.T, anchors]))
    weights = splu(square).solve(1.0 * (np.arange(height) >= ties.shape[1]))
    return sp.csc_array((weights, (np.arange(height), trees)), shape=(height, count)), roots


def _own_rows(equations: Sparse, is_single: Array) -> tuple[Array, Array]:
    """Return rows that only one column meets, at most one for each column, and those columns."""
    (rows,) = np.nonzero(is_single & (np.diff(equations.indptr) == 1))
    columns, sizes = (part[equations.indptr[rows]] for part in (equations.indices, equations.data))
    largest = abs(equations).max(0).toarray().ravel()
    is_firm = np.abs(sizes) >= PIVOT * largest[columns]
    columns, first = np.unique(columns[is_firm], return_index=True)
    return rows[is_firm][first], columns
