"""Whether a bound that holds only within a radius is worth reporting.

The verifier says how far such a bound holds, and that is true whatever is decided here. But a dual of
iterates that run away also gives a true bound, within a radius that is of no use. So we ask that
its residual cancels to rounding, which no choice of units can feign and which such a dual fails.
And what is left of it must cost little, on points many times as large as those that were seen.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from ..._linalg.types import Array
from ..._verify import CANCELLED, ROUNDING, Box, Residual
from ..._verify.cones import interior
from ..._verify.multipliers import rates
from ..._verify.rounding import Sums
from .witnesses import Witness

FAR = 10.0  # a bound must hold for points this many times as large as the iterate it came from


class Coverage(NamedTuple):
    """The points at which a residual costs less than the certificate has to spare."""

    costs: Array  # by entry of z, for each unit of its size
    margin: Array  # what is to spare, as a linear function of z
    origin: Array

    def includes(self, z: Array, growth: float = 1.0) -> bool:
        """A point found later may be far larger, and so show that the iterates ran away."""
        sizes = np.minimum(np.abs(z), np.abs(z - self.origin))
        return bool(growth * (self.costs @ sizes) < self.margin @ z)


def coverage(residual: Residual, box: Box, witness: Witness, b_is_nonzero: bool) -> Coverage | None:
    """None if the bound is not to be reported."""
    d, costs = residual.d, rates(residual.d, box)
    constant = max(-d.values[-1] - ROUNDING * d.terms[-1], 0)
    margin = np.append(residual.m.values[:-1], residual.m.values[-1] + constant)
    # Where <v, b> may vanish, only a negative constant is left to pay for the residual.
    weighs_every_b = residual.pencil.is_strict or (b_is_nonzero and _is_interior(residual))
    sizes, has_faces = witness.surroundings
    is_cancelled = bool(np.all(costs <= CANCELLED * d.terms))
    is_negligible = witness.is_settled and costs @ sizes <= CANCELLED * d.terms @ sizes
    if not (is_cancelled or is_negligible) or (costs[-1] and not weighs_every_b):
        return None
    if witness.z is not None and not (is_cancelled and weighs_every_b):
        sizes = _sizes_in(box, witness.z, sizes)
    z = sizes * np.sign(margin) if witness.z is None else witness.z
    surplus = -residual.most_of_g(z) if witness.is_settled else margin @ z - costs @ np.abs(z)
    if not weighs_every_b and (has_faces or not is_cancelled):
        surplus = min(surplus, constant * z[-1])
    if not surplus / (costs @ sizes) >= FAR:
        return None
    origin = z if witness.is_settled else np.zeros(len(z))
    return Coverage(costs, _in_levels(margin, residual, z), origin)


def _is_interior(residual: Residual) -> bool:
    """Is v inside the dual of the face that holds every b?"""
    pencil, v = residual.pencil, residual.certificate.v
    if not (pencil.holds_b.all() and all(block.geometry.self_dual for block in pencil.cones)):
        return False
    v = np.where(pencil.support, v, pencil.axis)
    return bool(interior(pencil.cones, Sums(v, np.abs(v))).all())


def _sizes_in(box: Box, z: Array, sizes: Array) -> Array:
    """A bounded entry may be as large as any other."""
    extent = np.maximum(-box[0], box[1])
    extent = np.where(extent < inf, np.minimum(extent, np.abs(z).max()), 0)
    return np.maximum(sizes, extent / FAR)


def _in_levels(margin: Array, residual: Residual, z: Array) -> Array:
    """As a level, the margin is the same at a point whose b is larger."""
    slope = residual.pencil.b.pull(residual.certificate.y, len(z))
    return margin + slope * max((margin @ z) / (slope @ z), 0) if slope @ z else margin
