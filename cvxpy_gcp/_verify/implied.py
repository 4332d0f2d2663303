"""What the rows of X imply about other rows, by arithmetic alone. Minus infinity means nothing."""

from functools import cached_property
from math import inf

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from .._base.types import Array, Sparse
from .._data.blocks import Block
from .._data.entries import Entries
from .._data.geometry import ExponentialCone, Triangle
from .._data.pencil import Pencil
from .box import Boxes

SAME = 1e-14  # of their size: coefficients this close differ by the rounding of compiling them


class Implications:
    """For every z = (x, 1) that meets X."""

    def __init__(self, pencil: Pencil) -> None:
        self._pencil, self.boxes = pencil, Boxes(pencil)

    @cached_property
    def least_of_b(self) -> Array:
        return self.least(self._pencil.b, self._pencil.height)

    @cached_property
    def depth_of_b(self) -> Array:
        return self.depth(self._pencil.b)

    def keeps_b_in_cone(self, floor: float) -> Array:
        """By row: is b in K at every point whose level t is at least `floor`?

        X may see to that. Or g(t) >= 0 and a is in K: then so is g(t) * b, and so is b if g(t)
        cannot be zero, which an interior a rules out.
        """
        pencil = self._pencil
        is_kept, least = self.depth_of_b >= 0, pencil.levels(floor)
        if is_kept.all() or not np.any(least >= 0):
            return is_kept
        of_a = self.depth(pencil.a)
        return is_kept | ((least >= 0) & (of_a > 0)) | ((least > 0) & (of_a >= 0))

    def depth(self, part: Entries) -> Array:
        """By row, at least how deep a or b lies in the pencil's cone."""
        pencil = self._pencil
        low = self.least(part, pencil.height)
        high = -self.least(part._replace(values=-part.values), pencil.height)
        found = np.empty(pencil.height)
        for block in pencil.cones:
            if isinstance(triangle := block.geometry, Triangle):
                matrices = _members(block, part.csr((pencil.height, pencil.width)))
                depths = [self.least_eigenvalue(matrix, triangle) for matrix in matrices]
            else:
                depths = list(_least_depths(block, block.of(low), block.of(high)))
            block.of(found)[:] = np.array(depths)[:, None]
        return found

    def least(self, matrix: Entries, height: int) -> Array:
        """Of each row, over the box."""
        (low, high), (rows, columns, values) = self.boxes.of_x, matrix.where(matrix.values != 0)
        parts = np.minimum(values * low[columns], values * high[columns])
        sums, terms = (np.bincount(rows, p, height) + 0.0 for p in (parts, np.abs(parts)))
        return np.where(np.isfinite(sums) & (np.abs(sums) <= SAME * terms), 0.0, sums)

    def without_semidefinite_terms(self, row: Array) -> Array:
        """A row that is nowhere larger. It has lost each <W, S>, for W and a matrix S of X in K."""
        for block in self._pencil.constraints:
            if isinstance(triangle := block.geometry, Triangle):
                for stated in _members(block, self._x):
                    squares = (varying := stated[:, :-1]).power(2).sum(0)
                    weights = varying @ (row[:-1] / np.where(squares > 0, squares, inf))
                    if _least_eigenvalue(weights[None], triangle) >= 0:
                        rest = row - weights @ stated
                        row = np.where(np.abs(rest) <= SAME * np.abs(row), 0, rest)
        return row

    def least_eigenvalue(self, matrix: Sparse, triangle: Triangle) -> float:
        """`matrix` holds a triangle's rows. Each of its diagonal blocks is bounded by itself."""
        first, second = triangle.factors()
        is_used = np.diff(matrix.indptr) > 0
        graph = sp.coo_array(
            (is_used[is_used], (first[is_used], second[is_used])), [triangle.order] * 2
        )
        least = inf
        count, labels = connected_components(graph, directed=False)
        for label in range(count):
            is_own = labels == label
            block, own = (
                matrix[is_own[first] & is_own[second]],
                Triangle.of_order(int(is_own.sum())),
            )
            bound = self._from_a_stated_matrix(block, own)
            least = min(least, bound if bound > -inf else self._from_its_terms(block, own))
            if least == -inf:
                break
        return least

    def _from_a_stated_matrix(self, matrix: Sparse, triangle: Triangle) -> float:
        """If it is a positive multiple of a matrix of X, plus a constant: that of the constant."""
        varying, best = matrix[:, :-1], -inf
        blocks = [b for b in self._pencil.constraints if b.geometry == triangle]
        for stated in (member for block in blocks for member in _members(block, self._x)):
            if varying.nnz and stated[:, :-1].nnz == varying.nnz:
                size = abs(varying).max()
                rest = matrix - size / abs(stated[:, :-1]).max() * stated
                if abs(rest[:, :-1]).max() <= SAME * size:
                    best = max(best, _least_eigenvalue(rest[:, [-1]].toarray().T, triangle))
        return best

    def _from_its_terms(self, matrix: Sparse, triangle: Triangle) -> float:
        """A variable whose matrix is semidefinite is worst at one end of its interval.

        Any other is put in the middle, and can lower the least eigenvalue only by its matrix's norm
        times half of the interval.
        """
        (low, high), columns = self.boxes.of_x, sp.csc_array(matrix)
        corner, swing = np.zeros(len(low)), 0.0
        corner[-1] = 1
        for k in np.flatnonzero(np.diff(columns.indptr)[:-1]):
            term = np.zeros((1, triangle.dim))
            own = slice(*columns.indptr[k : k + 2])
            term[0, columns.indices[own]] = columns.data[own]
            if low[k] > -inf and _least_eigenvalue(term, triangle) >= 0:
                corner[k] = low[k]
            elif high[k] < inf and _least_eigenvalue(-term, triangle) >= 0:
                corner[k] = high[k]
            elif high[k] - low[k] < inf:
                corner[k] = (low[k] + high[k]) / 2
                swing += (
                    (high[k] - low[k]) / 2 * float(np.linalg.norm(triangle.matrices(term)[0], 2))
                )
            else:
                return -inf
        return _least_eigenvalue((matrix @ corner)[None], triangle) - swing

    @cached_property
    def _x(self) -> Sparse:
        return self._pencil.x.csr((self._pencil.x_height, self._pencil.width))


def _members(block: Block, matrix: Sparse) -> list[Sparse]:
    dim = block.geometry.dim
    return [matrix[start : start + dim] for start in range(block.start, block.rows.stop, dim)]


def _least_eigenvalue(packed: Array, triangle: Triangle) -> float:
    spectrum = np.linalg.eigvalsh(triangle.matrices(packed)[0])
    return 0.0 if abs(spectrum[0]) <= SAME * np.abs(spectrum).max() else float(spectrum[0])


@np.errstate(all="ignore")
def _least_depths(block: Block, low: Array, high: Array) -> Array:
    """Of cones of vectors, whose entries lie in intervals: the depth of the worst corner."""
    geometry = block.geometry
    worst = np.where(
        geometry.axis > 0, low, np.where(geometry.axis < 0, high, np.maximum(-low, high))
    )
    is_known: Array = np.asarray(np.isfinite(worst).all(1))
    if isinstance(geometry, ExponentialCone):  # its depth is not monotone in the second entry
        is_known &= low[:, 1] == high[:, 1]
    return np.where(is_known, geometry.depth(np.where(is_known[:, None], worst, 0)), -inf)
