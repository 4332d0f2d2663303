"""Rules that replace a whole constraint."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.constraints import Equality, Inequality

from .._base.trees import holds, only_holds, signed, substituted, unmarked
from .._declare.split import NonlinearError, split
from .._declare.statement import Alias, Replacement, Statement
from .._display.brief import brief
from .entrywise import entries


def eliminate_aliases(statement: Statement) -> None:
    """An equation between the level and one other scalar makes that a function of the level."""
    level = unmarked(statement.level)
    while alias := next(filter(None, (_alias(c, level) for c in statement.constraints)), None):

        def image(node: cp.Expression, alias: Alias = alias) -> cp.Expression | None:
            return alias.value if node is alias.variable else None

        rest = [c for c in statement.constraints if c is not alias.source] + alias.variable.domain
        statement.constraints = [substituted(constraint, image) for constraint in rest]
        statement.aliases.append(alias)
        statement.note(f"{alias.variable} stands for {brief(alias.value)}.")


def _alias(constraint: cp.Constraint, level: cp.Variable) -> Alias | None:
    if not (isinstance(constraint, Equality) and constraint.size == 1 and holds(constraint, level)):
        return None
    others = [v for v in constraint.variables() if v.id != level.id]
    if type(constraint) is not Equality or len(others) != 1 or others[0].size != 1:
        return None
    (variable,) = others
    if variable.is_complex() or variable.attributes["integer"] or variable.attributes["boolean"]:
        return None
    for side, value in (constraint.args, constraint.args[::-1]):
        if side is variable and not holds(value, variable):
            return Alias(
                variable,
                cp.reshape(value, variable.shape, order="F")
                if value.shape != variable.shape
                else value,
                constraint,
            )
    try:
        slope, offset, function = split(constraint.expr, variable)
    except NonlinearError:
        return None
    if function is not None or slope.variables() or slope.parameters() or not np.any(slope.value):
        return None
    return Alias(variable, cp.reshape(-offset / slope, variable.shape, order="F"), constraint)


def level_inside_an_extreme(constraint: cp.Constraint, statement: Statement) -> Replacement | None:
    """lambda_max(M) <= c is M << c * I, and max(v) <= c is v <= c."""
    if statement.level is None or not isinstance(constraint, Inequality):
        return None
    for sign, (side, bound) in ((1, constraint.args), (-1, constraint.args[::-1])):
        level = unmarked(statement.level)
        if not holds(side, level) or (only_holds(side, level) and side.is_affine()):
            continue
        if isinstance(side, NegExpression):  # which is how CVXPY holds lambda_min
            side, bound, sign = side.args[0], -bound, -sign
        if isinstance(side, cp.lambda_max) and sign > 0 and bound.size == 1:
            matrix = side.args[0]
            part = matrix << cp.sum(bound) * np.eye(matrix.shape[0])
            return _replacement(constraint, part, lambda dual: np.trace(dual).real, statement)
        if isinstance(side, cp.max if sign > 0 else cp.min) and constraint.size == 1:
            part = signed(side.args[0], sign) <= signed(cp.sum(bound), sign)
            return _replacement(constraint, part, np.sum, statement)
    return None


def _replacement(
    source: cp.Constraint, part: cp.Constraint, total: Callable[[Any], Any], statement: Statement
) -> Replacement:
    statement.note(f"{brief(source)} is {brief(part)}.")
    return Replacement(source, [part], lambda duals: np.full(source.shape, total(duals[0]))[()])


def level_to_one_side(constraint: cp.Constraint, statement: Statement) -> cp.Constraint:
    """ratio - t >= 0 as ratio >= t. The multiplier is the same."""
    if statement.level is None or not isinstance(constraint, Inequality):
        return constraint
    level = unmarked(statement.level)
    if not holds(constraint, level) or any(only_holds(side, level) for side in constraint.args):
        return constraint
    try:
        slope, offset, function = split(constraint.expr, statement.level)
    except NonlinearError:
        return constraint
    if not slope.is_constant() or offset.is_convex():
        return constraint
    function = statement.level if function is None else function
    return constraint.copy([offset, cp.multiply(-slope, function)])


def by_entry(constraint: cp.Constraint, statement: Statement) -> Replacement | None:
    """A vector of inequalities that DQCP accepts only one at a time."""
    if not isinstance(constraint, Inequality) or constraint.size == 1:
        return None
    labels = (np.arange(side.size).reshape(side.shape, order="F") for side in constraint.args)
    places = np.array([np.broadcast_to(own, constraint.shape).ravel("F") for own in labels])
    pairs: list[list[Any]] = [
        [entries(side, np.array([k])) for side, k in zip(constraint.args, pair)]
        for pair in places.T
    ]
    if any(side is None for pair in pairs for side in pair):
        return None
    statement.note(f"{brief(constraint)} is taken entry by entry.")
    parts = [left <= right for left, right in pairs]
    return Replacement(
        constraint, parts, lambda duals: np.reshape(duals, constraint.shape, order="F")
    )
