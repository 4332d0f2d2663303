"""Certificates, which give lower bounds and infeasibility."""

from functools import cached_property
from math import fsum, inf, nextafter
from typing import NamedTuple

import numpy as np

from .._base.types import Array
from .._data.blocks import cone_maxima
from .._data.entries import Entries
from .._data.pencil import Pencil
from .box import Box, enclosing_box
from .cones import CANCELLED, ROUNDING, Sums, exactly, inside, inside_dual
from .points import Thin

FAR = 10.0  # a bound must cover points this many times as large as the iterate it came from


class Certificate(NamedTuple):
    """Multipliers that claim to rule out `level`: y of the pencil, w of X and v of b in K."""

    level: float
    y: Array
    w: Array
    v: Array


class Witness(NamedTuple):
    """What the points look like: an iterate z, and by how much each entry might differ."""

    z: Array | None
    sizes: Array
    best: float = inf  # the level of the best point
    is_settled: bool = False  # z is that point, and the certificate's level is next to its own


class Bound(NamedTuple):
    """No point has a level below `level`."""

    level: float
    assumptions: tuple[str, ...] = ()
    doubt: tuple[Array, Array, Array] | None = None  # the residual's price, room for it, an origin

    def covers(self, z: Array) -> bool:
        """A point found later may be far larger, and so show that the iterates ran away."""
        if self.doubt is None:
            return True
        prices, room, origin = self.doubt
        return bool(prices @ np.minimum(np.abs(z), np.abs(z - origin)) < room @ z)


class Refuter:
    """Judges certificates."""

    def __init__(self, pencil: Pencil) -> None:
        self._pencil = pencil
        self._b, self._a, self._x = (part.transposed() for part in (pencil.b, pencil.a, pencil.x))
        self._has_bound = False
        self._box_level, self._box = -inf, (np.zeros(0), np.zeros(0))

    @np.errstate(all="ignore")
    def bound(self, certificate: Certificate, witness: Witness) -> Bound | None:
        """That no point reaches the certificate's level."""
        box = self._enclosure(certificate.level, witness.best)
        return self._refuted(certificate, box, witness)

    def _refuted(self, certificate: Certificate, box: Box, witness: Witness) -> Bound | None:
        pencil, level, (z, sizes, _, is_settled) = self._pencil, certificate.level, witness
        if (sums := self._sums(certificate)) is None:
            return None
        (d, margin, slope), proved = sums, max(nextafter(level, inf), pencil.next_step(level))
        for share in (1.0, 0.5, 0.0):  # d'z >= share * <v, b>, and strictly if b is interior
            most = _most(d.plus(margin, -share), box)
            if most < 0 or (most == 0 and share < 1 and pencil.is_strict and margin.terms.any()):
                self._has_bound = True
                return Bound(proved)
        prices, room = _prices(d, box), margin.values.copy()
        room[-1] += (constant := max(-d.values[-1] - ROUNDING * d.terms[-1], 0))
        weighs_b = pencil.is_strict or self._weighs_every_b(certificate.v)
        if prices[-1] and not weighs_b:
            return None  # only a negative constant rules out a point whose b is singular
        is_cancelled = (prices <= CANCELLED * d.terms).all()
        if not (is_cancelled or (is_settled and prices @ sizes <= CANCELLED * d.terms @ sizes)):
            return None
        if z is not None and not (is_cancelled and weighs_b):
            extent = np.maximum(-box[0], box[1])  # a bounded entry may be as large as any other
            extent = np.where(extent < inf, np.minimum(extent, np.abs(z).max()), 0)
            sizes = np.maximum(sizes, extent / FAR)
        z = sizes * np.sign(room) if z is None else z
        spare = self._shortfall(certificate, z) if is_settled else room @ z - prices @ np.abs(z)
        if not (is_cancelled or weighs_b):  # so it alone may pay for what has not cancelled
            spare = min(spare, constant * z[-1])
        if not (cover := spare / (prices @ sizes)) >= FAR:
            return None
        self._has_bound = True
        # In levels, the room is the same at a point whose b is larger.
        room += slope * max((room @ z) / (slope @ z), 0) if slope @ z else 0
        size = cover * sizes[:-1].max(initial=0) / (abs(z[-1]) or sizes[-1])
        note = _COVER.format(min(size, np.finfo(float).max))
        return Bound(proved, (note,), (prices, room, z * is_settled))

    @np.errstate(all="ignore")
    def infeasibility(self, certificate: Certificate, w: Array, sizes: Array) -> Bound | None:
        """`w` are multipliers of X that show <y, b> <= 0, so that no higher level helps."""
        pencil, y = self._pencil, certificate.y
        found = self._refuted(certificate, self._box_of_x, Witness(None, sizes))
        if found is None or not inside_dual(pencil.constraints, w):
            return None
        d = self._pull(self._b, y, pencil.factors.envelope(y))
        if d.terms.any() and (pencil.bends or not pencil.holds_b[~pencil.is_rigid].all()):
            return None
        d = d.plus(self._pull(self._x, w, pencil.x_factors.envelope(w)))
        if not (_prices(d, self._box_of_x) <= CANCELLED * d.terms).all():
            return None
        return Bound(inf, found.assumptions)

    @np.errstate(all="ignore")
    def thinness(self, certificate: Certificate) -> Thin | None:
        """If d vanishes altogether, every point's slack is orthogonal to the multipliers."""
        pencil, (level, y, w, _) = self._pencil, certificate
        sums = self._sums(certificate._replace(v=0 * y))
        if sums is None or not (np.abs(sums[0].values) <= CANCELLED * sums[0].terms).all():
            return None
        of_y = cone_maxima(pencil.cones, np.abs(y))
        of_w = cone_maxima(pencil.constraints, np.abs(w))
        thin = Thin(level if y.any() else inf, of_y > 0, of_w > 0, (y, w))
        return thin if sums[0].terms.any() else None

    def _shortfall(self, certificate: Certificate, z: Array) -> float:
        """<v, b> - d'z, from z's own rows: in map coordinates, d'z cancels to its last digits."""
        pencil, (level, y, w, _) = self._pencil, certificate
        levels = pencil.levels(level)
        y, levels = y * np.isfinite(levels), np.where(np.isfinite(levels), levels, 0)
        b, a = exactly(pencil.b, z, len(y)), exactly(pencil.a, z, len(y))
        rows = np.concatenate([levels * b, -a, exactly(pencil.x, z, len(w))])
        sizes = np.concatenate([*[pencil.factors.envelope(y)] * 2, pencil.x_factors.envelope(w)])
        return -fsum(np.concatenate([y, y, w]) * rows) - ROUNDING * sizes @ np.abs(rows)

    def _weighs_every_b(self, v: Array) -> bool:
        """Is <v, b> positive at every point? An earlier bound has ruled out b = 0."""
        pencil = self._pencil
        is_known = self._has_bound and all(block.geometry.self_dual for block in pencil.cones)
        v = v * (pencil.holds_b & pencil.support) + pencil.axis * ~(pencil.support & pencil.holds_b)
        inset = Sums(v - np.finfo(float).tiny * pencil.axis, np.abs(v))
        return is_known and bool(np.all(pencil.holds_b & inside(pencil.cones, inset, -ROUNDING)))

    def _sums(self, certificate: Certificate) -> tuple[Sums, Sums, Array] | None:
        """d, B'v and B'y; or None if a multiplier is outside its cone."""
        pencil, (level, y, w, v) = self._pencil, certificate
        levels = pencil.levels(level)
        y, v = y * np.isfinite(levels), v * (pencil.holds_b & pencil.support)
        duals = ((pencil.cones, y), (pencil.cones, v), (pencil.constraints, w))
        if not all(inside_dual(*pair) for pair in duals):
            return None
        levels, of_y = np.where(np.isfinite(levels), levels, 0), pencil.factors.envelope(y)
        margin = self._pull(self._b, v, pencil.factors.envelope(v))
        d = self._pull(self._b, levels * y, levels * of_y).plus(self._pull(self._a, y, of_y), -1.0)
        d = d.plus(self._pull(self._x, w, pencil.x_factors.envelope(w))).plus(margin)
        return d, margin, self._b.times(y, pencil.width)

    def _pull(self, transposed: Entries, dual: Array, envelope: Array) -> Sums:
        width = self._pencil.width
        return Sums(Sums.of(transposed, dual, width).values, transposed.terms(envelope, width))

    @cached_property
    def _box_of_x(self) -> Box:
        return enclosing_box(self._pencil.x, self._pencil.constraints, self._pencil.width)

    def _enclosure(self, level: float, best: float) -> Box:
        """A box for the points that meet `level`. That of a higher level serves, and is kept."""
        pencil = self._pencil
        if not pencil.holds_b.all():
            best = level
        if level > self._box_level or (level != self._box_level and not pencil.holds_b.all()):
            self._box_level = max(level, best) if best < inf else level
            levels = pencil.levels(self._box_level)
            is_live, height = np.isfinite(levels), pencil.x_height
            at_level = [
                pencil.b.scaled(np.where(is_live, levels, 0)),
                pencil.a.scaled(-1.0 * is_live),
            ]
            matrix = Entries.join([pencil.x, *(part.shifted(height) for part in at_level)])
            shifted = [block._replace(start=block.start + height) for block in pencil.cones]
            self._box = enclosing_box(matrix, pencil.constraints + shifted, pencil.width)
        return self._box


def on_trust(level: float, solver: str) -> Bound:
    """A solver's own bound, where no certificate exists: a search tree is not checked."""
    return Bound(level, (f"{solver}'s own bound is trusted, as it gives no certificate.",))


def _most(d: Sums, box: Box) -> float:
    """An upper bound on d'z over the box."""
    slopes = np.array([d.values - 2 * ROUNDING * d.terms, d.values + 2 * ROUNDING * d.terms])
    corners = np.where(slopes == 0, 0, slopes * np.array(box)[:, None]).max((0, 1))
    return float(corners.sum() + len(corners) * ROUNDING * np.abs(corners).sum())


def _prices(d: Sums, box: Box) -> Array:
    """What each entry of d may add to d'z for a unit of its variable, whose sign may be known."""
    rounding = ROUNDING * d.terms
    up, down = (d.values + rounding) * (box[1] > 0), (rounding - d.values) * (box[0] < 0)
    return np.maximum(np.maximum(up, down), 0)


_COVER = (
    "The constraints do not bound the variables closely, so the proof covers the points "
    "within about {:.0e} of those that were seen."
)
