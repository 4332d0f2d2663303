"""Proposes points: a solver's iterate as it is, and then mended in one way after another."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import islice
from math import inf, isfinite, isnan

import numpy as np

from .._base.types import Array
from .._data.blocks import is_of_kind
from .._data.entries import Entries
from .._data.geometry import Origin, Ray
from .._data.pencil import Pencil
from .._search.goal import Goal
from .._verify import Examiner, Flaw, Point, Prices, Thin
from .mending import implied_zeros, moved_inside, projected
from .scaling import Scaled

# Shares of an entry's unit, below which it is tried as zero or as its bound.
NOISE = (1e-9, 1e-7, 1e-5)
MIXES = (1e-9, 3e-8)  # shares of an earlier point, to bring an iterate inside
NUDGES = (1e-4, 1e-2, 0.1, 0.4, 10.0, 1e3)  # closed widths added to a point's computed level
HAIR = 1e-12  # of the level itself, which may be tiny
DIGITS = (8, 3)  # a solver's, with an interior and without. Rounding finds a round vertex


class Candidates:
    """Takes iterates to the judge."""

    def __init__(self, pencil: Pencil, scaled: Scaled, goal: Goal, floor: float) -> None:
        self._pencil, self._scaled, self._goal, self.floor = pencil, scaled, goal, floor
        self.judge = Examiner(pencil)
        self.thin: Thin | None = None
        self._anchor: Array | None = None  # the last point, in natural units

    def best(
        self,
        z: Array,
        units: Array,
        hope: float,
        prices: Prices,
        face: Entries | None,
        is_far: bool,
    ) -> Point | Flaw:
        """The first version of z that is as good as it looks and as `hope`, or else the best.

        `units` are those of z's entries, and `face` are rows that should be zero. An iterate
        from far below the optimum is not worth mending, once there is a point.
        """
        best, flaws, wanted = None, [], None
        count = 1 if is_far and self._anchor is not None else None
        for candidate in islice(self._versions(z, units, face), count):
            level = self.level(candidate, hope)
            width = self._goal.width(next(t for t in (min(level, hope), hope, 0.0) if isfinite(t)))
            if wanted is None:
                is_on_floor = level - self.floor <= width and self._goal.value is not float
                least = max(min(level, hope), self.floor)
                wanted = self.floor if is_on_floor else least + width / 2
            levels = [level + nudge * width for nudge in NUDGES]
            levels += [level + HAIR * abs(level), level, hope]
            levels = sorted({max(t, self.floor) for t in [*levels, wanted] if isfinite(t)})
            priced = prices._replace(allowance=prices.allowance * width)
            found = self.judge.point(candidate, levels, priced)
            if self.thin and (isinstance(found, Flaw) or found.level > wanted):
                tolerated = self.judge.point(candidate, levels, priced, self.thin)
                found = tolerated if isinstance(tolerated, Point) else found
            if isinstance(found, Flaw):
                flaws.append(found)
            elif best is None or found.level < best.level:
                best = found
            if best and (is_far or best.level <= wanted):
                break
        if best is None:
            return max(flaws, key=lambda flaw: flaw.value, default=Flaw.OUTSIDE_X)
        self._anchor = best.z / self._scaled.columns
        return best

    def level(self, z: Array, start: float) -> float:
        """The least level that z seems to meet. `start` is a level near it."""
        pencil = self._pencil
        b, a = pencil.b.times(z, pencil.height), pencil.a.times(z, pencil.height)
        starts, levels = pencil.levels(start if isfinite(start) else 0.0), np.empty(pencil.height)
        starts[~np.isfinite(starts)] = 0
        for block in pencil.cones:
            with np.errstate(all="ignore"):
                least = block.geometry.least_level(block.of(b), block.of(a), block.of(starts)[:, 0])
            block.of(levels)[:] = least[:, None]
        levels[pencil.is_rigid] = -inf
        for rows, chain in pencil.bends:
            levels[rows] = chain.value(levels[rows])
        return inf if isnan(level := float(levels.max())) else level

    def limits(self, z: Array, is_point: bool, zeros: Entries) -> Iterator[Array]:
        """Versions of a point or a ray on which some rows are exactly zero, in the user's units."""
        pencil, columns = self._scaled.pencil, self._scaled.columns
        equations = implied_zeros(
            pencil, Entries.join([zeros, self._equations.shifted(pencil.height)])
        )
        pencil = pencil if is_point else replace(pencil, integers=pencil.integers[:0])
        is_alone = np.bincount(equations.rows)[equations.rows] == 1
        z = z * ~np.isin(np.arange(len(z)), equations.columns[is_alone])
        for noise in (*NOISE, 0.0):
            snapped = z * (np.abs(z) > noise * np.abs(z).max())
            for mend in (projected, moved_inside):  # what the equations zero must be exactly zero
                snapped = mend(pencil, equations, snapped)
                snapped *= np.abs(snapped) > NOISE[0] * np.abs(z)
            if snapped[-1] > 0:
                yield self._clipped(columns * snapped / snapped[-1])
            elif not is_point:
                yield columns * np.append(snapped[:-1], 0)

    def speeds(self, ray: Array, point: Point) -> list[float]:
        """At which the level may fall along the ray."""
        pencil, rows = self._pencil, self._scaled.rows
        a, b = (
            np.abs(rows * part.times(z, pencil.height)).max()
            for part, z in ((pencil.a, ray), (pencil.b, point.z))
        )
        return [share * a / (b or 1) for share in NOISE]

    def _versions(self, z: Array, units: Array, face: Entries | None) -> Iterator[Array]:
        pencil, columns = self._scaled.pencil, self._scaled.columns
        if z[-1] > 0:
            x = self._clipped(columns * z / z[-1])
            scale = columns * units * np.abs(z / units).max() / z[-1]

            def rounded(digits: int = DIGITS[0]) -> Array:
                decade = 10 ** np.floor(np.log10(np.maximum(scale, np.abs(x))))
                return self._clipped(np.append(np.round(x / decade, digits)[:-1] * decade[:-1], 1))

            if is_stepwise := self._goal.stepwise or pencil.is_stepwise:
                yield rounded()  # at a step, the last digits decide the objective
            yield x
            equations = Entries.join(
                [self._equations, *([face.shifted(pencil.x_height)] if face else [])]
            )
            for noise in NOISE:
                mended = self._snapped(x, noise * scale) / columns
                for _ in range(1 + bool(face)):  # what the face zeroes must be exactly zero
                    mended, before = moved_inside(pencil, equations, mended), mended
                    mended *= np.abs(mended) > NOISE[0] * np.abs(before)
                yield self._clipped(columns * mended)
            if not is_stepwise:
                yield rounded()
            if self.thin:
                yield rounded(DIGITS[1])
        if self._anchor is not None and not len(pencil.integers):
            anchor = self._anchor * np.abs(z / units).max() / np.abs(self._anchor / units).max()
            for share in MIXES:
                if (mixed := np.append(z[:-1], max(z[-1], 0)) + share * anchor)[-1] > 0:
                    yield self._clipped(columns * mixed / mixed[-1])

    def _clipped(self, z: Array) -> Array:
        low, high = self._bounds
        with np.errstate(invalid="ignore"):
            clipped = np.fmin(np.fmax(z, low * z[-1]), high * z[-1])
        clipped[self._pencil.integers] = np.round(clipped[self._pencil.integers])
        return np.append(clipped[:-1], 1.0 if z[-1] > 0 else 0.0)

    def _snapped(self, x: Array, noise: Array) -> Array:
        for target in (*self._bounds, 0.0):
            x = np.where(np.abs(x - target) <= noise, target, x)
        return np.append(x[:-1], 1.0)

    @cached_property
    def _bounds(self) -> tuple[Array, Array]:
        """From the rows of X that hold one variable."""
        pencil, (rows, columns, values) = self._pencil, self._pencil.x
        is_variable, height = columns < pencil.width - 1, pencil.x_height
        constants = np.bincount(rows, values * ~is_variable, height)
        is_alone = is_variable & (np.bincount(rows, is_variable, height)[rows] == 1)
        is_equation, is_inequality = (
            is_of_kind(pencil.constraints, k)[rows] for k in (Origin, Ray)
        )
        ends = -constants[rows] / values + 0.0
        low, high = np.full(pencil.width, -inf), np.full(pencil.width, inf)
        for bound, update, side in ((low, np.maximum, 1), (high, np.minimum, -1)):
            is_end = is_alone & (is_equation | (is_inequality & (side * values > 0)))
            update.at(bound, columns[is_end], ends[is_end])
        return low, high

    @cached_property
    def _equations(self) -> Entries:
        x, blocks = self._scaled.pencil.x, self._pencil.constraints
        return x.where(is_of_kind(blocks, Origin)[x.rows])
