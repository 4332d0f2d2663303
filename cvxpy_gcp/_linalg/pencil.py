"""The problem in numbers: g(t) * Bz - Az in K, and Xz in the cones of the constraints."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from .blocks import Block, Factors, axis_of, cone_maxima, is_of_kind
from .entries import Entries, unit_vector
from .geometry import NonnegativeCone, ZeroCone
from .noise import has_cancelled, is_rounding_noise
from .types import Array


class Increasing(Protocol):
    """A function of one number that never falls."""

    is_stepwise: bool

    def value(self, v: Any) -> Any: ...
    def inverse(self, level: Any) -> Any: ...
    def slope(self, v: Any) -> Any: ...
    def next_value(self, level: float) -> float: ...


class LevelMap(NamedTuple):
    """Rows whose level is not t, but the inverse of `chain` at t."""

    rows: slice
    chain: Increasing


@dataclass
class Pencil:
    """The rows B, A and X, which act on z = (x, tau). The last row of X is tau >= 0."""

    b: Entries
    a: Entries
    cones: list[Block]
    x: Entries
    constraints: list[Block]
    width: int
    integers: Array
    level_maps: list[LevelMap]
    holds_b: Array  # by row: b in K is part of the problem
    is_ratio: Array  # by row: and b must be in K's interior, as in a ratio or an eigenvalue
    units: Array  # by row: the size of a level that the data suggests

    @cached_property
    def height(self) -> int:
        return self.cones[-1].rows.stop

    @cached_property
    def x_height(self) -> int:
        return self.constraints[-1].rows.stop

    @cached_property
    def stacked(self) -> Entries:
        """The rows of X, b and a, in that order."""
        start = self.x_height
        return Entries.join([self.x, self.b.shifted(start), self.a.shifted(start + self.height)])

    @cached_property
    def is_strict(self) -> bool:
        """Whether every b must lie in its cone's interior."""
        return bool(self.is_ratio.all())

    @property
    def is_stepwise(self) -> bool:
        return any(chain.is_stepwise for _, chain in self.level_maps)

    @cached_property
    def is_step(self) -> Array:
        """A mask of the rows whose level passes through a step function."""
        found = np.zeros(self.height, bool)
        for rows, chain in self.level_maps:
            found[rows] = chain.is_stepwise
        return found

    @cached_property
    def factors(self) -> Factors:
        return Factors(self.cones)

    @cached_property
    def x_factors(self) -> Factors:
        return Factors(self.constraints)

    @cached_property
    def axis(self) -> Array:
        return axis_of(self.cones)

    @cached_property
    def noise_of_x(self) -> Array:
        """The size of the constant in each linear row of X, if it is rounding noise; else 0."""
        is_tiny = is_rounding_noise(self.x, self.x_height, self.width)
        noise = self.x.where(is_tiny & has_cancelled(self.x.values))
        sizes = np.bincount(noise.rows, np.abs(noise.values), self.x_height)
        return np.where(is_of_kind(self.constraints, ZeroCone | NonnegativeCone), sizes, 0.0)

    @cached_property
    def is_exact(self) -> Array:
        """A mask of the rows that get no tolerance, since it would be one on the level.

        A step's value is CVXPY's own evaluation, which rounds far more than any tolerance.
        """
        return ~(self.is_rigid | self.is_step | is_of_kind(self.cones, ZeroCone))

    @cached_property
    def is_filled(self) -> Array:
        """A mask of the rows in which b has an entry."""
        return np.bincount(self.b.rows, minlength=self.height) > 0

    @cached_property
    def is_rigid(self) -> Array:
        """A mask of the rows whose cone does not hold the level."""
        return cone_maxima(self.cones, self.is_filled) == 0

    @cached_property
    def support(self) -> Array:
        """The rows of the face that holds every b. No level can help the others."""
        return self.factors.rows(self.factors.largest(self.is_filled | ~self.holds_b)) > 0

    @cached_property
    def is_touched(self) -> Array:
        """A mask of the scaling factors that act on a row in which b has an entry."""
        ends = np.append(self.factors.first[self.b.rows], self.factors.second[self.b.rows])
        return np.bincount(ends, minlength=self.factors.count) > 0

    @cached_property
    def has_constant_b(self) -> bool:
        return bool(np.all(self.b.columns == self.width - 1))

    @cached_property
    def has_free_b(self) -> bool:
        """Whether there is a b, and it may leave its cone in every row."""
        return not (self.holds_b & ~self.is_rigid).any() and not self.is_rigid.all()

    @property
    def origin(self) -> Array:
        return unit_vector(-1, self.width)

    def levels(self, level: float) -> Array:
        """Return g(t) for each row. It is infinite where the row holds for every x, or for none."""
        levels = np.full(self.height, float(level))
        for rows, chain in self.level_maps:
            levels[rows] = chain.inverse(levels[rows])
        return levels

    def next_step(self, level: float) -> float:
        """Return the next level at which a step function changes, or `level` if one is smooth."""
        return min(c.next_value(level) for _, c in self.level_maps) if self.is_step.all() else level

    def rates(self, levels: Array) -> Array:
        """Return g'(t) for each row, given g(t), or zero. Steps alone follow their envelopes."""
        rates = np.ones(self.height)
        for rows, chain in self.level_maps:
            slopes = chain.slope(levels[rows]) * (self.is_step.all() or not chain.is_stepwise)
            with np.errstate(all="ignore"):
                rates[rows] = 1 / slopes
        return np.where(np.isfinite(levels) & np.isfinite(rates), rates, 0.0)
