"""Decides whether a bound that holds only within a radius is worth reporting.

The verifier says how far such a bound holds, and that is true whatever is decided here. But the
dual of iterates that run away also gives a true bound, within a radius that is of no use. So the
residual must cancel to rounding, which no choice of units can feign and which such a dual fails.
And what is left of it must cost little on points many times as large as those that were seen.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from .._linalg.blocks import by_row, cone_maxima, depths
from .._linalg.pencil import Pencil
from .._linalg.types import Array
from .._verify import CANCELLED, ROUNDING, Box, Implications, Residual
from .._verify.cones import interior
from .._verify.multipliers import rates
from .._verify.rounding import Sums

FAR = 10.0  # a bound must hold for points this many times as large as the sample
OFFSET = 1e3  # constants this much larger than their rows' values are an offset
ON_A_FACE = 1e-7  # share of b's size: an eigenvalue that a solver cannot tell from zero
OTHER_FACE = 100.0  # how much larger a point on another face may be: no iterate shows its size
NEGLIGIBLE = 0.01  # share of the median entry: the size to assume for an entry that is zero


class Witness(NamedTuple):
    """What the points look like that a bound must cover, in the user's units."""

    z: Array | None  # an iterate, if there is one
    units: Array  # of its entries
    is_best: bool = False  # z is the best point, and the bound's level is next to its own


class Coverage(NamedTuple):
    """The points at which a residual costs less than the certificate has to spare."""

    costs: Array  # by entry of z, for each unit of its size
    margin: Array  # what is to spare, as a linear function of z
    origin: Array

    def includes(self, z: Array, growth: float = 1.0) -> bool:
        """Whether it covers z, also if that grows by this factor."""
        sizes = np.minimum(np.abs(z), np.abs(z - self.origin))
        return bool(growth * (self.costs @ sizes) < self.margin @ z)


def coverage(
    residual: Residual, box: Box, sample: Witness, implications: Implications, b_is_nonzero: bool
) -> Coverage | None:
    """Return the points that the bound covers, or None if it is not to be reported."""
    d, costs = residual.d, rates(residual.d, box)
    constant = max(-d.values[-1] - ROUNDING * d.terms[-1], 0)
    margin = np.append(residual.m.values[:-1], residual.m.values[-1] + constant)
    is_cancelled = bool(np.all(costs <= CANCELLED * d.terms))
    if not (is_cancelled or sample.is_best):
        return None
    sizes, has_faces = _spread(residual.pencil, sample, implications)
    if not (is_cancelled or costs @ sizes <= CANCELLED * d.terms @ sizes):
        return None

    # Where <v, b> may vanish, only a negative constant is left to pay for the residual.
    weighs_every_b = residual.pencil.is_strict or (b_is_nonzero and _is_interior(residual))
    if costs[-1] and not weighs_every_b:
        return None
    if sample.z is not None and not (is_cancelled and weighs_every_b):
        sizes = _sizes_in(box, sample.z, sizes)
    z = sizes * np.sign(margin) if sample.z is None else sample.z
    surplus = -residual.most_of_g(z) if sample.is_best else margin @ z - costs @ np.abs(z)
    if not weighs_every_b and (has_faces or not is_cancelled):
        surplus = min(surplus, constant * z[-1])
    if not surplus / (costs @ sizes) >= FAR:
        return None
    origin = z if sample.is_best else np.zeros(len(z))
    return Coverage(costs, _in_levels(margin, residual, z), origin)


def _spread(pencil: Pencil, sample: Witness, implications: Implications) -> tuple[Array, bool]:
    """Return by how much each entry might differ, and whether b may reach faces of its cone.

    The iterates may settle on one such face, while the optimum lies on another.
    """
    if (z := sample.z) is None:
        return sample.units, False
    sizes = np.abs(z) + NEGLIGIBLE * sample.units * np.sort(np.abs(z / sample.units))[len(z) // 2]
    may_vanish = not (pencil.is_strict or pencil.has_constant_b) and bool(
        (~(implications.least_of_b > 0) & (pencil.axis > 0))[pencil.b.rows].any()
    )
    if is_on_a_face := may_vanish and _is_on_a_face(pencil, z):
        of_b = np.unique(pencil.b.columns[pencil.b.columns < pencil.width - 1])
        sizes[of_b] = OTHER_FACE * sample.units[of_b] * (sizes / sample.units)[of_b].max()
    leeway = np.maximum(_leeway(pencil, z), sizes / OFFSET)
    return np.minimum(sizes, leeway), is_on_a_face or (may_vanish and bool(pencil.holds_b.all()))


def _is_on_a_face(pencil: Pencil, z: Array) -> bool:
    b = pencil.b.times(z, pencil.height)
    filled = b / (np.abs(b).max() or 1) + pencil.axis * ~pencil.support
    return bool(np.abs(depths(pencil.cones, filled)).min() < ON_A_FACE)


def _leeway(pencil: Pencil, z: Array) -> Array:
    """Return how far each entry can move, where its size is only an offset, as on a map."""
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


def _is_interior(residual: Residual) -> bool:
    """Whether v is inside the dual of the face that holds every b."""
    pencil, v = residual.pencil, residual.certificate.v
    if not (pencil.holds_b.all() and all(block.geometry.self_dual for block in pencil.cones)):
        return False
    v = np.where(pencil.support, v, pencil.axis)
    return bool(interior(pencil.cones, Sums(v, np.abs(v))).all())


def _sizes_in(box: Box, z: Array, sizes: Array) -> Array:
    """Raise the sizes of bounded entries, which may be as large as any other."""
    extent = np.maximum(-box[0], box[1])
    extent = np.where(extent < inf, np.minimum(extent, np.abs(z).max()), 0)
    return np.maximum(sizes, extent / FAR)


def _in_levels(margin: Array, residual: Residual, z: Array) -> Array:
    """Extend the margin to points with a larger b, where it is worth the same change of level."""
    slope = residual.pencil.b.pull(residual.certificate.y, len(z))
    return margin + slope * max((margin @ z) / (slope @ z), 0) if slope @ z else margin
