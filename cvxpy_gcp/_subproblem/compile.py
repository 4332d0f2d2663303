"""One pass through CVXPY turns X, and every a and b, into rows of a single matrix.

The matrix acts on z = (x, tau), where x includes CVXPY's auxiliary variables and tau = 1 carries
the constants. Each a and b goes in as a constraint whose rows are then taken out of X. Where a is
convex, its rows overestimate it, tightly at an optimum, so every pencil is affine in z.
"""

import warnings
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from .. import _internals
from .._conic.geometry import ExponentialCone, Geometry, Lorentz, Origin, PowerCone, Ray, Triangle
from .._conic.program import Entries
from .._lowering.model import Model
from .._types import Array, Sparse


class Rows(NamedTuple):
    """An expression is `sign` times these rows of the matrix, in column-major order."""

    indices: Array
    sign: float


class Compiled:
    """The model's data, as a function of its parameters."""

    def __init__(self, model: Model, options: dict[str, Any]) -> None:
        branches = model.branches + [sublevel.branch for sublevel in model.sublevels]
        parts = {id(e): e for branch in branches for e in (branch.b, branch.a) if e is not None}
        probes = {key: _probe(part) for key, part in parts.items()}
        # CVXPY makes no data for a problem without variables.
        anchor = [] if any(not e.is_constant() for e in parts.values()) else [cp.Variable() >= 0]
        constraints = [*model.constraints, *anchor, *(probe for probe, _ in probes.values())]
        self._options = options
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            self._problem = cp.Problem(cp.Minimize(0), constraints)
        self.variables = self._problem.variables()
        self._fresh: dict[str, Any] | None = self._compile()
        self.height, width = self._fresh[cp.settings.A].shape
        self.width = width + 1
        # Row numbers, passed off as duals, come back sorted by constraint.
        found = self._invert(np.zeros(width), np.arange(float(self.height))).dual_vars
        self._rows = {
            key: Rows(np.ravel(found[probe.id], "F").astype(int), sign)
            for key, (probe, sign) in probes.items()
        }
        is_constraint = np.ones(self.height, bool)
        for rows in self._rows.values():
            is_constraint[rows.indices] = False
        self.constraint_rows = np.flatnonzero(is_constraint)
        self.cones = _cones(self._fresh["dims"], self.height - len(self.constraint_rows))
        self.booleans, self.integers = _internals.integer_columns(self._fresh)

    def rows(self, part: cp.Expression | None, size: int) -> Rows:
        """Where an a or b is. None stands for ones, which the extra last row provides."""
        return Rows(np.full(size, self.height), 1.0) if part is None else self._rows[id(part)]

    def matrix(self) -> Sparse | None:
        """The rows at the parameters' present values; None if they no longer fit the layout."""
        data, self._fresh = self._fresh or self._compile(), None
        left, offset = data[cp.settings.A].tocsc(), np.append(data[cp.settings.B], 1.0)
        if left.shape != (self.height, self.width - 1):
            return None
        columns = np.repeat(np.arange(self.width - 1), np.diff(left.indptr))
        values = -left.data.astype(float)
        is_infinite = np.zeros(len(offset), bool)
        is_infinite[self.constraint_rows] = np.isinf(offset[self.constraint_rows])
        if is_infinite.any():  # an infinite bound holds always or never
            values[is_infinite[left.indices]] = 0
            offset = np.where(is_infinite, np.sign(offset), offset)
        if not (np.isfinite(values).all() and np.isfinite(offset).all()):
            raise ValueError(
                "The problem's data overflow or are undefined once its constants are combined. "
                "Look for a division by zero, or an infinite coefficient."
            )
        (filled,) = np.nonzero(offset)
        constants = Entries(filled, np.full(len(filled), self.width - 1), offset[filled])
        entries = Entries.join([Entries(left.indices, columns, values), constants])
        return entries.csr((self.height + 1, self.width))

    def solution(self, x: Array, dual: Array | None = None) -> Any:
        """Values of the variables and, from a dual on `constraint_rows`, of the duals, by id."""
        full = np.zeros(self.height)
        if dual is not None:
            full[self.constraint_rows] = dual
        return self._invert(x, full)

    def _compile(self) -> dict[str, Any]:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about DPP and size: of our problem, not the user's
            data, self._chain, self._inverse = self._problem.get_problem_data(
                _internals.DATA_ONLY, solver_opts={}, **self._options
            )
        return data

    def _invert(self, x: Array, dual: Array) -> Any:
        return _internals.invert(self._chain, self._inverse, x, dual)


def _probe(part: cp.Expression) -> tuple[cp.Constraint, float]:
    return (cp.NonNeg(part), 1.0) if part.is_concave() else (cp.NonNeg(-part), -1.0)


def _cones(dims: Any, probe_rows: int) -> list[tuple[Geometry, int]]:
    return [
        (Origin(), dims.zero),
        (Ray(), dims.nonneg - probe_rows),
        *((Lorentz(dim), 1) for dim in dims.soc),
        *((Triangle.of_order(order), 1) for order in dims.psd),
        (ExponentialCone(), dims.exp),
        *((PowerCone(alpha=float(np.ravel(alpha)[0])), 1) for alpha in dims.p3d),
    ]
