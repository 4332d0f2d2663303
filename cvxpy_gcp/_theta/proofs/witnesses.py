"""What the points look like, which a proof must cover where no box confines them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from math import inf
from typing import NamedTuple

import numpy as np

from ..._linalg.blocks import by_row, cone_maxima, depths
from ..._linalg.pencil import Pencil
from ..._linalg.types import Array
from ..._model.compile.scaling import Scaled
from ..._verify import Implications, Point
from ..posing.evaluation import Evaluation
from ..posing.programs import Form, LevelRows

OFFSET = 1e3  # constants this much larger than their rows' values are an offset
SETTLED = 100.0  # closed widths: a bound this near the best point shows that the iterates converge
ON_A_FACE = 1e-7  # of b's size: an eigenvalue that a solver cannot tell from zero
OTHER_FACE = 100.0  # how much larger a point on another face may be: no iterate shows its size
NEGLIGIBLE = 0.01  # of the median entry, in the frame's units: the size of one that is zero


class Surroundings(NamedTuple):
    sizes: Array  # by how much each entry might differ
    has_faces: bool = False  # X lets b reach faces of its cone, to which a dual may be blind


@dataclass(frozen=True)
class Witness:
    """What the points look like: an iterate z, and what is around it."""

    z: Array | None
    survey: Callable[[], Surroundings]  # a bound on a box needs none
    best: float = inf  # the level of the best point
    is_settled: bool = False  # z is that point, and the certificate's level is next to its own

    @cached_property
    def surroundings(self) -> Surroundings:
        return self.survey()


class Witnesses:
    """Takes the sizes from the iterates, in the user's units."""

    def __init__(self, scaled: Scaled, implications: Implications) -> None:
        self._implications = implications
        self._pencil, self._columns = scaled.pencil, scaled.columns

    def of(self, evaluation: Evaluation, level: float, width: float, best: Point | None) -> Witness:
        """For a bound at `level`."""
        z, columns = evaluation.z, self._columns
        is_settled = best is not None and best.level - level <= SETTLED * width
        # Where the slacks are normalized, an iterate below the optimum is only a direction.
        if best and (is_settled or evaluation.formulation.form is Form.SLACK):
            z = best.z / columns
        survey = partial(self._surroundings, z, evaluation.setting.frame.columns)
        return Witness(columns * z, survey, best.level if best else inf, is_settled)

    def around(self, setting: LevelRows, best: Point | None) -> Witness:
        """Where the solve has no iterate."""
        if best is None:
            return Witness(None, lambda: Surroundings(self._columns * setting.frame.columns))
        survey = partial(self._surroundings, best.z / self._columns, setting.frame.columns)
        return Witness(best.z, survey, best.level)

    def _surroundings(self, z: Array, units: Array) -> Surroundings:
        sizes = np.abs(z) + NEGLIGIBLE * units * np.sort(np.abs(z / units))[len(z) // 2]
        loose = self._may_vanish
        if is_on_a_face := len(loose) > 0 and self._is_on_a_face(z):
            sizes[loose] = OTHER_FACE * sizes[loose].max()
        leeway = np.maximum(_leeway(self._pencil, z), sizes / OFFSET)
        has_faces = is_on_a_face or (len(loose) > 0 and bool(self._pencil.holds_b.all()))
        return Surroundings(self._columns * np.minimum(sizes, leeway), has_faces)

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
        is_open = (~(self._implications.least_of_b > 0) & (pencil.axis > 0))[rows]
        return np.unique(columns[columns < pencil.width - 1]) if is_open.any() else columns[:0]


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
