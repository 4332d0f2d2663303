"""A start for an interior-point method, on a central path that passes the expected solution."""

from typing import NamedTuple

import numpy as np

from .._linalg.blocks import is_of_kind
from .._linalg.geometry import NonnegativeCone, PSDCone, ZeroCone
from .._linalg.types import Array
from .program import Neighbourhood, Program

SHARE = 0.1  # of the cost's unit, for mu: the dual's weight is spread over many eigenvalues


class Start(NamedTuple):
    """The dual is mu times the inverse of the slack."""

    primal: Array
    slack: Array
    dual: Array
    mu: float


def central_start(program: Program, near: Neighbourhood) -> Start | None:
    """For matrix and linear inequalities. The slacks are first moved into their cones."""
    if not is_of_kind(program.blocks, ZeroCone | NonnegativeCone | PSDCone).all():
        return None
    rows, mu = program.rows(near.primal), SHARE * near.unit
    slack, dual = np.zeros((2, len(rows)))
    for block in program.blocks:
        if isinstance(block.geometry, ZeroCone):
            continue
        triangle = block.geometry if isinstance(block.geometry, PSDCone) else PSDCone.of_order(1)
        spectrum, basis = np.linalg.eigh(triangle.matrices(block.of(rows)))
        matrices = basis * np.abs(spectrum)[:, None] @ basis.mT
        matrices += triangle.matrices(block.of(near.floor))
        block.of(slack)[:] = triangle.packed(matrices)
        block.of(dual)[:] = mu * triangle.packed(np.linalg.inv(matrices))
    return Start(near.primal, slack, dual, mu)
