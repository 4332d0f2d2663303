"""Chooses the way in for a problem."""

import cvxpy as cp

from . import dqcp
from .cone_form import lower_cone_form, lower_fixed
from .model import Model


def lower(problem: cp.Problem, as_cone_form: bool) -> Model:
    """The problem's model. Raises an error that explains why, if it has none."""
    objective, is_convex = problem.objective.expr, not as_cone_form and problem.is_dcp()
    model = Model(objective, sign_of(problem), problem.variables(), problem.constraints, is_convex)
    if as_cone_form or _has_level(problem):
        lower_cone_form(model, problem.constraints)
    else:
        dqcp.lower_objective(model)
        for constraint in problem.constraints:
            lower_fixed(constraint, model)
    return model


def sign_of(problem: cp.Problem) -> int:
    return 1 if isinstance(problem.objective, cp.Minimize) else -1


def _has_level(problem: cp.Problem) -> bool:
    """Is the objective one scalar variable, held by a constraint that DQCP does not accept?"""
    objective = problem.objective.expr
    if not objective.is_affine():
        return False
    variables = objective.variables()
    return [variable.size for variable in variables] == [1] and any(
        not constraint.is_dqcp() and any(v.id == variables[0].id for v in constraint.variables())
        for constraint in problem.constraints
    )
