"""How a dual may move and stay in its cone: along the face that it lies on."""

import numpy as np

from .._linalg.blocks import Block
from .._linalg.entries import Entries
from .._linalg.geometry import (
    ExponentialCone,
    Geometry,
    Lorentz,
    NonnegativeCone,
    PowerCone,
    PSDCone,
    ZeroCone,
)
from .._linalg.types import Array

_ROUNDING = 1e-15  # a few machine epsilons, which keep a computed boundary inside the cone
_NO_RANK = 1e-13  # an eigenvalue this far below the largest is the eigensolver's error


def onto_face(block: Block, dual: Array, least: float, share: float) -> tuple[Array, Entries, int]:
    """Return the dual moved into its cone, the directions open to it there, and their number.

    A direction is as long as the square root of the part that it moves, so a small part stays
    small and a zero stays zero. Parts below `least` become zero, as do a matrix's eigenvalues
    below `share` of its largest.
    """
    geometry, own = block.geometry, block.of(dual)
    if isinstance(geometry, PSDCone):
        return _matrices(geometry, own, least, share)
    each = np.arange(own.size)
    if isinstance(geometry, ZeroCone):
        return own, Entries(each, each, np.ones(own.size)), own.size
    own = own * (np.abs(own).max(1, keepdims=True) > least)
    if isinstance(geometry, NonnegativeCone):
        own = np.maximum(own, 0)
        return own, Entries(each, each, np.sqrt(own[:, 0])), own.size
    cones = np.arange(block.number)
    with np.errstate(all="ignore"):
        edge, height, gradient = _boundary(geometry, own)
    slack = np.maximum(own[cones, edge] - height, 0)
    own[cones, edge] = height + slack
    sizes = np.abs(own) if not geometry.self_dual else np.abs(own).max(1, keepdims=True) + 0 * own
    lengths = np.sqrt(sizes)
    lengths[cones, edge] = 0
    along = np.nan_to_num(gradient * lengths, posinf=0, neginf=0)
    lengths[cones, edge] = np.sqrt(slack)
    edges = np.repeat(cones * geometry.dim + edge, geometry.dim)
    parts = [Entries(each, each, lengths.ravel()), Entries(edges, each, along.ravel())]
    return own, Entries.join(parts), own.size


def _boundary(geometry: Geometry, own: Array) -> tuple[Array, Array, Array]:
    """Return the dual cone as an epigraph: the coordinate, the function's value, its gradient.

    `own` is first moved into the function's domain.
    """
    cones = np.arange(len(own))
    if isinstance(geometry, Lorentz):
        norm = np.linalg.norm(own[:, 1:], axis=1)
        return 0 * cones, norm, own / norm[:, None]
    if isinstance(geometry, ExponentialCone):
        own[:, 2] = np.maximum(own[:, 2], 0)
        own[:, 0] = np.minimum(own[:, 0], 0) * (own[:, 2] > 0)
        u, w = own[:, 0], own[:, 2]
        log = np.log(w / -u)
        height = np.where(u < 0, u * (1 + log) + _ROUNDING * -u * (2 + np.abs(log)), 0)
        return 1 + 0 * cones, height, np.column_stack([log, 0 * u, u / w])
    edge = own[:, :2].argmin(1)
    own[cones, 1 - edge] = other = np.maximum(own[cones, 1 - edge], 0)
    own[:, 2:] *= other[:, None] > 0
    norm = np.linalg.norm(own[:, 2:], axis=1)
    if isinstance(geometry, PowerCone):
        share = np.where(edge, 1 - geometry.alpha, geometry.alpha)
        height = share * (norm / (other / (1 - share)) ** (1 - share)) ** (1 / share)
    else:
        share, height = np.full(len(own), 0.5), norm**2 / (2 * other)
    height = np.nan_to_num(height) * (1 + _ROUNDING)
    gradient = own * (height / share / norm**2)[:, None]
    gradient[cones, 1 - edge] = height / other * (1 - 1 / share)
    return edge, height, gradient


def _matrices(
    geometry: PSDCone, own: Array, least: float, share: float
) -> tuple[Array, Entries, int]:
    """Return `onto_face` for matrices. Each is R R', and moves by R D' + D R'."""
    (first, second), order = geometry.factors(), geometry.order
    roots = _roots(geometry.matrices(own), least, share)
    cones, rank = np.arange(len(own))[:, None, None], roots.shape[2]
    rows, parts = np.repeat(np.arange(own.size), rank), []
    for near, far in ((first, second), (second, first)):
        columns = (cones * order + near[:, None]) * rank + np.arange(rank)
        values = roots[:, far] * (geometry.weights / 2)[:, None]
        parts.append(Entries(rows, columns.ravel(), values.ravel()))
    return geometry.packed(roots @ roots.mT), Entries.join(parts), roots.size


def _roots(matrices: Array, least: float, share: float) -> Array:
    """Return factors R of the matrices, computed row by row so that tiny rows keep their digits.

    Those of lower rank are padded with zeros.
    """
    spectrum, basis = np.linalg.eigh(matrices)
    is_kept = spectrum > np.maximum(least, max(share, _NO_RANK) * spectrum[:, -1:])
    scales = np.where(is_kept, spectrum, np.inf)[:, None] ** -0.5
    return matrices @ (basis * scales)[:, :, is_kept.any(0)]
