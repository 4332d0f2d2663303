"""Bounds on the variables that follow from the rows, by interval arithmetic."""

from functools import cached_property
from math import inf

import numpy as np

from .._base.types import Array
from .._data.blocks import Block, axis_of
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
    """Lower and upper bounds on every z = (x, 1) whose rows lie in the cones.

    A row that has a floor bounds each of its parts from below, given the most that the others can
    be. A ceiling is the floor of the negated row, and a lower bound is an upper one on -z.
    """
    height, matrix = blocks[-1].rows.stop, matrix.where(matrix.values != 0)
    capped = matrix.where((axis_of(blocks) <= 0)[matrix.rows])
    negated = Entries(capped.rows + height, capped.columns, -capped.values)
    rows, columns, values = Entries.join([matrix, negated])
    sizes, rounding = np.abs(values), (EPSILON * (np.bincount(rows) + 4))[rows]
    places = np.where(values > 0, columns, columns + width)  # of its part's variable in (z, -z)
    opposite = np.where(values > 0, columns + width, columns)
    most, known = np.full(2 * width, inf), 0
    most[width - 1], most[-1] = 1.0, -1.0
    for _ in range(MAX_PASSES):
        parts = sizes * most[places]
        is_open = parts == inf
        parts[is_open] = 0
        sums = np.bincount(rows, parts + rounding * np.abs(parts), 2 * height)
        count = np.bincount(rows[is_open], minlength=2 * height)
        floors, ceilings = _confined(blocks, np.where(count > 0, inf, sums)[:height])
        room = sums - np.concatenate([floors, -ceilings])
        (tells,) = np.nonzero(count[rows] == is_open)  # no other part of its row is open
        ends = (room[rows[tells]] - parts[tells]) / sizes[tells]
        np.fmin.at(most, opposite[tells], ends + 4 * EPSILON * np.abs(ends))
        most[width - 1], most[-1] = 1.0, -1.0
        known, before = np.count_nonzero(np.isfinite(most)), known
        if known in (before, 2 * width):
            break
    return 0.0 - most[width:], most[:width]


def _confined(blocks: list[Block], tops: Array) -> tuple[Array, Array]:
    """The interval that its cone allows each row, given upper bounds on all rows."""
    floors, ceilings = np.full(len(tops), -inf), np.full(len(tops), inf)
    for block in blocks:
        if isinstance(block.geometry, Origin | Ray):
            floors[block.rows] = 0
            ceilings[block.rows] = 0 if isinstance(block.geometry, Origin) else inf
            continue
        geometry, top = block.geometry, np.maximum(block.of(tops), 0)
        floor, ceiling = block.of(floors), block.of(ceilings)
        match geometry:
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
        floor[:] = np.where(
            geometry.axis > 0, 0, -inf if isinstance(geometry, ExponentialCone) else -ceiling
        )
    return floors, ceilings
