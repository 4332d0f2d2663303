"""Points, which give upper bounds."""

from collections.abc import Iterable
from enum import Enum, auto
from math import inf
from typing import Any, NamedTuple

import numpy as np

from .._linalg.blocks import Block, by_row
from .._linalg.geometry import PSDCone
from .._linalg.pencil import Pencil
from .._linalg.types import Array
from .cones import inside, interior
from .multipliers import ExposedFace
from .rays import meets_lower_levels
from .rounding import CANCELLED, ROUNDING, Rows, Sums

TOLERANCE = 1e-9  # the documented promise, as a share of a constraint's terms at the point
SWAMPED = 1e6  # at a level this many times a's terms, a tolerance would begin to hide a
_SHARES = (1e-14, CANCELLED, 1e-11, 1e-10, TOLERANCE)  # a miss counts as the least that covers it


class Flaw(Enum):
    """Why a candidate is no point."""

    OUTSIDE_X = auto()
    SINGULAR = auto()  # a ratio or an eigenvalue needs b in its cone's interior
    SHORT = auto()  # it meets none of the levels offered
    OUTSIDE_DOMAIN = auto()  # it meets a level, but b has left its cone


class Prices(NamedTuple):
    """What a miss of each row is worth, as a level, and the most that all may be worth.

    They can only count against a point: it passes on its tolerances, and then pays for using them.
    """

    pencil: Array
    x: Array
    allowance: float


class Point(NamedTuple):
    """z = (x, 1) meets `level`."""

    z: Any  # an array; or, from a route that compiles no pencil, the variables' values
    level: float
    assumptions: tuple[str, ...] = ()
    noise: float = 0.0  # by so much it may miss a constraint, whatever that one's terms


class _Tolerances(NamedTuple):
    """By row, the share of its terms by which it may miss. A negative one must be left to spare."""

    pencil: Array
    x: Array


def strict_point(pencil: Pencil, z: Array, levels: Iterable[float], prices: Prices) -> Point | Flaw:
    """z meets the first of `levels` that passes, exactly, and X to within the documented promise.

    Each row of t*b - a is summed with an error below ROUNDING times its terms. If every vector
    that close to the sums lies in K, so does the true one. A matrix inequality of X may miss by
    rounding alone, and any other constraint by TOLERANCE.
    """
    return _point(pencil, z, Rows.at(pencil, z), levels, _strict(pencil), prices)


def point_despite_noise(
    pencil: Pencil, z: Array, levels: Iterable[float], prices: Prices
) -> Point | Flaw:
    """z is a strict point, for constants of rounding noise that differ by twice their size.

    With all its variables at zero, a row such as x - y == 1e-17 misses by the whole of its terms.
    """
    rows, noise = Rows.at(pencil, z), 2 * pencil.noise_of_x
    rows = rows._replace(x=Sums(rows.x.values, rows.x.terms + noise / TOLERANCE))
    if isinstance(found := _point(pencil, z, rows, levels, _strict(pencil), prices), Flaw):
        return found
    most = float(noise.max())
    return found._replace(assumptions=(_NOISE.format(most),), noise=most)


def point_without_interior(
    pencil: Pencil,
    z: Array,
    levels: Iterable[float],
    prices: Prices,
    face: ExposedFace | None,
    is_definite: Array,
) -> Point | Flaw:
    """z meets the first of `levels` that passes, for data that differ in their last digits.

    On the boundary of a cone no point can pass exactly. So its rows may miss by CANCELLED times
    their terms, which such a change of the data would mend. In a cone that `face` proves to have no
    point inside, they may miss by TOLERANCE, but only along the face. Where b `is_definite`, as a
    ratio's is, there is no tolerance: a higher level takes those rows inside, and a nearly singular
    b would make much of one.
    """
    rows = Rows.at(pencil, z)
    of_pencil, of_x = np.full(pencil.height, CANCELLED), np.full(pencil.x_height, CANCELLED)
    if not pencil.is_strict:
        levels = [t for t in levels if abs(t) * rows.b.terms.max() <= SWAMPED * rows.a.terms.max()]
    if face is not None:
        levels = [level for level in levels if _is_along(face, pencil, rows, level)]
        of_pencil, of_x = (np.where(own, TOLERANCE, CANCELLED) for own in (face.pencil, face.x))
    tolerances = _Tolerances(
        np.where(pencil.is_exact, np.where(is_definite, -ROUNDING, of_pencil), TOLERANCE),
        np.where(pencil.is_matrix_of_x, of_x, TOLERANCE),
    )
    if isinstance(found := _point(pencil, z, rows, levels, tolerances, prices), Flaw):
        return found
    return found._replace(assumptions=(_NO_INTERIOR.format(TOLERANCE if face else CANCELLED),))


def _strict(pencil: Pencil) -> _Tolerances:
    return _Tolerances(
        np.where(pencil.is_exact, -ROUNDING, TOLERANCE),
        np.where(pencil.is_matrix_of_x, ROUNDING, TOLERANCE),
    )


@np.errstate(all="ignore")
def _point(
    pencil: Pencil,
    z: Array,
    rows: Rows,
    levels: Iterable[float],
    tolerances: _Tolerances,
    prices: Prices,
) -> Point | Flaw:
    """What the misses are worth is added to the level."""
    is_whole = not len(pencil.integers) or (z[pencil.integers] % 1 == 0).all()
    if not (z[-1] == 1 and is_whole and np.isfinite(z).all()):
        return Flaw.OUTSIDE_X
    of_x = _worth_of_x(pencil, rows.x, tolerances.x, prices.x)
    if not of_x <= prices.allowance or of_x == inf:
        return Flaw.OUTSIDE_X
    if pencil.is_ratio.any() and not interior(pencil.cones, rows.b)[pencil.is_ratio].all():
        return Flaw.SINGULAR
    for level in levels:
        worth = of_x + _worth_at(level, pencil, rows, tolerances.pencil, prices.pencil)
        if worth <= prices.allowance and worth < inf:
            break
    else:
        return Flaw.SHORT
    if not (pencil.is_strict or inside(pencil.cones, rows.b, TOLERANCE)[pencil.holds_b].all()):
        return Flaw.OUTSIDE_DOMAIN
    if meets_lower_levels(pencil, rows):
        return Point(z, -inf)
    return Point(z, level if pencil.is_stepwise else level + worth)


def _worth_of_x(pencil: Pencil, x: Sums, tolerances: Array, prices: Array) -> float:
    """Of its misses; inf if one is beyond its tolerance."""
    has_room = inside(pencil.constraints, x, np.where(pencil.is_matrix_of_x, -ROUNDING, ROUNDING))
    if has_room.all():
        return 0.0
    tight = [b for b in _unmet(pencil.constraints, has_room) if isinstance(b.geometry, PSDCone)]
    is_met = has_room | inside(tight, x, ROUNDING) if tight else has_room
    if (misses := _misses(pencil.constraints, x, tolerances, is_met)) is None:
        return inf
    may_miss = pencil.is_matrix_of_x & ~has_room  # a huge matrix's rounding is no trifle
    misses = np.maximum(misses, np.where(may_miss, 2 * ROUNDING * x.terms, 0))
    return float(prices @ misses)


def _worth_at(level: float, pencil: Pencil, rows: Rows, tolerances: Array, prices: Array) -> float:
    """Likewise, of the pencil's. A row holds always at a level of inf, and at -inf if b = 0."""
    levels = pencil.levels(level)
    slack = rows.slack(levels)
    if not np.isfinite(levels).all():
        if not rows.b.is_zero[levels == -inf].all():
            return inf
        slack = Sums(*(np.where(levels < inf, part, 0) for part in slack))
    tolerances = tolerances if level > -inf else np.abs(tolerances)
    is_met = inside(pencil.cones, slack, np.minimum(tolerances, ROUNDING))
    if is_met.all():
        return 0.0
    misses = _misses(pencil.cones, slack, tolerances, is_met)
    return inf if misses is None else float(prices @ misses)


def _misses(blocks: list[Block], rows: Sums, tolerances: Array, is_met: Array) -> Array | None:
    """By row, how far it must move beyond rounding; None if that is over its tolerance.

    `is_met` marks the rows that need not move.
    """
    shares = np.zeros(len(tolerances))
    for share in _SHARES:
        if is_met.all() or (tolerances[~is_met] < share).any():
            break
        shares[~is_met] = share
        is_met = is_met | inside(_unmet(blocks, is_met), rows, share)
    return shares * rows.terms if is_met.all() else None


def _unmet(blocks: list[Block], is_met: Array) -> list[Block]:
    return [block for block in blocks if not is_met[block.rows].all()]


@np.errstate(all="ignore")
def _is_along(face: ExposedFace, pencil: Pencil, rows: Rows, level: float) -> bool:
    """The face's multipliers may weigh no miss: that would show the level to have no point."""
    (_, y, w, _), x, slack = face.certificate, rows.x, rows.slack(pencil.levels(level))
    is_loose = by_row(pencil.constraints, lambda cone: cone.dim == 1) & (
        x.values > TOLERANCE * x.terms
    )
    weighed = y @ slack.values + np.where(is_loose, 0, w) @ x.values
    terms = np.abs(y) @ slack.terms + np.abs(w) @ x.terms
    return bool(level <= face.level and weighed >= -10 * CANCELLED * terms)


_NO_INTERIOR = (
    "The constraints leave no interior, so the point meets its level and its matrix inequalities "
    "only to {:g} of their terms."
)
_NOISE = (
    "The point may miss a constraint whose constant looks like rounding noise, by up to {:.0e}."
)
