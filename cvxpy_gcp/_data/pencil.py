"""The problem in numbers: g(t) * Bz - Az in K, and Xz in the cones of the constraints."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._base.types import Array
from .._conic.program import Block, Entries
from .._lower.wrappers import Chain


class Bend(NamedTuple):
    """Rows whose level is not t, but the inverse of `chain` at t."""

    rows: slice
    chain: Chain


class Factors:
    """The row scalings that leave cones unchanged: row k takes sqrt(d[first[k]] * d[second[k]])."""

    def __init__(self, blocks: list[Block], per_cone: int = 1) -> None:
        firsts, seconds, self.count = [np.zeros(0, int)], [np.zeros(0, int)], 0
        for block in blocks:
            first, second = block.geometry.factors()
            each = max(second.max() + 1, per_cone if block.geometry.dim > 1 else 1)
            starts = self.count + each * np.arange(block.number)[:, None]
            firsts.append((starts + first).ravel())
            seconds.append((starts + second).ravel())
            self.count += each * block.number
        self.first, self.second = np.concatenate(firsts), np.concatenate(seconds)

    def largest(self, rows: Array) -> Array:
        """For each factor, the largest value on the rows that it alone scales."""
        largest = np.zeros(self.count)
        np.maximum.at(largest, self.first, np.where(self.first == self.second, rows, 0.0))
        return largest

    def rows(self, factors: Array) -> Array:
        return np.sqrt(factors[self.first] * factors[self.second])


@dataclass
class Pencil:
    """All rows act on z = (x, tau). The last row of X is tau >= 0."""

    b: Entries
    a: Entries
    cones: list[Block]
    x: Entries
    constraints: list[Block]
    width: int
    integers: Array
    bends: list[Bend]
    holds_b_exactly: Array  # by row
    is_strict: bool
    units: Array  # by row: the size of a level that the data suggests

    @property
    def height(self) -> int:
        return self.cones[-1].rows.stop

    @property
    def x_height(self) -> int:
        return self.constraints[-1].rows.stop

    @property
    def is_stepwise(self) -> bool:
        return any(chain.is_stepwise for _, chain in self.bends)

    @cached_property
    def _only_steps(self) -> bool:
        return sum(r.stop - r.start for r, chain in self.bends if chain.is_stepwise) == self.height

    @cached_property
    def factors(self) -> Factors:
        return Factors(self.cones)

    @cached_property
    def axis(self) -> Array:
        return np.concatenate([np.tile(b.geometry.axis, b.number) for b in self.cones])

    @cached_property
    def support(self) -> Array:
        """The rows of the face that holds every b. No level can help the others."""
        is_filled = (np.bincount(self.b.rows, minlength=self.height) > 0) | ~self.holds_b_exactly
        return self.factors.rows(self.factors.largest(is_filled)) > 0

    def levels(self, level: float) -> Array:
        """g(t), by row. It is infinite where a row holds whatever x is."""
        levels = np.full(self.height, float(level))
        for rows, chain in self.bends:
            levels[rows] = chain.inverse(levels[rows])
        return np.maximum(levels, -1e100)

    def next_step(self, level: float) -> float:
        """If every branch is a step function, nothing changes before one of them steps."""
        return min(c.next_value(level) for _, c in self.bends) if self._only_steps else level

    def rates(self, levels: Array) -> Array:
        """g'(t) by row, from g(t); zero where there is none. Steps alone follow their envelopes."""
        rates = np.ones(self.height)
        for rows, chain in self.bends:
            slopes = chain.slope(levels[rows]) * (self._only_steps or not chain.is_stepwise)
            rates[rows] = np.divide(1, slopes, out=0 * rates[rows], where=slopes > 1e-150)
        return np.where(np.isfinite(levels), rates, 0.0)


def depths(blocks: list[Block], vector: Array) -> Array:
    """How deep each cone's part of the vector lies inside it, repeated on the cone's rows."""
    found = np.empty(len(vector))
    for block in blocks:
        block.of(found)[:] = block.geometry.depth(block.of(vector))[:, None]
    return found


def cone_maxima(blocks: list[Block], vector: Array) -> Array:
    """The largest entry of each cone, repeated on its rows."""
    found = np.array(vector, float)
    for block in blocks:
        if block.geometry.dim > 1:
            block.of(found)[:] = block.of(vector).max(1, keepdims=True)
    return found
