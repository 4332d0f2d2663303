"""Lower bounds and infeasibility. The notation is that of the lemma in `multipliers`."""

from collections.abc import Callable
from functools import lru_cache
from math import inf, nextafter
from typing import NamedTuple

import numpy as np

from .._linalg.types import Array
from .box import Box
from .cones import inside_dual
from .implied import Implications
from .multipliers import DualCertificate, Residual, pulled, rates
from .rounding import ROUNDING, TINY, Sums

SHARES = (1.0, 0.5, 0.0)  # of m, which any share from 0 to 1 could be
FAR_LEVEL = 1e12  # times the level's size: where the rounding of t * b begins to hide a
_UP_TO = (
    "The level's coefficient was shown to keep its sign only up to rounding. So at points of the "
    "data's own size, the proof covers the levels up to {:.0e}."
)


class Bound(NamedTuple):
    """A proof that no point meets a level just below `level`, nor a lower one if b is in K."""

    level: float
    assumptions: tuple[str, ...] = ()
    radius: Callable[..., float] | None = None  # if that holds only so far around a given z
    certificate: DualCertificate | None = None


@np.errstate(all="ignore")
def bound_on_box(residual: Residual, box: Box) -> Bound | None:
    """Return the bound that the certificate proves on the box, or None.

    If (d - s*m)'z < 0 on a box that holds all points that meet t, there are none.
    For s from 0 to 1, such a point has (d - s*m)'z >= (1 - s) * <v, b> >= 0, by the lemma. If b
    must be inside K, v is not zero and s < 1, that is strict, and a maximum of zero will do.
    """
    is_positive = residual.pencil.is_strict and bool(residual.m.terms.any())
    for share in SHARES:
        most = _most(residual.g.plus(residual.m, 1 - share), box)
        if most < 0 or (most == 0 and share < 1 and is_positive):
            return Bound(_next_level(residual), certificate=residual.certificate)
    return None


def bound_within_radius(residual: Residual, box: Box, implications: Implications) -> Bound:
    """Return the bound that the certificate proves within a radius.

    No point that meets t has all its entries within R of those of a given point c.
    Such a point has g'z >= 0, and d'z >= mu for any mu that X keeps below <v, b>. But for h = g or
    h = d, h'z <= h'c + R * sum(|h|), which is too little if R is small enough. An entry that the
    box stops may be charged for its whole way there, in place of R. R may be zero.

    Given a share, the claim is only for the points whose b, less that share of c's, is in K. For
    them, mu may be that share of <v, b> at c.
    """

    @lru_cache(maxsize=1)
    @np.errstate(all="ignore")
    def radius(centre: bytes, share: float) -> float:
        c = np.frombuffer(centre)
        g_c, m = residual.most_of_g(c), residual.m
        m_c, rounding = float(m.values @ c), float(2 * ROUNDING * m.terms @ np.abs(c))
        mu = max(_least_of_m(residual, implications), share * (m_c - rounding))
        deficit = float(mu - (g_c + m_c + rounding))
        found = [_radius(residual.g, -g_c, c, box), _radius(residual.d, deficit, c, box)]
        return min(float(np.fmax.reduce([0.0, *found])), float(np.finfo(float).max))

    def around(c: Array, share: float = 0.0) -> float:
        return radius(c.astype(float).tobytes(), share)

    return Bound(_next_level(residual), (), around, residual.certificate)


@np.errstate(all="ignore")
def infeasibility(
    bound: Bound, residual: Residual, w: Array, box_of_x: Box, sizes: Array
) -> Bound | None:
    """Return the bound extended to every level, or None.

    If a bound on the box of X rules out t, and <y, b> <= 0 on X, it rules out every level.
    A level t + s adds s * <y, b> to g'z, which is then negative still. To show the sign, e = B'y +
    X'w must have e'z <= 0 on the box, since <y, b> = e'z - w'Xz.

    If rounding leaves e'z a positive maximum on the points of the given `sizes`, then s is limited
    to -g'z over that maximum. Only a limit far beyond the level's size is accepted, and it is
    listed as an assumption.
    """
    pencil, (level, y, _, _) = residual.pencil, residual.certificate
    of_b = pulled(pencil.b, y, pencil.factors, pencil.width)
    if not of_b.terms.any():
        return bound._replace(level=inf)
    is_monotone = not pencil.level_maps and pencil.holds_b[~pencil.is_rigid].all()
    if not (is_monotone and inside_dual(pencil.constraints, w)):
        return None
    e = of_b.plus(pulled(pencil.x, w, pencil.x_factors, pencil.width))
    if min(_most(e, box_of_x), _most(of_b, box_of_x)) <= 0:
        return bound._replace(level=inf)
    low, high = box_of_x
    near = (
        np.where(low > -inf, low, np.minimum(high, 0) - sizes),
        np.where(high < inf, high, np.maximum(low, 0) + sizes),
    )
    reach = -_most(residual.g, near) / max(_most(e, near), TINY)
    size = max(abs(level), pencil.a.terms(sizes, len(y)) @ np.abs(y) / (of_b.terms @ sizes))
    is_rounding = np.all(rates(e, box_of_x) <= 5 * ROUNDING * e.terms)
    if not (is_rounding and reach >= FAR_LEVEL * size):
        return None
    return bound._replace(level=inf, assumptions=(_UP_TO.format(level + reach),))


def on_trust(level: float, solver: str) -> Bound:
    """Return a solver's own bound, with the assumption that it is right."""
    return Bound(level, (f"{solver}'s own bound is trusted, as it gives no certificate.",))


def _next_level(residual: Residual) -> float:
    """Return the least level that the certificate does not rule out."""
    level = residual.certificate.level
    return max(nextafter(level, inf), residual.pencil.next_step(level))


def _most(h: Sums, box: Box) -> float:
    """Return an upper bound on h'z over the box."""
    slopes = np.array([h.values - 2 * ROUNDING * h.terms, h.values + 2 * ROUNDING * h.terms])
    corners = np.where(slopes == 0, 0, slopes * np.array(box)[:, None]).max((0, 1))
    return float(corners.sum() + len(corners) * ROUNDING * np.abs(corners).sum())


def _radius(h: Sums, deficit: float, c: Array, box: Box) -> float:
    """Return the largest R at which h'(z - c) < `deficit`. NaN or negative if there is none."""
    (low, high), rounding = box, 2 * ROUNDING * h.terms
    up, down = np.maximum(h.values + rounding, 0)[:-1], np.maximum(rounding - h.values, 0)[:-1]
    way_up = np.where(up > 0, up * np.maximum(high - c, 0)[:-1], 0)
    way_down = np.where(down > 0, down * np.maximum(c - low, 0)[:-1], 0)
    rate, whole_way = np.maximum(up, down), np.maximum(way_up, way_down)
    is_stopped = whole_way < inf
    with_box = (deficit - whole_way[is_stopped].sum()) / rate[~is_stopped].sum()
    return float(np.fmax(deficit / rate.sum(), with_box)) * (1 - len(c) * ROUNDING)


def _least_of_m(residual: Residual, implications: Implications) -> float:
    """Return a lower bound on <v, b>. If b - depth * axis is in K, it is depth * <v, axis>."""
    v, axis = residual.certificate.v, residual.pencil.axis
    return float(np.maximum(implications.depth_of_b, 0) @ (v * axis)) if v.any() else 0.0
