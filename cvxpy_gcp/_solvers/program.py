"""A linear objective over a product of cones, and a solver's reply to it."""

from dataclasses import dataclass, replace
from enum import Enum, auto
from math import inf
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._linalg.blocks import Block, are_linear, lay_out
from .._linalg.entries import Entries, unit_vector
from .._linalg.geometry import Lorentz, PSDCone, Rotated, ZeroCone
from .._linalg.types import Array, Sparse

SLIGHT = 5000  # entries, which Clarabel factors in about a tenth of a millisecond


@dataclass(frozen=True)
class Program:
    """Minimize the first variable, subject to `matrix @ variables + offset` in the cones."""

    entries: Entries  # of the matrix
    width: int
    offset: Array
    blocks: list[Block]
    integers: Array  # indices of variables
    penalty: Array | float = 0.0  # a small further cost of each variable

    @property
    def cost(self) -> Array:
        return unit_vector(0, self.width) + self.penalty

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.offset), self.width

    @property
    def is_linear(self) -> bool:
        return are_linear(self.blocks)

    def with_integers_at(self, primal: Array) -> "Program":
        """Return the continuous program that is left when equations fix the integers."""
        entries, whole = self.entries, np.zeros(self.width)
        whole[self.integers] = np.round(primal[self.integers])
        entries = entries.where(~np.isin(entries.columns, self.integers))
        each, height = np.arange(len(self.integers)), len(self.offset)
        entries = Entries.join([entries, Entries(height + each, self.integers, np.ones(len(each)))])
        offset = np.append(self.rows(whole), -whole[self.integers])
        blocks = [*self.blocks, Block(ZeroCone(), len(each), height)]
        return replace(self, entries=entries, offset=offset, blocks=blocks, integers=each[:0])

    def csc(self, sign: float = 1.0, order: Array | None = None) -> Sparse:
        """Return the matrix times `sign`, with its rows in `order`."""
        rows, columns, values = self.entries
        rows = rows if order is None else np.argsort(order)[rows]
        transposed = Entries(columns, rows, sign * values).csr(self.shape[::-1])
        return sp.csc_matrix(transposed.T)  # older versions of SCS want this class

    def rows(self, primal: Array) -> Array:
        return self.entries.times(primal, len(self.offset)) + self.offset

    def pull(self, dual: Array) -> Array:
        """Return the transposed matrix times a dual."""
        return self.entries.pull(dual, self.width)

    def turned(self, vector: Array) -> Array:
        """Convert a vector's rotated cones to second-order coordinates, or back."""
        vector = vector.copy()
        for block in self.blocks:
            if isinstance(block.geometry, Rotated):
                block.of(vector)[:] = Rotated.turned(block.of(vector))
        return vector

    def without_rotated_cones(self) -> "Program":
        """Return the same program, in the cones that every solver knows."""
        rotated = [block for block in self.blocks if isinstance(block.geometry, Rotated)]
        if not rotated:
            return self
        side = np.zeros(len(self.offset), int)  # 1 on a cone's first row, and -1 on its second
        for block in rotated:
            block.of(side)[:, :2] = 1, -1
        mixed = self.entries.where(side[self.entries.rows] != 0)
        across = Entries(mixed.rows + side[mixed.rows], mixed.columns, mixed.values / np.sqrt(2))
        own = self.entries.scaled(np.where(side, side / np.sqrt(2), 1.0))
        blocks = lay_out(
            (Lorentz(cone.dim) if isinstance(cone, Rotated) else cone, number)
            for cone, number, _ in self.blocks
        )
        entries, offset = Entries.join([own, across]), self.turned(self.offset)
        return replace(self, entries=entries, offset=offset, blocks=blocks)


def is_slight(blocks: list[Block], entries: int) -> bool:
    """Whether an interior-point iteration on so many entries costs less than a few NumPy calls."""
    return entries < SLIGHT and not any(isinstance(block.geometry, PSDCone) for block in blocks)


class Outcome(Enum):
    """How a solver says that it has ended."""

    SOLVED = auto()  # perhaps inaccurately: the caller measures the residuals itself
    STOPPED = auto()  # with a point, and no claim that it is optimal
    INFEASIBLE = auto()
    UNBOUNDED = auto()
    FAILED = auto()


class Reply(NamedTuple):
    """What a solver says, before anything is believed."""

    outcome: Outcome
    status: str
    primal: Array | None = None
    dual: Array | None = None
    claim: float = -inf  # a mixed-integer solver's own bound on the value

    @property
    def has_point(self) -> bool:
        return self.outcome in (Outcome.SOLVED, Outcome.STOPPED)


class Request(NamedTuple):
    """How a program is to be solved."""

    accuracy: float
    variant: int = 0  # of the solver's settings
    seconds: float = inf


class UnavailableError(Exception):
    """The solver cannot run here. The first argument is the error that shows it."""
