"""A pencil and its constraints as one dense matrix G(t), whose rows must lie in symmetric cones."""

import numpy as np
import scipy.linalg

from ..._linalg.blocks import Block, Factors, axis_of, lay_out
from ..._linalg.entries import Entries
from ..._linalg.geometry import Lorentz, Rotated, ZeroCone
from ..._linalg.types import Array, Sparse
from ..._model.compile.instance import Instance
from ..._verify import CANCELLED, DualCertificate


class ReducedRows:
    """G(t) = g(t) * B - A stacks the pencil, X, and b where X does not keep that in its cone.

    The equations are eliminated, so G acts on free variables u, and z = basis @ u. Equal cones lie
    side by side, and rotated cones are turned into second-order ones. `sizes` are those expected of
    z's entries. Each matrix here holds its columns as rows.
    """

    def __init__(self, instance: Instance, sizes: Array) -> None:
        self._pencil = pencil = instance.pencil
        self.sizes, height = sizes, pencil.height
        cones, constants, self._b_rows = _stacked_constants(instance)
        shape = cones[-1].rows.stop, pencil.width
        equations = [block for block in cones if isinstance(block.geometry, ZeroCone)]
        others = sorted((b for b in cones if b not in equations), key=lambda b: repr(b.geometry))
        self._equation_rows, self._rows = _rows_of(equations), _rows_of(others)
        self._height, self._cones = shape[0], lay_out(block[:2] for block in others)
        self.blocks = lay_out(
            (Lorentz(cone.dim) if isinstance(cone, Rotated) else cone, number)
            for cone, number, _ in self._cones
        )
        self.factors, self.axis = Factors(self.blocks), axis_of(self.blocks)
        (self.row_of_tau,) = np.flatnonzero(self._rows == height + pencil.x_height - 1)
        self.degree = float(self.axis.sum())
        self._owners = np.minimum(self._rows, height - 1)  # the pencil's rows, where B is not zero

        self._b, self._a = pencil.b, constants
        self._row_sizes = self._balance(cones, shape[0])
        self._equations = constants.csr(shape)[self._equation_rows].toarray()
        self._basis = _null_space(self._equations * sizes) if equations else None
        self.B, self.A = (self._reduced(part.csr(shape)[self._rows]) for part in (self._b, self._a))

    def levels(self, level: float) -> Array:
        """Return g(t) by row."""
        return self._pencil.levels(level)[self._owners]

    def rates(self, level: float) -> Array:
        """Return g'(t) by row."""
        return self._pencil.rates(self._pencil.levels(level))[self._owners]

    def point(self, u: Array) -> Array:
        """Return the z that the free variables stand for."""
        return self.sizes * (u if self._basis is None else self._basis @ u)

    def slack(self, level: float, z: Array) -> Array:
        """Return G(t) z."""
        return self._turned(self._at(level).times(z, self._height)[self._rows] / self._row_sizes)

    def terms(self, level: float) -> Array:
        """Return a vector along the cones' axes, with the size of each row's terms."""
        terms = self._at(level).terms(self.sizes, self._height)[self._rows] / self._row_sizes
        terms = self.factors.rows(self.factors.largest(terms))
        return self.axis * np.where(terms > 0, terms, 1)

    def column_terms(self, level: float, dual: Array) -> Array:
        """Return the size of what G(t)'dual adds up, for each free variable."""
        rows, sizes = self._at(level), np.zeros(self._height)
        sizes[self._rows] = self.factors.envelope(dual) / self._row_sizes
        terms = self.sizes * rows.transposed().terms(sizes, len(self.sizes))
        return terms if self._basis is None else terms @ np.abs(self._basis)

    def certificate(self, level: float, dual: Array) -> DualCertificate:
        """Split a dual of G into the multipliers of the problem's own rows."""
        pencil, whole = self._pencil, np.zeros(self._height)
        whole[self._rows] = self._turned(dual) / self._row_sizes
        for _ in range(2 if self._basis is not None else 0):  # the second pass removes rounding
            rest = self._at(level).pull(whole, pencil.width) * self.sizes
            scaled = self._equations * self.sizes
            norms = np.abs(scaled).max(1).clip(np.finfo(float).tiny)
            whole[self._equation_rows] += np.linalg.lstsq(scaled.T / norms, rest)[0] / norms
        y, w, kept = np.split(whole, [pencil.height, pencil.height + pencil.x_height])
        v = np.zeros(pencil.height)
        v[self._b_rows] = kept
        return DualCertificate(level, y, w, v)

    def _at(self, level: float) -> Entries:
        b = self._b.scaled(self._pencil.levels(level))
        return Entries.join([b, self._a._replace(values=-self._a.values)])

    def _balance(self, cones: list[Block], height: int) -> Array:
        """Return row sizes that bring the two sides of each rotated cone to one size."""
        rows = Entries.join([self._b.scaled(self._pencil.units), self._a])
        terms = (factors := Factors(cones)).largest(rows.terms(self.sizes, height))
        return factors.rows(np.where(terms > 0, terms, 1))[self._rows]

    def _reduced(self, matrix: Sparse) -> Array:
        columns = matrix.T.toarray(order="C")
        columns *= self.sizes[:, None]
        columns /= self._row_sizes
        return self._turned(columns if self._basis is None else self._basis.T @ columns)

    def _turned(self, vectors: Array) -> Array:
        """Exchange rotated and second-order coordinates along the last axis."""
        heads = [
            np.arange(block.start, block.rows.stop, block.geometry.dim)
            for block in self._cones
            if isinstance(block.geometry, Rotated)
        ]
        if heads:
            vectors, first = vectors.copy(), np.concatenate(heads)
            u, v = vectors[..., first] / np.sqrt(2), vectors[..., first + 1] / np.sqrt(2)
            vectors[..., first], vectors[..., first + 1] = u + v, u - v
        return vectors


def _stacked_constants(instance: Instance) -> tuple[list[Block], Entries, Array]:
    """Return the cones of G, its part A, and the rows of b that it holds.

    Where a matrix b is always zero, tau takes the diagonal, so that there is an interior.
    """
    pencil, is_kept = instance.pencil, instance.rows_of_b_to_impose
    kept = [(block.geometry, int(block.of(is_kept)[:, 0].sum())) for block in pencil.cones]
    (idle,) = np.nonzero(is_kept & ~pencil.support & (pencil.axis != 0))
    filler = Entries(idle, np.full(len(idle), pencil.width - 1), np.ones(len(idle)))
    b = Entries.join([pencil.b.where(is_kept[pencil.b.rows]), filler])
    b = b._replace(rows=(np.cumsum(is_kept) - 1)[b.rows] + pencil.x_height)
    rest = Entries.join([pencil.x, b]).shifted(pencil.height)
    cones = lay_out([*(block[:2] for block in pencil.cones + pencil.constraints), *kept])
    constants = Entries.join([pencil.a, rest._replace(values=-rest.values)])
    return cones, constants, np.flatnonzero(is_kept)


def _rows_of(blocks: list[Block]) -> Array:
    return np.concatenate([np.arange(0), *(np.arange(b.start, b.rows.stop) for b in blocks)])


def _null_space(equations: Array) -> Array:
    """Return a basis that keeps the free variables as they are, and so keeps their scales apart."""
    norms = np.abs(equations).max(1, keepdims=True).clip(np.finfo(float).tiny)
    R, order = scipy.linalg.qr(equations / norms, mode="r", pivoting=True)
    rank = int(np.sum(np.abs(R.diagonal()) > CANCELLED))
    tied = -scipy.linalg.solve_triangular(R[:rank, :rank], R[:rank, rank:])
    return np.vstack([tied, np.eye(len(order) - rank)])[order.argsort()]
