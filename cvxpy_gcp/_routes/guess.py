"""A first level, from the data in natural units. A solve at level zero would not see b."""

from math import copysign, isfinite

import numpy as np

from .._linalg.blocks import are_linear, depths
from .._linalg.pencil import Pencil
from .._refine.points import least_level

ONE_SIGNED = 0.5  # of its terms: a sum that keeps less has cancelled, and tells nothing
LEANING = 0.7  # towards the largest eigenvalue: a solve above the optimum leaves a definite b


def guessed_level(pencil: Pencil) -> float | None:
    if pencil.height == 1 or pencil.level_maps:  # one ratio's theta is linear
        return None
    # In the cone form, a start from above leads to ill-conditioned frames before any bound.
    is_eigenvalue = pencil.is_strict and not are_linear(pencil.cones)
    return (_between_eigenvalues(pencil) if is_eigenvalue else None) or _mean_ratio(pencil)


def _between_eigenvalues(pencil: Pencil) -> float | None:
    """Return a level between the mean and the largest eigenvalue where b is about the identity."""
    z = np.sign(pencil.b.pull(pencil.axis, pencil.width))
    b, a = (part.times(z, pencil.height) for part in (pencil.b, pencil.a))
    if not depths(pencil.cones, b).min() > 0:
        return None
    mean, largest = float(a @ pencil.axis / (b @ pencil.axis)), least_level(pencil, z, 0.0)
    if not (isfinite(largest) and mean * largest > 0):
        return None
    return copysign(abs(largest) ** LEANING * abs(mean) ** (1 - LEANING), mean)


def _mean_ratio(pencil: Pencil) -> float | None:
    """Return the ratio of a to b with all variables at their natural size, if a is positive."""
    of_a, of_b = (part.values * pencil.axis[part.rows] for part in (pencil.a, pencil.b))
    is_telling = all(terms.sum() > ONE_SIGNED * np.abs(terms).sum() for terms in (of_a, of_b))
    return float(of_a.sum() / of_b.sum()) if is_telling else None
