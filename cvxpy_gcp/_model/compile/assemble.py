"""Arranges the compiled rows as a pencil, at the parameters' present values."""

from dataclasses import dataclass
from itertools import takewhile
from math import inf
from typing import NamedTuple

import numpy as np
from cvxpy.error import DQCPError

from ..._cvxpy.printing import brief
from ..._linalg.blocks import lay_out
from ..._linalg.entries import Entries
from ..._linalg.geometry import Geometry, NonnegativeCone, ZeroCone
from ..._linalg.pencil import LevelMap, Pencil
from ..._linalg.types import Array, Sparse
from ..declare.membership import dense
from ..lower.model import Branch, Model, Sublevel
from ..lower.wrappers import Chain, keys_of
from .compile import Compiled

NOISE = 1e-14  # of a coefficient: what rounding leaves of it when it cancels


@dataclass
class Placed:
    """A branch's rows in the pencil or in X, and the maps that take them from the compiled rows."""

    branch: Branch
    geometry: Geometry
    rows: slice
    b: Entries
    a: Entries

    @property
    def height(self) -> int:
        return self.rows.stop - self.rows.start

    @property
    def cones(self) -> tuple[Geometry, int]:
        return self.geometry, self.height // self.geometry.dim


class Maps(NamedTuple):
    """Linear maps from the compiled rows to those of b, of a and of X."""

    b: Entries
    a: Entries
    x: Entries
    level_maps: list[LevelMap]


class Assembler:
    """Builds pencils. X holds, in order: constraints, sublevels, symmetry, booleans and tau."""

    def __init__(self, model: Model, compiled: Compiled) -> None:
        self.model, self.compiled = model, compiled
        # Equal cones go side by side, so that they are handled as one batch.
        in_batches = sorted(model.branches, key=lambda b: (repr(b.cone), b.a.shape))
        self.branches = self._place(in_batches, 0)
        self.sublevels = self._place(
            [sublevel.branch for sublevel in model.sublevels], compiled.x_height
        )

    def maps(self, symmetry: Entries) -> Maps:
        """Return the linear maps that make B, A and X from the compiled rows."""
        b, a, level_maps, last_keys = [], [], list[LevelMap](), None
        for placed in self.branches:
            b.append(placed.b)
            keys = keys_of(placed.branch.wrappers)
            if keys and keys == last_keys and level_maps[-1].rows.stop == placed.rows.start:
                a.append(placed.a)
                level_maps[-1] = level_maps[-1]._replace(
                    rows=slice(level_maps[-1].rows.start, placed.rows.stop)
                )
                continue
            chain = Chain(placed.branch.wrappers)
            if not chain.is_identity and chain.is_affine and (slope := chain.slope(0.0)) > 0:
                # c * a / b + d is the ratio (c * a + d * b) / b.
                a += [_times(placed.a, slope), _times(placed.b, chain.value(0.0))]
                continue
            a.append(placed.a)
            if not chain.is_identity:
                level_maps.append(LevelMap(placed.rows, chain))
                last_keys = keys
        x = [self.compiled.x_map, symmetry.shifted(self._fixed_height)]
        for sublevel, placed in zip(self.model.sublevels, self.sublevels):
            x += self._at_fixed_level(sublevel, placed)
        return Maps(Entries.join(b), Entries.join(a), Entries.join(x), level_maps)

    def pencil(self, matrix: Sparse, symmetry: Entries) -> Pencil:
        """Return the pencil for the compiled rows `matrix`, with the `symmetry` equations."""
        compiled, maps = self.compiled, self.maps(symmetry)
        booleans, equations = compiled.program.booleans, len(symmetry.rows) // 2
        heights = [placed.height for placed in self.branches]
        height, x_height = sum(heights), self._fixed_height + equations
        stacked = Entries.join([maps.b, maps.a.shifted(height), maps.x.shifted(2 * height)])
        rows = Entries.of(stacked.csr((2 * height + x_height, matrix.shape[0])) @ matrix)
        first, second = rows.rows.searchsorted([height, 2 * height])
        b, a, x = map(rows.where, (slice(first), slice(first, second), slice(second, None)))
        bounds = _bounds(booleans, tau=compiled.width - 1).shifted(x_height)
        cones = [*compiled.cones, *(placed.cones for placed in self.sublevels)]
        exact = [placed.branch.cone._holds_b_exactly for placed in self.branches]
        return Pencil(
            b=b,
            a=a.shifted(-height),
            cones=lay_out(placed.cones for placed in self.branches),
            x=Entries.join([_without_rounding_noise(x.shifted(-2 * height), rows, cones), bounds]),
            constraints=lay_out(
                [*cones, (ZeroCone(), equations), (NonnegativeCone(), 2 * len(booleans) + 1)]
            ),
            width=compiled.width,
            integers=np.concatenate([booleans, compiled.program.integers]),
            level_maps=maps.level_maps,
            holds_b=np.repeat(exact, heights),
            is_ratio=np.repeat([p.branch.membership is None for p in self.branches], heights),
            units=np.ones(height),
        )

    @property
    def _fixed_height(self) -> int:
        return self.sublevels[-1].rows.stop if self.sublevels else self.compiled.x_height

    def symmetry(self, matrix: Sparse) -> Entries:
        """Return equations between the mirrored entries that differ by more than rounding."""
        branches = [placed.branch for placed in self.branches + self.sublevels]
        parts = [(own, part) for own in branches if own.symmetric for part in (own.b, own.a)]
        above, below = [np.zeros(0, int)], [np.zeros(0, int)]
        if parts:
            generic = np.random.default_rng(0).uniform(1, 2, matrix.shape[1])
            values, sizes = matrix @ generic, abs(matrix) @ generic
        for branch, part in parts:
            assert part is not None
            rows = self.compiled.rows(part, part.size).indices.reshape(part.shape)
            value, size, diagonal = values[rows], sizes[rows], np.sqrt(sizes[rows.diagonal()])
            rounding = 1e-6 * (size + size.T + np.outer(diagonal, diagonal)) + 1e-13 * size.max()
            differs = np.triu(np.abs(value - value.T) > rounding)
            if differs.any() and branch.membership is not None and part is branch.b:
                raise DQCPError(  # the whole may be symmetric at one level, and its parts not
                    f"lambda_max takes a symmetric matrix, but the level multiplies {brief(part)}, "
                    "which may not be one. Write (M + M.T) / 2, or declare it symmetric."
                )
            above.append(rows[differs])
            below.append(rows.T[differs])
        first, second = np.concatenate(above), np.concatenate(below)
        each, ones = np.arange(len(first)), np.ones(len(first))
        return Entries.join([Entries(each, first, ones), Entries(each, second, -ones)])

    def _place(self, branches: list[Branch], start: int) -> list[Placed]:
        """Lay the branches out on consecutive rows, from `start`."""
        placed = []
        for branch in branches:
            shape = branch.a.shape
            packing = branch.cone._packing(shape)
            if branch.symmetric:  # read the lower triangle only, as CVXPY's evaluation does
                lower = len(packing.rows) // 2
                packing = _times(Entries(*(part[lower:] for part in packing)), 2.0)
            b, a = (self.compiled.rows(part, branch.a.size) for part in (branch.b, branch.a))
            rows = packing.rows + start
            maps = (
                Entries(rows, r.indices[packing.columns], r.sign * packing.values) for r in (b, a)
            )
            stop = int(rows.max()) + 1
            placed.append(Placed(branch, branch.cone._geometry(shape), slice(start, stop), *maps))
            start = stop
        return placed

    def _at_fixed_level(self, sublevel: Sublevel, placed: Placed) -> list[Entries]:
        """Return the rows of a quasiconvex constraint. An infinite level holds always or never."""
        levels = np.zeros(placed.rows.stop)
        levels[placed.rows] = fixed_levels(sublevel)
        is_finite, rows = np.isfinite(levels), np.arange(placed.rows.start, placed.rows.stop)
        axis = np.resize(placed.geometry.axis, placed.height)
        constant = np.where(is_finite[rows], 0, np.sign(levels[rows]) * axis)
        return [
            placed.b.scaled(np.where(is_finite, levels, 0)),
            placed.a.scaled(-1.0 * is_finite),
            Entries(rows, np.full(len(rows), self.compiled.height), constant),
        ]


def fixed_levels(sublevel: Sublevel) -> Array:
    """Return the level of each cone of a quasiconvex constraint, inside its wrappers."""
    bound = dense(sublevel.bound.value)
    bounds = bound.ravel() if bound.size == 1 else np.broadcast_to(bound, sublevel.source.shape)
    owned = bounds.ravel("F")[sublevel.owners if bound.size > 1 else 0 * sublevel.owners]
    levels = Chain(sublevel.branch.wrappers).inverse(owned)
    if np.any(levels > sublevel.branch.covered[1]):
        raise DQCPError(
            f"The constraint {brief(sublevel.source)} is not convex at this bound, which lets the "
            "ratio's numerator take either sign. Tighten the bound, or constrain the numerator."
        )
    return np.where(levels < sublevel.branch.lowest, -inf, levels)


def _times(entries: Entries, factor: float) -> Entries:
    return entries._replace(values=entries.values * factor)


def _bounds(booleans: Array, tau: int) -> Entries:
    """Return the rows x >= 0 and tau - x >= 0 for each boolean x, and then tau >= 0."""
    count = len(booleans)
    return Entries(
        np.concatenate([np.arange(2 * count), np.arange(count, 2 * count + 1)]),
        np.concatenate([booleans, booleans, np.full(count + 1, tau)]),
        np.repeat([1.0, -1.0, 1.0], [count, count, count + 1]),
    )


def _without_rounding_noise(
    x: Entries, rows: Entries, cones: list[tuple[Geometry, int]]
) -> Entries:
    """Return X without equations such as A == A.T, which only rounding keeps from 0 == 0.

    Such an equation has no constant, and each of its entries is noise beside others in its column.
    """
    count = sum(number for _, number in takewhile(lambda c: isinstance(c[0], ZeroCone), cones))
    if not count:
        return x
    largest = np.zeros(tau := rows.columns.max(initial=0) + 1)
    np.maximum.at(largest, rows.columns, np.abs(rows.values))
    is_real = np.abs(x.values) > NOISE * np.minimum(largest[x.columns], 1e3)
    return x.where(
        (np.bincount(x.rows, is_real | (x.columns == tau - 1)) > 0)[x.rows] | (x.rows >= count)
    )
