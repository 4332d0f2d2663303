"""Rules for ratios that are not written as one."""

import cvxpy as cp

from ..._cvxpy import atoms
from ..._cvxpy.printing import brief
from ..._cvxpy.trees import (
    OddPower,
    fingerprint,
    fixed_exponent,
    known_sign,
    only_holds,
    signed,
    unmarked,
    unpromoted,
    varying,
)
from ..declare.membership import dense
from ..declare.split import NonlinearError, split
from .context import Context
from .roots import as_norm


def reciprocal_factor(node: cp.Expression, context: Context) -> cp.Expression | None:
    """Rewrite a * inv_pos(b), or a times any other negative power of b, as a ratio."""
    if len(varying(node)) < 2 or context.holds_level(node):
        return None
    for other, factor in (node.args, node.args[::-1]):
        factor = unpromoted(factor)
        if (p := fixed_exponent(factor)) is not None and p < 0:
            if (base := context.in_domain(factor.args[0])) is None:
                return None
            divisor = base if p == -1 else cp.power(base, -p)
        elif isinstance(factor, atoms.Quotient) and factor.args[0].is_constant():
            other, divisor = cp.multiply(factor.args[0], other), factor.args[1]
        else:
            continue
        context.statement.note(f"{brief(node)} is a ratio.")
        return other / divisor
    return None


def equal_factors(node: cp.Expression, context: Context) -> cp.Expression | None:
    left, right = node.args
    is_square = len(varying(node)) == 2 and fingerprint(left) == fingerprint(right)
    return cp.square(left) if is_square and left.is_real() else None


def power_of_level(node: cp.Expression, context: Context) -> cp.Expression | None:
    """Rewrite a product of the level with itself as a power."""
    level = context.statement.level
    if level is None or len(varying(node)) < 2 or not only_holds(node, unmarked(level)):
        return None
    try:
        slope, offset, function = split(node, level)
    except NonlinearError:
        return None
    is_power = isinstance(function, atoms.Power | OddPower)
    return cp.multiply(slope, function) + offset if is_power else None


def nested_quotient(node: cp.Expression, context: Context) -> cp.Expression | None:
    """Rewrite a / b / c as a / (b * c), and (a / c) / (b / c) as a / b."""
    above, below = node.args
    if node.is_dqcp() or context.holds_level(node) or not isinstance(above, atoms.Quotient):
        return None
    if above.shape != node.shape or above.args[1].is_constant():
        return None
    if not isinstance(below, atoms.Quotient):
        found = above.args[0] / cp.multiply(above.args[1], below)
    elif fingerprint(above.args[1]) == fingerprint(below.args[1]) and known_sign(above.args[1]):
        found = above.args[0] / below.args[0]
    else:
        return None
    context.statement.note(f"{brief(node)} is one ratio.")
    return found


def difference_of_logs(node: cp.Expression, context: Context) -> cp.Expression | None:
    """Rewrite c * log(a) - c * log(b), plus any constants, as the logarithm of a ratio."""
    terms = _weighted_terms(node, 1.0)
    logs = sorted((t for t in terms if not t[1].is_constant()), key=lambda term: -term[0])
    if (
        len(logs) != 2
        or logs[0][0] != -logs[1][0]
        or not all(isinstance(t[1], atoms.Log) for t in logs)
    ):
        return None
    arguments = (t.args[0] + 1 if isinstance(t, atoms.Log1p) else t.args[0] for _, t in logs)
    above, below = map(context.in_domain, arguments)
    if above is None or below is None:
        return None
    context.statement.note(f"{brief(node)} is the logarithm of a ratio.")
    constants = (weight * term for weight, term in terms if term.is_constant())
    return sum(constants, logs[0][0] * cp.log(above / below))


def squared_ratio(node: cp.Expression, context: Context) -> cp.Expression | None:
    """Rewrite a square over a convex quadratic, or the reverse, as the square of a ratio."""
    if isinstance(node, atoms.QuadOverLin) and node.args[0].size == 1 and node.args[0].is_real():
        node = cp.square(cp.sum(node.args[0])) / node.args[1]
    if not isinstance(node, atoms.Quotient) or any(side.is_concave() for side in node.args):
        return None
    above, below = (_root(side, context) for side in node.args)
    if above is None or below is None or not (above.is_concave() or below.is_concave()):
        return None
    context.statement.note(f"{brief(node)} is the square of a ratio.")
    return cp.square(above / below)


def _root(square: cp.Expression, context: Context) -> cp.Expression | None:
    """Return a square root: a base of known sign, a geometric mean or a norm. Else None."""
    square = unmarked(square)
    if isinstance(square, atoms.Multiply) and square.size == 1 and len(varying(square)) == 2:
        is_mean = all(factor.is_nonneg() and factor.is_concave() for factor in square.args)
        return cp.geo_mean(cp.hstack(square.args)) if is_mean else None
    if fixed_exponent(square) == 2:
        base = context.signed(square.args[0])
        if known_sign(base):
            return signed(base, known_sign(base))
    return as_norm(square)


def _weighted_terms(node: cp.Expression, weight: float) -> list[tuple[float, cp.Expression]]:
    """Return the terms of a sum, each with the number that multiplies it."""
    if isinstance(node, atoms.Add):
        return [term for part in node.args for term in _weighted_terms(part, weight)]
    if isinstance(node, atoms.Negation):
        return _weighted_terms(node.args[0], -weight)
    if isinstance(node, atoms.Multiply | atoms.Quotient) and len(indices := varying(node)) == 1:
        factor = node.args[1 - indices[0]]
        values = set() if factor.parameters() else set(dense(factor.value).ravel())
        if len(values) == 1 and (isinstance(node, atoms.Multiply) or indices == [0]):
            value = values.pop() ** (1 if isinstance(node, atoms.Multiply) else -1)
            return _weighted_terms(node.args[indices[0]], weight * value)
    return [(weight, node)]
