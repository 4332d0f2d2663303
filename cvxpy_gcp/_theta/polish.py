"""Removes a dual's residual, where an interior-point solver stalls short of its last digits.

Each part of the dual is written as a square, R R' for a matrix, and Gauss-Newton steps act on the
roots. So the dual stays in its cone even where the dual problem has no interior. The steps are
dense least-squares problems, for small programs only.
"""

import numpy as np
import scipy.linalg

from .._base.types import Array
from .._conic.program import Block, Program
from .._data.geometry import Origin, Ray, Triangle

MAX_ENTRIES = 500_000
STEPS = 6


def polished(program: Program, dual: Array) -> Array:
    """A dual in the same cone, whose residual is no larger."""
    if len(dual) * program.width > MAX_ENTRIES:
        return dual
    matrix, best, least = program.csc().toarray(), dual, np.inf
    for _ in range(STEPS):
        residual = program.cost - program.pull(dual)
        if (size := np.abs(residual).max()) < least:
            best, least = dual, size
        if not 1e-14 < size < min(1, 100 * least):
            break
        roots = [_root(block, dual) for block in program.blocks]
        parts = [_jacobian(b, root, matrix[b.rows]) for b, root in zip(program.blocks, roots)]
        step = scipy.linalg.lstsq(np.vstack(parts).T, residual, 1e-13, lapack_driver="gelsy")[0]
        steps = np.split(step, np.cumsum([len(part) for part in parts]))
        dual = np.concatenate([_moved(*each, dual) for each in zip(program.blocks, roots, steps)])
    return best


def _root(block: Block, dual: Array) -> Array:
    """The square root of a matrix or a number; one for a free dual; else zero, which holds it."""
    geometry, own = block.geometry, block.of(dual)
    if isinstance(geometry, Triangle):
        spectrum, basis = np.linalg.eigh(geometry.matrices(own))
        return basis * np.sqrt(np.maximum(spectrum, 0))[:, None]
    if isinstance(geometry, Ray):
        return np.sqrt(np.maximum(own, 0))
    return np.full(own.shape, float(isinstance(geometry, Origin)))


def _jacobian(block: Block, root: Array, rows: Array) -> Array:
    """How each entry of the root moves the product of the dual with each column."""
    geometry, width = block.geometry, rows.shape[1]
    if not isinstance(geometry, Triangle):
        return 2 * root.reshape(-1, 1) * rows
    columns = geometry.matrices(rows.T.reshape(-1, geometry.dim)).reshape(width, *root.shape)
    return 2 * (columns @ root).reshape(width, -1).T


def _moved(block: Block, root: Array, step: Array, dual: Array) -> Array:
    geometry, step = block.geometry, step.reshape(root.shape)
    if isinstance(geometry, Triangle):
        first, second = geometry.factors()
        return (((root + step) @ (root + step).mT)[:, first, second] * geometry.weights).ravel()
    if isinstance(geometry, Ray):
        return np.square(root + step).ravel()
    return (block.of(dual) + 2 * root * step).ravel()
