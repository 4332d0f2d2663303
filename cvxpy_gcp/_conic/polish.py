"""Removes a dual's residual, where an interior-point solver stalls short of its last digits.

The correction is the least one in the metric of the cone's barrier at the dual, which is the one
most likely to stay inside the cone. It is a dense least-squares problem, for small programs only.
"""

import numpy as np
import scipy.linalg

from .._types import Array
from .geometry import Origin, Triangle
from .program import Block, Program

MAX_ENTRIES = 1_000_000


def polished(program: Program, dual: Array) -> Array | None:
    """A dual with a smaller residual, inside the dual cone; None if none was found."""
    if len(dual) * program.width > MAX_ENTRIES:
        return None
    scaled = _scale(program.blocks, dual, program.csc().toarray())
    residual = program.cost - program.pull(dual)
    step = scipy.linalg.lstsq(scaled.T, residual, cond=1e-15, lapack_driver="gelsy")[0]
    better = dual + _scale(program.blocks, dual, step[:, None])[:, 0]
    moved = (block for block in program.blocks if block.geometry.self_dual)
    is_inside = all(block.geometry.depth(block.of(better)).min() >= -1e-15 for block in moved)
    return better if is_inside else None


def _scale(blocks: list[Block], dual: Array, columns: Array) -> Array:
    """Maps the unit ball into the moves that keep the dual inside its cone."""
    scaled = np.zeros_like(columns)
    for block in blocks:
        geometry, own = block.geometry, block.of(dual)
        rows = columns[block.rows].reshape(block.number, geometry.dim, -1)
        if isinstance(geometry, Triangle):
            spectrum, basis = np.linalg.eigh(geometry.matrices(own))
            roots = basis * np.sqrt(np.maximum(spectrum, 0))[:, None] @ basis.mT
            first, second = geometry.factors()
            rows = np.stack([
                ((root @ geometry.matrices(part.T) @ root)[:, first, second] * geometry.weights).T
                for root, part in zip(roots, rows)
            ])  # fmt: skip
        elif not isinstance(geometry, Origin):
            room = np.maximum(geometry.depth(own), 0) * geometry.self_dual
            rows = rows * room[:, None, None]
        scaled[block.rows] = rows.reshape(-1, columns.shape[1])
    return scaled
