"""Bounds on the variables that follow from the rows, by interval arithmetic."""

from fractions import Fraction
from functools import cache, cached_property
from math import inf

import numpy as np

from .._linalg.blocks import Block, are_linear, axis_of, is_of_kind
from .._linalg.entries import Entries
from .._linalg.geometry import ExponentialCone, Lorentz, PowerCone, PSDCone, Rotated, ZeroCone
from .._linalg.pencil import Pencil
from .._linalg.types import Array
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
        """Return a box around the points that meet `level`. `ahead` is the next to be asked for.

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
        if pencil.is_strict and not are_linear(pencil.cones):  # X seldom says that b is in K
            matrix = Entries.join([matrix, pencil.b.shifted(height + pencil.height)])
            shifted += [block._replace(start=block.start + pencil.height) for block in shifted]
        return enclosing_box(matrix, pencil.constraints + shifted, pencil.width)


@np.errstate(all="ignore")
def enclosing_box(matrix: Entries, blocks: list[Block], width: int) -> Box:
    """Lower and upper bounds on every z = (x, 1) whose rows lie in the cones.

    A cone's rows along its axis are not negative, and once they are bounded, so are its others.
    """
    height, matrix = blocks[-1].rows.stop, matrix.where(matrix.values != 0)
    is_equation = is_of_kind(blocks, ZeroCone)
    is_signed = (axis_of(blocks) > 0) | is_equation
    signed = _Floors(matrix, is_signed, is_equation, width)
    others = cache(lambda: _Floors(matrix, ~is_signed, ~is_signed, width))
    most, known = np.full(2 * width, inf), 0
    most[width - 1], most[-1] = 1.0, -1.0
    _take_stated_bounds(most, matrix, is_signed, is_equation)
    for _ in range(MAX_PASSES):
        tops = signed.tighten(most, 0.0)[:height]
        if not is_signed.all() and np.isfinite(floors := _floors(blocks, tops)).any():
            others().tighten(most, floors)
        known, before = int(np.count_nonzero(np.isfinite(most))), known
        if known in (before, 2 * width):
            break
    return 0.0 - most[width:], most[:width]


@np.errstate(all="ignore")
def least_over(box: Box, matrix: Entries, height: int) -> Array:
    """Return a lower bound on each row over the box. A sum near zero is formed without rounding."""
    (low, high), (rows, columns, values) = box, matrix.where(matrix.values != 0)
    ends = np.where(values > 0, low[columns], high[columns])
    sums, terms = (
        np.bincount(rows, p, height) + 0.0 for p in (values * ends, np.abs(values * ends))
    )
    errors = EPSILON * (np.bincount(rows, minlength=height) + 1) * terms
    least = np.where(np.isfinite(sums), sums - errors, -inf)
    (unclear,) = np.nonzero((least < 0) & (sums + errors >= 0) & np.isfinite(sums))
    if len(unclear):
        order = np.argsort(rows, kind="stable")
        for row, start, stop in zip(unclear, *np.searchsorted(rows[order], [unclear, unclear + 1])):
            own = order[start:stop]
            if sum(Fraction(v) * Fraction(end) for v, end in zip(values[own], ends[own])) >= 0:
                least[row] = 0.0
    return least


def _take_stated_bounds(most: Array, matrix: Entries, is_signed: Array, is_equation: Array) -> None:
    """Lower `most` by the rows such as x >= 0.1, whose bounds involve no rounding."""
    width, (rows, columns, values) = len(most) // 2, matrix
    is_constant, height = columns == width - 1, len(is_signed)
    counts = [np.bincount(rows, own, height) for own in (~is_constant, is_constant)]
    is_bound = (
        (is_signed & (counts[0] == 1) & (counts[1] <= 1))[rows]
        & ~is_constant
        & (np.abs(values) == 1)
    )
    constants = np.bincount(rows, values * is_constant, height)[rows]
    np.minimum.at(most, (columns + width * (values > 0))[is_bound], constants[is_bound])
    is_bound &= is_equation[rows]
    np.minimum.at(most, (columns + width * (values < 0))[is_bound], -constants[is_bound])


class _Floors:
    """Some rows, and then some negated, that each have a floor. They act on (z, -z)."""

    def __init__(self, matrix: Entries, is_kept: Array, is_negated: Array, width: int) -> None:
        self._height, self._width = 2 * len(is_kept), width
        rows, columns, values = matrix.where(is_negated[matrix.rows])
        negated = Entries(rows + len(is_kept), columns, -values)
        rows, columns, values = Entries.join([matrix.where(is_kept[matrix.rows]), negated])
        self._rows, self._sizes = rows, np.abs(values)
        self._places = np.where(values > 0, columns, columns + width)
        self._opposites = np.where(values > 0, columns + width, columns)
        self._rounding = (EPSILON * (np.bincount(rows) + 4))[rows]

    def tighten(self, most: Array, floors: Array | float) -> Array:
        """Tighten `most`: each part is at least its row's floor, less the most of the others.

        Lowers `most`, the upper bounds on (z, -z). Returns upper bounds on the rows.
        """
        rows, parts = self._rows, self._sizes * most[self._places]
        is_open = parts == inf
        parts[is_open] = 0
        sums = np.bincount(rows, parts + self._rounding * np.abs(parts), self._height)
        count = np.bincount(rows[is_open], minlength=self._height)
        ends = np.where(count[rows] > is_open, inf, (sums - floors)[rows] - parts) / self._sizes
        np.fmin.at(most, self._opposites, ends + 4 * EPSILON * np.abs(ends))
        most[self._width - 1], most[-1] = 1.0, -1.0
        return np.where(count > 0, inf, sums)


def _floors(blocks: list[Block], tops: Array) -> Array:
    """Return floors of the rows off the cones' axes and of their negatives, given `tops`."""
    floors, ceilings = np.full(len(tops), -inf), np.full(len(tops), inf)
    for block in (block for block in blocks if block.geometry.dim > 1):
        geometry, top, ceiling = block.geometry, np.maximum(block.of(tops), 0), block.of(ceilings)
        match geometry:
            case Lorentz():
                ceiling[:, 1:] = top[:, :1]
            case Rotated() | PowerCone():
                ceiling[:, 2:] = top[:, :1] + top[:, 1:2]
            case PSDCone():
                first, second = geometry.factors()
                diagonal = top[:, first == second]
                ceiling[:] = np.where(
                    first == second, inf, diagonal[:, first] + diagonal[:, second]
                )
            case ExponentialCone():
                ceiling[:, 0] = top[:, 2]  # y * log(z / y) never exceeds z
        if not isinstance(geometry, ExponentialCone):
            block.of(floors)[:] = -ceiling
    return np.concatenate([floors, -ceilings])
