"""Projects a point onto the faces of its cones, where the constraints leave no interior.

The slacks s and the variables u must meet s - M u = offset, with s in the cones. s moves along its
face, and u freely.
"""

from collections.abc import Iterator

import numpy as np

from ..._linalg.blocks import Block, is_of_kind, lay_out
from ..._linalg.entries import Entries
from ..._linalg.geometry import ExponentialCone, PowerCone, ZeroCone
from ..._linalg.types import Array
from ..._solvers.program import Program
from ..posing.programs import LevelRows
from ..refinement.damped import damped_solution
from ..refinement.effort import Effort
from ..refinement.equations import Cuts, Equations

CUTS = (Cuts(1e-9, 1e-6), Cuts(1e-9, 1e-4))  # the slacks' ranks are unknown


def projections(setting: LevelRows, z: Array, effort: Effort) -> Iterator[Array]:
    """Of z, at the setting's level."""
    pencil, columns = setting.pencil, setting.frame.columns
    blocks = lay_out((block.geometry, block.number) for block in pencil.cones + pencil.constraints)
    rows = Entries.join([setting.rows, pencil.x.scaled(setting.x_weights).shifted(pencil.height)])
    height, is_variable = blocks[-1].rows.stop, rows.columns < pencil.width - 1
    offset = rows.where(~is_variable).times(z, height)
    matrix = rows.where(is_variable)
    matrix = matrix._replace(values=matrix.values * columns[matrix.columns])
    u = (z / columns)[:-1]

    cones = [block for block in blocks if not isinstance(block.geometry, ZeroCone)]
    to_slacks = _from_dual_cones(cones, int((~is_of_kind(blocks, ZeroCone)).sum()))
    count = len(to_slacks.rows)
    unknowns = Entries.join(
        [to_slacks.transposed(), matrix.transposed().shifted(count)._replace(values=-matrix.values)]
    )
    layout = lay_out([*((block.geometry, block.number) for block in cones), (ZeroCone(), len(u))])
    program = Program(unknowns, height, np.zeros(count + len(u)), layout, np.zeros(0, int))
    equations = Equations(program, offset)
    slacks = (matrix.times(u, height) + offset)[to_slacks.rows] / to_slacks.values
    for cuts in CUTS[: effort.tries]:
        moved = damped_solution(equations, np.append(slacks, u), cuts, effort)
        yield np.append(moved[count:] * columns[:-1], z[-1])


def _from_dual_cones(cones: list[Block], count: int) -> Entries:
    """A linear map, one entry to each row, that takes the duals of the cones onto the cones."""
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
