"""A linear change of the indeterminates, x = Du, that puts the leading form's zeros on the axes.

Such a zero makes every Gram matrix singular, so no point could be verified. On an axis it shows in
the Newton polytope, and the basis loses the monomials that are to blame.
"""

from fractions import Fraction
from functools import cache
from itertools import product

import numpy as np
import scipy.sparse as sp

from ..._linalg.entries import Entries
from ..._linalg.types import Array, Sparse
from .._polynomials import exponents as _exponents
from .._polynomials.coefficients import Coefficients
from .._polynomials.evaluation import monomials_at
from .._polynomials.polynomial import Polynomial
from .._polynomials.rational import Substitution, solution, total
from .parts import Part

GRID = 3200  # directions with small whole entries that are looked at
MAX_ZEROS = 40  # of those that are compared, the shortest first
ROUNDING = 1e-12  # of its terms: a value below this is looked at in exact arithmetic


class LinearChange(Substitution):
    """A change in which indeterminate k becomes row k of a matrix, times the new ones."""

    def __init__(self, rows: list[list[Fraction]]) -> None:
        units = list(map(tuple, np.eye(len(rows), dtype=int).tolist()))
        super().__init__([{unit: c for unit, c in zip(units, row) if c} for row in rows])

    def terms(self, exponents: Array) -> Array:
        """Return all the monomials that the images of these have."""
        found = {term for row in exponents.tolist() for term in self._image(tuple(row))}
        return _exponents.unique(np.array(list(found), int).reshape(-1, len(self._factors)))[0]

    def matrix(self, old: Array, new: Array) -> Array:
        """Return the matrix of fractions from the old monomials' coefficients to the new ones'."""
        images = [self._image(tuple(row)) for row in old.tolist()]
        rows = [[image.get(tuple(term), 0) for image in images] for term in new.tolist()]
        return np.array(rows, object).reshape(len(new), len(old))

    def sparse(self, old: Array, new: Array) -> Sparse:
        return sp.csr_array(self.matrix(old, new).astype(float))

    def polynomial(self, p: Polynomial) -> Polynomial:
        """Return p in the new indeterminates. It is summed exactly, as much may cancel."""
        (rows, columns, values), monomials = p._coefficients.entries, p._exponents.tolist()
        sums = total(
            ((*term, column), Fraction(value) * c)
            for row, column, value in zip(rows, columns.tolist(), values)
            for term, c in self._image(tuple(monomials[row])).items()
        )
        places = np.array(list(sums))
        entries = Entries(np.arange(len(sums)), places[:, -1], np.array([*sums.values()], float))
        coefficients = Coefficients(entries, len(sums), p._coefficients.sources)
        return Polynomial(p._names, places[:, :-1], coefficients)

    def part(self, part: Part) -> Part:
        """Return a Gram matrix, of floats or fractions, in the new indeterminates."""
        old = np.array(part.basis, int).reshape(-1, len(self._factors))
        matrix = self.matrix(old, new := self.terms(old)).astype(part.numbers.dtype)
        return Part(list(map(tuple, new.tolist())), matrix @ part.numbers @ matrix.T, part.factor)


class Axes:
    """The columns of `directions`."""

    def __init__(self, directions: Array) -> None:
        self.directions, size = directions, len(directions)
        rows = [list(map(Fraction, row)) for row in directions.tolist()]
        equations = [dict(enumerate(row)) for row in rows]
        units = ([Fraction(j == k) for j in range(size)] for k in range(size))
        inverse = [solution(equations, unit) or {} for unit in units]
        self.turn = LinearChange(rows)
        self.back = LinearChange([[column[k] for column in inverse] for k in range(size)])

    @classmethod
    def of(cls, p: Polynomial) -> "Axes | None":
        """Return axes along which p grows most slowly, or None if no better ones are found."""
        (rows, columns, values), degrees = p._coefficients.entries, p._exponents.sum(1)
        is_leading, size = degrees == p.degree, len(p._names)
        if size < 2 or 3**size > GRID or not p.degree or columns[is_leading[rows]].any():
            return None
        numbers = np.bincount(rows, values * (columns == 0), len(degrees))
        terms = monomials_at(_grid(size), p._exponents[is_leading]) * numbers[is_leading]
        zeros = _grid(size)[np.abs(terms.sum(1)) <= ROUNDING * np.abs(terms).sum(1)][:MAX_ZEROS]
        if (np.count_nonzero(zeros, axis=1) == 1).all():
            return None
        chosen: list[Array] = []
        candidates = [*np.eye(size, dtype=int), *zeros]
        for direction in sorted(candidates, key=lambda d: _growth(p._exponents, numbers, d)):
            if np.linalg.matrix_rank([*chosen, direction]) > len(chosen):
                chosen.append(direction)
        return cls(np.transpose(chosen)) if np.count_nonzero(chosen) > size else None


@cache
def _grid(size: int) -> Array:
    """Return small integer directions, one for each line through the origin."""
    reach = int((GRID ** (1 / size) - 1) / 2)
    grid = np.array([d for d in product(range(-reach, reach + 1), repeat=size) if d > (0,) * size])
    grid = grid[np.gcd.reduce(grid, 1) == 1]
    return grid[np.argsort(np.abs(grid).sum(1), kind="stable")]


def _growth(exponents: Array, numbers: Array, direction: Array) -> int:
    """Return the exact degree of a polynomial on a generic line, from its differences."""
    start = np.random.default_rng(0).integers(100, 1000, len(direction))
    points = start + np.outer(np.arange(exponents.sum(1).max() + 1), direction)
    monomials = np.prod(points.astype(object)[:, None] ** exponents.astype(object), 2)
    values, degree = monomials @ np.array(list(map(Fraction, numbers))), -1
    while values.any():
        values, degree = np.diff(values), degree + 1
    return degree
