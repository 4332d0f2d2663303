"""Takes a solver's dual from eight digits to all that floats have, as the judge asks.

Gauss-Newton steps move the dual along its face, so it stays in its cone even where the dual problem
has no interior. The measure is the judge's: each entry of the residual against its own terms.
"""

from math import inf
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve, lstsq

from .._base.types import Array
from .._conic.program import Program
from .._data.blocks import Factors
from .._data.entries import Entries
from .._data.least_squares import shortest_step
from .faces import settled

PATIENCE = 6  # steps in a row that do not halve the residual
EXACT = 2e-15  # of an entry's terms
FLOOR = 5e-14  # which will do for the judge, once rounding stops all progress
NOISE = 1e-12  # terms this far below the largest, which do not cancel, are tried as zero
GRADE = 1e-3  # equations are weighed by their terms, down to this share of the largest
HALFWAY = (0.15, 0.4)  # the residual's decline around one quarter, which marks a double root
DENSE = 40_000  # entries of a least-squares problem that an orthogonal factorization takes quickly
SMALL = 300_000  # entries of matrices that are quicker to multiply as dense ones
SPARSE = 0.02  # the share of nonzeros below which a larger one is factored as a sparse one
SINGULAR = 1e-12  # of its largest singular value
RIDGE = 1e-14  # keeps the normal equations of a larger one definite


DAMPING = 1.0  # times the residual, after a step that made it worse (Levenberg and Marquardt)
RELEASE = 3.0  # by which the damping falls after a good step


class _Iterate(NamedTuple):
    dual: Array
    moves: Entries
    number: int  # of the moves
    residual: Array
    size: float


def polished(
    program: Program, dual: Array, cost: Array, cuts: tuple[float, float], steps: int
) -> Array:
    """A dual near `dual` whose pull is `cost`, if one is found.

    Parts are first dropped that are below `cuts`: shares of the whole, and of their own matrix.
    """
    factors, sizes = Factors(program.blocks), program.entries.transposed()

    def measured(dual: Array) -> tuple[Array, Array, Array]:
        residual = cost - program.pull(dual)
        terms = sizes.terms(factors.envelope(dual), program.width) + np.abs(cost)
        return residual, terms, np.abs(residual) / np.where(terms > 0, terms, 1)

    best, lowest, idle, weights, stretch, damping = None, inf, 0, None, 1.0, 0.0
    grade = GRADE
    for taken in range(steps):
        dual, moves, count = _on_faces(program, dual, cuts[0] * np.abs(dual).max(), cuts[1])
        (residual, terms, errors), cuts = measured(dual), (EXACT, 0.0)
        if errors.max() <= (FLOOR if idle else EXACT):
            return dual
        if (is_noise := (terms < NOISE * terms.max()) & (errors > EXACT)).any():
            cleaned = _without(program, factors, dual, is_noise)
            if measured(cleaned)[2].max() <= 10 * EXACT:
                return cleaned
        if weights is None or (best and best.size < FLOOR and grade == GRADE):
            grade = (
                GRADE if weights is None else NOISE
            )  # at last, the tiny equations have their turn
            weights, best, lowest = 1 / np.maximum(terms, grade * terms.max()), None, inf
        # What is left of a satisfied equation is rounding, and would drown a tiny one.
        residual *= weights * (errors > EXACT / 2)
        size = float(np.linalg.norm(residual))
        decline = size / best.size if best else 0.0
        if best is None or decline < 1:
            best, damping = _Iterate(dual, moves, count, residual, size), damping / RELEASE
        else:
            damping = max(damping * RELEASE**2, DAMPING * (stretch == 1))
        idle, lowest = (0, size) if 2 * size < lowest else (idle + 1, lowest)
        if idle >= PATIENCE or not best.number or not EXACT**2 < best.size < inf:
            break
        # Without an interior the root is a double one, where Newton's step goes only half the way.
        stretch = 2.0 if stretch == 1 and HALFWAY[0] < decline < HALFWAY[1] else 1.0
        shape, ridge = (len(dual), best.number), damping * best.size
        step = _step(sizes.scaled(weights), best.moves, shape, best.residual, ridge, taken > 0)
        if not np.isfinite(step).all():
            break
        dual = best.dual + stretch * best.moves.times(step, len(dual))
    return best.dual if best else dual


def _on_faces(
    program: Program, dual: Array, least: float, share: float
) -> tuple[Array, Entries, int]:
    moved, parts, count = np.empty(len(dual)), [], 0
    for block in program.blocks:
        block.of(moved)[:], moves, number = settled(block, dual, least, share)
        parts.append(moves.shifted(block.start, count))
        count += number
    moves = Entries.join(parts)
    moves = moves.where(moves.values != 0)
    is_used = np.bincount(moves.columns, minlength=count) > 0
    return moved, moves._replace(columns=(np.cumsum(is_used) - 1)[moves.columns]), is_used.sum()


def _without(program: Program, factors: Factors, dual: Array, columns: Array) -> Array:
    """Zero in every row that meets the columns; in a matrix, along the smaller of two indices."""
    rows, diagonal = program.entries.rows, factors.largest(np.abs(dual))
    rows = rows[columns[program.entries.columns] & (program.entries.values != 0)]
    first, second, is_kept = factors.first[rows], factors.second[rows], np.ones(factors.count)
    is_kept[np.where(diagonal[first] < diagonal[second], first, second)] = 0
    return dual * factors.rows(is_kept)


def _step(
    pulls: Entries,
    moves: Entries,
    shape: tuple[int, int],
    target: Array,
    damping: float,
    is_hard: bool,
) -> Array:
    """The shortest step along `moves` whose pull is `target`.

    The normal equations are far quicker, and will do unless a step has already fallen short.
    """
    height, count = shape
    if max(height, count) * len(target) + height * count < SMALL:
        jacobian = pulls.dense((len(target), height)) @ moves.dense(shape)
    else:
        sparse = pulls.csr((len(target), height)) @ moves.csr(shape)
        if sparse.nnz < SPARSE * count * len(target):
            entries = Entries.of(sparse)
            squares = np.bincount(entries.rows, entries.values**2, len(target))
            return shortest_step(entries, count, target, _ridge(squares, damping))
        jacobian = sparse.toarray()
    if is_hard and jacobian.size < DENSE and not damping:
        return lstsq(jacobian, target, SINGULAR, check_finite=False, lapack_driver="gelsy")[0]
    is_wide = len(target) <= count
    thin, right = (jacobian, target) if is_wide else (jacobian.T, jacobian.T @ target)
    gram = thin @ thin.T
    gram.flat[:: len(gram) + 1] += _ridge(gram.diagonal(), damping)
    try:
        solution = cho_solve(cho_factor(gram, check_finite=False), right)
    except (np.linalg.LinAlgError, ValueError):  # singular, or not finite
        return np.full(1, np.nan)
    return jacobian.T @ solution if is_wide else solution


def _ridge(squares: Array, damping: float) -> Array:
    return damping + RIDGE * (squares + RIDGE * squares.max())
