"""The direction xi of the scalarization, and the weights eta that normalize b.

With xi = b at the last point, the slope is near -1 whatever the units (Crouzeix, Ferland and
Schaible, 1985). With eta the last dual as well, its error is a product of two small changes.
"""

from dataclasses import dataclass

import numpy as np

from .._types import Array
from .pencil import Pencil, depths

CLAMP = 1e-2  # of xi's spectrum, against its diagonal: a nearly singular xi gives wrong bounds


@dataclass(frozen=True)
class Frame:
    """Rows are divided by `sizes`. In those units xi is about the cone's axis, and <eta, xi> = 1."""

    sizes: Array
    xi: Array
    eta: Array

    @classmethod
    def initial(cls, pencil: Pencil) -> "Frame":
        """Before any point is known: b as large as its terms."""
        terms = np.bincount(pencil.b.rows, np.abs(pencil.b.values), pencil.height)
        sizes = pencil.factors.largest(terms)
        xi = pencil.axis * pencil.support
        return cls(pencil.factors.rows(np.where(sizes > 0, sizes, 1.0)), xi, _normalized(xi, xi))

    @classmethod
    def fixed(cls, xi: Array) -> "Frame":
        """The paper's frame, with a given xi."""
        return cls(np.ones(len(xi)), xi, xi)

    def centred(self, pencil: Pencil, b: Array, dual: Array | None, caution: float) -> "Frame":
        """The frame at a point with this b, and this dual in the present frame's units.

        `caution` is the share of eta that stays uniform, so that no part of b goes unweighted.
        """
        factors, axis, support = pencil.factors, pencil.axis, pencil.support
        found, old = factors.largest(np.abs(b)), factors.largest(self.sizes)
        growth = (found / old).max()
        if not growth > 0:
            return self
        least = np.maximum(1e-3 * growth * old, 1e-8 * found.max())
        chosen = np.where(factors.largest(support) > 0, np.maximum(found, least), growth * old)
        sizes = factors.rows(chosen)
        xi = b / sizes + axis * np.maximum(1 - found / chosen, 0)[factors.first]
        xi = (
            xi + axis * np.maximum(CLAMP - depths(pencil.cones, xi + axis * ~support), 0)
        ) * support
        eta = _normalized(axis * support, xi)
        if dual is not None and (dual := dual * support * sizes / self.sizes) @ xi > 0:
            eta = caution * eta + (1 - caution) * _normalized(dual, xi)
        return Frame(sizes, xi, eta)


def _normalized(weights: Array, xi: Array) -> Array:
    return weights / max(weights @ xi, 1e-300)
