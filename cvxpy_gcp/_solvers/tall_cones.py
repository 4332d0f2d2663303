"""Shortens the norm of many rows in few variables, as of a least-squares fit.

If the rows are Q R, their norm is that of R's. A solver then sees one row for each variable.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._linalg.blocks import lay_out
from .._linalg.entries import Entries
from .._linalg.geometry import Lorentz
from .._linalg.types import Array
from .program import Program, Reply

MANY_ROWS = 100  # fewer cost a solver less than a factorization costs us
TALL = 3  # rows to a variable
FILLED = 0.2  # the share of nonzeros from which R is no denser than the rows


class Shortened(NamedTuple):
    """A shorter program. The original's rows from `start` are `basis` times its own."""

    program: Program
    start: int
    basis: Array

    def back(self, reply: Reply) -> Reply:
        if reply.dual is None:
            return reply
        before, own, after = np.split(reply.dual, [self.start, self.start + self.basis.shape[1]])
        return reply._replace(dual=np.concatenate([before, self.basis @ own, after]))


def shortened(program: Program) -> Shortened | None:
    """Return the program with one tall cone shortened, or None if it has none."""
    for index, (geometry, number, start) in enumerate(program.blocks):
        is_long = isinstance(geometry, Lorentz) and geometry.dim > MANY_ROWS
        if is_long and number == 1 and (found := _shortened(program, index, start + 1)):
            return found
    return None


def _shortened(program: Program, index: int, start: int) -> Shortened | None:
    """Return the program with the cone at `index` shortened, or None if that gains little."""
    entries, offset, stop = program.entries, program.offset, program.blocks[index].rows.stop
    own = entries.where((start <= entries.rows) & (entries.rows < stop))
    (used,) = np.nonzero(np.bincount(own.columns))
    shape = stop - start, len(used)
    if shape[0] < TALL * (shape[1] + 1) or len(own.columns) < FILLED * shape[0] * shape[1]:
        return None
    matrix = Entries(own.rows - start, np.searchsorted(used, own.columns), own.values).dense(shape)
    basis, short = np.linalg.qr(np.column_stack([matrix, offset[start:stop]]))
    rows, columns = np.nonzero(short[:, :-1])
    parts = [
        entries.where(entries.rows < start),
        Entries(start + rows, used[columns], short[rows, columns]),
        entries.where(entries.rows >= stop).shifted(len(short) - shape[0]),
    ]
    cones = [(block.geometry, block.number) for block in program.blocks]
    cones[index] = Lorentz(1 + len(short)), 1
    offset = np.concatenate([offset[:start], short[:, -1], offset[stop:]])
    shorter = replace(program, entries=Entries.join(parts), offset=offset, blocks=lay_out(cones))
    return Shortened(shorter, start, basis)
