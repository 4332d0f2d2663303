"""What the points look like, which a proof must cover where no box confines them."""

from functools import cached_property
from math import inf

import numpy as np

from .._base.types import Array
from .._data.blocks import by_row, cone_maxima, depths
from .._data.pencil import Pencil
from .._verify import Point, Witness, enclosing_box
from .programs import Setting
from .reading import Reading
from .scaling import Scaled

OFFSET = 1e3  # constants this much larger than their rows' values are an offset
SETTLED = 100.0  # closed widths: a bound this near the best point shows that the iterates converge
ON_A_FACE = 1e-7  # of b's size: an eigenvalue that a solver cannot tell from zero
OTHER_FACE = 100.0  # how much larger a point on another face may be: no iterate shows its size
NEGLIGIBLE = 0.01  # of the median entry, in the frame's units: the size of one that is zero


class Witnesses:
    """Takes the sizes from the iterates, in the user's units."""

    def __init__(self, scaled: Scaled) -> None:
        self._pencil, self._columns = scaled.pencil, scaled.columns

    def of(self, reading: Reading, level: float, width: float, best: Point | None) -> Witness:
        """For a bound at `level`."""
        z, columns = reading.z, self._columns
        if is_settled := best is not None and best.level - level <= SETTLED * width:
            assert best is not None
            z = best.z / columns
        units = reading.setting.frame.columns
        sizes = np.abs(z) + NEGLIGIBLE * units * np.sort(np.abs(z / units))[len(z) // 2]
        if len(loose := self._may_vanish) and self._is_on_a_face(z):
            sizes[loose] = OTHER_FACE * sizes[loose].max()
        sizes = np.minimum(sizes, np.maximum(_leeway(self._pencil, z), sizes / OFFSET))
        return Witness(columns * z, columns * sizes, best.level if best else inf, is_settled)

    def sizes(self, setting: Setting) -> Array:
        """Where there is no iterate."""
        return self._columns * setting.frame.columns

    def _is_on_a_face(self, z: Array) -> bool:
        pencil = self._pencil
        b = pencil.b.times(z, pencil.height)
        filled = b / (np.abs(b).max() or 1) + pencil.axis * ~pencil.support
        return bool(np.abs(depths(pencil.cones, filled)).min() < ON_A_FACE)

    @cached_property
    def _may_vanish(self) -> Array:
        """The variables of b, if X lets its diagonal reach zero.

        The iterates may then settle on one face of the cone, and the optimum lie on another.
        """
        pencil, (rows, columns, _) = self._pencil, self._pencil.b
        if pencil.is_strict or pencil.has_constant_b:
            return columns[:0]
        is_open = (~(least_b(pencil) > 0) & (pencil.axis > 0))[rows]
        return np.unique(columns[columns < pencil.width - 1]) if is_open.any() else columns[:0]


def least_b(pencil: Pencil) -> Array:
    """By row, from the variables' bounds alone."""
    low, high = enclosing_box(pencil.x, pencil.constraints, pencil.width)
    rows, columns, values = pencil.b
    return np.bincount(
        rows, np.minimum(values * low[columns], values * high[columns]), pencil.height
    )


def _leeway(pencil: Pencil, z: Array) -> Array:
    """In map coordinates an entry's size is an offset, and what matters is how far it can move."""
    is_curved = by_row(pencil.constraints, lambda cone: cone.dim > 1)
    leeway = np.full(pencil.width, inf)
    for rows, blocks in (
        (pencil.b, pencil.cones),
        (pencil.x.where(is_curved[pencil.x.rows]), pencil.constraints),
    ):
        height = blocks[-1].rows.stop
        sizes = OFFSET * cone_maxima(blocks, np.abs(rows.times(z, height)))
        constants = rows.where(rows.columns == pencil.width - 1).terms(z, height)
        rows = rows.where((constants > sizes)[rows.rows])
        np.minimum.at(leeway, rows.columns, sizes[rows.rows] / np.abs(rows.values))
    return leeway
