"""Moves a nearly feasible point onto its equations and into its cones."""

import numpy as np

from .._linalg.blocks import is_of_kind
from .._linalg.entries import Entries
from .._linalg.geometry import Lorentz, NonnegativeCone, PowerCone, Rotated
from .._linalg.least_squares import ShortestStep
from .._linalg.pencil import Pencil
from .._linalg.types import Array

ROUNDS = 4  # each adds the constraints that the last move crossed
DEPTH = 8  # of the nested cones that a zero is followed through
INSIDE = 1e-13  # of its terms: how far past the edge of a curved cone a point is moved
JUST_INSIDE = 4e-15  # likewise for a linear row. At a degenerate vertex, more is contradictory
DENSE = 10_000  # entries of a system of equations that is solved as a dense one
SINGULAR = 1e-12  # of the largest singular value or, for a sparse system, of its square


def moved_inside(pencil: Pencil, equations: Entries, z: Array) -> Array:
    """Return z projected onto the equations, and just inside each cone of X that it misses."""
    x, tau = pencil.x, pencil.width - 1
    depths = np.where(is_of_kind(pencil.constraints, NonnegativeCone), JUST_INSIDE, INSIDE)
    for count in range(ROUNDS):
        rows, normals = x.times(z, pencil.x_height), np.zeros(pencil.x_height)
        owners = np.arange(pencil.x_height)
        for block in pencil.constraints:
            if block.geometry.axis.any():
                with np.errstate(all="ignore"):
                    normal = block.geometry.normal(block.of(rows))
                    is_outside = (normal * block.of(rows)).sum(1, keepdims=True) < 0
                block.of(normals)[:] = np.where(is_outside, normal, 0)
                block.of(owners)[:] = block.of(owners)[:, :1]
        if count and not normals.any():
            break
        cuts = x.where(normals[x.rows] != 0).scaled(normals)
        cuts = cuts._replace(rows=owners[cuts.rows])
        (cut,) = np.nonzero(terms := cuts.terms(z, pencil.x_height))
        insets = Entries(cut, np.full(len(cut), tau), -(depths * terms)[cut] / (z[tau] or np.inf))
        start = equations.rows.max(initial=-1) + 1
        equations = Entries.join([equations, cuts.shifted(start), insets.shifted(start)])
        z = projected(pencil, equations, z)
    return z


def projected(pencil: Pencil, equations: Entries, z: Array) -> Array:
    """Return the nearest z that meets the equations. Entries move in proportion to their size."""
    if not len(equations.rows):
        return z
    is_used = np.bincount(equations.rows) > 0
    kept, rows = np.flatnonzero(is_used), (np.cumsum(is_used) - 1)[equations.rows]
    equations, sizes, shape = equations._replace(rows=rows), np.abs(z), (len(kept), len(z))
    sizes[pencil.integers] = sizes[-1] = 0
    terms = equations.terms(z, len(kept))
    equations = equations.scaled(1 / np.where(terms > 0, terms, 1))
    moves = equations._replace(values=equations.values * sizes[equations.columns])
    residual = equations.times(z, len(kept))
    if not np.isfinite(residual).all():
        return z
    if np.prod(shape) <= DENSE:
        return z - sizes * np.linalg.lstsq(moves.dense(shape), residual, SINGULAR)[0]
    return z - sizes * ShortestStep(moves, len(z), np.full(len(kept), SINGULAR))(residual)


def implied_zeros(pencil: Pencil, equations: Entries) -> Entries:
    """Return the equations and the rows that they force to zero, as u = 0 in u * v >= w^2 does."""
    x, height = pencil.x, pencil.x_height
    is_zero, is_forced = np.zeros(pencil.width, bool), np.zeros(height, bool)
    for _ in range(DEPTH):
        whole = Entries.join([x.where(is_forced[x.rows]), equations.shifted(height)])
        left = whole.where(~is_zero[whole.columns])
        is_zero[left.columns[np.bincount(left.rows)[left.rows] == 1]] = True
        is_empty = np.bincount(x.rows, ~is_zero[x.columns], height) == 0
        for block in pencil.constraints:
            bounds, forced = block.geometry.axis > 0, block.of(is_forced)
            if isinstance(block.geometry, Lorentz | Rotated | PowerCone):
                forced[:, ~bounds] = block.of(is_empty)[:, bounds].any(1, keepdims=True)
    return whole
