"""The cone programs that the search solves. Their variables are (r, x, tau).

The paper's subproblem is min r subject to t*b - a + r*xi in K, with tau = 1. All rows are
homogeneous in (x, tau), so other normalizations describe the same points x / tau, and each has its
own theta with the same root.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._linalg.blocks import Block, axis_of, balancing_weights, is_of_kind, lay_out
from .._linalg.entries import Entries
from .._linalg.geometry import NonnegativeCone, PSDCone, ZeroCone
from .._linalg.pencil import Pencil
from .._linalg.types import Array
from .._solvers.program import Program
from .frame import Frame

LOWEST = 1e30  # stands for a level below a wrapper's range, in a program and never in a bound
CONVEX_ZOOM = 100.0  # keeps a dual above a solver's absolute tolerances, where the level is large
INTEGER_ZOOM = 1e3  # magnifies theta past a mixed-integer solver's absolute tolerances


class Formulation(NamedTuple):
    """What a level program has beside the pencil and X."""

    xi: Array  # the column of r
    normal: Array | None = None  # the n of a normalization <n, z> = 1, which replaces tau = 1
    floor: float | None = None  # r >= -floor
    margin: float | None = None  # b - margin * axis in K
    frees_tau: bool = False  # without a normal: the margin on b then sets the size of z
    relaxes_x: bool = False  # r also relaxes the matrix inequalities of X


@dataclass(frozen=True)
class LevelRows:
    """One level's pencil rows, in a frame: (levels * b - a) / divisors + r * xi."""

    pencil: Pencil
    frame: Frame
    level: float
    levels: Array
    units: Array  # what one unit of r is worth, as a level, by row
    is_live: Array  # False on rows that hold at this level whatever x is

    @classmethod
    def at(cls, level: float, pencil: Pencil, frame: Frame) -> "LevelRows":
        levels = np.maximum(pencil.levels(level), -LOWEST * pencil.units)
        is_live = np.isfinite(levels)
        levels = np.where(is_live, levels, 0.0)
        is_convex = pencil.has_constant_b and not len(pencil.integers)
        sizes = np.abs(levels) / (CONVEX_ZOOM if is_convex else 1.0)
        units = np.maximum(sizes, pencil.units * frame.zoom)
        zoom = INTEGER_ZOOM if len(pencil.integers) else 1.0
        return cls(pencil, frame, level, levels, units / zoom, is_live)

    def point(self, primal: Array) -> Array:
        """Return the z for a program's variables, which may leave tau out."""
        z, free = np.ones(self.pencil.width), len(primal) - 1
        z[:free] = primal[1:] * self.frame.columns[:free]
        if len(integers := self.pencil.integers):
            z[integers] = z[integers].round()
        return z

    @property
    def divisors(self) -> Array:
        return self.frame.sizes * self.units

    @cached_property
    def x_weights(self) -> Array:
        """The row weights that bring the largest entries of X back to one in this frame."""
        pencil, x = self.pencil, self.pencil.x
        framed = x._replace(values=x.values * self.frame.columns[x.columns])
        return balancing_weights(framed, pencil.constraints, pencil.x_factors)

    @cached_property
    def b(self) -> Entries:
        return self.pencil.b.scaled(1 / self.frame.sizes)

    @property
    def rows(self) -> Entries:
        pencil, weights = self.pencil, self.is_live / self.divisors
        (idle,) = np.nonzero(~self.is_live)
        slack = Entries(idle, np.full(len(idle), pencil.width - 1), pencil.axis[idle])
        return Entries.join(
            [pencil.b.scaled(self.levels * weights), pencil.a.scaled(-weights), slack]
        )


class _Builder:
    """Collects rows. Those of the pencil come first, then those of X."""

    def __init__(self, setting: LevelRows, rows: Entries, xi: Array) -> None:
        self._setting, pencil = setting, setting.pencil
        self._parts: list[Entries] = []
        self._offsets: list[Array] = []
        self._blocks: list[Block] = []
        self._height = 0
        self.relax(0, xi)
        self.add(pencil.cones, rows)
        self.add(pencil.constraints, pencil.x.scaled(setting.x_weights))

    def add(self, blocks: list[Block], entries: Entries, offset: Array | float = 0.0) -> None:
        height = blocks[-1].rows.stop
        self._parts.append(entries.shifted(self._height, 1))
        self._offsets.append(np.full(height, offset))
        self._blocks += blocks
        self._height += height

    def relax(self, start: int, direction: Array) -> None:
        """Add r times the direction to the rows from `start`."""
        (filled,) = np.nonzero(direction)
        self._parts.append(Entries(start + filled, 0 * filled, direction[filled]))

    def add_floor(self, depth: float) -> None:
        r = Entries(np.zeros(1, int), np.full(1, -1), np.ones(1))
        self.add([Block(NonnegativeCone(), 1, 0)], r, depth)

    def program(self, tau: float | None, integers: Array, copies: int = 1) -> Program:
        """Return the program. If `tau` is given, the last variable is fixed at it and left out."""
        rows, columns, values = Entries.join(self._parts)
        scales = np.concatenate([[1.0], *[self._setting.frame.columns] * copies])
        offset, width = np.concatenate(self._offsets), len(scales)
        if tau is not None:
            width -= 1
            is_free = columns < width
            offset += tau * np.bincount(rows[~is_free], values[~is_free], self._height)
            rows, columns, values = rows[is_free], columns[is_free], values[is_free]
        entries = Entries(rows, columns, values * scales[columns])
        blocks = lay_out((block.geometry, block.number) for block in self._blocks)
        return Program(entries, width, offset, blocks, integers + 1)


def level_program(setting: LevelRows, formulation: Formulation) -> Program:
    """Return the program whose value is theta at one level."""
    pencil, (xi, normal, floor, margin, frees_tau, relaxes_x) = setting.pencil, formulation
    builder = _Builder(setting, setting.rows, xi)
    if relaxes_x:
        is_matrix = is_of_kind(pencil.constraints, PSDCone)
        is_used = np.bincount(pencil.x.rows, minlength=pencil.x_height) > 0
        builder.relax(pencil.height, axis_of(pencil.constraints) * is_matrix * is_used)
    if margin is not None:
        b = setting.b.where(pencil.holds_b[pencil.b.rows])
        is_idle = ~pencil.holds_b | (pencil.factors.rows(1.0 * pencil.is_touched) == 0)
        idle = 1.0 * is_idle * (not pencil.is_strict)  # keeps an interior for the solver
        builder.add(pencil.cones, b, (idle - margin) * pencil.axis)
    if normal is not None:
        (filled,) = np.nonzero(normal)
        builder.add([Block(ZeroCone(), 1, 0)], Entries(0 * filled, filled, normal[filled]), -1.0)
    if floor is not None:
        builder.add_floor(floor)
    return builder.program(1.0 if normal is None and not frees_tau else None, pencil.integers)


def feasibility_program(program: Program) -> Program:
    """Return the program for the least r that, added to every row, lets all of them hold.

    An equation becomes two inequalities: its own row, and a negated copy at the end.
    """
    is_equation = is_of_kind(program.blocks, ZeroCone)
    entries, height = program.entries.where(program.entries.columns > 0), len(is_equation)
    copies = entries.where(is_equation[entries.rows])
    places = height + np.cumsum(is_equation) - 1
    cones = [
        (NonnegativeCone() if isinstance(g, ZeroCone) else g, number)
        for g, number, _ in program.blocks
    ]
    blocks = lay_out([*cones, (NonnegativeCone(), int(is_equation.sum()) + 1)])
    axis = axis_of(blocks)
    (filled,) = np.nonzero(axis)
    parts = [
        entries,
        Entries(places[copies.rows], copies.columns, -copies.values),
        Entries(filled, 0 * filled, axis[filled]),
    ]
    offset = np.concatenate([program.offset, -program.offset[is_equation], [1.0]])
    return Program(Entries.join(parts), program.width, offset, blocks, program.integers)


def farkas_dual(program: Program, dual: Array) -> Array:
    """Return the program's Farkas certificate, from the dual of its `feasibility_program`."""
    is_equation = is_of_kind(program.blocks, ZeroCone)
    own = dual[: len(is_equation)].copy()
    own[is_equation] -= dual[len(is_equation) : -1]
    return own


def vanishing_program(setting: LevelRows, is_direction: bool) -> Program:
    """Return the program for the least r with b = 0 and -a + r*xi in K.

    A point with r = 0 meets every level. Along a direction with r < 0, the level falls without
    bound. With integers, a direction is one of the relaxation, and leaves tau alone.
    """
    pencil = setting.pencil
    a = pencil.a.scaled(-1 / (setting.frame.sizes * pencil.units))
    builder = _Builder(setting, a, setting.frame.xi)
    filled, rows = np.unique(pencil.b.rows, return_inverse=True)
    if len(filled):
        builder.add([Block(ZeroCone(), len(filled), 0)], setting.b._replace(rows=rows))
    builder.add_floor(1.0)
    if is_direction:
        return builder.program(0.0 if len(pencil.integers) else None, pencil.integers[:0])
    return builder.program(1.0, pencil.integers)


def horizon_program(setting: LevelRows) -> Program:
    """Return a program that relaxes all higher levels at once, by adding a second point's b.

    Its value is positive only if none of them is feasible.
    """
    pencil, width = setting.pencil, setting.pencil.width
    builder = _Builder(
        setting, Entries.join([setting.b, setting.rows.shifted(0, width)]), setting.frame.xi
    )
    builder.add(pencil.constraints, pencil.x.shifted(0, width))
    builder.add_floor(1.0)
    return builder.program(1.0, pencil.integers + width, copies=2)
