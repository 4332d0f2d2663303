"""Rules for signs that follow from the constraints."""

import cvxpy as cp

from ..._cvxpy import atoms
from ..._cvxpy.printing import brief
from ..._cvxpy.trees import (
    CoveredRatio,
    Gain,
    Loss,
    holds,
    is_atom,
    known_sign,
    only_holds,
    signed,
    trend,
    unmarked,
    varying,
    with_arguments,
)
from .context import Context


def of_quotient(node: cp.Expression, context: Context) -> cp.Expression | None:
    """Mark the sign of a denominator and, unless that is affine, of the numerator too."""
    numerator, denominator = node.args
    if denominator.is_constant() or _multiplies_level(node, context):
        return None
    denominator = _signed(denominator, context)
    if known_sign(denominator) and not denominator.is_affine():
        # Over a convex denominator, `cover` does without the sign, and so without a solve.
        is_concave = signed(denominator, known_sign(denominator)).is_concave()
        numerator = context.signed(numerator, may_solve=is_concave)
    return with_arguments(node, [numerator, denominator])


def of_product(node: cp.Expression, context: Context) -> cp.Expression | None:
    if _multiplies_level(node, context):
        return None
    is_scaling = len(varying(node)) == 1
    factors = [f if is_scaling and not f.is_constant() else _signed(f, context) for f in node.args]
    return with_arguments(node, factors)


def of_argument(node: cp.Expression, context: Context) -> cp.Expression | None:
    """Mark the sign of the argument of an even function, which makes that monotone."""
    argument = node.args[0]
    if node.is_incr(0) or node.is_decr(0):
        return None
    return with_arguments(node, [context.signed(argument, may_solve=False), *node.args[1:]])


def cover(node: cp.Expression, sign: int, context: Context) -> cp.Expression:
    """Mark the ratios whose levels can be searched only on one side of zero.

    Over a convex denominator, the sublevel sets of sign * ratio are convex up to level zero.
    """
    if node.is_dcp() or not is_atom(node):
        return node
    if (
        isinstance(node, atoms.Quotient)
        and not node.args[1].is_constant()
        and node.args[0].is_dcp()
    ):
        numerator, denominator = node.args
        side = known_sign(denominator)
        is_convex = side and signed(denominator, side).is_convex() and not denominator.is_affine()
        if is_convex and not known_sign(numerator) and signed(numerator, sign * side).is_convex():
            word = "negative" if sign * side < 0 else "positive"
            context.statement.note(
                f"Only the levels at which {brief(numerator)} is not {word} are searched, as the "
                "ratio's level sets are convex there."
            )
            return CoveredRatio((Gain if sign * side < 0 else Loss)(numerator), denominator)
    directions = (trend(node, k) for k in range(len(node.args)))
    return with_arguments(
        node, [cover(a, sign * d, context) if d else a for a, d in zip(node.args, directions)]
    )


def _signed(expression: cp.Expression, context: Context) -> cp.Expression:
    """Return the expression marked with its sign. A broadcast scalar stays recognizable."""
    if isinstance(expression, atoms.Promote):
        return with_arguments(expression, [context.signed(expression.args[0])])
    return context.signed(expression)


def _multiplies_level(node: cp.Expression, context: Context) -> bool:
    """Whether the node multiplies the level by something, which then needs no sign."""
    if (level := context.statement.level) is None:
        return False
    level = unmarked(level)
    is_divisor = isinstance(node, atoms.Quotient) and only_holds(node.args[1], level)
    return holds(node, level) and not (is_divisor or only_holds(node, level))
