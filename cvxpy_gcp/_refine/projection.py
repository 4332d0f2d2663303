"""Projects a point onto the faces of its cones, where the constraints leave no interior.

The slacks s and the variables u must meet s - M u = offset, with s in the cones. s moves along its
face, and u freely.
"""

from collections.abc import Iterator

import numpy as np

from .._linalg.blocks import Block, is_of_kind, lay_out
from .._linalg.entries import Entries
from .._linalg.geometry import ExponentialCone, PowerCone, ZeroCone
from .._linalg.pencil import Pencil
from .._linalg.types import Array
from .equations import BalancedRows, Equations
from .polish import Effort, polished


def projections(
    pencil: Pencil, level: float, z: Array, sizes: Array, effort: Effort
) -> Iterator[Array]:
    """Yield points near z that meet `level`, one for each guess of the slacks' ranks."""
    rows, blocks, _ = BalancedRows.at(level, pencil, sizes)
    height, is_variable, u = blocks[-1].rows.stop, rows.columns < pencil.width - 1, z / sizes
    offset, matrix = rows.where(~is_variable).times(u, height), rows.where(is_variable)

    cones = [block for block in blocks if not isinstance(block.geometry, ZeroCone)]
    to_slacks = _from_dual_cones(cones, int((~is_of_kind(blocks, ZeroCone)).sum()))
    count = len(to_slacks.rows)
    unknowns = Entries.join(
        [to_slacks.transposed(), matrix.transposed().shifted(count)._replace(values=-matrix.values)]
    )
    layout = lay_out([*(block[:2] for block in cones), (ZeroCone(), len(u) - 1)])
    slacks = rows.times(u, height)[to_slacks.rows] / to_slacks.values
    for moved in polished(Equations(unknowns, layout, offset), np.append(slacks, u[:-1]), effort):
        yield np.append(moved[count:] * sizes[:-1], z[-1])


def _from_dual_cones(cones: list[Block], count: int) -> Entries:
    """Return a linear map, with one entry in each row, from the dual cones onto the cones."""
    rows, values = [], []
    for block in cones:
        geometry = block.geometry
        order, factors = np.arange(geometry.dim), np.ones(geometry.dim)
        if isinstance(geometry, ExponentialCone):
            order, factors = np.array([1, 0, 2]), np.array([-1, -1, np.e])
        elif isinstance(geometry, PowerCone):
            factors = 1 / np.array([geometry.alpha, 1 - geometry.alpha, 1])
        rows.append(
            np.arange(block.start, block.rows.stop).reshape(-1, geometry.dim)[:, order].ravel()
        )
        values.append(np.tile(factors, block.number))
    return Entries(np.concatenate(rows), np.arange(count), np.concatenate(values))
