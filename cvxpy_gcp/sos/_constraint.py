"""The sum-of-squares constraint.

To CVXPY it is the equation p = z'Qz, with Q a semidefinite variable. To the search it is the
matrix inequality Q(p, free) >> 0 over all Gram matrices of p, relaxed along the identity. So
every point that the search accepts comes with an exact Gram matrix.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from math import ceil
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.linalg
import scipy.sparse as sp
from cvxpy.constraints import Equality

from .._base.types import Array, Sparse
from .._declare.membership import ConeConstraint, Membership
from . import _exponents
from ._basis import check_size, reduced_basis, symmetry_blocks
from ._construct import from_exponents, indeterminates, polynomial, sos_polynomial
from ._gram import GramBlock, GramCone, ZeroCone, kernel
from ._polynomial import Polynomial, as_polynomial


@dataclass(frozen=True)
class Certificate:
    """Up to `residual`, p - sum(s * g) = basis' * gram * basis = sum(q**2 for q in squares)."""

    basis: Any
    gram: Array
    squares: list[Polynomial]
    residual: float  # the largest error in a coefficient
    least_eigenvalue: float
    multipliers: list[Polynomial]  # the sums of squares s, one for each g of the domain


class SOS(Equality, ConeConstraint):
    """The constraint that a polynomial is a sum of squares, and so nonnegative.

    It works in any convex problem, and may hold the level of a generalized cone problem.

    Parameters
    ----------
    p : Polynomial, or a symmetric matrix of them
        A matrix M stands for v'Mv, in further indeterminates v.
    on : sequence of Polynomial, optional
        Certify ``p >= 0`` only where every ``g >= 0``: ``p - sum(s * g)`` is a sum of squares, with
        sums of squares s of the least degree that lets each product reach the highest degree.

    Examples
    --------
    >>> (x,), bound = sos.indeterminates("x", 1), cp.Variable()
    >>> problem = cp.Problem(cp.Maximize(bound), [sos.SOS(x**3 - bound, on=[4 - x**2])])
    >>> round(problem.solve(method="decomposed"), 4)
    -8.0
    """

    def __new__(cls, *args: Any, **options: Any) -> Any:
        # CVXPY's reductions rebuild a constraint as type(constraint)(left, right, id).
        return Equality(*args) if len(args) == 3 else super().__new__(cls)

    def __init__(self, p: Any, on: Iterable[Polynomial] | Polynomial | None = None) -> None:
        domain = [on] if isinstance(on, Polynomial) else [] if on is None else list(on)
        domain = [as_polynomial(g) for g in domain]
        form, vector = _quadratic_form(p)
        self._polynomial = form
        self._multipliers = _multipliers(form, vector, domain)
        self._rest = rest = form - sum(s * g for s, g in zip(self._multipliers, domain))
        bases = symmetry_blocks(_basis(rest, vector), rest._exponents)
        products = [_exponents.sums(basis, basis) for basis in bases]
        constant = np.zeros((1, len(rest._names)), int)  # keeps the equation from being empty
        parts = [rest._exponents if len(rest._exponents) else constant, *products]
        terms, places = _exponents.unique(np.vstack(parts))
        own, *of_blocks = np.split(places, np.cumsum([len(part) for part in parts[:-1]]))
        self._coefficients = rest._coefficients.moved(own, len(terms))
        self._blocks = [GramBlock(basis, at, len(terms)) for basis, at in zip(bases, of_blocks)]
        squares = [cp.Constant(b.expansion()) @ cp.vec(b.matrix, order="F") for b in self._blocks]
        super().__init__(
            sum(squares, cp.Constant(np.zeros(len(terms)))), self._coefficients.expression()
        )

    def name(self) -> str:
        return f"SOS({self._polynomial})"

    def certificate(self) -> Certificate:
        """The proof, after a solve, for anyone to check.

        Returns
        -------
        An object with `basis`, `gram`, `squares`, `residual` (the largest error in a coefficient),
        `least_eigenvalue` (of `gram`) and `multipliers` (one for each polynomial of `on`).

        Examples
        --------
        >>> (x,) = sos.indeterminates("x", 1)
        >>> constraint = sos.SOS(x**2 - 2 * x + 2)
        >>> _ = cp.Problem(cp.Minimize(0), [constraint]).solve(method="decomposed")
        >>> proof = constraint.certificate()
        >>> list(proof.basis), proof.gram.round(5).tolist(), proof.residual < 1e-8
        ([1, x1], [[2.0, -1.0], [-1.0, 1.0]], True)
        """
        if self.residual is None:
            raise ValueError(
                f"{self} has no certificate: it is not part of a solved, feasible problem."
            )
        names = self._rest._names
        exponents = [block.basis for block in self._blocks]
        basis = from_exponents(names, np.vstack([np.zeros((0, len(names)), int), *exponents]))
        gram = scipy.linalg.block_diag(np.zeros((0, 0)), *(b.matrix.value for b in self._blocks))
        spectrum, vectors = np.linalg.eigh(gram)
        squares = [
            polynomial(basis, np.sqrt(spectrum[k]) * vectors[:, k])
            for k in np.flatnonzero(spectrum > 1e-14 * spectrum.max(initial=0))[::-1]
        ]
        multipliers = [s.value for s in self._multipliers if s.value is not None]
        least = float(spectrum[0]) if len(spectrum) else 0.0
        return Certificate(basis, gram, squares, float(np.max(self.residual)), least, multipliers)

    @cached_property
    def _maps(self) -> list[Sparse]:
        """From the coefficients to each membership: the Gram blocks, then any unreached terms."""
        size = self._coefficients.size
        shares = sum((np.bincount(b.terms, minlength=size) for b in self._blocks), np.zeros(size))
        maps = [block.spreading(shares) for block in self._blocks]
        return maps if shares.all() else [*maps, sp.eye_array(size, format="csr")[shares == 0]]

    @cached_property
    def _members(self) -> list[Membership]:
        parts = [self._coefficients.mapped(matrix).expression() for matrix in self._maps]
        members = [Membership(part, ZeroCone()) for part in parts[len(self._blocks) :]]
        if not self._blocks:
            return members
        moves, start, grams = kernel(self._blocks), 0, []
        free = cp.Variable(moves.shape[1]) if moves.shape[1] else None
        for block, part in zip(self._blocks, parts):
            own, start = moves[start : start + part.size], start + part.size
            entries = part + cp.Constant(own) @ free if own.nnz else part
            grams.append(Membership(cp.reshape(entries, block.matrix.shape, order="F"), GramCone()))
        return grams + members

    def _memberships(self) -> list[Membership]:
        return self._members

    def _dual_from(self, duals: list[Array]) -> Array:
        return sum(matrix.T @ dual.ravel("F") for matrix, dual in zip(self._maps, duals))

    def _complete(self) -> None:
        for block, member in zip(self._blocks, self._members):
            block.matrix.save_value(block.matrix.project(np.array(member.expression.value)))


def _quadratic_form(p: Any) -> tuple[Polynomial, list[Polynomial]]:
    """A matrix M as v'Mv, and v. For a scalar, v is the single number one."""
    if not isinstance(p, list | tuple | np.ndarray) or np.ndim(p) == 0:
        return as_polynomial(p), [as_polynomial(1)]
    rows = [[as_polynomial(e) for e in row] if np.iterable(row) else [] for row in p]
    if not rows or any(len(row) != len(rows) for row in rows):
        raise ValueError("SOS takes one polynomial or a square matrix of them. Add one for each.")
    pairs = list(np.ndindex(len(rows), len(rows)))
    for i, j in pairs:
        if i < j and not _may_be_equal(rows[i][j], rows[j][i]):
            raise ValueError(
                f"The matrix is not symmetric: entry ({i}, {j}) is {rows[i][j]}, and entry "
                f"({j}, {i}) is {rows[j][i]}. Pass (M + M.T) / 2."
            )
    taken, stem = {name for row in rows for entry in row for name in entry._names}, "v"
    while any(name.startswith(stem) for name in taken):
        stem += "v"
    v = list(indeterminates(stem, len(rows)))
    return sum(rows[i][j] * (v[i] * v[j]) for i, j in pairs), v


def _may_be_equal(p: Polynomial, q: Polynomial) -> bool:
    """With variables, such as the entries of a symmetric one, equality cannot be told here."""
    return (p == q) is not False


def _multipliers(
    form: Polynomial, vector: list[Polynomial], domain: list[Polynomial]
) -> list[Polynomial]:
    names = _exponents.merged_names(form._names, *(g._names for g in domain))
    names = tuple(name for name in names if name not in vector[0]._names)
    degree = max([form.degree - 2 * vector[0].degree, *(g.degree for g in domain)])
    multipliers = []
    for g in domain:
        half, count = ceil((degree - g.degree) / 2), len(names)
        exponents = _exponents.within(np.zeros(count, int), np.full(count, half), 0, half)
        check_size(len(exponents) * len(vector))
        basis = from_exponents(names, exponents)
        multipliers.append(sos_polynomial([v * monomial for v in vector for monomial in basis]))
    return multipliers


def _basis(form: Polynomial, vector: list[Polynomial]) -> Array:
    """For a matrix, each diagonal entry decides the monomials of its own row."""
    parts = []
    for v in vector:
        (own,) = v._in(form._names)
        parts.append(reduced_basis(form._exponents[form._exponents @ own == 2 * own.sum()]))
    check_size(sum(map(len, parts)))
    return np.vstack(parts)
