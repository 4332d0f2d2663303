"""What a set of multipliers adds up to. Every lower bound starts from this lemma.

Let y and v lie in the dual cone of K, and w in that of C. Define

    g = (t*B - A)'y + X'w,    m = B'v,    d = g + m.

If z meets the level t, then g'z >= 0, as each of its two parts pairs a cone with its dual. If b is
in K too, then d'z >= m'z = <v, b> >= 0. And then z meets t if it meets any lower level.
"""

from dataclasses import dataclass
from functools import cached_property
from math import fsum, inf
from typing import NamedTuple

import numpy as np

from .._linalg.blocks import Factors
from .._linalg.entries import Entries
from .._linalg.pencil import Pencil
from .._linalg.types import Array
from .box import Box
from .cones import inside_dual
from .rounding import ROUNDING, Sums, exactly


class DualCertificate(NamedTuple):
    """Multipliers that claim to rule out `level`: y of the pencil, w of X and v of b in K."""

    level: float
    y: Array
    w: Array
    v: Array


@dataclass(frozen=True)
class Residual:
    """The lemma's vectors, for multipliers that lie in their cones."""

    pencil: Pencil
    certificate: DualCertificate  # without weight where the lemma would not hold
    levels: Array  # t, by row
    g: Sums
    m: Sums

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, pencil: Pencil, certificate: DualCertificate) -> "Residual | None":
        """Return the certificate's residual, or None if a multiplier is outside its cone."""
        level, y, w, v = certificate
        is_live = np.isfinite(levels := pencil.levels(level))
        levels = np.where(is_live, levels, 0)
        y, v = np.where(is_live, y, 0), np.where(pencil.holds_b & pencil.support, v, 0)
        duals = (pencil.cones, y), (pencil.cones, v), (pencil.constraints, w)
        if not all(inside_dual(*pair) for pair in duals):
            return None
        duals_of_g = np.concatenate([w, levels * y, -y])
        of_y = pencil.factors.envelope(y)
        sizes = np.concatenate([pencil.x_factors.envelope(w), np.abs(levels) * of_y, of_y])
        g = Sums.of(pencil.stacked.transposed(), duals_of_g, pencil.width, sizes)
        m = pulled(pencil.b, v, pencil.factors, pencil.width)
        return cls(pencil, DualCertificate(level, y, w, v), levels, g, m)

    @cached_property
    def d(self) -> Sums:
        return self.g.plus(self.m)

    @np.errstate(all="ignore")
    def most_of_g(self, z: Array) -> float:
        """Return an upper bound on g'z from z's own rows, as far out g'z cancels to noise."""
        pencil, (_, y, w, _) = self.pencil, self.certificate
        rows = exactly(pencil.stacked, z, len(w) + 2 * len(y))
        rows[len(w) : len(w) + len(y)] *= self.levels
        sizes = np.concatenate([pencil.x_factors.envelope(w), *[pencil.factors.envelope(y)] * 2])
        products = np.concatenate([w, y, -y]) * rows
        if not np.isfinite(products.sum()):
            return inf
        return fsum(products.tolist()) + ROUNDING * float(sizes @ np.abs(rows))


def pulled(matrix: Entries, dual: Array, factors: Factors, width: int) -> Sums:
    """Return M'dual. Its terms allow for a dual that is in its cone only up to rounding."""
    return Sums.of(matrix.transposed(), dual, width, factors.envelope(dual))


def rates(vector: Sums, box: Box) -> Array:
    """Return, for each entry of z, the most that a unit of its size adds to vector'z."""
    (low, high), rounding = box, ROUNDING * vector.terms
    upward = np.where(high > 0, vector.values + rounding, 0)
    downward = np.where(low < 0, rounding - vector.values, 0)
    return np.maximum(np.maximum(upward, downward), 0)
