"""The sum-of-squares constraint.

To CVXPY it is the equation p = z'Qz, with Q a semidefinite variable. To the search it is the
matrix inequality Q(p, free) >> 0 over all Gram matrices of p, relaxed along the identity. So
every point that the search accepts comes with an exact Gram matrix.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import combinations, groupby
from operator import itemgetter
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.linalg
import scipy.sparse as sp
from cvxpy.constraints import Equality

from ..._linalg.types import Array, Sparse
from ..._model.declare.membership import ConeConstraint, Membership
from .._polynomials import exponents as _exponents
from .._polynomials.coefficients import Coefficients
from .._polynomials.construct import indeterminates
from .._polynomials.evaluation import Numeric
from .._polynomials.polynomial import Polynomial, Unequal, as_polynomial
from .._polynomials.rational import exact_terms
from .axes import Axes
from .basis import check_size, reduced_basis, symmetry_blocks
from .certificate import Certificate, one
from .cliques import chordal_cliques, lies_in
from .domain import conditions
from .exact import Claim
from .gram import GramBlock, GramCone, ZeroCoefficients, kernel
from .minimizers import SolvedBlock, proposals
from .moments import Domain, LeastEigenvalue, are_zeros, refined
from .multipliers import DomainMultipliers
from .parts import Part, block_numbers

Matrix = tuple[tuple[Polynomial, ...], ...]
_ONE = as_polynomial(1)


class SOS(Equality, ConeConstraint):
    """The constraint that a polynomial is a sum of squares, and so nonnegative.

    It works in any convex problem, and may hold the level of a generalized cone problem.

    Parameters
    ----------
    p : Polynomial, or a symmetric matrix of them
        A matrix M stands for v'Mv, in further indeterminates v.
    on : sequence, optional
        The domain, as ``g >= 0`` (or just ``g``) and ``h == 0``. Then ``p - sum(s * g)`` is a sum
        of squares, with a sum of squares s for each g and any polynomial for each h. For a
        symmetric matrix G, ``sos.SOS(G)`` is the domain where G is semidefinite.
    degree : int, optional
        Of the whole certificate: no product ``s * g`` exceeds it. Left out, each multiplier has the
        least degree that lets its product reach the highest degree of p and the domain.
    sparse : bool
        Use one Gram matrix for each group of indeterminates that meet in the terms: the cliques of
        a chordal graph. That is far smaller where each meets few others, but may be less tight.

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

    def __init__(
        self, p: Any, on: Any = None, degree: int | None = None, *, sparse: bool = False
    ) -> None:
        self._matrix, self._degree, self._is_sparse = _matrix(p), degree, sparse
        self._domain = on = list(on) if isinstance(on, Iterator) else on
        form, vector = _quadratic_form(self._matrix) if self._matrix else (as_polynomial(p), [_ONE])
        self._polynomial, self._conditions = form, list(conditions(on))
        maker = DomainMultipliers(form, vector, self._conditions, degree)
        self._names = names = maker.names
        groups = [*(form._in(names) > 0), *(c.indeterminates(names) for c in self._conditions)]
        if self._conditions and self._matrix:  # each multiplier is a whole matrix
            rows = np.vstack([v._in(names) for v in vector]).any(0)
            groups += [rows | c.indeterminates(names) for c in self._conditions]
        cliques = chordal_cliques(groups, len(names)) if sparse else [np.ones(len(names), bool)]
        self._multipliers = [maker.of(condition, cliques) for condition in self._conditions]
        rest = form - sum(s.times(g) for s, g in zip(self._multipliers, self._conditions))
        rest = Polynomial(names, rest._in(names), rest._coefficients)
        self._axes = None if self._conditions or self._matrix or sparse else Axes.of(rest)
        turned = self._axes.turn.polynomial(rest) if self._axes else rest
        by_clique = [symmetry_blocks(_basis(turned, vector, c), turned._exponents) for c in cliques]
        self._cliques = [k for k, own in enumerate(by_clique) for _ in own]  # of each block
        self._equate(rest, turned, [basis for own in by_clique for basis in own])

    def _equate(self, rest: Polynomial, turned: Polynomial, bases: list[Array]) -> None:
        """Set up the equation rest = z'Qz, with a block of Q for each basis."""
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
        """Return the proof, after a solve, for anyone to check.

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
        parts = [self._gram(), *(s.part_for(condition) for s, condition in pairs)]
        claim = Claim(names, exact_terms(self._polynomial, names), parts)
        residual = float(np.max(self.residual))
        if self._axes is None:
            return Certificate._of(claim, residual, [s.value for s in self._multipliers])
        found = Certificate._of(
            claim._replace(parts=[self._axes.back.part(parts[0])]), residual, []
        )
        return replace(found, _turned=(self._axes, parts))

    def minimizers(self) -> Array:
        """Return the polynomial's zeros in the domain, which are read from the dual's moments.

        With ``p - bound`` and the largest bound, they are the global minimizers of p. A flagged
        solve has no dual, so the Gram matrix's null space stands in for the moments.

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
        if self.residual is None:
            raise ValueError(
                f"{self} has no moments: it is not part of a solved, feasible problem."
            )
        pairs = zip(self._cliques, blocks := self._solved_blocks())
        cliques = [[block for _, block in own] for _, own in groupby(pairs, itemgetter(0))] or [[]]
        numeric, gap = self._numeric(), _gap(blocks)
        for points in proposals(cliques):
            points = points @ self._axes.directions.T if self._axes else points
            points = np.array([refined(point, *numeric) for point in points])
            if are_zeros(points, *numeric, gap):
                return points[np.lexsort(points.round(6).T[::-1])]
        raise ValueError(
            f"The moments of {self} are not those of a few points at which it is zero. The bound "
            "may not be tight, or the minimizers not isolated. Raise degree=, with a domain in on=."
        )

    def _solved_blocks(self) -> list[SolvedBlock]:
        blocks = [SolvedBlock(block.basis, block.matrix.value, None) for block in self._blocks]
        if self.dual_value is None:
            return blocks
        moments = self._back.T @ np.ravel(self.dual_value)
        return [
            block._replace(moments=moments[own.terms].reshape(block.gram.shape))
            for block, own in zip(blocks, self._blocks)
        ]

    def _numeric(self) -> tuple[Numeric, Domain]:
        """Return the polynomial and the domain at the variables' values."""
        names, domain = self._names, Domain()
        for g, is_equation, matrix in self._conditions:
            entries = [[entry._numeric(names) for entry in row] for row in matrix]
            domain.append((LeastEigenvalue(entries) if matrix else g._numeric(names), is_equation))
        return self._polynomial._numeric(names), domain

    def _gram(self) -> Part:
        bases = [block.basis for block in self._blocks]
        gram = scipy.linalg.block_diag(np.zeros((0, 0)), *(b.matrix.value for b in self._blocks))
        monomials = [tuple(row) for basis in bases for row in basis.tolist()]
        return Part(monomials, gram, one(self._names), block_numbers(bases))

    @cached_property
    def _maps(self) -> list[Sparse]:
        """The maps from the coefficients to each Gram block, and then to any unreached terms."""
        size = self._coefficients.size
        shares = sum((np.bincount(b.terms, minlength=size) for b in self._blocks), np.zeros(size))
        maps = [block.spreading(shares) for block in self._blocks]
        return maps if shares.all() else [*maps, sp.eye_array(size, format="csr")[shares == 0]]

    @cached_property
    def _members(self) -> list[Membership]:
        parts = [self._coefficients.mapped(matrix).expression() for matrix in self._maps]
        members = [Membership(part, ZeroCoefficients()) for part in parts[len(self._blocks) :]]
        if not self._blocks:
            return members
        moves, start, grams = kernel(self._blocks), 0, []
        free = cp.Variable(moves.shape[1]) if moves.shape[1] else None
        for block, part in zip(self._blocks, parts):
            own, start = moves[start : start + part.size], start + part.size
            entries = part + cp.Constant(own) @ free if own.nnz else part
            grams.append(Membership(cp.reshape(entries, block.matrix.shape, order="F"), GramCone()))
        return grams + members

    def _substituted(self, image: Callable[[cp.Expression], cp.Expression | None]) -> "SOS":
        def fixed(p: Polynomial) -> Polynomial:
            return Polynomial(p._names, p._exponents, p._coefficients.substituted(image))

        matrix = [list(map(fixed, row)) for row in self._matrix]
        return SOS(
            matrix or fixed(self._polynomial), self._domain, self._degree, sparse=self._is_sparse
        )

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
    """Return the union of the terms, p's coefficients on it, and the places of the others."""
    constant = np.zeros((1, len(p._names)), int)  # keeps the equation from being empty
    parts = [p._exponents if len(p._exponents) else constant, *others]
    terms, places = _exponents.unique(np.vstack(parts))
    own, *of_others = np.split(places, np.cumsum([len(part) for part in parts[:-1]]))
    return terms, p._coefficients.moved(own, len(terms)), of_others


def _gap(blocks: list[SolvedBlock]) -> float | None:
    """Return the solve's duality gap for moments of mass one, or None without a dual."""
    if not blocks or blocks[0].moments is None:
        return None
    gap = sum(np.sum(block.moments * block.gram) for block in blocks)
    return float(abs(gap) / (abs(blocks[0].moments[0, 0]) or 1))


def _matrix(p: Any) -> Matrix:
    """Return the rows of a symmetric matrix of polynomials, or nothing for a scalar."""
    if not isinstance(p, list | tuple | np.ndarray) or np.ndim(p) == 0:
        return ()
    rows = [[as_polynomial(e) for e in row] if np.iterable(row) else [] for row in p]
    if not rows or any(len(row) != len(rows) for row in rows):
        raise ValueError("SOS takes one polynomial or a square matrix of them. Add one for each.")
    for i, j in combinations(range(len(rows)), 2):
        if not _may_be_equal(rows[i][j], rows[j][i]):
            raise ValueError(
                f"The matrix is not symmetric: entry ({i}, {j}) is {rows[i][j]}, and entry "
                f"({j}, {i}) is {rows[j][i]}. Pass (M + M.T) / 2."
            )
    return tuple(map(tuple, rows))


def _quadratic_form(rows: Matrix) -> tuple[Polynomial, list[Polynomial]]:
    """Return v'Mv for a matrix M, and the new indeterminates v."""
    pairs = np.ndindex(len(rows), len(rows))
    taken, stem = {name for row in rows for entry in row for name in entry._names}, "v"
    while any(name.startswith(stem) for name in taken):
        stem += "v"
    v = list(indeterminates(stem, len(rows)))
    return as_polynomial(sum(rows[i][j] * (v[i] * v[j]) for i, j in pairs)), v


def _may_be_equal(p: Polynomial, q: Polynomial) -> bool:
    """Whether p and q may be equal. With variables as coefficients, that cannot be told."""
    return not isinstance(p == q, Unequal)


def _basis(form: Polynomial, vector: list[Polynomial], clique: Array) -> Array:
    """Return the Gram basis. For a matrix, each diagonal entry decides that of its own row."""
    parts, support = [], form._exponents[lies_in(form._exponents, clique)]
    for v in vector:
        (own,) = v._in(form._names)
        parts.append(reduced_basis(support[support @ own == 2 * own.sum()]))
    check_size(sum(map(len, parts)))
    return np.vstack(parts)
