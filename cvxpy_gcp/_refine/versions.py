"""Corrections of a solver's iterate that may pass the verifier, in the user's units."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from math import inf

import numpy as np

from .._linalg.blocks import depths, is_of_kind
from .._linalg.entries import Entries
from .._linalg.geometry import NonnegativeCone, ZeroCone
from .._linalg.types import Array
from .._model.compile.instance import Instance
from .correction import implied_zeros, moved_inside, projected

NOISE = (1e-9, 1e-7, 1e-5)  # of an entry's unit: within these it is tried as its bound or zero
MIXES = (1e-9, 3e-8, 1e-6, 3e-5)  # shares of an earlier point, to bring an iterate inside
TINY_TAU = 1e-2  # share of the largest entry
DIGITS = 8  # that a solver gets right. Rounding to them finds a vertex that is a round number


class Versions:
    """Makes corrected versions of an iterate."""

    def __init__(self, instance: Instance) -> None:
        self._pencil, self._scaled = instance.pencil, instance.scaled
        self._is_stepwise = instance.is_stepwise

    def corrected(self, z: Array, units: Array, face: Entries | None) -> Iterator[Array]:
        """Yield corrections of z, the mildest first. `face` holds rows that must be zero."""
        columns, z = self._scaled.columns, self.shrunk(z)
        if not z[-1] > 0:
            return
        x = self.in_users_units(z)
        scale = columns * units * np.abs(z / units).max() / z[-1]
        if self._is_stepwise:  # at a step, the last digits decide the objective
            yield self.rounded(x, scale)
        yield x
        for noise in (NOISE[0], 0.0, *NOISE[1:]):
            yield self.snapped(x, noise * scale, face)
        if not self._is_stepwise:
            yield self.rounded(x, scale)

    def shrunk(self, z: Array) -> Array:
        """Raise a tiny tau to half of what X allows, if the level does not depend on it.

        Under P >> I, every multiple of a solution is one too, and a solver may return a huge one.
        """
        pencil = self._scaled.pencil
        if z[-1] > TINY_TAU * np.abs(z).max() or (floors := self._floors) is None:
            return z
        rows, most = pencil.x.times(np.append(z[:-1], 0), pencil.x_height), inf
        for block in (block for block in pencil.constraints if block.of(floors).any()):
            b, a = block.of(floors), -block.of(rows)
            is_used = b.any(1)
            most = min(
                most,
                -block.geometry.least_level(b[is_used], a[is_used], np.zeros(is_used.sum())).max(),
            )
        return np.append(z[:-1], max(z[-1], most / 2)) if most < inf else z

    @cached_property
    def _floors(self) -> Array | None:
        """The negated constants of X, if there are no others and they only keep x from zero."""
        pencil = self._scaled.pencil
        floors = np.append(-pencil.x.times(pencil.origin, pencil.x_height)[:-1], 0)
        has_constants = any(
            (part.columns == pencil.width - 1).any() for part in (pencil.a, pencil.b)
        )
        is_outside = depths(pencil.constraints, floors).min() < 0
        return None if has_constants or is_outside or len(pencil.integers) else floors

    def mixed(self, z: Array, units: Array, point: Array) -> Iterator[Array]:
        """Yield z mixed with ever more of a point that has passed."""
        columns = self._scaled.columns
        other = point / columns * np.abs(z / units).max() / np.abs(point / columns / units).max()
        for share in () if len(self._pencil.integers) else MIXES:
            if (mixed := np.append(z[:-1], max(z[-1], 0)) + share * other)[-1] > 0:
                yield self.in_users_units(mixed)

    def in_users_units(self, z: Array) -> Array:
        return self.clipped(self._scaled.columns * z / z[-1])

    def limits(self, z: Array, is_point: bool, zeros: Entries) -> Iterator[Array]:
        """Yield corrections of a point or a ray on which the rows `zeros` vanish exactly."""
        pencil, columns = self._scaled.pencil, self._scaled.columns
        equations = implied_zeros(
            pencil, Entries.join([zeros, self._equations.shifted(pencil.height)])
        )
        pencil = pencil if is_point else replace(pencil, integers=pencil.integers[:0])
        is_alone = np.bincount(equations.rows)[equations.rows] == 1
        z = np.where(np.isin(np.arange(len(z)), equations.columns[is_alone]), 0, z)
        for noise in (*NOISE, 0.0):
            snapped = np.where(np.abs(z) > noise * np.abs(z).max(), z, 0)
            for correct in (projected, moved_inside):
                snapped = _without_leftovers(correct(pencil, equations, snapped), z)
            if snapped[-1] > 0:
                yield self.in_users_units(snapped)
            elif not is_point:
                yield columns * np.append(snapped[:-1], 0)

    def snapped(self, x: Array, noise: Array, face: Entries | None) -> Array:
        """Move x onto the bounds that it nearly meets, onto its equations and into its cones."""
        pencil, columns = self._scaled.pencil, self._scaled.columns
        for target in (*self._bounds, 0.0):
            x = np.where(np.abs(x - target) <= noise, target, x)
        z, equations = np.append(x[:-1], 1.0) / columns, self._equations
        if face:  # a first pass finds the entries that the face takes to zero
            equations = Entries.join([equations, face.shifted(pencil.x_height)])
            z = _without_leftovers(moved_inside(pencil, equations, z), z)
        return self.clipped(columns * _without_leftovers(moved_inside(pencil, equations, z), z))

    def rounded(self, x: Array, scale: Array) -> Array:
        decade = 10 ** np.floor(np.log10(np.maximum(scale, np.abs(x))))
        return self.clipped(np.append((np.round(x / decade, DIGITS) * decade)[:-1], 1))

    def clipped(self, z: Array) -> Array:
        low, high = self._bounds
        with np.errstate(invalid="ignore"):
            clipped = np.fmin(np.fmax(z, low * z[-1]), high * z[-1])
        if len(integers := self._pencil.integers):
            clipped[integers] = clipped[integers].round()
        clipped[-1] = 1.0 if z[-1] > 0 else 0.0
        return clipped

    @cached_property
    def _bounds(self) -> tuple[Array, Array]:
        """The lower and upper bounds from the rows of X that hold one variable."""
        pencil, height = self._pencil, self._pencil.x_height
        is_variable = pencil.x.columns < pencil.width - 1
        counts = np.bincount(pencil.x.rows, is_variable, height)
        is_bound = (counts == 1) & is_of_kind(pencil.constraints, ZeroCone | NonnegativeCone)
        rows, columns, values = pencil.x.where(is_variable & is_bound[pencil.x.rows])
        ends = -pencil.x.times(pencil.origin, height)[rows] / values + 0.0
        is_equation = is_of_kind(pencil.constraints, ZeroCone)[rows]
        low, high = np.full(pencil.width, -inf), np.full(pencil.width, inf)
        np.maximum.at(low, columns, np.where(is_equation | (values > 0), ends, -inf))
        np.minimum.at(high, columns, np.where(is_equation | (values < 0), ends, inf))
        return low, high

    @cached_property
    def _equations(self) -> Entries:
        x, blocks = self._scaled.pencil.x, self._pencil.constraints
        return x.where(is_of_kind(blocks, ZeroCone)[x.rows])


def _without_leftovers(moved: Array, before: Array) -> Array:
    """Return `moved` with exact zeros in the entries that a projection has cancelled."""
    return np.where(np.abs(moved) > NOISE[0] * np.abs(before), moved, 0)
