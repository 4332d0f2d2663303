"""Sparse least squares, without the normal equations, which one dense row or column would fill."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from .._base.types import Array
from .entries import Entries

DENSE = 10  # times the root of the order: a row that COLAMD sets aside
PIVOT = 1e-8  # of its column: a firmer one would fill the factors, and refinement makes up for it


def shortest_step(matrix: Entries, width: int, target: Array, ridge: Array) -> Array:
    """The least |step|**2 + sum((matrix @ step - target)**2 / ridge). NaN if that is singular."""
    each, below = np.arange(width + len(target)), matrix.shifted(width)
    balance = np.sqrt(ridge.max())  # of the two diagonals, which keeps the condition at its root
    diagonal = Entries(each, each, np.append(np.full(width, balance), -ridge / balance))
    rows, columns, values = Entries.join([below, below.transposed(), diagonal])
    has_dense_rows = np.bincount(rows).max() > DENSE * np.sqrt(len(each))
    ordering = "COLAMD" if has_dense_rows else "MMD_AT_PLUS_A"  # which is quadratic in such a row
    try:
        system = sp.csc_array((values, (rows, columns)), shape=[len(each)] * 2)
        factors = splu(system, ordering, PIVOT, options={"SymmetricMode": True})
    except RuntimeError:
        return np.full(width, np.nan)
    right = np.append(np.zeros(width), target)
    solution = factors.solve(right)
    return (solution + factors.solve(right - system @ solution))[:width]
