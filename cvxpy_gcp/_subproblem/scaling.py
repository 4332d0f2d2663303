"""Finds the units of the rows, the variables and the level, so that none of them matters.

The logarithms of the scales minimize the squared logarithms of the scaled entries (Curtis and
Reid, 1972). A change of units shifts the minimizer and leaves the scaled problem as it was.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, cg

from .._conic.geometry import Lorentz, Origin
from .._conic.program import Entries
from .._types import Array, Sparse
from .pencil import Factors, Pencil

_NEGLIGIBLE = 7.0  # an entry this many e-folds below its row's largest says little about units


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
    entries = Entries.join([pencil.b, pencil.a, x.shifted(height)])
    groups = np.ones(height, int)  # of rows that share a level; 0 is for entries without one
    for group, bend in enumerate(pencil.bends, start=2):
        groups[bend.rows] = group
    of_entry = np.zeros(len(entries.rows), int)
    of_entry[: len(pencil.b.rows)] = groups[pencil.b.rows]
    rows, columns, units = _balance(entries, of_entry, factors, pencil)
    units = units[groups]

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


def _balance(
    entries: Entries, groups: Array, factors: Factors, pencil: Pencil
) -> tuple[Array, Array, Array]:
    """The scales of the rows, of the columns, and of each group's level."""
    width, count, height = pencil.width, len(entries.rows), len(factors.first)
    owner = np.arange(width)
    owner[pencil.integers] = width - 1  # integers keep the unit of the constants
    first_column, first_group = factors.count, factors.count + width
    unknowns = [
        factors.first[entries.rows],
        factors.second[entries.rows],
        first_column + owner[entries.columns],
        first_group + groups,
    ]
    weights = np.column_stack([np.full((count, 2), 0.5), np.ones(count), groups > 0])
    design = sp.csr_array(
        (weights.ravel(), np.column_stack(unknowns).ravel(), 4 * np.arange(count + 1)),
        shape=(count, first_group + len(pencil.bends) + 2),
    )
    logs, trust = np.log(np.abs(entries.values)), np.ones(count)
    solution = np.zeros(design.shape[1])
    for _ in range(4):
        solution = _least_squares(design, -logs, trust, solution)
        residuals = design @ solution + logs
        peaks = np.full(height, -np.inf)
        np.maximum.at(peaks, entries.rows, residuals)
        shortfall = peaks[entries.rows] - residuals
        previous, trust = trust, 1 / (1 + (shortfall / _NEGLIGIBLE) ** 8)
        if np.abs(trust - previous).max() < 0.5:
            break
    scales = np.exp(np.clip(solution, -150, 150))
    largest = factors.largest(np.exp(peaks))
    rows = factors.rows(scales[:first_column] / np.where(largest > 0, largest, 1.0))
    columns = scales[first_column + owner]
    return rows * columns[-1], columns / columns[-1], scales[first_group:]


def _least_squares(design: Sparse, target: Array, weights: Array, start: Array) -> Array:
    size, transposed = design.shape[1], design.T
    diagonal = transposed @ weights + 1e-30
    scaling = 1 / np.sqrt(diagonal)

    def normal(v: Array) -> Array:
        return scaling * (transposed @ (weights * (design @ (scaling * v))))

    residual = scaling * (transposed @ (weights * (target - design @ start)))
    operator = LinearOperator((size, size), normal, dtype=float)
    step, _ = cg(operator, residual, rtol=1e-9, atol=0.02, maxiter=300)
    return start + scaling * step
