"""Any other solver, through CVXPY. Each program is restated with its numbers as constants."""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from .._linalg.blocks import Block
from .._linalg.geometry import (
    ExponentialCone,
    Lorentz,
    NonnegativeCone,
    PowerCone,
    PSDCone,
    ZeroCone,
)
from .._linalg.types import Array, Sparse
from .program import Outcome, Program, Reply, Request
from .settings import settings_for
from .whole import solve_whole

_OUTCOMES = {
    cp.OPTIMAL: Outcome.SOLVED,
    cp.OPTIMAL_INACCURATE: Outcome.STOPPED,
    cp.USER_LIMIT: Outcome.STOPPED,
    cp.INFEASIBLE: Outcome.INFEASIBLE,
    cp.UNBOUNDED: Outcome.UNBOUNDED,
    cp.UNBOUNDED_INACCURATE: Outcome.UNBOUNDED,
    cp.settings.INFEASIBLE_OR_UNBOUNDED: Outcome.UNBOUNDED,  # a floor on r tells them apart
}
ROUGH = 1e-7  # a solver may fail only at its finest, so every second variant asks for this


class Bridge:
    """Restates a numerical program in CVXPY."""

    def __init__(self, solver: Any, options: dict[str, Any]) -> None:
        self.name = solver if isinstance(solver, str) else solver.name()
        self.first_order = self.name == cp.OSQP
        self._solver, self._options = solver, options

    def solve(self, program: Program, request: Request) -> Reply:
        """Restate the program in CVXPY, solve it, and return the reply."""
        # Branch and bound over cones stalls at fine tolerances, so its first variant is rough.
        starts_rough = len(program.integers) > 0 and not program.is_linear
        is_rough = (request.variant % 2 == 0) == starts_rough
        accuracy = ROUGH if is_rough else request.accuracy
        matrix, integers = sp.csr_array(program.csc()), program.integers
        matrix.eliminate_zeros()
        x = cp.Variable(program.width, integer=(integers,) if len(integers) else False)
        parts = [
            _Part(block, matrix[block.rows], program.offset[block.rows], x)
            for block in program.blocks
        ]
        problem = cp.Problem(
            cp.Minimize(program.cost @ x), [c for part in parts for c in part.constraints]
        )
        settings = settings_for(self.name, accuracy, request.seconds, self._options)
        status, claim = solve_whole(problem, self._solver, settings)
        outcome = _OUTCOMES.get(status, Outcome.FAILED)
        if outcome not in (Outcome.SOLVED, Outcome.STOPPED):
            return Reply(outcome, status)
        duals = [part.dual() for part in parts]
        # SCIP turns a row of one variable into a bound, and reports no dual for it.
        has_dual = self.name != cp.SCIP and all(dual is not None for dual in duals)
        return Reply(outcome, status, x.value, np.hstack(duals) if has_dual else None, claim)  # type: ignore[arg-type]


class _Part:
    """A block's constraints. A row that holds whatever x is gets none: SCIP crashes on it."""

    def __init__(self, block: Block, matrix: Sparse, offset: Array, x: cp.Variable) -> None:
        self._block, geometry = block, block.geometry
        self._is_kept = np.ones(len(offset), bool)
        if isinstance(geometry, ZeroCone | NonnegativeCone):
            self._is_kept = (np.diff(matrix.indptr) > 0) | (geometry.depth(offset[:, None]) < 0)
            matrix, offset = matrix[self._is_kept], offset[self._is_kept]
        self.constraints = self._constrain(matrix, offset, x) if len(offset) else []

    def _constrain(self, matrix: Sparse, offset: Array, x: cp.Variable) -> list[cp.Constraint]:
        """Return CVXPY's constraints for one block of cones."""
        geometry, number = self._block.geometry, self._block.number
        if isinstance(geometry, PSDCone):
            places = geometry.matrices(np.arange(geometry.dim)[None] * geometry.weights)
            places, shape = np.rint(places).astype(int).ravel(), (geometry.order,) * 2
            weights = 1 / geometry.weights[places]
            squares = (
                (sp.diags_array(weights) @ matrix[rows]) @ x + weights * offset[rows]
                for rows in places + geometry.dim * np.arange(number)[:, None]
            )
            return [cp.reshape(square, shape, order="F") >> 0 for square in squares]
        rows = matrix @ x + offset
        if isinstance(geometry, ZeroCone | NonnegativeCone):
            return [rows == 0 if isinstance(geometry, ZeroCone) else rows >= 0]
        cones = cp.reshape(rows, (geometry.dim, number), order="F")
        if isinstance(geometry, Lorentz):
            return [cp.SOC(cones[0], cones[1:], axis=0)]
        if isinstance(geometry, ExponentialCone):
            return [cp.ExpCone(cones[0], cones[1], cones[2])]
        assert isinstance(geometry, PowerCone)
        return [cp.PowCone3D(cones[0], cones[1], cones[2], geometry.alpha)]

    def dual(self) -> Array | None:
        if any(dual.value is None for c in self.constraints for dual in c.dual_variables):
            return None
        geometry, values = self._block.geometry, [c.dual_value for c in self.constraints]
        if isinstance(geometry, PSDCone):
            return geometry.packed(np.array(values)).ravel()
        if not isinstance(geometry, ZeroCone | NonnegativeCone):
            return np.vstack([np.reshape(v, (-1, self._block.number)) for v in values[0]]).ravel(
                "F"
            )
        dual = np.zeros(len(self._is_kept))
        dual[self._is_kept] = np.ravel(values)
        return -dual if isinstance(geometry, ZeroCone) else dual
