"""Refines a dual without leaving the interior of its cones, by Dikin's affine scaling.

Let T map the cones onto themselves, and their axis e to the dual. The shortest u with
M'T(e + u) = c changes each eigenvalue in proportion to itself. So the small ones that an
interior-point method leaves stay positive, and no rank has to be guessed. If e + u is outside the
cones, the step stops short of their boundary, and the next one starts there.
"""

import time
from collections.abc import Callable

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dgeqrf, dormqr

from ..._linalg.blocks import Block, axis_of, depths, is_of_kind
from ..._linalg.geometry import Lorentz, NonnegativeCone, PSDCone, ZeroCone
from ..._linalg.types import Array
from ..._solvers.program import Program
from .effort import Budget
from .equations import Equations

# Rows times columns squared, of the dense matrix that is factored: so much is always quick, and so
# much still fits in memory.
LITTLE_WORK, MOST_WORK = 2e8, 3e11
SPARSE = 20  # entries to a column, below which the Gauss-Newton steps stay sparse and cost far less
CHUNK = 100_000  # entries that are mapped at once, so that they stay in the cache
BLOCK = 64  # columns that LAPACK may factor at once
FRACTION = 0.99  # of the way to the boundary
STEPS = 12  # one will do as a rule, but those near the boundary gain only a digit or less each
LEAST_STEP = 0.01  # a shorter one shows that the equations leave no interior nearby
SINGULAR = 1e-13  # of a column's norm: an orthogonal factorization resolves no less
LEAST_EIGENVALUE = 1e-16  # beside a diagonal of ones
REFINEMENTS = 2  # of a full step, with the same factors


def suits_affine_scaling(program: Program) -> bool:
    """It pays for matrices, whose rank is hard to guess."""
    kinds = {type(block.geometry) for block in program.blocks}
    height, width = program.shape
    is_sparse = len(program.entries.rows) < SPARSE * width
    is_affordable = (height + width) * float(width) ** 2 <= (
        LITTLE_WORK if is_sparse else MOST_WORK
    )
    is_known = PSDCone in kinds and kinds <= {PSDCone, Lorentz, NonnegativeCone, ZeroCone}
    return is_affordable and is_known


def affinely_scaled(program: Program, dual: Array, cost: Array, budget: Budget) -> Array:
    """A dual near `dual` whose pull is `cost`, if one is found."""
    equations, is_final = Equations(program, cost), False
    with budget.turn() as deadline:
        for _ in range(STEPS):
            if is_final or time.monotonic() > deadline:
                break
            dual, is_final = _step(program, equations, dual)
    return dual


def _step(program: Program, equations: Equations, dual: Array) -> tuple[Array, bool]:
    """With one factorization. Also says whether another step would be of no use."""
    scaling, axis = _Scaling(program.blocks, dual), axis_of(program.blocks)
    is_cone = ~is_of_kind(program.blocks, ZeroCone)
    dual = np.where(is_cone, scaling.image(axis), dual)
    shortest, miss = _least_norm(scaling.pulled(program)), equations.miss(dual)
    u = np.zeros(len(dual))
    for _ in range(1 + REFINEMENTS):
        change = shortest(miss.weighted(1.0))
        if not np.isfinite(change).all():
            return dual, True
        if (reach := -depths(program.blocks, u + change)[is_cone].min()) > FRACTION:
            length = FRACTION / reach
            return dual + scaling.image(length * (u + change) - u), length < LEAST_STEP
        dual, u = dual + scaling.image(change), u + change
        if (exact := equations.if_exact(dual, miss := equations.miss(dual))) is not None:
            return exact, True
    return dual, False


class _Scaling:
    """The map T. A matrix is L L', and T is the congruence with L."""

    def __init__(self, blocks: list[Block], dual: Array) -> None:
        largest = np.abs(dual).max()
        self._parts = [(block, _root(block, block.of(dual), largest)) for block in blocks]

    def image(self, vector: Array) -> Array:
        return self._mapped(vector[None].copy(), is_transposed=False)[0]

    def pulled(self, program: Program) -> Array:
        """M'T, with room on its right for a ridge."""
        height, width = program.shape
        matrix = program.entries.transposed().dense((width, height + width))
        count = max(CHUNK // height, 1)
        for start in range(0, width, count):
            self._mapped(matrix[start : start + count], is_transposed=True)
        return matrix

    def _mapped(self, vectors: Array, is_transposed: bool) -> Array:
        """Each row, in place."""
        for block, root in self._parts:
            geometry = block.geometry
            own = vectors[:, block.rows].reshape(len(vectors), block.number, geometry.dim)
            if isinstance(geometry, PSDCone):
                left = root.mT if is_transposed else root
                own = geometry.packed(left @ geometry.matrices(own) @ left.mT)
            elif isinstance(geometry, Lorentz):
                own = _boosted(root, own)
            else:
                own = own * root
            vectors[:, block.rows] = own.reshape(len(vectors), -1)
        return vectors


def _root(block: Block, own: Array, largest: float) -> Array:
    """What T needs of a block's dual. An eigenvalue of rounding noise may have either sign."""
    geometry = block.geometry
    if isinstance(geometry, ZeroCone):
        return np.full(own.shape, largest)
    if not isinstance(geometry, PSDCone):
        return own if isinstance(geometry, Lorentz) else np.abs(own)
    matrices = geometry.matrices(own)
    sizes = np.sqrt(np.abs(matrices.diagonal(0, 1, 2)))[:, :, None]
    inverses = np.divide(1, sizes, out=np.zeros(sizes.shape), where=sizes > 0)
    spectrum, basis = np.linalg.eigh(inverses * matrices * inverses.mT)
    return sizes * basis * np.sqrt(np.maximum(np.abs(spectrum), LEAST_EIGENVALUE))[:, None]


def _boosted(duals: Array, vectors: Array) -> Array:
    """The symmetric map of Lorentz cones that takes their axes to `duals`."""
    norm = np.linalg.norm(duals[:, 1:], axis=1, keepdims=True)
    along = np.divide(duals[:, 1:], norm, out=np.zeros(duals[:, 1:].shape), where=norm > 0)
    large, small = np.abs(duals[:, :1] + norm), np.abs(duals[:, :1] - norm)
    small = np.maximum(small, LEAST_EIGENVALUE * large)
    mean = np.sqrt(large * small)
    image = mean * vectors
    for side, eigenvalue in ((1, large), (-1, small)):
        edge = np.column_stack([np.ones(len(duals)), side * along])
        image += (eigenvalue - mean) / 2 * edge * (edge * vectors).sum(-1, keepdims=True)
    return image


def _least_norm(padded: Array) -> Callable[[Array], Array]:
    """From a target to the shortest u that the matrix takes there. It may have lost 13 digits."""
    width = len(padded)
    matrix, ridge = padded[:, :-width], padded[:, -width:]
    norms = np.sqrt(np.einsum("ij,ij->i", matrix, matrix))
    np.fill_diagonal(ridge, np.where(norms > 0, SINGULAR * norms, 1))
    factors, reflectors, _, _ = dgeqrf(padded.T, lwork=BLOCK * width, overwrite_a=True)
    upper = np.array(factors[:width], order="F")

    def shortest(target: Array) -> Array:
        turned = np.zeros((len(factors), 1))
        turned[:width, 0] = solve_triangular(upper, target, "T", check_finite=False)
        return dormqr("L", "N", factors, reflectors, turned, 1)[0][:-width, 0]

    return shortest
