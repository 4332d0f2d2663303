"""Damped least squares, factored once for any number of targets."""

from collections.abc import Callable

import numpy as np
import qdldl
import scipy.sparse as sp
from scipy.linalg import cho_factor, cho_solve, qr, solve_triangular
from scipy.sparse.linalg import lsmr

from .entries import Entries
from .types import Array, Sparse

REFINEMENTS = 2  # make up for factors that were found without pivoting
ORTHOGONAL = 40_000  # entries of a matrix that an orthogonal factorization takes quickly
SMALL = 300_000  # entries of matrices that are quicker to multiply as dense ones
SPARSE = 0.02  # the share of nonzeros below which a larger one is factored as a sparse one
FILLED = 0.2  # products to an entry of the normal equations, from which sparse factors fill in
CHOLESKY = 4000  # rows, beyond which dense factors then take too long, and nothing can stop them
ITERATIONS = 200  # of the method that takes their place
SINGULAR = 1e-12  # of the largest singular value: an orthogonal factorization resolves no less
RIDGE = 1e-14  # likewise, of its square, for the normal equations


class ShortestStep:
    """The least |step|**2 + sum((matrix @ step - target)**2 / ridge), for a sparse matrix.

    One dense row or column would fill the normal equations. The optimality conditions stay sparse,
    and are quasidefinite, so they can be factored in any order.
    """

    def __init__(self, matrix: Entries, width: int, ridge: Array) -> None:
        each, self._width = np.arange(width + len(ridge)), width
        balance = np.sqrt(
            ridge.max()
        )  # of the two diagonals, which keeps the condition at its root
        self._diagonal = np.append(np.full(width, balance), -ridge / balance)
        lower = Entries.join([matrix.shifted(width), Entries(each, each, self._diagonal)])
        self._lower = lower.csr((len(each), len(each)))
        try:
            self._factors = qdldl.Solver(sp.csc_matrix(self._lower.T), upper=True)
        except (ValueError, RuntimeError):  # a zero pivot
            self._factors = None

    def __call__(self, target: Array) -> Array:
        """Return the step for this target, or NaN if the system is singular."""
        if self._factors is None:
            return np.full(self._width, np.nan)
        right = np.append(np.zeros(self._width), target)
        solution = self._factors.solve(right)
        for _ in range(REFINEMENTS):
            image = self._lower @ solution + self._lower.T @ solution - self._diagonal * solution
            solution += self._factors.solve(right - image)
        return solution[: self._width]


def least_norm(
    matrix: Entries, moves: Entries, shape: tuple[int, int], damping: float, is_hard: bool
) -> Callable[[Array], Array]:
    """Return a map from a target to moves @ s, for the least s with matrix @ moves @ s near it.

    `shape` is the matrix's. The normal equations are the quickest, and will do unless `is_hard`.
    """
    is_used = np.bincount(moves.columns, minlength=1) > 0
    moves = moves._replace(columns=(np.cumsum(is_used) - 1)[moves.columns])
    (height, length), count = shape, int(is_used.sum())
    solve: Callable[[Array], Array]
    if not count:
        return lambda target: np.full(length, np.nan)
    if max(length, count) * height + length * count < SMALL:
        solve = _dense(matrix.dense(shape) @ moves.dense((length, count)), damping, is_hard)
    else:
        solve = _of_sparse(matrix.csr(shape) @ moves.csr((length, count)), damping, is_hard)
    return lambda target: moves.times(solve(target), length)


def _of_sparse(matrix: Sparse, damping: float, is_hard: bool) -> Callable[[Array], Array]:
    height, width = matrix.shape
    if matrix.nnz > SPARSE * height * width:
        return _dense(matrix.toarray(), damping, is_hard)
    typical = np.median(np.bincount(matrix.indices, minlength=width))  # a dense column is harmless
    if typical**2 * width > FILLED * height**2:
        if height > CHOLESKY:
            return lambda target: lsmr(matrix, target, np.sqrt(damping), 0, 0, 0, ITERATIONS)[0]
        solve = _cholesky((matrix @ matrix.T).toarray(), damping)
        return lambda target: matrix.T @ solve(target)
    entries = Entries.of(matrix)
    squares = np.bincount(entries.rows, entries.values**2, height)
    return ShortestStep(entries, width, _ridge(squares, damping))


def _dense(matrix: Array, damping: float, is_hard: bool) -> Callable[[Array], Array]:
    is_wide = len(matrix) <= matrix.shape[1]
    thin = matrix if is_wide else matrix.T
    if is_hard and matrix.size < ORTHOGONAL and matrix.any():
        ridge = np.sqrt(damping + SINGULAR**2 * np.square(thin).sum(1).max()) * np.eye(len(thin))
        q, r = qr(np.vstack([thin.T, ridge]), mode="economic", check_finite=False)
        q = q[: thin.shape[1]]
        if is_wide:
            return lambda target: q @ solve_triangular(r, target, "T", check_finite=False)
        return lambda target: solve_triangular(r, q.T @ target, check_finite=False)
    solve = _cholesky(thin @ thin.T, damping)
    if is_wide:
        return lambda target: matrix.T @ solve(target)
    return lambda target: solve(matrix.T @ target)


def _cholesky(gram: Array, damping: float) -> Callable[[Array], Array]:
    gram.flat[:: len(gram) + 1] += _ridge(gram.diagonal(), damping)
    try:
        factors = cho_factor(gram, overwrite_a=True, check_finite=False)
    except np.linalg.LinAlgError:
        return lambda target: np.full(len(target), np.nan)
    return lambda target: cho_solve(factors, target, check_finite=False)


def _ridge(squares: Array, damping: float) -> Array:
    return damping + RIDGE * (squares + RIDGE * squares.max())
