"""Takes iterates to the verifier, as they are and then corrected, and keeps the best point."""

from collections.abc import Iterator
from functools import cached_property
from itertools import chain
from math import inf, isfinite, isnan
from typing import NamedTuple

import numpy as np

from .._linalg.blocks import are_linear
from .._linalg.entries import Entries
from .._linalg.pencil import Pencil
from .._linalg.types import Array
from .._model.compile.instance import Instance
from .._verify import (
    DualCertificate,
    Flaw,
    Point,
    Prices,
    point_despite_noise,
    point_without_interior,
    strict_point,
)
from .equations import BalancedRows
from .polish import Effort
from .projection import projections
from .versions import Versions

ALLOWANCE = 0.05  # closed widths: the most that a point's rounding errors may be worth
GAIN = 0.1  # closed widths: an iterate that promises less than this is not worth correcting
NUDGES = (1e-4, 1e-2, 0.1, 0.4, 10.0, 1e3)  # closed widths added to a point's computed level
RUNAWAY = 10.0  # growth from the smallest point to the best


class NoInterior(NamedTuple):
    """A side solve has found no interior at the levels up to `level`."""

    level: float = -inf
    zeros: Array | None = (
        None  # a mask of the rows of the pencil and X that the face forces to zero
    )


class Points:
    """The upper end of the bracket."""

    def __init__(self, instance: Instance) -> None:
        self._instance, self._pencil, self._goal = instance, instance.pencil, instance.goal
        self.versions = Versions(instance)
        self.best: Point | None = None
        self.no_interior = NoInterior()
        self._dual: DualCertificate | None = None
        self._least_size = inf

    def price_by(self, dual: DualCertificate) -> None:
        """Use these multipliers to charge later points for the errors in their constraints."""
        self._dual = dual

    def corrected(
        self, z: Array, units: Array, target_level: float, effort: Effort
    ) -> Point | Flaw:
        """Return the first correction of z that is as good as z looks, or else the best one.

        z and the units of its entries are natural ones. `target_level` is the level that a solver
        says it meets, or inf.
        """
        versions = self.versions.corrected(z, units, self._zero_rows(target_level))
        if (first := next(versions, None)) is None:
            return Flaw.OUTSIDE_X
        own = least_level(self._pencil, first, target_level)
        width = self._width(own, target_level)
        wanted = max(min(own, target_level), self._instance.floor) + width / 2
        if own - self._instance.floor <= width and self._goal.value is not float:
            wanted = self._instance.floor  # where the objective may be infinitely steep
        if self.best:
            versions = chain(versions, self.versions.mixed(z, units, self.best.z))
        may_lack_interior = not self.best or target_level <= self.no_interior.level
        if effort.is_thorough and target_level < inf and may_lack_interior:
            versions = chain(versions, self._projections(z, units, wanted, effort))

        verdicts = [self._verdict(first, own, target_level, wanted, effort.is_thorough)]
        is_promising = not self.best or min(own, target_level) < self.best.level - GAIN * width
        while is_promising and not (
            isinstance(last := verdicts[-1], Point) and last.level <= wanted
        ):
            if (version := next(versions, None)) is None:
                break
            own = least_level(self._pencil, version, target_level)
            verdicts.append(self._verdict(version, own, target_level, wanted, effort.is_thorough))
        if points := [verdict for verdict in verdicts if isinstance(verdict, Point)]:
            return self._kept(min(points, key=lambda point: point.level))
        flaw = max((flaw for flaw in verdicts if isinstance(flaw, Flaw)), key=lambda f: f.value)
        if flaw is Flaw.OUTSIDE_X and self.best and self.best.level <= target_level < inf:
            return self.best  # it meets that level too, and bisection has not yet been told
        return flaw

    def at_level(self, z: Array, level: float) -> Point | Flaw:
        """Return the verifier's word on a point in the user's units that should meet `level`."""
        found = strict_point(self._pencil, z, [level], self._prices(z, self._goal.width(level)))
        return self._kept(found) if isinstance(found, Point) else found

    def confirmed(self, point: Point) -> float:
        """Return the point's level by the user's own expressions, or inf if it has none."""
        if (level := self._instance.check(point)) == inf:
            self.best = None
        return level

    def has_run_away(self, point: Point) -> bool:
        """Whether it is far larger than an earlier point."""
        return self._size(point) > RUNAWAY * self._least_size

    def _zero_rows(self, level: float) -> Entries | None:
        """Return the rows that must vanish at that level, in natural units."""
        pencil, zeros = self._instance.scaled.pencil, self.no_interior.zeros
        if zeros is None or not zeros.any() or level == inf:
            return None
        rows = BalancedRows.at(level, pencil, np.ones(pencil.width)).matrix
        return rows.where(zeros[rows.rows])

    def _kept(self, point: Point) -> Point | Flaw:
        ceiling = self._instance.ceiling
        if point.level > ceiling + self._goal.width(ceiling):
            return Flaw.SHORT
        self._least_size = min(self._least_size, self._size(point))
        if self.best is None or point.level < self.best.level:
            self.best = point
        return point

    def _projections(
        self, z: Array, units: Array, wanted: float, effort: Effort
    ) -> Iterator[Array]:
        pencil = self._instance.scaled.pencil
        if isfinite(wanted) and not (
            are_linear(pencil.cones + pencil.constraints) or len(pencil.integers)
        ):
            width = self._goal.width(wanted)
            level = max(wanted - width / 2, self._instance.floor + width / 2)
            for projected in projections(pencil, level, z, units, effort):
                yield self.versions.in_users_units(projected)
                if self.best:  # which takes it off the face, if there is an interior
                    yield from self.versions.mixed(projected, units, self.best.z)

    def _verdict(
        self, z: Array, own: float, target_level: float, wanted: float, allows_noise: bool
    ) -> Point | Flaw:
        """Verify z strictly if it can be, and else with the least tolerance that is justified."""
        width, pencil = self._width(own, target_level), self._pencil
        offered = [*(own + nudge * width for nudge in NUDGES), target_level, wanted]
        levels, prices = self._admissible([own, *offered]), self._prices(z, width)
        needs_room = own != 0 and pencil.is_exact.all()  # for rounding, which its own level lacks
        found = strict_point(pencil, z, self._admissible(offered) if needs_room else levels, prices)
        if found is Flaw.OUTSIDE_X and allows_noise and pencil.noise_of_x.any():
            found = point_despite_noise(pencil, z, levels, prices)
        levels = [level for level in levels if level <= self.no_interior.level]
        if not levels or (isinstance(found, Point) and found.level <= wanted):
            return found
        other = point_without_interior(pencil, z, levels, prices, self._is_definite)
        is_better = isinstance(other, Point) and (
            isinstance(found, Flaw) or other.level < found.level
        )
        return other if is_better else found

    def _prices(self, z: Array, width: float) -> Prices:
        """Divide the multipliers by theta's slope at z, which makes them prices in the level."""
        pencil, usual = self._pencil, self._instance.scaled.columns
        if self._dual is not None:
            level, y, w, _ = self._dual
            slope = abs(y @ (pencil.rates(pencil.levels(level)) * pencil.b.times(z, len(y))))
            if slope > 0:
                return Prices(np.abs(y) / slope, np.abs(w) / slope, ALLOWANCE * width, usual)
        return Prices(np.zeros(pencil.height), np.zeros(pencil.x_height), inf, usual)

    @cached_property
    def _is_definite(self) -> Array:
        """A mask of the rows whose b is definite at every point, and whose level is not flat."""
        pencil = self._pencil
        if pencil.level_maps:
            return pencil.is_ratio
        return pencil.is_ratio | (self._instance.implications.depth_of_b > 0)

    def _admissible(self, levels: list[float]) -> list[float]:
        return sorted({max(level, self._instance.floor) for level in levels if isfinite(level)})

    def _width(self, own: float, target_level: float) -> float:
        levels = min(own, target_level), target_level, 0.0
        return self._goal.width(next(filter(isfinite, levels)))

    def _size(self, point: Point) -> float:
        return float(np.abs(point.z / self._instance.scaled.columns).max())


@np.errstate(all="ignore")
def least_level(pencil: Pencil, z: Array, start: float) -> float:
    """Return the least level that z seems to meet. `start` is a level near it."""
    b, a = pencil.b.times(z, pencil.height), pencil.a.times(z, pencil.height)
    starts, levels = pencil.levels(start if isfinite(start) else 0.0), np.empty(pencil.height)
    if pencil.level_maps:
        starts[~np.isfinite(starts)] = 0
    for block in pencil.cones:
        least = block.geometry.least_level(block.of(b), block.of(a), block.of(starts)[:, 0])
        block.of(levels)[:] = least[:, None]
    levels[pencil.is_rigid] = -inf
    for rows, function in pencil.level_maps:
        levels[rows] = function.value(levels[rows])
    return inf if isnan(level := float(levels.max())) else level
