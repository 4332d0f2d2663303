"""Every use of a name that CVXPY does not document. Nothing here changes CVXPY's behaviour."""

from collections.abc import Iterable
from types import SimpleNamespace
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.lin_ops import lin_utils
from cvxpy.problems.problem import SolverStats
from cvxpy.reductions.dqcp2dcp.dqcp2dcp import Dqcp2Dcp
from cvxpy.reductions.solution import Solution
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import CLARABEL

from ._types import Array

ATOM_EVAL_TOL: float = cp.settings.ATOM_EVAL_TOL  # ceil, floor and length ignore less than this


class _DataOnly(CLARABEL):
    """Has CVXPY produce Clarabel's data format, for integer problems too. It never solves."""

    MIP_CAPABLE = True
    SUPPORTED_CONSTRAINTS = MI_SUPPORTED_CONSTRAINTS = [  # noqa: RUF012
        kind for kind in CLARABEL.SUPPORTED_CONSTRAINTS if kind is not cp.PowConeND
    ]

    def name(self) -> str:
        return "CVXPY_GCP_DATA"


DATA_ONLY = _DataOnly()


def integer_columns(data: dict[str, Any]) -> tuple[Array, Array]:
    """The boolean and the integer entries of a cone program's variable."""
    x = data[cp.settings.PARAM_PROB].x
    return np.ravel(x.boolean_idx).astype(int), np.ravel(x.integer_idx).astype(int)


def invert(chain: Any, inverse_data: Any, primal: Array, dual: Array) -> Solution:
    """Carry vectors of the cone program back to the variables and constraints it came from."""
    raw = SimpleNamespace(status="Solved", x=primal, z=dual, obj_val=0, solve_time=0, iterations=0)
    return chain.invert(raw, inverse_data)


def sublevel_constraints(constraints: list[cp.Constraint]) -> list[cp.Constraint]:
    """CVXPY's own convex form of quasiconvex constraints."""
    reduction = Dqcp2Dcp()
    lowered = [part for whole in constraints for part in reduction._canonicalize_constraint(whole)]
    return [part() if callable(part) else part for part in lowered]


def reserve_ids(objects: Iterable[Any]) -> None:
    """Unpickled objects keep their ids, which this process may be about to hand out again."""
    highest = max((item.id for item in objects), default=0)
    lin_utils.ID_COUNTER.count = max(lin_utils.ID_COUNTER.count, highest + 1)


def stored_value(leaf: cp.Expression) -> Any:
    """A leaf's value as it is stored: reading `value` of a sparse one warns."""
    return leaf._value


def store_value(leaf: cp.Expression, value: Any) -> None:
    """The inverse of `stored_value`, without validation."""
    leaf._value = value


def record(
    problem: cp.Problem,
    status: str,
    value: float | None,
    duals: dict[int, Any],
    stats: dict[str, Any],
) -> None:
    """Leave in the problem what a solve leaves. The variables already hold their values."""
    has_point = status in cp.settings.SOLUTION_PRESENT
    for constraint in problem.constraints:
        for dual in constraint.dual_variables:
            dual.save_value(None)
        if duals.get(constraint.id) is not None:
            constraint.save_dual_value(duals[constraint.id])
    if not has_point:
        for variable in problem.variables():
            variable.save_value(None)
    primals = {variable.id: variable._value for variable in problem.variables() if has_point}
    problem._status, problem._value = status, value
    problem._solution = Solution(status, value, primals, duals, {})
    problem._solver_stats = SolverStats(**stats)
