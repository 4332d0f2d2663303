"""Lower bounds on affine expressions that need no solve. The work grows linearly with the data."""

from collections.abc import Hashable
from functools import cached_property

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from ..._cvxpy.trees import fingerprint
from ..._linalg.blocks import is_of_kind
from ..._linalg.entries import Entries
from ..._linalg.geometry import NonnegativeCone, PSDCone, ZeroCone
from ..._linalg.types import Array, Sparse
from ..._verify.implied import SAME
from ...cones import Semidefinite
from ..declare.statement import Statement
from ..lower.branches import fraction
from ..lower.cone_form import lower_fixed
from ..lower.model import Model
from .instance import Compilation, Instance

FACTS = 4  # linear constraints that are tried for each row, the most nearly parallel ones
MULTIPLES = 5  # of each. They make the coefficients vanish whose ratios are evenly spread in rank
PAIRS = 2e7  # of a row and a constraint, beyond which only the first constraints are compared


class AffineRanges:
    """Bounds affine expressions over the constraints, which it compiles once."""

    def __init__(self, constraints: list[cp.Constraint], expressions: list[cp.Expression]) -> None:
        self._constraints = constraints
        self._expressions: dict[Hashable, cp.Expression] = {fingerprint(e): e for e in expressions}
        self._compilation: Compilation | None = None
        self.forget()

    def forget(self) -> None:
        """Drop all that depends on the parameters' values."""
        self._learned: list[Sparse] = []
        self._known: dict[tuple[Hashable, int], Array] = {}
        for name in ("_instance", "_facts"):
            vars(self).pop(name, None)

    def least(self, expression: cp.Expression, side: int) -> Array:
        """Return a lower bound on each entry of side * expression.

        It is the least over the box, less any one multiple of one linear constraint.
        """
        rows = side * self._rows(expression)
        if (key := (fingerprint(expression), side)) not in self._known:
            least = self._over_box(rows)
            if len(least) == 1 and least < 0:
                rest = self._instance.implications.without_semidefinite_terms(rows.toarray()[0])
                least = np.maximum(least, self._over_box(sp.csr_array(rest[None])))
            self._known[key] = self._with_facts(
                rows, least, sp.vstack([self._facts, *self._learned])
            )
        return self._known[key].reshape(expression.shape, order="F")

    def learn(self, expression: cp.Expression, side: int, entry: int, least: float) -> None:
        """Record that one entry of side * expression is at least `least`, to bound the others."""
        rows = side * self._rows(expression)
        fact = rows[[entry]].toarray()
        fact[0, -1] -= least
        self._learned.append(sp.csr_array(fact))
        known = self.least(expression, side).ravel("F")
        self._known = {
            (fingerprint(expression), side): self._with_facts(rows, known, self._learned[-1])
        }

    def least_eigenvalue(self, matrix: cp.Expression) -> float:
        """Return a lower bound on the least eigenvalue of a real matrix's symmetric part."""
        rows, triangle = self._rows(matrix), PSDCone.of_order(matrix.shape[0])
        packed = Semidefinite()._packing(matrix.shape).csr((triangle.dim, matrix.size)) @ rows
        return self._instance.implications.least_eigenvalue(Entries.of(packed), triangle)

    def _with_facts(self, rows: Sparse, least: Array, facts: Sparse) -> Array:
        """Raise the negative bounds, by subtracting multiples of rows that are not negative."""
        least, (unsettled,) = least.copy(), np.nonzero(least < 0)
        facts = sp.csr_array(facts)[: int(PAIRS / max(len(unsettled), 1))]
        if not (len(unsettled) and facts.shape[0]):
            return least
        rows, slopes = rows[unsettled], facts[:, :-1]
        cosines = (rows[:, :-1] @ slopes.T).toarray() / np.sqrt(slopes.power(2).sum(1)).clip(1e-300)
        for _ in range(min(FACTS, facts.shape[0])):
            nearest = cosines.argmax(1)
            cosines[np.arange(len(nearest)), nearest] = -np.inf
            for multiples in _cancelling_multiples(rows[:, :-1], slopes[nearest]):
                rest = sp.csr_array(rows - sp.diags_array(multiples) @ facts[nearest])
                rest = sp.csr_array(rest.multiply(abs(rest) > SAME * abs(rows)))
                least[unsettled] = np.maximum(least[unsettled], self._over_box(rest))
            if least.min() >= 0:
                break
        return least

    def _over_box(self, rows: Sparse) -> Array:
        return self._instance.implications.least(Entries.of(rows), rows.shape[0])

    def _rows(self, expression: cp.Expression) -> Sparse:
        if (key := fingerprint(expression)) not in self._expressions:
            self._expressions[key], self._compilation = expression, None
            self.forget()
        indices, sign = self._instance.assembler.compiled.rows(self._expressions[key], 0)
        return sign * self._instance.matrix[indices]

    @cached_property
    def _instance(self) -> Instance:
        if self._compilation is None:
            model = Model(Statement.of(cp.Problem(cp.Minimize(0), self._constraints)))
            model.branches = [fraction(e, None) for e in self._expressions.values()]
            for constraint in self._constraints:
                lower_fixed(constraint, model)
            self._compilation = Compilation(model, {})
        return self._compilation.instance(None)

    @cached_property
    def _facts(self) -> Sparse:
        """The linear rows of X that hold several variables, and its equations negated too."""
        pencil = self._instance.pencil
        x = pencil.x.csr((pencil.x_height, pencil.width))
        is_useful = np.diff(x[:, :-1].indptr) > 1
        is_equation = is_useful & is_of_kind(pencil.constraints, ZeroCone)
        is_inequality = is_useful & is_of_kind(pencil.constraints, NonnegativeCone)
        return sp.vstack([x[is_equation], -x[is_equation], x[is_inequality]], format="csr")


def _cancelling_multiples(rows: Sparse, facts: Sparse) -> Array:
    """Return positive multiples of each row's fact that each cancel one of its coefficients."""
    ratios = Entries.of(sp.csr_array(rows.multiply(facts.power(-1.0))))
    owners, _, values = ratios.where(ratios.values > 0)
    values = np.append(values[np.lexsort((values, owners))], 0.0)
    counts = np.bincount(owners, minlength=rows.shape[0])
    ranks = np.linspace(0, 1, MULTIPLES)[:, None] * (counts - 1)
    return values[np.where(counts > 0, np.cumsum(counts) - counts + ranks.astype(int), -1)]
