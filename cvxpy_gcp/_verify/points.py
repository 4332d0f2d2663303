"""Points, which give upper bounds.

A tolerance bounds only the backward error, so on its own it could buy level. Three things keep it
from that. It is no larger than the rounding of a long sum. Each violation is multiplied by its dual
value, and the sum is added to the level. And it does not grow with a huge point.
"""

from collections.abc import Iterable
from enum import Enum, auto
from math import inf
from typing import NamedTuple

import numpy as np

from .._linalg.blocks import Block, by_row
from .._linalg.pencil import Pencil
from .._linalg.types import Array
from .cones import inside, interior
from .rays import Ray, meets_lower_levels
from .rounding import CANCELLED, ROUNDING, Rows, Sums

TOLERANCE = 1e-9  # of CVXPY's evaluation of the user's own constraints, and of a step function
SWAMPED = 1e6  # at a level this many times a's terms, a tolerance would begin to hide a
# Times its usual size: a larger point gets no tolerance in a curved cone, where a violation can
# fade as the point grows; and no larger tolerance in a linear row.
HUGE_FOR_CONES, HUGE_FOR_ROWS = 1e4, 1e8
_SHARES = (1e-14, CANCELLED, TOLERANCE)  # a violation counts as the least of these that covers it


class Flaw(Enum):
    """Why a candidate is no point."""

    OUTSIDE_X = auto()
    SINGULAR = auto()  # a ratio or an eigenvalue needs b in its cone's interior
    SHORT = auto()  # it meets none of the levels offered
    OUTSIDE_DOMAIN = auto()  # it meets a level, but b has left its cone


class Prices(NamedTuple):
    """What a violation of each row is worth as a level, and the most that all may be worth.

    Like `usual`, the expected size of each entry of z, they can only count against a point.
    """

    pencil: Array
    x: Array
    allowance: float
    usual: Array | float = 1.0


class Point(NamedTuple):
    """A verified point z = (x, 1) that meets `level`."""

    z: Array
    level: float
    assumptions: tuple[str, ...] = ()
    noise: float = 0.0  # by so much it may miss a constraint, whatever that one's terms
    ray: Ray | None = None  # along which the level falls without bound


def strict_point(pencil: Pencil, z: Array, levels: Iterable[float], prices: Prices) -> Point | Flaw:
    """Return z with the first of `levels` that it meets, if it meets X up to rounding.

    Each row of t*b - a is summed with an error below ROUNDING times its terms. If every vector
    that close to the sums lies in K, so does the true one. That holds for each cone with the level
    in it, but for equations and step functions. A step function may miss by TOLERANCE times its
    terms, any other linear row by CANCELLED, and any other cone by ROUNDING.
    """
    return _point(pencil, z, Rows.at(pencil, z), levels, prices)


def point_despite_noise(
    pencil: Pencil, z: Array, levels: Iterable[float], prices: Prices
) -> Point | Flaw:
    """Return z as a strict point, for constants of rounding noise changed by twice their size.

    With all its variables at zero, a row such as x - y == 1e-17 misses by the whole of its terms.
    """
    rows, noise = Rows.at(pencil, z), 2 * pencil.noise_of_x
    rows = rows._replace(x=Sums(rows.x.values, rows.x.terms + noise / CANCELLED))
    if isinstance(found := _point(pencil, z, rows, levels, prices), Flaw):
        return found
    most = float(noise.max())
    return found._replace(assumptions=(_NOISE.format(most),), noise=most)


def point_without_interior(
    pencil: Pencil, z: Array, levels: Iterable[float], prices: Prices, is_definite: Array
) -> Point | Flaw:
    """Return z with the first of `levels` that it meets, for data changed in their last digits.

    On the boundary of a cone no point can pass exactly. So its rows may miss by CANCELLED times
    their terms, which such a change of the data would mend. Where b `is_definite`, as a ratio's
    is, there is no tolerance: a higher level takes those rows inside, and a nearly singular b would
    make much of one.
    """
    rows = Rows.at(pencil, z)
    if not pencil.is_strict:
        levels = [t for t in levels if abs(t) * rows.b.terms.max() <= SWAMPED * rows.a.terms.max()]
    found = _point(pencil, z, rows, levels, prices, CANCELLED, ~is_definite)
    return found if isinstance(found, Flaw) else found._replace(assumptions=(NO_INTERIOR,))


@np.errstate(all="ignore")
def _point(
    pencil: Pencil,
    z: Array,
    rows: Rows,
    levels: Iterable[float],
    prices: Prices,
    share_for_cones: float = ROUNDING,
    may_miss_level: Array | bool = False,
) -> Point | Flaw:
    """Check X, then the levels in turn, and add what the violations are worth to the level."""
    is_whole = not len(pencil.integers) or (z[pencil.integers] % 1 == 0).all()
    if not (z[-1] == 1 and is_whole and np.isfinite(z).all()):
        return Flaw.OUTSIDE_X
    size = np.abs(z / prices.usual).max()
    for_cones = share_for_cones if size <= HUGE_FOR_CONES else -ROUNDING
    for_rows = CANCELLED * min(HUGE_FOR_ROWS / size, 1)

    def tolerances(blocks: list[Block]) -> Array:
        return by_row(blocks, lambda cone: for_rows if cone.dim == 1 else for_cones)

    of_x = _worth(pencil.constraints, rows.x, tolerances(pencil.constraints), prices.x)
    if not of_x <= prices.allowance or of_x == inf:
        return Flaw.OUTSIDE_X
    if pencil.is_ratio.any() and not interior(pencil.cones, rows.b)[pencil.is_ratio].all():
        return Flaw.SINGULAR
    own = np.where(
        pencil.is_exact & ~np.asarray(may_miss_level), -ROUNDING, tolerances(pencil.cones)
    )
    own[pencil.is_step] = TOLERANCE
    for level in levels:
        worth = of_x + _worth_at(level, pencil, rows, own, prices.pencil)
        if worth <= prices.allowance and worth < inf:
            break
    else:
        return Flaw.SHORT
    if not (pencil.is_strict or inside(pencil.cones, rows.b, TOLERANCE)[pencil.holds_b].all()):
        return Flaw.OUTSIDE_DOMAIN
    if meets_lower_levels(pencil, rows):
        return Point(z, -inf)
    return Point(z, level if pencil.is_stepwise else level + worth)


def _worth_at(level: float, pencil: Pencil, rows: Rows, tolerances: Array, prices: Array) -> float:
    """Return `_worth` of the pencil. A row holds always at a level of inf, and at -inf if b = 0."""
    levels = pencil.levels(level)
    slack = rows.slack(levels)
    if not np.isfinite(levels).all():
        if not rows.b.is_zero[levels == -inf].all():
            return inf
        slack = Sums(*(np.where(levels < inf, part, 0) for part in slack))
    return _worth(pencil.cones, slack, tolerances if level > -inf else np.abs(tolerances), prices)


def _worth(blocks: list[Block], rows: Sums, tolerances: Array, prices: Array) -> float:
    """Return the price of the rows' violations, or inf if one is beyond its tolerance.

    A tolerance is a share of the terms, and a negative one must be left to spare. A row that has
    no room for its rounding is charged for that.
    """
    is_met = inside(blocks, rows, -ROUNDING)
    shares = np.zeros(len(tolerances))
    for share in (ROUNDING, *_SHARES):
        if is_met.all() or (tolerances[~is_met] < 0).any():
            break
        allowed = np.minimum(share, tolerances)
        shares[~is_met] = allowed[~is_met]
        unmet = [block for block in blocks if not is_met[block.rows].all()]
        is_met = is_met | inside(unmet, rows, allowed)
        if (tolerances[~is_met] <= share).any():
            break
    return float(prices @ (shares * rows.terms)) if is_met.all() else inf


NO_INTERIOR = (
    "The constraints leave no interior, so the point meets its level and its matrix inequalities "
    f"only to {CANCELLED:g} of their terms."
)
_NOISE = (
    "The point may miss a constraint whose constant looks like rounding noise, by up to {:.0e}."
)
