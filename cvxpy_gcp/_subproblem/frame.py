"""The direction xi of the scalarization, and the weights eta that normalize b.

With xi = b at the last point, the slope is near -1 whatever the units (Crouzeix, Ferland and
Schaible, 1985). With eta the last dual as well, its error is a product of two small changes.
"""

from dataclasses import dataclass

import numpy as np

from .._linalg.blocks import depths
from .._linalg.pencil import Pencil
from .._linalg.types import Array

CLAMP = 1e-2  # of xi's spectrum, against its diagonal: a solver cannot follow a nearly singular xi
SHRINKAGE = 1e-3  # the most by which one solve may shrink a row's size, against the others
GRADING = 1e-8  # of the largest row: a solver cannot resolve a smaller one
ZOOM_AT = 1e-4  # a's terms this far below the level's unit set a smaller one


@dataclass(frozen=True)
class Frame:
    """The scaling of one solve. In rows divided by `sizes`, xi is about the axis; <eta, xi> = 1.

    The solver sees z / columns, whose entries are at most about one. Its tolerances are relative to
    the largest entry, so one large entry would cost the others their digits.
    """

    sizes: Array
    xi: Array
    eta: Array
    columns: Array
    zoom: float = 1.0  # shrinks the level's unit, where a's terms have turned out tiny

    @classmethod
    def initial(cls, pencil: Pencil) -> "Frame":
        """Return the frame before any point is known, in which b is as large as its terms."""
        b = pencil.b
        terms = np.sqrt(np.bincount(b.rows, b.values**2, pencil.height).astype(float))
        sizes = pencil.factors.largest(terms)
        xi = pencil.axis * pencil.support
        sizes = pencil.factors.rows(np.where(sizes > 0, sizes, 1.0))
        return cls(sizes, xi, _normalized(xi, xi), np.ones(pencil.width))

    @classmethod
    def fixed(cls, pencil: Pencil, xi: Array) -> "Frame":
        """Return the paper's frame, with a given xi."""
        return cls(np.ones(len(xi)), xi, xi, np.ones(pencil.width))

    def centred(
        self, pencil: Pencil, z: Array, dual: Array | None, caution: float, units: Array
    ) -> "Frame":
        """Return the frame at a point, given its dual in the present frame's units.

        `caution` is the share of eta that stays uniform, so that no part of b goes unweighted.
        """
        factors, axis, support = pencil.factors, pencil.axis, pencil.support
        b = pencil.b.times(z, pencil.height)
        found, old = factors.largest(np.abs(b)), factors.largest(self.sizes)
        growth = (found / old).max()
        if not growth > 1e-13 * np.abs(z / self.columns).max():
            return self
        if not pencil.holds_b.all():  # b's entries do not say where in the cone it is
            sizes = self.sizes * max(growth, 1e-2)
            return Frame(sizes, self.xi, self.eta, *_columns(pencil, z, sizes))
        least = np.maximum(SHRINKAGE * growth * old, GRADING * found.max())
        of_a = factors.largest(pencil.a.terms(z, pencil.height) / units)  # where the level is not
        of_a = np.where(of_a > 0, np.maximum(of_a, least), growth * old)
        chosen = np.where(factors.largest(support) > 0, np.maximum(found, least), of_a)
        sizes = factors.rows(chosen)
        xi = b / sizes + axis * np.maximum(1 - found / chosen, 0)[factors.first]
        lift = np.maximum(CLAMP - depths(pencil.cones, xi + axis * ~support), 0)
        xi = (xi + lift * axis) * support
        eta = _normalized(axis * support, xi)
        if dual is not None and (dual := dual * support * sizes / self.sizes) @ xi > 0:
            eta = caution * eta + (1 - caution) * _normalized(dual, xi)
        return Frame(sizes, xi, eta, *_columns(pencil, z, sizes))


def _columns(pencil: Pencil, z: Array, sizes: Array) -> tuple[Array, float]:
    """Return the zoom and each entry's size: its own, or a tenth of where it would matter."""
    a, b, size, weights = pencil.a, pencil.b, np.abs(z), np.zeros(pencil.width)
    typical = max(size[b.columns].max(), size[-1])
    np.maximum.at(weights, b.columns, np.abs(b.values) / sizes[b.rows])
    in_a = np.abs(a.values) / (sizes * pencil.units)[a.rows]
    zoom = max(10 * (in_a * size[a.columns]).max(initial=0), 1e-30)
    if len(pencil.integers):  # they keep their units, which the natural ones may fit badly
        return np.ones(pencil.width), 1.0 if pencil.level_maps else min(max(zoom, ZOOM_AT**2), 1.0)
    if zoom < ZOOM_AT and not pencil.level_maps:
        np.maximum.at(weights, a.columns, in_a / zoom)
    else:
        zoom = 1.0
    return np.maximum(size, 0.1 * typical / np.maximum(1, typical * weights)), zoom


def _normalized(weights: Array, xi: Array) -> Array:
    return weights / max(weights @ xi, 1e-300)
