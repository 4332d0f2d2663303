"""The coordinates in which a solver sees a program. They change no solution.

A solver's errors are relative to its largest entry, and a stiff plant's slack has eigenvalues
many decades apart. So the origin moves to the last iterate, each cone is mapped onto itself so that
the slack there is its axis, and the columns are made orthonormal. The solver then has only the
correction to find, and its eight digits come on top of the iterate's.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from ..._linalg.blocks import Block, Factors, by_row
from ..._linalg.entries import Entries
from ..._linalg.geometry import ExponentialCone, Geometry, Lorentz, PowerCone, PSDCone, Rotated
from ..._linalg.types import Array, Sparse
from ..._solvers.program import Neighbourhood, Program, Reply

DENSE = 20_000  # entries up to which a program may lose its sparsity
DENSE_MATRICES = 600_000  # or if it is mostly matrices, which a solver makes dense anyway
DENSE_FOR_QICS = 8_000_000  # if it has few variables, so that QICS is not given its sparse dual
STRIDE = 1e3  # the unit of a direction that no cone confines
_ROUNDING = 1e-15


@dataclass(frozen=True)
class Preconditioner:
    """The solver sees `rows @ slack`, and its variables u stand for `origin + columns @ u`."""

    program: Program
    rows: Sparse
    columns: Array  # a matrix, or a diagonal
    origin: Array

    @classmethod
    def at(cls, program: Program, near: Neighbourhood, for_qics: bool) -> "Preconditioner":
        origin, floor, unit = near
        slack, blocks = program.rows(origin), program.blocks
        squares = sum(block.number * block.geometry.dim**2 for block in blocks)
        of_matrices = sum(
            b.number * b.geometry.dim for b in blocks if isinstance(b.geometry, PSDCone)
        )
        limit = DENSE_FOR_QICS if for_qics and len(slack) >= 2 * program.width else DENSE_MATRICES
        limit = limit if 2 * of_matrices > len(slack) else DENSE
        is_dense = (
            max(len(slack) * program.width, squares / 4) <= limit and squares <= DENSE_FOR_QICS
        )
        rows = Entries.join(_cone_map(block, slack, floor, is_dense) for block in blocks)
        rows = rows.csr((len(slack), len(slack)))
        matrix = rows @ program.entries.csr(program.shape)
        is_cone = by_row(blocks, lambda geometry: geometry.axis.any())
        if is_dense:
            matrix = matrix.toarray()
            columns = scipy.linalg.block_diag(unit, _orthonormalizing(matrix[is_cone, 1:]))
            matrix = sp.csr_array(matrix @ columns)
        else:
            columns = _normalizing(matrix.power(2), is_cone)
            columns[0] = unit
            matrix = sp.csr_array(matrix @ sp.diags_array(columns))
        norms = np.sqrt(matrix.power(2).sum(1))
        weights = 1 / np.where(is_cone | (norms == 0), 1, norms)
        entries, offset = Entries.of(matrix).scaled(weights), weights * (rows @ slack)
        seen = replace(program, entries=entries, offset=offset)
        return cls(seen, sp.diags_array(weights) @ rows, columns, origin)

    @property
    def unit(self) -> float:
        """Of the cost."""
        return float(self.columns.flat[0])

    def back(self, reply: Reply) -> Reply:
        primal, dual, columns = reply.primal, reply.dual, self.columns
        if primal is not None:
            primal = self.origin + (columns @ primal if columns.ndim > 1 else columns * primal)
        if dual is not None:
            dual = self.rows.T @ dual * self.unit
        return reply._replace(primal=primal, dual=dual)


def _orthonormalizing(matrix: Array) -> Array:
    identity = np.eye(matrix.shape[1])
    upper = np.linalg.qr(np.vstack([matrix, identity / STRIDE]), mode="r")
    return scipy.linalg.solve_triangular(upper, identity, check_finite=False)


def _normalizing(squares: Sparse, is_cone: Array) -> Array:
    """A variable that is only in equations moves as far as the others in them let it."""
    own, equations = squares[is_cone].sum(0) + STRIDE**-2, squares[~is_cone]
    is_free = own < 2 * STRIDE**-2
    reach = equations @ (~is_free / own)
    return (own + is_free * (equations.T @ (1 / np.where(reach > 0, reach, np.inf)))) ** -0.5


def _cone_map(block: Block, slack: Array, floor: Array, is_dense: bool) -> Entries:
    """A map of the block's cones onto themselves that takes |slack| + floor to about the axis."""
    geometry, own, least = block.geometry, block.of(slack), block.of(floor)
    each = np.arange(block.rows.start, block.rows.stop).reshape(own.shape)
    if isinstance(geometry, ExponentialCone):
        maps = _for_exponential(own, least)
    elif is_dense and isinstance(geometry, PSDCone):
        maps = _for_matrices(geometry, own, least)
    elif is_dense and isinstance(geometry, Lorentz) and geometry.dim > 1:
        maps = _for_lorentz(own, least)
    else:
        return Entries(each.ravel(), each.ravel(), _diagonal(block, own, least).ravel())
    rows, columns = np.broadcast_arrays(each[:, :, None], each[:, None, :])
    return Entries(rows.ravel(), columns.ravel(), maps.ravel())


def _diagonal(block: Block, own: Array, least: Array) -> Array:
    geometry: Geometry = block.geometry
    sizes = np.abs(own) + np.abs(least)
    if not geometry.axis.any():
        return np.ones(own.shape)
    if isinstance(geometry, Rotated | PowerCone):
        share = geometry.alpha if isinstance(geometry, PowerCone) else 0.5
        mean = sizes[:, :1] ** share * sizes[:, 1:2] ** (1 - share)
        excess = np.maximum(np.linalg.norm(own[:, 2:], axis=1, keepdims=True) / mean, 1)
        sizes[:, 2:] = mean
        return 1 / (sizes * excess)
    factors = Factors([block._replace(start=0)])
    return 1 / factors.rows(factors.largest(sizes.ravel()))


def _for_exponential(own: Array, least: Array) -> Array:
    y, z = (np.abs(own[:, 1:]) + least[:, 1:]).T
    maps = np.zeros((len(own), 3, 3))
    maps[:, 0, 0], maps[:, 1, 1], maps[:, 2, 2] = 1 / y, 1 / y, 1 / z
    maps[:, 0, 1] = np.log(y / z) / y
    return maps


def _for_lorentz(own: Array, least: Array) -> Array:
    """A boost, which scales the cone's two eigenvalues apart."""
    norm = np.linalg.norm(own[:, 1:], axis=1, keepdims=True)
    along = np.divide(own[:, 1:], norm, out=0 * own[:, 1:], where=norm > 0)
    large, small = (np.abs(own[:, :1] + side * norm) + least[:, :1] for side in (1, -1))
    mean = np.sqrt(large * small)
    maps = np.eye(own.shape[1]) / mean[:, :, None]
    for side, size in ((1, large), (-1, small)):
        vector = np.column_stack([np.ones(len(own)), side * along])
        maps += (1 / size - 1 / mean)[:, :, None] * vector[:, :, None] * vector[:, None, :] / 2
    return maps


def _for_matrices(geometry: PSDCone, own: Array, least: Array) -> Array:
    """A congruence, written on the triangle's entries."""
    S, F = geometry.matrices(own), geometry.matrices(least)
    sizes = (np.abs(S.diagonal(0, 1, 2)) + F.diagonal(0, 1, 2))[:, :, None] ** -0.5
    spectrum, basis = np.linalg.eigh(sizes * S * sizes.mT)
    target = (basis * np.abs(spectrum)[:, None]) @ basis.mT + sizes * F * sizes.mT
    spectrum, basis = np.linalg.eigh(target)
    spectrum = np.maximum(spectrum, _ROUNDING * spectrum[:, -1:])
    L = (sizes * basis / np.sqrt(spectrum)[:, None]).mT
    (i, j), weights = geometry.factors(), geometry.weights
    maps = L[:, i][:, :, i] * L[:, j][:, :, j] + L[:, i][:, :, j] * L[:, j][:, :, i]
    return maps * np.outer(weights, weights) / 2
