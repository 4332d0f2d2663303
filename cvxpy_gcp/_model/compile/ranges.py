"""Lower bounds on affine expressions that need no solve."""

from collections.abc import Hashable
from functools import cached_property
from math import inf

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from ..._cvxpy.trees import fingerprint
from ..._linalg.blocks import is_of_kind
from ..._linalg.entries import Entries
from ..._linalg.geometry import NonnegativeCone, PSDCone, ZeroCone
from ..._linalg.types import Array
from ...cones import Semidefinite
from ..declare.statement import Statement
from ..lower.branches import fraction
from ..lower.cone_form import lower_fixed
from ..lower.model import Model
from .instance import Compilation

ROUNDING = 1e-14  # of the terms of a bound
WORK = 2e7  # multiplications that the search for a helpful constraint may take


class AffineRanges:
    """Compiles the constraints once, together with the expressions that may be asked about."""

    def __init__(self, constraints: list[cp.Constraint], expressions: list[cp.Expression]) -> None:
        self._constraints = constraints
        self._expressions: dict[Hashable, cp.Expression] = {fingerprint(e): e for e in expressions}
        self._compilation: Compilation | None = None
        self.forget()

    def forget(self) -> None:
        """The parameters have changed."""
        self._learned: list[Array] = []
        vars(self).pop("_data", None)

    def least(self, expression: cp.Expression, side: int) -> Array:
        """Of side * expression, by entry: over the box, with the help of any one linear row."""
        rows = side * self._rows(expression)
        least = self._over_box(rows)
        _, _, linear, implications = self._data
        if len(rows) == 1 and least < 0:
            rest = implications.without_semidefinite_terms(rows[0])
            least = np.maximum(least, self._over_box(rest[None]))
        if (unsettled := np.flatnonzero(least < 0)).size:
            facts = np.vstack(
                [linear.toarray() if np.prod(linear.shape) < WORK else rows[:0], *self._learned]
            )
            facts = facts[np.count_nonzero(facts[:, :-1], axis=1) > 1]
            share = WORK / len(unsettled)
            least[unsettled] = [self._with_one_fact(row, facts, share) for row in rows[unsettled]]
        return least.reshape(expression.shape, order="F")

    def learn(self, expression: cp.Expression, side: int, entry: int, least: float) -> None:
        """That a solve has bounded one entry, which may bound its neighbours."""
        self._learned.append(side * self._rows(expression)[entry])
        self._learned[-1][-1] -= least

    def least_eigenvalue(self, matrix: cp.Expression) -> float:
        """Of a real matrix's symmetric part."""
        rows, triangle = self._rows(matrix), PSDCone.of_order(matrix.shape[0])
        packed = Semidefinite()._packing(matrix.shape).csr((triangle.dim, matrix.size)) @ rows
        return self._data[3].least_eigenvalue(Entries.of(sp.csr_array(packed)), triangle)

    def _with_one_fact(self, row: Array, facts: Array, work: float) -> float:
        """The best multiple of a fact to subtract makes one of the row's coefficients vanish."""
        best = self._over_box(row[None])[0]
        norms = np.linalg.norm(facts[:, :-1], axis=1)
        for k in np.argsort(-(facts[:, :-1] @ row[:-1]) / norms):  # the most nearly parallel first
            if best >= 0 or work < 0:
                break
            fact = facts[k]
            ratios = row[:-1][fact[:-1] != 0] / fact[:-1][fact[:-1] != 0]
            removed = np.unique(ratios[ratios > 0])[:, None] * fact
            rests = np.where(np.abs(row - removed) <= ROUNDING * np.abs(row), 0, row - removed)
            best, work = max(best, self._over_box(rests).max(initial=-inf)), work - rests.size - 1e4
        return best

    def _over_box(self, rows: Array) -> Array:
        low, high = self._data[1]
        with np.errstate(invalid="ignore"):
            parts = np.where(rows == 0, 0, np.minimum(rows * low, rows * high))
            sums = parts.sum(1)
        is_zero = np.isfinite(sums) & (np.abs(sums) <= ROUNDING * np.abs(parts).sum(1))
        return np.where(is_zero, 0, sums)

    def _rows(self, expression: cp.Expression) -> Array:
        if (key := fingerprint(expression)) not in self._expressions:
            self._expressions[key], self._compilation = expression, None
            self.forget()
        matrix = self._data[0]
        assert self._compilation is not None
        indices, sign = self._compilation.assembler.compiled.rows(self._expressions[key], 0)
        return sign * matrix[indices].toarray()

    @cached_property
    def _data(self) -> tuple:
        """The compiled rows, the box, the linear rows of X, and what X implies."""
        if self._compilation is None:
            model = Model(Statement.of(cp.Problem(cp.Minimize(0), self._constraints)))
            model.branches = [
                fraction(expression, None) for expression in self._expressions.values()
            ]
            for constraint in self._constraints:
                lower_fixed(constraint, model)
            self._compilation = Compilation(model, {})
        instance = self._compilation.instance(None)
        pencil = instance.pencil
        x = pencil.x.csr((pencil.x_height, pencil.width))
        is_ray, is_equation = (
            is_of_kind(pencil.constraints, kind) for kind in (NonnegativeCone, ZeroCone)
        )
        rows = np.concatenate([np.flatnonzero(is_ray | is_equation), np.flatnonzero(is_equation)])
        signs = np.where(np.arange(len(rows)) < (is_ray | is_equation).sum(), 1.0, -1.0)
        linear = Entries(np.arange(len(rows)), rows, signs).csr((len(rows), pencil.x_height)) @ x
        return instance.matrix, instance.implications.boxes.of_x, linear, instance.implications
