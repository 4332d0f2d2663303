"""Membership of cones, for rows that are known only up to a share of their terms.

A row's *play* is that share times its terms. With a positive play, some vector that close to the
rows must lie in the cone. With a negative one, every such vector must.
"""

import numpy as np

from .._linalg.blocks import Block, axis_of
from .._linalg.geometry import (
    ExponentialCone,
    Geometry,
    Lorentz,
    NonnegativeCone,
    PowerCone,
    PSDCone,
    Rotated,
    ZeroCone,
)
from .._linalg.types import Array
from .rounding import EPSILON, ROUNDING, TINY, Sums


def inside(blocks: list[Block], rows: Sums, share: Array | float) -> Array:
    """Return a mask of the rows whose cone is met to `share` of the terms, or despite -share."""
    (values, terms), found = rows, np.zeros(len(rows.values), bool)
    play = share * terms
    for block in blocks:
        if isinstance(block.geometry, NonnegativeCone):
            own = block.rows
            found[own] = values[own] + play[own] >= 0
        elif isinstance(block.geometry, ZeroCone):
            own = block.rows
            found[own] = np.abs(values[own]) <= play[own]
        else:
            holds = _holds(block.geometry, block.of(values), block.of(terms), block.of(play))
            block.of(found)[:] = holds[:, None]
    return found & np.isfinite(terms)


def interior(blocks: list[Block], rows: Sums) -> Array:
    """Return a mask of the rows whose cone's interior is met, whatever the rounding."""
    inset = rows.values - TINY * axis_of(blocks)
    return inside(blocks, Sums(inset, rows.terms), -ROUNDING)


def inside_dual(blocks: list[Block], dual: Array) -> bool:
    """Whether the dual is in the dual cones up to rounding, which the caller must account for."""
    is_inside = all(_is_in_dual(block.geometry, block.of(dual)) for block in blocks)
    return is_inside and bool(np.isfinite(dual).all())


def _is_in_dual(geometry: Geometry, own: Array) -> bool:
    if isinstance(geometry, ZeroCone | NonnegativeCone):
        return isinstance(geometry, ZeroCone) or bool(own.min() >= 0)
    if isinstance(geometry, ExponentialCone):
        own = own[:, [1, 0, 2]] * [-1, -1, np.e]
    elif isinstance(geometry, PowerCone):
        own = own / [geometry.alpha, 1 - geometry.alpha, 1]
    sizes = np.abs(own)
    return not sizes.any() or bool(_holds(geometry, own, sizes, ROUNDING * sizes).all())


def _holds(geometry: Geometry, v: Array, terms: Array, play: Array) -> Array:
    """Return a mask of the curved cones in a batch that are met with the given `play`."""
    if isinstance(geometry, PSDCone):
        return _is_semidefinite(*geometry.matrices(np.array([v, terms, play])))
    high, size = v + play, np.maximum(np.abs(v) - play, 0)
    if isinstance(geometry, Lorentz):
        return high[:, 0] >= np.hypot.reduce(size[:, 1:], 1, initial=0)
    if isinstance(geometry, Rotated | PowerCone):
        alpha, factor = (geometry.alpha, 1) if isinstance(geometry, PowerCone) else (0.5, 2**0.5)
        mean = factor * high[:, 0] ** alpha * high[:, 1] ** (1 - alpha)  # NaN if one is negative
        return mean >= np.hypot.reduce(size[:, 2:], 1, initial=0)
    assert isinstance(geometry, ExponentialCone)
    x, z, y = v[:, 0] - play[:, 0], high[:, 2], np.array([v[:, 1] - play[:, 1], high[:, 1]])
    is_helped = (play >= 0).all(1)
    y[0] = np.where(is_helped, np.maximum(y[0], 0), y[0])
    ends = np.where(y > 0, y * np.exp(x / y) <= z, (y == 0) & (x <= 0) & (z >= 0))
    return (high[:, 1] >= 0) & np.where(is_helped, ends.any(0), ends.all(0))


def _is_semidefinite(S: Array, terms: Array, play: Array) -> Array:
    """Return a mask of the matrices that are semidefinite with the given `play`.

    Scaled by its diagonal, S keeps its small eigenvalues. Gershgorin's discs hold the play.
    """
    is_helped = play.min((1, 2))[:, None] >= 0
    diagonal = np.where(is_helped, terms.diagonal(0, 1, 2), S.diagonal(0, 1, 2))
    is_used = diagonal > 0
    scales = np.where(is_used, diagonal, np.inf) ** -0.5
    scales = scales[:, :, None] * scales[:, None, :]
    scaled = S * scales
    radii = (play * scales).sum(2)
    radii += np.sign(radii) * EPSILON * np.abs(scaled).sum(2)  # the eigensolver's own error
    np.einsum("kii->ki", scaled)[:] += np.where(is_used, radii, 1.0)
    is_finite = np.isfinite(scaled.sum((1, 2)))
    least = np.linalg.eigvalsh(np.where(is_finite[:, None, None], scaled, 0))[:, 0]
    holds = is_finite & (least >= 0)
    if not is_used.all():
        holds &= (is_used | (np.abs(S) <= play).all(2)).all(1)  # an unused row must be empty
    return holds
