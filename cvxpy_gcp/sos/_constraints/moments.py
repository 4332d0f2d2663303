"""Reads points from a moment matrix whose rank is flat (Henrion and Lasserre, 2005)."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize

from ..._linalg.types import Array
from .._polynomials.evaluation import Numeric

GAP = 1e-2  # an eigenvalue this far below the one before may be the solver's noise
ROUNDING = 1e-9  # of its terms: how closely a polynomial's value is known at a refined point
ZERO = 1e-7  # a coordinate that a local search may leave in place of zero
FLAGGED = 1e-6  # of its terms: how far above zero a minimum may lie, after a solve without a dual
SEPARATE = 1e-4  # of the largest: eigenvalues or singular values that are told apart
FAR = 1e3  # times the moments' own unit: such a point stands for a zero at infinity
GAPS = 10.0  # times the solve's duality gap: likewise, after one that has


class LeastEigenvalue(NamedTuple):
    """The least eigenvalue of a matrix of polynomials, used like a nonnegative polynomial."""

    entries: list[list[Numeric]]

    def value(self, point: Array) -> Any:
        return np.linalg.eigvalsh(self._each(Numeric.value, point))[..., 0]

    def terms(self, point: Array) -> Any:
        return self._each(Numeric.terms, point).max((-2, -1))

    def gradient(self, point: Array) -> Array:
        vector = np.linalg.eigh(self._each(Numeric.value, point))[1][:, 0]
        return self._each(Numeric.gradient, point) @ vector @ vector

    def _each(self, read: Callable[[Numeric, Array], Any], point: Array) -> Array:
        table = np.array([[read(entry, point) for entry in row] for row in self.entries])
        return np.moveaxis(table, (0, 1), (-2, -1))


Domain = list[tuple[Numeric | LeastEigenvalue, bool]]  # with whether each is an equation


def refined(point: Array, p: Numeric, domain: Domain) -> Array:
    """Return the point after a local search, since moments give only half of a solver's digits."""
    constraints = [
        {"type": "eq" if is_equation else "ineq", "fun": g.value, "jac": g.gradient}
        for g, is_equation in domain
    ]
    with np.errstate(all="ignore"):
        found = minimize(
            p.value, point, method="SLSQP", jac=p.gradient, constraints=constraints, tol=1e-15
        ).x
    is_near = np.abs(found - point).max() <= GAP**0.5 * max(np.abs(point).max(), 1)
    return found if is_near else point


def are_zeros(points: Array, p: Numeric, domain: Domain, gap: float | None) -> bool:
    """Whether the points lie in the domain, and p vanishes at each to the solve's accuracy."""
    cleaned = np.where(np.abs(points) > ZERO, points, 0)
    if not (_are_in(domain, points) or _are_in(domain, cleaned)):
        return False
    terms = p.terms(np.maximum(np.abs(points), 1))  # the bound in p is known only absolutely
    allowed = FLAGGED * terms if gap is None else GAPS * gap + ROUNDING * terms
    return bool(np.all(p.value(points) <= allowed))


def _are_in(domain: Domain, points: Array) -> bool:
    """Whether the points meet each condition, against its terms at their own size."""
    sizes = np.abs(points).max(-1, keepdims=True) + 0 * points
    for g, is_equation in domain:
        misses = np.abs(g.value(points)) if is_equation else -g.value(points)
        if not np.all(misses <= ROUNDING * g.terms(sizes)):
            return False
    return True


def candidates(basis: Array, matrix: Array) -> Iterator[Array]:
    """Yield sets of points, one for each degree and rank that the matrix suggests.

    None is checked. A coordinate that the basis does not hold is NaN.
    """
    if not basis.any() or basis.sum(1).min() > 0 or not matrix[basis.sum(1).argmin()].any():
        return
    is_used = basis.sum(0) > 0
    basis = basis[:, is_used]
    place = {tuple(row): k for k, row in enumerate(basis.tolist())}
    degrees, steps = basis.sum(1), np.eye(basis.shape[1], dtype=int)
    shifts = np.array([[place.get(tuple(row + step), -1) for step in steps] for row in basis])
    unit = _unit(degrees, matrix.diagonal())
    matrix = matrix / np.outer(unit**degrees, unit**degrees)
    for degree in range(degrees.max(), 0, -1):
        is_kept = degrees <= degree
        spectrum, vectors = np.linalg.eigh(matrix * np.outer(is_kept, is_kept))
        spectrum, vectors = spectrum[::-1], vectors[:, ::-1]
        gaps = np.flatnonzero(spectrum[1:] < GAP * spectrum[:-1]) + 1
        for rank in gaps[spectrum[gaps - 1] > GAP**3 * spectrum[0]][::-1]:
            own = _points(vectors[:, :rank], np.where((degrees < degree)[:, None], shifts, -1))
            if own is not None and np.abs(own).max() < FAR:
                points = np.full((rank, len(is_used)), np.nan)
                points[:, is_used] = unit * own
                yield points


def _unit(degrees: Array, diagonal: Array) -> float:
    """Return about the size of the points, and at least one."""
    return float(np.sqrt(max(diagonal[degrees == 1].sum() / diagonal[degrees.argmin()], 1)))


def _points(root: Array, shifts: Array) -> Array | None:
    """Return the points, as the eigenvectors of multiplication by each indeterminate, or None.

    `shifts` has the row of each such product, or -1. A pruned basis shows the action of only some
    indeterminates, which will do if they tell the points apart.
    """
    pairs = [(root[rows >= 0], root[rows[rows >= 0]]) for rows in shifts.T]
    rank = root.shape[1]
    actions = [
        np.linalg.lstsq(before, after)[0]
        for before, after in pairs
        if len(before) >= rank and np.linalg.matrix_rank(before, rtol=SEPARATE) == rank
    ]
    if not actions or not all(len(before) for before, _ in pairs):
        return None
    weights = np.random.default_rng(0).uniform(1, 2, len(actions))
    values, vectors = np.linalg.eig(np.tensordot(weights, actions, 1))
    if np.any(np.diff(np.sort(values.real)) <= SEPARATE * np.abs(values).max()):
        return None
    at_points = [(before @ vectors.real, after @ vectors.real) for before, after in pairs]
    return np.transpose([(u * v).sum(0) / np.maximum((u * u).sum(0), 1e-300) for u, v in at_points])
