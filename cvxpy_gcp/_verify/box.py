"""Bounds on the variables that follow from the rows, by interval arithmetic."""

from functools import cached_property
from math import inf

import numpy as np

from .._base.types import Array
from .._data.blocks import Block
from .._data.entries import Entries
from .._data.geometry import ExponentialCone, Lorentz, Origin, PowerCone, Ray, Rotated, Triangle
from .._data.pencil import Pencil
from .rounding import EPSILON

Box = tuple[Array, Array]
MAX_PASSES = 12  # each pass carries a bound across one more constraint


class Boxes:
    """The boxes of one pencil, each computed once."""

    def __init__(self, pencil: Pencil) -> None:
        self._pencil = pencil
        self._level, self._box = -inf, (np.zeros(0), np.zeros(0))

    @cached_property
    def of_x(self) -> Box:
        return enclosing_box(self._pencil.x, self._pencil.constraints, self._pencil.width)

    def at(self, level: float, ahead: float = inf) -> Box:
        """For the points that meet `level`. `ahead` is the highest that will be asked for next.

        With b in K, such a point meets every higher level too, so the box of one of those serves.
        """
        if not self._pencil.holds_b.all():
            if level != self._level:
                self._level, self._box = level, self._enclosing(level)
        elif level > self._level:
            self._level = max(level, ahead) if ahead < inf else level
            self._box = self._enclosing(self._level)
        return self._box

    def _enclosing(self, level: float) -> Box:
        pencil = self._pencil
        levels, height = pencil.levels(level), pencil.x_height
        is_live = np.isfinite(levels)
        parts = (
            pencil.b.scaled(np.where(is_live, levels, 0)),
            pencil.a.scaled(np.where(is_live, -1, 0)),
        )
        matrix = Entries.join([pencil.x, *(part.shifted(height) for part in parts)])
        shifted = [block._replace(start=block.start + height) for block in pencil.cones]
        return enclosing_box(matrix, pencil.constraints + shifted, pencil.width)


@np.errstate(all="ignore")
def enclosing_box(matrix: Entries, blocks: list[Block], width: int) -> Box:
    """Lower and upper bounds on every z = (x, 1) whose rows lie in the cones."""
    rows, columns, values = matrix.where(matrix.values != 0)
    height, is_rising = blocks[-1].rows.stop, values > 0
    rounding = EPSILON * (np.bincount(rows, minlength=height) + 4)
    low, high = np.full(width, -inf), np.full(width, inf)
    low[-1] = high[-1] = 1.0

    def most(parts: Array) -> tuple[Array, Array]:
        """Upper bounds on each row, and on each row without one of its parts."""
        is_open = parts == inf
        parts = np.where(is_open, 0, parts)
        sums = np.bincount(rows, parts + rounding[rows] * np.abs(parts), height)
        count = np.bincount(rows, is_open, height)
        return np.where(count > 0, inf, sums), np.where(
            count[rows] > is_open, inf, sums[rows] - parts
        )

    known = 0
    for _ in range(MAX_PASSES):
        at_low, at_high = values * low[columns], values * high[columns]
        tops, others_top = most(np.maximum(at_low, at_high))
        _, others_bottom = most(-np.minimum(at_low, at_high))
        floors, ceilings = _confined(blocks, tops)
        first, second = (
            (floors[rows] - others_top) / values,
            (ceilings[rows] + others_bottom) / values,
        )
        below, above = np.where(is_rising, first, second), np.where(is_rising, second, first)
        np.fmax.at(low, columns, below - 4 * EPSILON * np.abs(below))
        np.fmin.at(high, columns, above + 4 * EPSILON * np.abs(above))
        low[-1] = high[-1] = 1.0
        known, before = np.isfinite(low).sum() + np.isfinite(high).sum(), known
        if known in (before, 2 * width):
            break
    return low, high


def _confined(blocks: list[Block], tops: Array) -> tuple[Array, Array]:
    """The interval that its cone allows each row, given upper bounds on all rows."""
    floors, ceilings = np.full(len(tops), -inf), np.full(len(tops), inf)
    for block in blocks:
        geometry, top = block.geometry, np.maximum(block.of(tops), 0)
        floor, ceiling = block.of(floors), block.of(ceilings)
        match geometry:
            case Origin():
                ceiling[:] = 0
            case Lorentz():
                ceiling[:, 1:] = top[:, :1]
            case Rotated() | PowerCone():
                ceiling[:, 2:] = top[:, :1] + top[:, 1:2]
            case Triangle():
                first, second = geometry.factors()
                diagonal = top[:, first == second]
                ceiling[:] = np.where(
                    first == second, inf, diagonal[:, first] + diagonal[:, second]
                )
            case ExponentialCone():
                ceiling[:, 0] = top[:, 2]  # y * log(z / y) never exceeds z
        is_signed = (geometry.axis > 0) | isinstance(geometry, Origin | Ray)
        floor[:] = np.where(
            is_signed, 0, -inf if isinstance(geometry, ExponentialCone) else -ceiling
        )
    return floors, ceilings
