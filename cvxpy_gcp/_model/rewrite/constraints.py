"""Rules that replace a whole constraint."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Inequality

from ..._cvxpy import atoms
from ..._cvxpy.printing import brief
from ..._cvxpy.trees import holds, only_holds, signed, unmarked
from ..declare.membership import InCone, Symmetric
from ..declare.split import NonlinearError, split
from ..declare.statement import Replacement, Statement
from .entrywise import entries


def level_inside_an_extreme(constraint: cp.Constraint, statement: Statement) -> Replacement | None:
    """Rewrite lambda_max(M) <= c as M << c * I, and max(v) <= c as v <= c."""
    if statement.level is None or not isinstance(constraint, Inequality):
        return None
    for sign, (side, bound) in ((1, constraint.args), (-1, constraint.args[::-1])):
        level = unmarked(statement.level)
        if not holds(side, level) or (only_holds(side, level) and side.is_affine()):
            continue
        if isinstance(side, atoms.Negation):  # which is how CVXPY holds lambda_min
            side, bound, sign = side.args[0], -bound, -sign
        if isinstance(side, atoms.LambdaMax) and sign > 0 and bound.size == 1:
            matrix = side.args[0]
            room = cp.sum(bound) * np.eye(matrix.shape[0]) - matrix
            part = room >> 0 if matrix.is_hermitian() else InCone(room, Symmetric(), None)
            return _replacement(constraint, part, lambda dual: np.trace(dual).real, statement)
        if isinstance(side, atoms.Max if sign > 0 else atoms.Min) and constraint.size == 1:
            part = signed(side.args[0], sign) <= signed(cp.sum(bound), sign)
            return _replacement(constraint, part, np.sum, statement)
    return None


def _replacement(
    source: cp.Constraint, part: cp.Constraint, total: Callable[[Any], Any], statement: Statement
) -> Replacement:
    statement.note(f"{brief(source)} is {brief(part)}.")
    return Replacement(source, [part], lambda duals: np.full(source.shape, total(duals[0]))[()])


def level_to_one_side(constraint: cp.Constraint, statement: Statement) -> cp.Constraint:
    """Rewrite ratio - t >= 0 as ratio >= t. The multiplier is the same."""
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
    """Split a vector of inequalities that DQCP accepts only one at a time."""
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
