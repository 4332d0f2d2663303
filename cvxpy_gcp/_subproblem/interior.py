"""Constraints that leave no interior: the side solve that finds out, and the face that remains.

A sum of squares often forces rows of its Gram matrix to zero. Theta is then flat above the optimum,
and no iterate is strictly feasible. With those rows as equations, the rest has an interior again.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._linalg.blocks import Factors, is_of_kind, lay_out
from .._linalg.geometry import Geometry, NonnegativeCone, PSDCone, ZeroCone
from .._linalg.pencil import Pencil
from .._linalg.types import Array
from .._solvers.program import Program, Reply
from .frame import Frame
from .programs import Formulation, LevelRows

GENERIC = 0.0037  # of the level's size: no round number, which might be an eigenvalue of the user's
VANISHED = 1e-6  # a diagonal entry this small, in natural units, and below its dual's


def interior_question(
    pencil: Pencil, level: float, unit: float, is_exact: Array
) -> tuple[LevelRows, Formulation]:
    """Return the side problem of going deepest inside all cones, somewhat above the level."""
    above = level + (1 / GENERIC if pencil.has_constant_b else GENERIC) * (abs(level) or unit)
    setting = LevelRows.at(above, pencil, Frame.initial(pencil))
    is_used = np.bincount(np.append(pencil.a.rows, pencil.b.rows), minlength=pencil.height) > 0
    xi = pencil.axis * is_used * is_exact * setting.is_live
    return setting, Formulation(xi, floor=1.0, relaxes_x=True)


def vanished_rows(program: Program, reply: Reply, height: int) -> Array:
    """Return a mask of the first `height` rows that cross a zero on their matrix's diagonal."""
    assert reply.primal is not None and reply.dual is not None
    factors = Factors(program.blocks)
    slack, dual = (factors.largest(np.abs(v)) for v in (program.rows(reply.primal), reply.dual))
    is_open = is_of_kind(program.blocks, PSDCone | NonnegativeCone)
    is_zero = factors.rows(1.0 * ((slack > VANISHED) | (slack > dual))) == 0
    return (is_zero & is_open)[:height]


class Face(NamedTuple):
    """A program in which some rows have become equations. Row k was row `order[k]`."""

    program: Program
    order: Array

    @classmethod
    def of(cls, program: Program, is_zero: Array) -> "Face":
        """Return the program with the rows `is_zero` as equations, and its cones made smaller."""
        is_zero = np.append(is_zero, np.zeros(len(program.offset) - len(is_zero), bool))
        cones: list[tuple[Geometry, int]] = []
        for block in program.blocks:
            geometry, kept = block.geometry, ~block.of(is_zero)
            if isinstance(geometry, PSDCone):
                orders = [int(order) for order in kept @ geometry.axis if order]
                cones += [(PSDCone.of_order(n) if n > 1 else NonnegativeCone(), 1) for n in orders]
            else:
                cones.append((geometry, int(kept[:, 0].sum())))
        order, entries = np.argsort(is_zero, kind="stable"), program.entries
        entries = entries.where(~is_zero[entries.rows] | (entries.columns > 0))  # r relaxes none
        entries = entries._replace(rows=np.argsort(order)[entries.rows])
        blocks = lay_out([*cones, (ZeroCone(), int(is_zero.sum()))])
        posed = replace(program, entries=entries, offset=program.offset[order], blocks=blocks)
        return cls(posed, order)

    def back(self, reply: Reply) -> Reply:
        if reply.dual is None:
            return reply
        return reply._replace(dual=reply.dual[np.argsort(self.order)])
