"""Takes the versions of an iterate to the verifier, each with the levels that it may meet."""

from collections.abc import Iterator
from functools import cached_property
from itertools import chain
from math import inf, isfinite, isnan
from typing import NamedTuple

import numpy as np

from ..._linalg.blocks import are_linear
from ..._linalg.entries import Entries
from ..._linalg.pencil import Pencil
from ..._linalg.types import Array
from ..._verify import (
    ExposedFace,
    Flaw,
    Point,
    Prices,
    point_despite_noise,
    point_without_interior,
    strict_point,
)
from ..posing.brief import Brief
from ..posing.programs import LevelRows
from ..refinement.effort import Budget, Effort
from .projection import projections
from .versions import Versions

GAIN = 0.1  # closed widths: an iterate that promises less than this is not worth correcting
NUDGES = (1e-4, 1e-2, 0.1, 0.4, 10.0, 1e3)  # closed widths added to a point's computed level


class NoInterior(NamedTuple):
    """What a side solve has shown of the levels up to `level`."""

    level: float = -inf
    face: ExposedFace | None = None  # if it was proved


class Offer(NamedTuple):
    """An iterate in natural units, and what is known around it."""

    z: Array
    setting: LevelRows
    hope: float  # the level that the solver says it meets; inf if none
    prices: Prices  # with the allowance in closed widths
    zeros: Entries | None  # rows that are forced to zero
    no_interior: NoInterior
    is_far: bool  # below the optimum, so that it is not worth correcting once there is a point
    effort: Effort | None  # for a projection, if one is to be tried
    has_b_outside: bool  # of its cone, by more than any correction mends
    is_in_trouble: bool  # an earlier solve has proved nothing


class Candidates:
    def __init__(self, brief: Brief, budget: Budget) -> None:
        self._pencil, self._goal, self._floor = brief.pencil, brief.goal, brief.floor
        self.versions, self._budget = Versions(brief), budget
        self._implications = brief.implications
        self._last: Point | None = None

    def best(self, offer: Offer) -> Point | Flaw:
        """The first version that is as good as the iterate looks, or else the best."""
        units = offer.setting.frame.columns
        versions = self.versions.corrected(offer.z, units, offer.zeros)
        if self._last is not None:
            versions = chain(versions, self.versions.mixed(offer.z, units, self._last.z))
        if (first := next(versions, None)) is None:
            return Flaw.OUTSIDE_X
        own = least_level(self._pencil, first, offer.hope)
        wanted = self._wanted(own, offer.hope)
        verdicts = [self._judged(first, own, wanted, offer)]
        is_hopeless = offer.is_far or wanted == inf
        is_astray = offer.has_b_outside and verdicts[0] is Flaw.OUTSIDE_DOMAIN
        is_astray |= offer.is_far and own == inf and not offer.is_in_trouble
        if self._last and offer.hope == inf and not offer.is_in_trouble:
            is_hopeless |= own > self._last.level - GAIN * self._width(own, inf)
        if not (is_astray or (is_hopeless and self._last)):
            others = chain(versions, self._projections(offer, wanted))
            verdicts += self._until_good(verdicts[0], others, wanted, offer)
        if offer.is_in_trouble and self._last and self._level_of_origin < self._last.level:
            verdicts.append(self._judged(self._pencil.origin, self._level_of_origin, wanted, offer))
        points = [verdict for verdict in verdicts if isinstance(verdict, Point)]
        if not points:
            return max((flaw for flaw in verdicts if isinstance(flaw, Flaw)), key=lambda f: f.value)
        self._last = min(points, key=lambda point: point.level)
        return self._last

    @cached_property
    def _level_of_origin(self) -> float:
        """The cones' apex is a common optimum, which an interior-point method never reaches."""
        return least_level(self._pencil, self._pencil.origin, inf)

    @cached_property
    def _is_definite(self) -> Array:
        """By row, is b so at every point? A function of the level may be flat, and void that."""
        pencil = self._pencil
        if pencil.level_maps:
            return pencil.is_ratio
        return pencil.is_ratio | (self._implications.depth_of_b > 0)

    def _until_good(
        self, verdict: Point | Flaw, candidates: Iterator[Array], wanted: float, offer: Offer
    ) -> Iterator[Point | Flaw]:
        while not _is_good(verdict, wanted, offer) and not (self._budget.is_overdue and self._last):
            if (z := next(candidates, None)) is None:
                return
            verdict = self._judged(z, least_level(self._pencil, z, offer.hope), wanted, offer)
            yield verdict

    def _projections(self, offer: Offer, wanted: float) -> Iterator[Array]:
        pencil, old = self._pencil, offer.setting
        is_curved = not are_linear(pencil.cones + pencil.constraints) and not len(pencil.integers)
        if offer.effort and is_curved and offer.z[-1] > 0 and isfinite(wanted):
            width = self._goal.width(wanted)  # a closing step has none of it to spare
            level = max(wanted - width / 2, self._floor + width / 2)
            setting = LevelRows.at(level, old.pencil, old.frame)
            for z in projections(setting, offer.z, offer.effort):
                yield self.versions.in_users_units(z)
                if self._last is not None:  # which takes it off the face, if there is an interior
                    yield from self.versions.mixed(z, old.frame.columns, self._last.z)

    def _wanted(self, own: float, hope: float) -> float:
        """The level at which a version is good enough."""
        width = self._width(own, hope)
        if own - self._floor <= width and self._goal.value is not float:
            return self._floor  # where the objective may be infinitely steep
        return max(min(own, hope), self._floor) + width / 2

    def _judged(self, z: Array, own: float, wanted: float, offer: Offer) -> Point | Flaw:
        """Strictly if it can be. Where there is no interior, else with the least tolerance."""
        width, pencil = self._width(own, offer.hope), self._pencil
        offered = [own + nudge * width for nudge in NUDGES]
        offered += [offer.hope, wanted]
        levels = self._admissible([own, *offered])
        prices = offer.prices._replace(allowance=offer.prices.allowance * width)
        needs_room = own != 0 and pencil.is_exact.all()  # for rounding, which its own level lacks
        found = strict_point(pencil, z, self._admissible(offered) if needs_room else levels, prices)
        if found is Flaw.OUTSIDE_X and offer.is_in_trouble and pencil.noise_of_x.any():
            found = point_despite_noise(pencil, z, levels, prices)
        highest, face = offer.no_interior
        levels = [level for level in levels if level <= highest]
        for proof in ([None, face] if face else [None]) if levels else []:
            if isinstance(found, Point) and found.level <= wanted:
                break
            tolerated = point_without_interior(pencil, z, levels, prices, proof, self._is_definite)
            is_better = isinstance(tolerated, Point) and (
                isinstance(found, Flaw) or tolerated.level < found.level
            )
            found = tolerated if is_better else found
        return found

    def _admissible(self, levels: list[float]) -> list[float]:
        return sorted({max(level, self._floor) for level in levels if isfinite(level)})

    def _width(self, own: float, hope: float) -> float:
        return self._goal.width(next(t for t in (min(own, hope), hope, 0.0) if isfinite(t)))


def _is_good(verdict: Point | Flaw, wanted: float, offer: Offer) -> bool:
    return isinstance(verdict, Point) and (offer.is_far or verdict.level <= wanted)


@np.errstate(all="ignore")
def least_level(pencil: Pencil, z: Array, start: float) -> float:
    """The least that z seems to meet. `start` is a level near it."""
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
