"""What the rows of X imply about other rows, by arithmetic alone. Minus infinity means nothing.

Bounds on rows are rounded outward. Matrices are taken as the user meant them: one whose least
eigenvalue is within SAME of zero, as that of h h' is, counts as semidefinite, and coefficients
within SAME of each other count as equal.
"""

from functools import cached_property
from math import inf

import numpy as np
from scipy.sparse.csgraph import connected_components

from .._linalg.blocks import Block
from .._linalg.entries import Entries
from .._linalg.geometry import ExponentialCone, PSDCone
from .._linalg.pencil import Pencil
from .._linalg.types import Array
from .box import Boxes, least_over

SAME = 1e-14  # of their size: coefficients this close differ by the rounding of compiling them


class Implications:
    """Bounds that hold for every z = (x, 1) that meets X."""

    def __init__(self, pencil: Pencil) -> None:
        self._pencil, self.boxes = pencil, Boxes(pencil)

    @cached_property
    def least_of_b(self) -> Array:
        return self.least(self._pencil.b, self._pencil.height)

    @cached_property
    def depth_of_b(self) -> Array:
        return self.depth(self._pencil.b)

    def keeps_b_in_cone(self, floor: float) -> Array:
        """Return a mask of the rows whose b is in K at every point of level `floor` or more.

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
        """Return, for each row, a lower bound on how deep a or b lies in the pencil's cone."""
        pencil = self._pencil
        low = self.least(part, pencil.height)
        high = -self.least(part._replace(values=-part.values), pencil.height)
        found = np.empty(pencil.height)
        for block in pencil.cones:
            if isinstance(triangle := block.geometry, PSDCone):
                matrices = _members(block, part)
                depths = [self.least_eigenvalue(matrix, triangle) for matrix in matrices]
            else:
                depths = list(_least_depths(block, block.of(low), block.of(high)))
            block.of(found)[:] = np.array(depths)[:, None]
        return found

    def least(self, matrix: Entries, height: int) -> Array:
        """Return a lower bound on each row over the box."""
        return least_over(self.boxes.of_x, matrix, height)

    def without_semidefinite_terms(self, row: Array) -> Array:
        """Return a row that is nowhere larger: less each <W, S>, for a matrix S of X and W PSD."""
        for triangle, stated in self._stated:
            varying = stated.where(stated.columns < len(row) - 1)
            squares = np.bincount(varying.columns, varying.values**2, len(row))
            weights = varying.times(row / np.where(squares > 0, squares, inf), triangle.dim)
            if weights.any() and _least_eigenvalue(weights[None], triangle) >= 0:
                rest = row - stated.pull(weights, len(row))
                row = np.where(np.abs(rest) <= SAME * np.abs(row), 0, rest)
        return row

    def least_eigenvalue(self, matrix: Entries, triangle: PSDCone) -> float:
        """Return a lower bound on the least eigenvalue of a matrix, given as a triangle's rows."""
        if (least := self._from_a_stated_matrix(matrix, triangle)) >= 0:
            return least
        (first, second), of_blocks = triangle.factors(), inf
        edges = Entries(first[matrix.rows], second[matrix.rows], np.ones(len(matrix.rows)))
        count, labels = connected_components(edges.csr((triangle.order,) * 2), directed=False)
        for label in range(count):
            is_own = (labels[first] == label) & (labels[second] == label)
            block, own = (
                matrix.where(is_own[matrix.rows]),
                PSDCone.of_order(int(np.sum(labels == label))),
            )
            block = block._replace(rows=(np.cumsum(is_own) - 1)[block.rows])
            bound = least if own == triangle else self._from_a_stated_matrix(block, own)
            of_blocks = min(of_blocks, bound if bound > -inf else self._from_its_terms(block, own))
            if of_blocks == -inf:
                break
        return max(least, of_blocks)

    def _from_a_stated_matrix(self, matrix: Entries, triangle: PSDCone) -> float:
        """Return the least eigenvalue of C if the matrix is C plus a multiple of a matrix of X."""
        origin, best = self._pencil.origin, -inf
        rows, columns, values = _varying(matrix, len(origin))
        for stated in (stated for geometry, stated in self._stated if geometry == triangle):
            other = _varying(stated, len(origin))
            is_alike = np.array_equal(rows, other.rows) and np.array_equal(columns, other.columns)
            if not (is_alike and len(rows)):
                continue
            size = np.abs(values).max()
            factor = size / np.abs(other.values).max()
            if np.abs(values - factor * other.values).max() <= SAME * size:
                own, of_stated = (part.times(origin, triangle.dim) for part in (matrix, stated))
                best = max(best, _least_eigenvalue((own - factor * of_stated)[None], triangle))
        return best

    def _from_its_terms(self, matrix: Entries, triangle: PSDCone) -> float:
        """Return a bound from the box: a semidefinite term is worst at an end of its interval.

        Any other is put in the middle, and can lower the least eigenvalue only by its matrix's norm
        times half of the interval.
        """
        low, high = self.boxes.of_x
        values, rows, starts = matrix.transposed().compressed(len(low))
        corner, swing = self._pencil.origin, 0.0
        for k in np.flatnonzero(np.diff(starts)[:-1]):
            own = slice(*starts[k : k + 2])
            term = np.bincount(rows[own], values[own], triangle.dim)[None]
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
        return _least_eigenvalue(matrix.times(corner, triangle.dim)[None], triangle) - swing

    @cached_property
    def _stated(self) -> list[tuple[PSDCone, Entries]]:
        """The matrices of X."""
        return [
            (block.geometry, member)
            for block in self._pencil.constraints
            if isinstance(block.geometry, PSDCone)
            for member in _members(block, self._pencil.x)
        ]


def _members(block: Block, matrix: Entries) -> list[Entries]:
    """Return the rows of each cone of the block."""
    order, dim = np.argsort(matrix.rows, kind="stable"), block.geometry.dim
    starts = np.arange(block.start, block.rows.stop + 1, dim)
    cuts = np.searchsorted(matrix.rows[order], starts)
    return [matrix.where(order[i:j]).shifted(-k) for i, j, k in zip(cuts, cuts[1:], starts)]


def _varying(matrix: Entries, width: int) -> Entries:
    """Return the matrix without its constants, and in a fixed order."""
    matrix = matrix.where((matrix.columns < width - 1) & (matrix.values != 0))
    return matrix.where(np.lexsort((matrix.columns, matrix.rows)))


def _least_eigenvalue(packed: Array, triangle: PSDCone) -> float:
    spectrum = np.linalg.eigvalsh(triangle.matrices(packed)[0])
    rounding = SAME * np.abs(spectrum).max()
    return 0.0 if abs(spectrum[0]) <= rounding else float(spectrum[0] - rounding)


@np.errstate(all="ignore")
def _least_depths(block: Block, low: Array, high: Array) -> Array:
    """Return the depth of the worst corner, for cones of vectors whose entries lie in intervals."""
    geometry = block.geometry
    worst = np.where(
        geometry.axis > 0, low, np.where(geometry.axis < 0, high, np.maximum(-low, high))
    )
    is_known: Array = np.asarray(np.isfinite(worst).all(1))
    if isinstance(geometry, ExponentialCone):  # its depth is not monotone in the second entry
        is_known &= low[:, 1] == high[:, 1]
    return np.where(is_known, geometry.depth(np.where(is_known[:, None], worst, 0)), -inf)
