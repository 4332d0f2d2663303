"""Rules for ratios that are not written as one."""

import cvxpy as cp
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.unary_operators import NegExpression

from .._base.trees import fingerprint, holds, known_sign, signed, unmarked, varying
from .._declare.membership import dense
from .._display.brief import brief
from .context import Context
from .roots import as_norm


def reciprocal_factor(node: cp.Expression, context: Context) -> cp.Expression | None:
    """a * inv_pos(b), or any other negative power of b."""
    level = context.statement.level
    if len(varying(node)) < 2 or (level is not None and holds(node, unmarked(level))):
        return None
    for other, factor in (node.args, node.args[::-1]):
        factor = factor.args[0] if isinstance(factor, Promote) else factor
        if isinstance(factor, cp.Power) and not factor.p.parameters() and (p := factor.p.value) < 0:
            base = context.in_domain(factor.args[0])
            divisor = base if p == -1 else cp.power(base, -p)
        elif isinstance(factor, DivExpression) and factor.args[0].is_constant():
            other, divisor = cp.multiply(factor.args[0], other), factor.args[1]
        else:
            continue
        context.statement.note(f"{brief(node)} is a ratio.")
        return other / divisor
    return None


def equal_factors(node: cp.Expression, context: Context) -> cp.Expression | None:
    left, right = node.args
    return (
        cp.square(left)
        if len(varying(node)) == 2 and fingerprint(left) == fingerprint(right)
        else None
    )


def difference_of_logs(node: cp.Expression, context: Context) -> cp.Expression | None:
    """c * log(a) - c * log(b), plus any constants."""
    terms = _weighted_terms(node, 1.0)
    logs = sorted((t for t in terms if not t[1].is_constant()), key=lambda term: -term[0])
    if (
        len(logs) != 2
        or logs[0][0] != -logs[1][0]
        or not all(isinstance(t[1], cp.log) for t in logs)
    ):
        return None
    arguments = (t.args[0] + 1 if isinstance(t, cp.log1p) else t.args[0] for _, t in logs)
    above, below = map(context.in_domain, arguments)
    context.statement.note(f"{brief(node)} is the logarithm of a ratio.")
    constants = (weight * term for weight, term in terms if term.is_constant())
    return sum(constants, logs[0][0] * cp.log(above / below))


def squared_ratio(node: cp.Expression, context: Context) -> cp.Expression | None:
    """A square over a convex quadratic, or the reverse, if what is squared keeps its sign."""
    if isinstance(node, cp.quad_over_lin):
        node = cp.square(cp.sum(node.args[0])) / node.args[1] if node.args[0].size == 1 else node
    if not isinstance(node, DivExpression) or any(side.is_concave() for side in node.args):
        return None
    above, below = (_root(side, context) for side in node.args)
    if above is None or below is None or not (above.is_concave() or below.is_concave()):
        return None
    context.statement.note(f"{brief(node)} is the square of a ratio.")
    return cp.square(above / below)


def _root(square: cp.Expression, context: Context) -> cp.Expression | None:
    """What is squared, if it keeps its sign; or else a norm."""
    if isinstance(square, cp.Power) and square.p.value == 2:
        base = context.signed(square.args[0])
        if known_sign(base):
            return signed(base, known_sign(base))
    return as_norm(square)


def _weighted_terms(node: cp.Expression, weight: float) -> list[tuple[float, cp.Expression]]:
    """The terms of a sum, each with the number that multiplies it."""
    if isinstance(node, AddExpression):
        return [term for part in node.args for term in _weighted_terms(part, weight)]
    if isinstance(node, NegExpression):
        return _weighted_terms(node.args[0], -weight)
    if isinstance(node, cp.multiply | DivExpression) and len(indices := varying(node)) == 1:
        factor = node.args[1 - indices[0]]
        values = set() if factor.parameters() else set(dense(factor.value).ravel())
        if len(values) == 1 and (isinstance(node, cp.multiply) or indices == [0]):
            value = values.pop() ** (1 if isinstance(node, cp.multiply) else -1)
            return _weighted_terms(node.args[indices[0]], weight * value)
    return [(weight, node)]
