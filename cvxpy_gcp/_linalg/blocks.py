"""Products of cones, laid out on consecutive rows."""

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .entries import Entries
from .geometry import Geometry, NonnegativeCone, ZeroCone
from .types import Array


class Block(NamedTuple):
    """`number` equal cones, on consecutive rows from `start`."""

    geometry: Geometry
    number: int
    start: int

    @property
    def rows(self) -> slice:
        return slice(self.start, self.start + self.number * self.geometry.dim)

    def of(self, vector: Array) -> Array:
        """Return a view of the block's part of a vector, with one cone in each row."""
        geometry, number, start = self
        return vector[start : start + number * geometry.dim].reshape(number, geometry.dim)


def lay_out(cones: Iterable[tuple[Geometry, int]]) -> list[Block]:
    """Put the cones one after the other, merging equal neighbours."""
    blocks: list[Block] = []
    for geometry, number in cones:
        if blocks and blocks[-1].geometry == geometry:
            blocks[-1] = blocks[-1]._replace(number=blocks[-1].number + number)
        elif number:
            blocks.append(Block(geometry, number, blocks[-1].rows.stop if blocks else 0))
    return blocks


class Factors:
    """The row scalings that leave cones unchanged: row k takes sqrt(d[first[k]] * d[second[k]])."""

    def __init__(self, blocks: list[Block]) -> None:
        firsts, seconds, self.count = [np.zeros(0, int)], [np.zeros(0, int)], 0
        for geometry, number, _ in blocks:
            if geometry.dim == 1:
                first = second = np.arange(self.count, self.count + number)
            else:
                first, second = geometry.factors()
                starts = self.count + (second.max() + 1) * np.arange(number)[:, None]
                first, second = (starts + first).ravel(), (starts + second).ravel()
            firsts.append(first)
            seconds.append(second)
            self.count = int(second.max()) + 1
        self.first, self.second = np.concatenate(firsts), np.concatenate(seconds)
        self._blocks, self._is_by_row = blocks, self.count == len(self.first)

    def largest(self, rows: Array) -> Array:
        """Return, for each factor, the largest value on the rows that it alone scales."""
        if self._is_by_row:
            return np.maximum(rows, 0.0)
        largest = np.zeros(self.count)
        np.maximum.at(largest, self.first, np.where(self.first == self.second, rows, 0.0))
        return largest

    def rows(self, factors: Array) -> Array:
        if self._is_by_row:
            return factors
        roots = np.sqrt(factors)
        return roots[self.first] * roots[self.second]

    def envelope(self, vector: Array) -> Array:
        """Return how large each entry of a member of the cones can be, given its diagonal."""
        sizes = np.abs(vector)
        if self._is_by_row:
            return sizes
        return np.maximum(self.rows(self.largest(sizes)) * self._is_symmetric, sizes)

    @cached_property
    def _is_symmetric(self) -> Array:
        return by_row(self._blocks, lambda geometry: geometry.self_dual)


def axis_of(blocks: list[Block]) -> Array:
    return np.concatenate([b.geometry.axis[None].repeat(b.number, 0).ravel() for b in blocks])


def by_row(blocks: list[Block], read: Callable[[Geometry], Any]) -> Array:
    """Return a property of each cone, repeated on its rows."""
    heights = [block.number * block.geometry.dim for block in blocks]
    return np.array([read(block.geometry) for block in blocks]).repeat(heights)


def depths(blocks: list[Block], vector: Array) -> Array:
    """Return how deep each cone's part of the vector lies inside it, repeated on its rows."""
    found = np.empty(len(vector))
    for block in blocks:
        block.of(found)[:] = block.geometry.depth(block.of(vector))[:, None]
    return found


def cone_maxima(blocks: list[Block], vector: Array) -> Array:
    """Return the largest entry of each cone, repeated on its rows."""
    found = np.array(vector, float)
    for block in blocks:
        if block.geometry.dim > 1:
            block.of(found)[:] = block.of(vector).max(1, keepdims=True)
    return found


def is_of_kind(blocks: list[Block], kind: Any) -> Array:
    """Return a mask of the rows whose cone is of this class."""
    return by_row(blocks, lambda geometry: isinstance(geometry, kind))


def are_linear(blocks: list[Block]) -> bool:
    return all(isinstance(block.geometry, ZeroCone | NonnegativeCone) for block in blocks)


def balancing_weights(matrix: Entries, blocks: list[Block], factors: Factors) -> Array:
    """Return row weights that keep the cones, and bring each cone's largest entries to one."""
    largest = np.zeros(blocks[-1].rows.stop)
    np.maximum.at(largest, matrix.rows, np.abs(matrix.values))
    sizes = factors.largest(largest)
    weights = 1 / factors.rows(np.where(sizes > 0, sizes, 1.0))
    return weights / np.maximum(cone_maxima(blocks, weights * largest), 1)
