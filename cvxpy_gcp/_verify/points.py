"""Points and rays, which give upper bounds and unboundedness."""

from collections.abc import Iterable
from enum import Enum, auto
from math import inf
from typing import Any, NamedTuple

import numpy as np

from .._base.types import Array
from .._data.blocks import Block, by_row, is_of_kind
from .._data.geometry import Origin, Triangle
from .._data.pencil import Pencil
from .cones import CANCELLED, ROUNDING, Sums, inside

TOLERANCE = 1e-9  # the documented promise, as a share of a constraint's terms at the point
SWAMPED = 1e6  # at a level this many times a's terms, the tolerance would begin to hide a
_SHARES = (1e-13, 1e-11, 1e-10, TOLERANCE)  # a miss is priced as the least of these that mends it


class Flaw(Enum):
    """Why a candidate is no point."""

    OUTSIDE_X = auto()
    SINGULAR = auto()  # a ratio or an eigenvalue needs b in its cone's interior
    SHORT = auto()  # it meets none of the levels offered
    OUTSIDE_DOMAIN = auto()  # it meets a level, but b has left its cone


class Prices(NamedTuple):
    """What a miss of each row is worth, as a level, and the most that all may be worth."""

    pencil: Array
    x: Array
    allowance: float


class Thin(NamedTuple):
    """By row, the cones in which no point up to `level` is strictly inside."""

    level: float
    pencil: Array
    x: Array
    multipliers: tuple[Array, Array]  # that show it, of the pencil and of X


class Point(NamedTuple):
    """z = (x, 1) meets `level`."""

    z: Any  # an array; or, from a route that compiles no pencil, the variables' values
    level: float
    assumptions: tuple[str, ...] = ()


class Examiner:
    """Judges points and rays."""

    def __init__(self, pencil: Pencil) -> None:
        self._pencil = pencil
        self.is_matrix = is_of_kind(pencil.constraints, Triangle)
        is_equation = is_of_kind(pencil.cones, Origin)
        # A step's value is CVXPY's own evaluation, which rounds far more than TOLERANCE.
        self.is_exact = ~(pencil.is_rigid | pencil.is_step | is_equation)

    @np.errstate(all="ignore")
    def point(
        self, z: Array, levels: Iterable[float], prices: Prices, thin: Thin | None = None
    ) -> Point | Flaw:
        """The point at the first of `levels` that it meets.

        No point could pass exactly in a thin cone. It gets the tolerance of the scalar constraints,
        and the point says so.
        """
        pencil, whole = self._pencil, z[self._pencil.integers]
        if not (np.isfinite(z).all() and z[-1] == 1 and (whole == np.round(whole)).all()):
            return Flaw.OUTSIDE_X
        x, b, a = self._rows(z)
        limits = np.where(self.is_matrix & (thin is None or ~thin.x), ROUNDING, TOLERANCE)
        x_misses = _misses(pencil.constraints, x, limits)
        if x_misses is not None and self.is_matrix.any():  # a huge matrix's rounding is no trifle
            is_clear = ~self.is_matrix | inside(pencil.constraints, x, -ROUNDING)
            x_misses = np.maximum(x_misses, 2 * ROUNDING * x.terms * ~is_clear)
        if x_misses is None or not (x_worth := prices.x @ x_misses) <= prices.allowance:
            return Flaw.OUTSIDE_X
        if (
            pencil.is_ratio.any()
            and not inside(pencil.cones, self._inset(b), -ROUNDING)[pencil.is_ratio].all()
        ):
            return Flaw.SINGULAR
        # An interior b needs no tolerance, and a nearly singular one would make much of it.
        is_exact = self.is_exact & (thin is None or pencil.is_strict or ~thin.pencil)
        limits = np.where(is_exact, -ROUNDING, TOLERANCE)
        for level in (t for t in levels if thin is None or self._is_on_face(thin, t, x, b, a)):
            misses = self._level_misses(b, a, level, limits)
            if misses is not None and x_worth + prices.pencil @ misses <= prices.allowance:
                break
        else:
            return Flaw.SHORT
        if not (pencil.is_strict or inside(pencil.cones, b, TOLERANCE)[pencil.holds_b].all()):
            return Flaw.OUTSIDE_DOMAIN
        if not (pencil.bends or (pencil.holds_b & ~pencil.is_rigid).any() or pencil.is_rigid.all()):
            is_falling = inside(pencil.cones, Sums(-b.values, b.terms), -ROUNDING).all()
            level = -inf if is_falling else level  # -b is in K, so it meets all lower levels too
        worth = float(x_worth + prices.pencil @ misses)
        notes = () if thin is None else (_NO_INTERIOR,)
        return Point(z, level if pencil.is_stepwise else level + worth, notes)

    @np.errstate(all="ignore")
    def is_ray(self, direction: Array, point: Point, speed: float) -> bool:
        """Does the level fall by `speed` for each step from the point along the direction?"""
        pencil = self._pencil
        x, b, a = self._rows(direction)
        gain = Sums(-a.values, a.terms).plus(self._rows(point.z)[1], -speed)
        return bool(
            speed > 0
            and (direction[-1] == 0 or not len(pencil.integers))
            and inside(pencil.constraints, x, ROUNDING).all()
            and (np.abs(b.values) <= ROUNDING * b.terms).all()
            and inside(pencil.cones, gain, np.where(pencil.is_rigid, ROUNDING, -ROUNDING)).all()
        )

    @np.errstate(all="ignore")
    def approaches(self, end: Array, level: float) -> bool:
        """Does the level of any point tend to `level`, or less, on its way to a point or a ray?"""
        pencil, (x, b, a) = self._pencil, self._rows(end)
        levels = pencil.levels(level)
        rows = Sums(-a.values, a.terms).plus(b, np.where(levels < inf, levels, np.nan))
        parts = (pencil.constraints, x, ROUNDING), (pencil.cones, rows, ROUNDING)
        is_convex = not len(pencil.integers)
        return is_convex and all(
            inside(*part).all() for part in (*parts, (pencil.cones, self._inset(b), -ROUNDING))
        )

    def _rows(self, z: Array) -> tuple[Sums, Sums, Sums]:
        pencil = self._pencil
        b, a = Sums.of(pencil.b, z, pencil.height), Sums.of(pencil.a, z, pencil.height)
        return Sums.of(pencil.x, z, pencil.x_height), b, a

    def _is_on_face(self, thin: Thin, level: float, x: Sums, b: Sums, a: Sums) -> bool:
        """The multipliers may weigh no miss: it would show that the level has no point at all."""
        (y, w), levels = thin.multipliers, self._pencil.levels(level)
        rows = Sums(-a.values, a.terms).plus(b, np.where(np.isfinite(levels), levels, 0))
        is_slack = by_row(self._pencil.constraints, lambda cone: cone.dim == 1)
        is_slack &= x.values > TOLERANCE * x.terms
        terms = np.abs(y) @ rows.terms + np.abs(w) @ x.terms
        weighed = y @ rows.values + (w * ~is_slack) @ x.values
        is_seen = abs(level) * b.terms.max() <= SWAMPED * a.terms.max()
        return bool(level <= thin.level and is_seen and weighed >= -10 * CANCELLED * terms)

    def _inset(self, b: Sums) -> Sums:
        """Moved toward the boundary by the least float, so that zero does not pass as interior."""
        return Sums(b.values - np.finfo(float).tiny * self._pencil.axis, b.terms)

    def _level_misses(self, b: Sums, a: Sums, level: float, limits: Array) -> Array | None:
        pencil = self._pencil
        levels = pencil.levels(level)
        if not (np.abs(b.values) <= ROUNDING * b.terms)[levels == -inf].all():
            return None  # only b = 0 meets every level
        rows = Sums(-a.values, a.terms).plus(b, np.where(np.isfinite(levels), levels, 0))
        rows = Sums(rows.values * (levels < inf), rows.terms * (levels < inf))
        return _misses(pencil.cones, rows, limits if level > -inf else np.abs(limits))


def _misses(blocks: list[Block], rows: Sums, limits: Array) -> Array | None:
    """By row, how far it must move beyond rounding; None if that is over `limits` of its terms."""
    is_met, shares = inside(blocks, rows, np.minimum(limits, ROUNDING)), np.zeros(len(limits))
    if is_met.all():
        return shares
    if (limits[~is_met] < TOLERANCE).any():
        return None
    for share in _SHARES:
        shares[~is_met] = share
        is_met |= inside(blocks, rows, share)
        if is_met.all():
            return shares * rows.terms
    return None


_NO_INTERIOR = (
    "The constraints leave no interior, so the point meets its level and its matrix inequalities "
    f"only to {TOLERANCE:g} of their terms."
)
