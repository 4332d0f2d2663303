"""Reads points from a moment matrix whose rank is flat (Henrion and Lasserre, 2005)."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from scipy.optimize import minimize

from ..._base.types import Array
from .._polynomials.evaluation import monomials_at

GAP = 1e-2  # an eigenvalue this far below the one before may be the solver's noise
ROUNDING = 1e-9  # of its terms: how closely a polynomial's value is known at a refined point
GAPS = 10.0  # times the solve's duality gap: how far above zero a minimum may then lie


class Numeric(NamedTuple):
    """A polynomial as bare arrays."""

    exponents: Array
    numbers: Array

    def value(self, point: Array) -> Any:
        return monomials_at(point, self.exponents) @ self.numbers

    def terms(self, point: Array) -> Any:
        return monomials_at(np.abs(point), self.exponents) @ np.abs(self.numbers)

    def gradient(self, point: Array) -> Array:
        lowered = np.maximum(self.exponents - np.eye(len(point), dtype=int)[:, None], 0)
        return np.array(
            [
                monomials_at(point, rows) @ (self.numbers * powers)
                for rows, powers in zip(lowered, self.exponents.T)
            ]
        )


def refined(point: Array, p: Numeric, domain: list[tuple[Numeric, bool]]) -> Array:
    """Moments give half of a solver's digits. A local search from there gives the rest."""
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


def are_zeros(points: Array, p: Numeric, domain: list[tuple[Numeric, bool]], gap: float) -> bool:
    """Do the points lie in the domain, and does p vanish at each, as nearly as the solve allows?"""
    sizes = np.maximum(np.abs(points), 1)
    for g, is_equation in domain:
        misses = np.abs(g.value(points)) if is_equation else -g.value(points)
        if not np.all(misses <= ROUNDING * g.terms(sizes)):
            return False
    return bool(np.all(p.value(points) <= GAPS * gap + ROUNDING * p.terms(sizes)))


def candidates(basis: Array, matrix: Array) -> Iterator[Array]:
    """Sets of points, one for each degree and rank that the matrix suggests. None is checked."""
    if not basis.any() or basis.sum(1).min() > 0 or not matrix[basis.sum(1).argmin()].any():
        return
    is_used = basis.any(0)  # any value will do for the others
    basis, spread = basis[:, is_used], np.eye(basis.shape[1])[is_used]
    place = {tuple(row): k for k, row in enumerate(basis.tolist())}
    degrees, steps = basis.sum(1), np.eye(basis.shape[1], dtype=int)
    shifts = np.array([[place.get(tuple(row + step), -1) for step in steps] for row in basis])
    unit = _unit(degrees, matrix.diagonal())
    matrix = matrix / np.outer(unit**degrees, unit**degrees)
    for degree in range(degrees.max(), 0, -1):
        is_kept, is_inner = degrees <= degree, (degrees < degree) & (shifts >= 0).all(1)
        spectrum, vectors = np.linalg.eigh(matrix * np.outer(is_kept, is_kept))
        spectrum, vectors = spectrum[::-1], vectors[:, ::-1]
        gaps = np.flatnonzero(spectrum[1:] < GAP * spectrum[:-1]) + 1
        for rank in gaps[gaps <= is_inner.sum()][::-1]:
            if spectrum[rank - 1] > GAP**3 * spectrum[0]:
                yield unit * _points(vectors[:, :rank], is_inner, shifts) @ spread


def _unit(degrees: Array, diagonal: Array) -> float:
    """About the points' size, unless they are small."""
    return float(np.sqrt(max(diagonal[degrees == 1].sum() / diagonal[degrees.argmin()], 1)))


def _points(root: Array, is_inner: Array, shifts: Array) -> Array:
    """Multiplying by an indeterminate acts on the root's rows; its eigenvalues are coordinates."""
    inverse = np.linalg.pinv(root[is_inner])
    actions = np.array([inverse @ root[shifted] for shifted in shifts[is_inner].T])
    weights = np.random.default_rng(0).uniform(1, 2, len(actions))  # they separate the points
    vectors = scipy.linalg.schur(np.tensordot(weights, actions, 1))[1]
    return np.einsum("ik,nij,jk->kn", vectors, actions, vectors)
