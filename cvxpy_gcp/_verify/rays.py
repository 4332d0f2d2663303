"""Ways in which the level can fall without end, or down to a pole of the objective."""

from typing import NamedTuple

import numpy as np

from .._linalg.pencil import Pencil
from .._linalg.types import Array
from .cones import inside, interior
from .rounding import ROUNDING, Rows


class Ray(NamedTuple):
    """From a point that meets `level`, each step along `direction` lowers the level by `speed`."""

    level: float
    direction: Array
    speed: float


@np.errstate(all="ignore")
def is_ray(pencil: Pencil, z: Array, direction: Array, speed: float) -> bool:
    """Whether z + k*r meets t - k*speed for all k > 0 if z meets t, so that t is unbounded.

    Let the direction r have Xr in C, Br = 0 and -Ar - speed*Bz in K. The slack of z + k*r at that
    level is the slack of z at t, plus k times the last of these. A positive last entry of r only
    rescales the point, which integers do not allow.
    """
    x, b, a = Rows.at(pencil, direction)
    gain = a.negated().plus(Rows.at(pencil, z).b, -speed)
    keeps_integers = direction[-1] == 0 or not len(pencil.integers)
    stays_in_x = inside(pencil.constraints, x, ROUNDING).all()
    gains = inside(pencil.cones, gain, np.where(pencil.is_rigid, ROUNDING, -ROUNDING)).all()
    return bool(speed > 0 and keeps_integers and stays_in_x and b.is_zero.all() and gains)


@np.errstate(all="ignore")
def approaches(pencil: Pencil, end: Array, level: float) -> bool:
    """Whether the level tends to `level` or less, from any point toward `end`, a point or a ray.

    The end meets that level, and its b is inside K. So it meets any higher level with room to
    spare, and so do the points near it. With integers, there is no such way.
    """
    rows, levels = Rows.at(pencil, end), pencil.levels(level)
    if len(pencil.integers) or not np.isfinite(levels).all():
        return False
    is_in_x = inside(pencil.constraints, rows.x, ROUNDING).all()
    meets_level = inside(pencil.cones, rows.slack(levels), ROUNDING).all()
    return bool(is_in_x and meets_level and interior(pencil.cones, rows.b).all())


def meets_lower_levels(pencil: Pencil, rows: Rows) -> bool:
    """Whether -b is in K. A point that meets t then meets every lower level, which adds -b.

    That is of use only where b is free to leave K, and the level enters as it is.
    """
    if pencil.level_maps or not pencil.has_free_b:
        return False
    return bool(inside(pencil.cones, rows.b.negated(), -ROUNDING).all())
