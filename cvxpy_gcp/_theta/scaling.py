"""Rescales a pencil to natural units, so that the user's units do not matter."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from .._base.types import Array, Sparse
from .._conic.program import Entries
from .._data.geometry import Lorentz, Origin
from .._data.pencil import Factors, Pencil
from .units import natural_units


@dataclass(frozen=True)
class Scaled:
    """A pencil in natural units: z = columns * scaled z, and its rows are the old times factors."""

    pencil: Pencil
    columns: Array
    rows: Array
    x_rows: Sparse | Array  # a matrix if it mixes rows

    def x_dual(self, scaled: Array) -> Array:
        return self.x_rows.T @ scaled if sp.issparse(self.x_rows) else self.x_rows * scaled


def scale(pencil: Pencil) -> Scaled:
    height = pencil.height
    factors = Factors(pencil.cones + pencil.constraints, per_cone=2)
    x, rotation = _rotate(pencil, _without_rounding_noise(pencil), factors)
    rows, columns, units = natural_units(pencil, x, factors)

    def scaled(part: Entries, row_factors: Array) -> Entries:
        values = part.values * row_factors[part.rows] * columns[part.columns]
        return Entries(part.rows, part.columns, values)

    pencil_rows, x_rows = rows[:height] * units, rows[height:]
    x = scaled(x, x_rows)
    if rotation is not None:
        forth, back = rotation
        x = Entries.of(back @ x.csr((pencil.x_height, pencil.width)))
        x_rows = back @ sp.diags_array(x_rows) @ forth
    b, a = scaled(pencil.b, pencil_rows), scaled(pencil.a, pencil_rows)
    return Scaled(replace(pencil, b=b, a=a, x=x, units=units), columns, pencil_rows, x_rows)


def _without_rounding_noise(pencil: Pencil) -> Entries:
    """X, less the equations such as A == A.T that only rounding keeps from reading 0 == 0."""
    x, first = pencil.x, pencil.constraints[0]
    if not isinstance(first.geometry, Origin):
        return x
    largest = np.zeros(pencil.width)
    for part in (pencil.b, pencil.a, x):
        np.maximum.at(largest, part.columns, np.abs(part.values))
    is_real = np.abs(x.values) > 1e-14 * np.minimum(largest[x.columns], 1e3)
    is_real |= x.columns == pencil.width - 1
    kept = (np.bincount(x.rows, is_real, pencil.x_height) > 0)[x.rows] | (x.rows >= first.number)
    return Entries(*(part[kept] for part in x))


def _rotate(
    pencil: Pencil, x: Entries, factors: Factors
) -> tuple[Entries, tuple[Sparse, Sparse] | None]:
    """CVXPY writes u * v >= |w|^2 as (u + v, u - v, 2w), but u and v each have their own unit.

    Returns X with those rows as (u, v, 2w), and the maps forth and back. Updates `factors`.
    """
    blocks = [
        b for b in pencil.constraints if isinstance(b.geometry, Lorentz) and b.geometry.dim > 1
    ]
    if not blocks:
        return x, None
    heads = np.concatenate([np.arange(b.rows.start, b.rows.stop, b.geometry.dim) for b in blocks])
    dims = np.concatenate([np.full(b.number, b.geometry.dim) for b in blocks])
    height, shape = pencil.x_height, (pencil.x_height, pencil.width)
    before = np.bincount(x.rows, minlength=height)
    if not (before[heads] > 1).any():
        return x, None
    matrix = x.csr(shape)
    after = np.bincount(Entries.of(_mixing(heads, height, 0.5) @ matrix).rows, minlength=height)
    is_sparser = after[heads] + after[heads + 1] < before[heads] + before[heads + 1]
    if not is_sparser.any():
        return x, None
    for head, dim in zip(heads[is_sparser] + pencil.height, dims[is_sparser]):
        factors.first[head + 1] += 1
        factors.second[head + 1 : head + dim] += 1
    forth, back = (_mixing(heads[is_sparser], height, weight) for weight in (0.5, 1.0))
    return Entries.of(forth @ matrix), (forth, back)


def _mixing(heads: Array, height: int, weight: float) -> Sparse:
    """Replaces rows k and k + 1 by `weight` times their sum and their difference."""
    diagonal, each = np.ones(height), np.arange(height)
    diagonal[heads], diagonal[heads + 1] = weight, -weight
    across = Entries(heads, heads + 1, np.full(len(heads), weight))
    parts = [Entries(each, each, diagonal), across, across.transposed()]
    return Entries.join(parts).csr((height, height))
