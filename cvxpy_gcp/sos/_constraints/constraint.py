"""The sum-of-squares constraint.

To CVXPY it is the equation p = z'Qz, with Q a semidefinite variable. To the search it is the
matrix inequality Q(p, free) >> 0 over all Gram matrices of p, relaxed along the identity. So
every point that the search accepts comes with an exact Gram matrix.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.linalg
import scipy.sparse as sp
from cvxpy.constraints import Equality

from ..._base.types import Array, Sparse
from ..._declare.membership import ConeConstraint, Membership
from .._polynomials import exponents as _exponents
from .._polynomials.coefficients import Coefficients
from .._polynomials.construct import indeterminates
from .._polynomials.polynomial import Polynomial, Unequal, as_polynomial
from .._polynomials.rational import exact_terms
from . import moments
from .axes import Axes
from .basis import check_size, reduced_basis, symmetry_blocks
from .certificate import Certificate, one
from .domain import conditions, multipliers
from .exact import Part
from .gram import GramBlock, GramCone, ZeroCone, kernel


class SOS(Equality, ConeConstraint):
    """The constraint that a polynomial is a sum of squares, and so nonnegative.

    It works in any convex problem, and may hold the level of a generalized cone problem.

    Parameters
    ----------
    p : Polynomial, or a symmetric matrix of them
        A matrix M stands for v'Mv, in further indeterminates v.
    on : sequence, optional
        The domain, as ``g >= 0`` (or just ``g``) and ``h == 0``. Then ``p - sum(s * g)`` is a sum
        of squares, with a sum of squares s for each g and any polynomial for each h.
    degree : int, optional
        Of the whole certificate: no product ``s * g`` exceeds it. Left out, each multiplier has the
        least degree that lets its product reach the highest degree of p and the domain.

    Examples
    --------
    >>> (x,), bound = sos.indeterminates("x", 1), cp.Variable()
    >>> problem = cp.Problem(cp.Maximize(bound), [sos.SOS(x**3 - bound, on=[4 - x**2])])
    >>> round(problem.solve(method="decomposed"), 4)
    -8.0
    """

    def __new__(cls, *args: Any, **options: Any) -> Any:
        # CVXPY's reductions rebuild a constraint as type(constraint)(left, right, id).
        is_rebuilt = len(args) == 3 and isinstance(args[1], cp.Expression)
        return Equality(*args) if is_rebuilt else super().__new__(cls)

    def __init__(self, p: Any, on: Any = None, degree: int | None = None) -> None:
        form, vector = _quadratic_form(p)
        self._is_matrix = bool(vector[0].degree)
        self._polynomial, self._conditions = form, list(conditions(on))
        self._names, self._multipliers = multipliers(form, vector, self._conditions, degree)
        rest = form - sum(
            s.polynomial * g for s, (g, _) in zip(self._multipliers, self._conditions)
        )
        rest = Polynomial(self._names, rest._in(self._names), rest._coefficients)
        self._axes = None if self._conditions or vector[0].degree else Axes.of(rest)
        turned = self._axes.turn.polynomial(rest) if self._axes else rest
        bases = symmetry_blocks(_basis(turned, vector), turned._exponents)
        products = [_exponents.sums(basis, basis) for basis in bases]
        terms, self._coefficients, of_blocks = _aligned(turned, products)
        self._blocks = [GramBlock(basis, at, len(terms)) for basis, at in zip(bases, of_blocks)]
        # The equation and its moments are in the user's terms, whatever the Gram matrices' axes.
        written, self._turn = self._coefficients, sp.eye_array(len(terms), format="csr")
        self._back = self._turn
        if self._axes:
            own, written, _ = _aligned(rest, [self._axes.back.terms(terms)])
            self._turn = self._axes.turn.sparse(own, terms)
            self._back = self._axes.back.sparse(terms, own)
        squares = [
            cp.Constant(self._back @ block.expansion()) @ cp.vec(block.matrix, order="F")
            for block in self._blocks
        ]
        super().__init__(sum(squares, cp.Constant(np.zeros(written.size))), written.expression())

    def name(self) -> str:
        return f"SOS({self._polynomial})"

    def certificate(self) -> Certificate:
        """The proof, after a solve, for anyone to check.

        Returns
        -------
        An object with `basis`, `gram`, `squares`, `residual` (the largest error in a coefficient),
        `least_eigenvalue` (of `gram`) and `multipliers` (one for each part of `on`). Its
        `exact()` gives the same proof in rational numbers.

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
        names, pairs = self._names, zip(self._multipliers, self._conditions)
        parts = [self._gram(), *(s.part(exact_terms(g, names)) for s, (g, _) in pairs)]
        values = [as_polynomial(s.polynomial.value) for s in self._multipliers]
        target, residual = exact_terms(self._polynomial, names), float(np.max(self.residual))
        if self._axes is None:
            return Certificate._of(names, target, parts, residual, values)
        found = Certificate._of(names, target, [self._axes.back.part(parts[0])], residual, [])
        return replace(found, _turned=(self._axes, parts))

    def minimizers(self) -> Array:
        """The points of the domain at which the polynomial is zero, read from the dual's moments.

        With ``p - bound`` and the largest bound, they are the global minimizers of p.

        Returns
        -------
        numpy.ndarray
            One point in each row, with the indeterminates in the order of their names.

        Raises
        ------
        ValueError
            If the moments' rank does not allow it, or the bound is not attained.

        Examples
        --------
        >>> (x,), bound = sos.indeterminates("x", 1), cp.Variable()
        >>> constraint = x**4 - 2 * x**2 >= bound
        >>> _ = cp.Problem(cp.Maximize(bound), [constraint]).solve(method="decomposed")
        >>> constraint.minimizers().round(3).tolist()
        [[-1.0], [1.0]]
        """
        if self.dual_value is None or self.residual is None:
            raise ValueError(
                f"{self} has no moments: it is not part of a problem solved to optimal."
            )
        moments = self._back.T @ np.ravel(self.dual_value)
        blocks = [moments[block.terms].reshape(block.matrix.shape) for block in self._blocks]
        matrix = scipy.linalg.block_diag(np.zeros((0, 0)), *blocks)
        basis = np.array(self._gram().basis, int).reshape(len(matrix), len(self._names))
        gap = abs(np.sum(matrix * self._gram().numbers)) / (np.abs(matrix[:1, :1]).sum() or 1)
        for points in moments.candidates(basis, matrix):
            points = points @ self._axes.directions.T if self._axes else points
            points = np.array([moments.refined(point, *self._numeric()) for point in points])
            if moments.are_zeros(points, *self._numeric(), gap):
                return points[np.lexsort(points.round(6).T[::-1])]
        raise ValueError(
            f"The moments of {self} are not those of a few points at which it is zero. The bound "
            "may not be tight, or the minimizers not isolated. Raise degree=, with a domain in on=."
        )

    def _numeric(self) -> tuple[moments.Numeric, list[tuple[moments.Numeric, bool]]]:
        """The polynomial and the domain, at the variables' values."""

        def numeric(p: Polynomial) -> moments.Numeric:
            return moments.Numeric(p._in(self._names), np.asarray(p._coefficients.value()))

        return numeric(self._polynomial), [(numeric(g), equal) for g, equal in self._conditions]

    def _gram(self) -> Part:
        basis = [tuple(row) for block in self._blocks for row in block.basis.tolist()]
        gram = scipy.linalg.block_diag(np.zeros((0, 0)), *(b.matrix.value for b in self._blocks))
        return Part(basis, gram, one(self._names))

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
        parts = [matrix.T @ dual.ravel("F") for matrix, dual in zip(self._maps, duals)]
        return self._turn.T @ np.sum(parts, 0)

    def _complete(self) -> None:
        for block, member in zip(self._blocks, self._members):
            gram = np.array(member.expression.value)
            block.matrix.save_value((gram + gram.T) / 2)


Polynomial._as_constraint = SOS


def _aligned(p: Polynomial, others: list[Array]) -> tuple[Array, Coefficients, list[Array]]:
    """The terms of p and the other monomials; p's coefficients on them; and the others' places."""
    constant = np.zeros((1, len(p._names)), int)  # keeps the equation from being empty
    parts = [p._exponents if len(p._exponents) else constant, *others]
    terms, places = _exponents.unique(np.vstack(parts))
    own, *of_others = np.split(places, np.cumsum([len(part) for part in parts[:-1]]))
    return terms, p._coefficients.moved(own, len(terms)), of_others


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
    return as_polynomial(sum(rows[i][j] * (v[i] * v[j]) for i, j in pairs)), v


def _may_be_equal(p: Polynomial, q: Polynomial) -> bool:
    """With variables, such as the entries of a symmetric one, equality cannot be told here."""
    return not isinstance(p == q, Unequal)


def _basis(form: Polynomial, vector: list[Polynomial]) -> Array:
    """For a matrix, each diagonal entry decides the monomials of its own row."""
    parts = []
    for v in vector:
        (own,) = v._in(form._names)
        parts.append(reduced_basis(form._exponents[form._exponents @ own == 2 * own.sum()]))
    check_size(sum(map(len, parts)))
    return np.vstack(parts)
