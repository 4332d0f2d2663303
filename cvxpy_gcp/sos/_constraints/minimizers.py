"""The zeros of a solved sum of squares: moments propose them, and the polynomial confirms them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..._linalg.types import Array
from .moments import candidates

REGULARIZED = 1e-10  # of a Gram matrix's largest eigenvalue: about what a solver leaves of a zero
VANISHES = 1e-3  # of its terms: a clique's own sum of squares, at a point read from its moments
AGREE = 1e-2  # of their size: two cliques' figures for one coordinate
MOST_POINTS = 1000  # joining the cliques' points can multiply their number


class SolvedBlock(NamedTuple):
    """One diagonal block of the Gram matrix. Without a dual, it has no moments."""

    basis: Array
    gram: Array
    moments: Array | None


def proposals(cliques: list[list[SolvedBlock]]) -> Iterator[Array]:
    """Yield unchecked sets of points that may be the zeros."""
    if len(cliques) == 1:
        basis, _, moments = _joined(cliques[0])
        yield from map(np.nan_to_num, candidates(basis, moments))
        return
    points = np.full((1, next(b for blocks in cliques for b in blocks).basis.shape[1]), np.nan)
    for blocks in reversed([blocks for blocks in cliques if any(b.basis.any() for b in blocks)]):
        basis, gram, moments = _joined(blocks)
        zeros = (own for own in candidates(basis, moments) if _vanishes(basis, gram, own))
        if (own := next(zeros, None)) is None:
            return
        if not 0 < len(points := _glued(points, own)) <= MOST_POINTS:
            return
    yield np.nan_to_num(points)


def _joined(blocks: list[SolvedBlock]) -> tuple[Array, Array, Array]:
    """Return the basis, Gram matrix and moments. Without a dual, those are the Gram's inverse."""
    if not blocks:
        return np.zeros((0, 0), int), np.zeros((0, 0)), np.zeros((0, 0))
    basis = np.vstack([block.basis for block in blocks])
    gram = scipy.linalg.block_diag(*(block.gram for block in blocks))
    if all(block.moments is not None for block in blocks):
        return basis, gram, scipy.linalg.block_diag(*(block.moments for block in blocks))
    spectrum, vectors = np.linalg.eigh(gram)
    inverses = 1 / (np.abs(spectrum) + REGULARIZED * (spectrum[-1] or 1))
    return basis, gram, vectors * inverses @ vectors.T


def _vanishes(basis: Array, gram: Array, points: Array) -> bool:
    values = np.prod(np.nan_to_num(points)[:, None] ** basis, 2)
    sizes = np.maximum(np.abs(values), 1)
    terms = ((sizes @ np.abs(gram)) * sizes).sum(1)
    return bool(np.all(((values @ gram) * values).sum(1) <= VANISHES * terms))


def _glued(known: Array, more: Array) -> Array:
    """Join all pairs of points that agree where both have a coordinate. NaN stands for none."""
    left, right = np.repeat(known, len(more), 0), np.tile(more, (len(known), 1))
    is_clash = np.abs(left - right) > AGREE * np.maximum(np.abs(left), 1)
    return np.where(np.isnan(left), right, left)[~is_clash.any(1)]
