"""Finds the natural units of the rows, the variables and the level, from the data alone.

The logarithms of the scales minimize the squared logarithms of the scaled entries (Curtis and
Reid's method). A change of units shifts the minimizer and leaves the scaled problem as it was.
"""

from functools import cached_property

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from ..._linalg.blocks import Factors, cone_maxima, is_of_kind
from ..._linalg.entries import Entries
from ..._linalg.geometry import NonnegativeCone, PSDCone
from ..._linalg.noise import is_rounding_noise
from ..._linalg.pencil import Pencil
from ..._linalg.types import Array

_NEGLIGIBLE = 7.0  # an entry this many e-folds below its row's largest says little about units
_PASSES = 5  # of the fit, each with new weights for the entries
_DENSE = 40_000  # entries up to which the fit is solved directly
_RIDGE = 1e-9  # leaves a unit that the data do not decide as the user has it
_ROUGH = 0.005  # the residual at which the iteration ends: units need no digits
_LOOSE = 1e-3  # the weight of a bound's constant, until the other rows say that it may be active
_NEAR = 2.0  # e-folds: a bound that is farther off than this is taken to be loose


def natural_units(pencil: Pencil, x: Entries, factors: Factors) -> tuple[Array, Array, Array]:
    """Return the scales of the rows of a and X, those of the columns, and the level's units."""
    fit = _Fit(pencil, x, factors)
    rows, columns, logs = fit.entries
    solution, count = np.zeros(fit.size), len(factors.first)
    own_rows = rows % count  # an entry of b competes with those of a
    is_limit = np.zeros(len(logs), bool)
    of_x = slice(len(pencil.a.rows), len(pencil.a.rows) + len(x.rows))
    is_limit[of_x] = _limits(pencil, x)
    trust = np.where(is_limit, _LOOSE, 1.0)
    if any(isinstance(block.geometry, PSDCone) for block in pencil.cones):
        trust[: len(pencil.a.rows)] = _first_trust(pencil)
    trust[of_x][is_rounding_noise(x, pencil.x_height, pencil.width)] = 0
    shares = 2 / np.maximum(np.bincount(rows), 2)[rows]
    for _ in range(_PASSES):
        solution = fit.solve(shares * trust, solution)
        of_rows, of_columns = fit.spread(solution)
        scaled, peaks = logs + of_rows[rows] + of_columns[columns], np.full(count, -np.inf)
        np.maximum.at(peaks, own_rows[~is_limit], scaled[~is_limit])
        excess = np.where(np.isfinite(peaks[own_rows]), scaled - peaks[own_rows], 0)
        previous, trust = trust, _trust(excess)
        trust = np.where(is_limit & (excess > _NEAR), _LOOSE * trust, trust)
        np.maximum.at(peaks, own_rows[is_limit], scaled[is_limit])
        change = np.abs(trust - previous) * np.where(is_limit, np.abs(excess) > _NEAR, 1)
        if all(np.all(np.bincount(k, change) <= 0.2 * np.bincount(k)) for k in (rows, columns)):
            break
    of_factors, of_columns, of_groups = np.split(np.exp(np.clip(solution, -150, 150)), fit.starts)
    largest = factors.largest(np.exp(peaks))
    row_scales = factors.rows(of_factors / np.where(largest > 0, largest, 1.0))
    tau = of_columns[-1]
    # However well the rest fits, the level must be able to balance the largest entries of a.
    of_a, of_b = np.full((2, pencil.height), -np.inf)
    np.maximum.at(of_a, pencil.a.rows, scaled[: len(pencil.a.rows)])
    np.maximum.at(of_b, pencil.b.rows, scaled[len(rows) - len(pencil.b.rows) :])
    is_both, gaps = np.isfinite(of_a + of_b) & (pencil.axis != 0), np.full(len(of_groups), -np.inf)
    np.maximum.at(gaps, fit.groups[is_both], of_a[is_both] - of_b[is_both])
    gaps[gaps == -np.inf] = 0
    units = of_groups * np.exp(gaps - np.clip(gaps, -_NEGLIGIBLE, _NEGLIGIBLE))
    return row_scales * tau, of_columns[fit.owners] / tau, units[fit.groups]


def _first_trust(pencil: Pencil) -> Array:
    """Return first weights for the entries of a, which are low for a matrix's tiny entries."""
    a, tops = pencil.a, np.zeros(pencil.height)
    is_matrix = is_of_kind(pencil.cones, PSDCone)[a.rows]
    sizes = np.abs(a.values) * (is_doubted := is_matrix & (a.columns < pencil.width - 1))
    np.maximum.at(tops, a.rows, sizes)
    shares = np.divide(
        sizes, cone_maxima(pencil.cones, tops)[a.rows], out=np.ones(len(sizes)), where=is_doubted
    )
    return _trust(np.log(shares))


def _trust(excess: Array) -> Array:
    return 1 / (1 + np.square(np.square(np.square(excess / _NEGLIGIBLE))))


def _limits(pencil: Pencil, x: Entries) -> Array:
    """Return a mask of the constants of inequalities that zero meets, as in x <= 1e9."""
    is_inequality = is_of_kind(pencil.constraints, NonnegativeCone)
    has_variables = np.bincount(x.rows, x.columns < pencil.width - 1, pencil.x_height) > 0
    return (
        (is_inequality & has_variables)[x.rows] & (x.columns == pencil.width - 1) & (x.values > 0)
    )


class _Fit:
    """The least-squares problem. Its unknowns are the factors, the columns and the levels' units.

    The rows of b come after all the others, as copies of a's rows that also take a level's unit.
    """

    def __init__(self, pencil: Pencil, x: Entries, factors: Factors) -> None:
        self._height = height = len(factors.first)
        self.groups = np.zeros(pencil.height, int)  # of rows that share a level
        for group, level_map in enumerate(pencil.level_maps, start=1):
            self.groups[level_map.rows] = group
        self.owners = np.arange(pencil.width)
        self.owners[pencil.integers] = pencil.width - 1  # integers keep the unit of the constants
        rows, columns, values = Entries.join(
            [pencil.a, x.shifted(pencil.height), pencil.b.shifted(height)]
        )
        self.entries = Entries(rows, self.owners[columns], np.log(np.abs(values)))
        self.starts = [factors.count, factors.count + pencil.width]
        self.size = self.starts[1] + len(pencil.level_maps) + 1
        self._shape = (height + pencil.height, pencil.width)
        self._halves = [np.append(k, k[: pencil.height]) for k in (factors.first, factors.second)]

    def spread(self, unknowns: Array) -> tuple[Array, Array]:
        """Return what the unknowns add to the logarithms in each row, and in each column."""
        by_row = (unknowns[self._halves[0]] + unknowns[self._halves[1]]) / 2
        by_row[self._height :] += unknowns[self.starts[1] + self.groups]
        return by_row, unknowns[self.starts[0] : self.starts[1]]

    def gather(self, by_row: Array, by_column: Array) -> Array:
        """Apply the transpose of `spread`."""
        first, second = (np.bincount(half, by_row, self.starts[0]) for half in self._halves)
        of_groups = np.bincount(self.groups, by_row[self._height :], self.size - self.starts[1])
        return np.concatenate([(first + second) / 2, by_column, of_groups])

    def solve(self, weights: Array, start: Array) -> Array:
        """Return the weighted least-squares fit: directly if it is small, and else iteratively."""
        rows, columns, logs = self.entries
        height, width = self._shape

        def sums(values: Array) -> tuple[Array, Array]:
            return np.bincount(rows, values, height), np.bincount(columns, values, width)

        row_sums, column_sums = sums(weights)
        right = -self.gather(*sums(weights * logs))
        if height * (self.size - width) <= _DENSE and height * width <= _DENSE:
            matrix = Entries(rows, columns, weights).dense(self._shape)
            return self._directly(matrix, row_sums, column_sums, right + _RIDGE * start)
        matrix = Entries(rows, columns, weights).csr(self._shape)
        transposed = matrix.T

        def normal(unknowns: Array) -> Array:
            u, v = self.spread(unknowns)
            return self.gather(row_sums * u + matrix @ v, column_sums * v + transposed @ u)

        scaling = 1 / np.sqrt(self.gather(row_sums, column_sums) + _RIDGE)
        operator = LinearOperator(
            (self.size,) * 2, lambda v: scaling * normal(scaling * v), dtype=float
        )
        return (
            start
            + scaling * cg(operator, scaling * (right - normal(start)), atol=_ROUGH, maxiter=300)[0]
        )

    def _directly(self, weights: Array, row_sums: Array, column_sums: Array, right: Array) -> Array:
        """Solve the normal equations, after eliminating the diagonal block of the columns."""
        spread, (start, stop) = self._spreading, self.starts
        mixed, diagonal = spread.T @ weights, column_sums + _RIDGE
        gram = spread.T @ (row_sums[:, None] * spread) - (mixed / diagonal) @ mixed.T
        gram.flat[:: len(gram) + 1] += _RIDGE
        of_columns = right[start:stop] / diagonal
        others = np.linalg.solve(gram, np.append(right[:start], right[stop:]) - mixed @ of_columns)
        of_columns -= others @ mixed / diagonal
        return np.concatenate([others[:start], of_columns, others[start:]])

    @cached_property
    def _spreading(self) -> Array:
        """The matrix of `spread` for the rows, on the factors and the levels' units."""
        (height, width), each = self._shape, np.arange(self._shape[0])
        matrix = np.zeros((height, self.size - width))
        for half in self._halves:
            matrix[each, half] += 0.5
        matrix[each[self._height :], self.starts[0] + self.groups] = 1
        return matrix
