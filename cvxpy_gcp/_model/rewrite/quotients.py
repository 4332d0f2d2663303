"""Rules that bring terms over one denominator."""

from typing import NamedTuple

import cvxpy as cp

from ..._cvxpy import atoms
from ..._cvxpy.printing import brief
from ..._cvxpy.trees import fingerprint, fixed_exponent, known_sign, signed, unpromoted, varying
from .context import Context

_ENTRY_BY_ENTRY = (atoms.Add, atoms.Negation, atoms.Multiply, atoms.Quotient)


class _Fraction(NamedTuple):
    """The denominator is a scalar, or has the numerator's shape. Its sign is known."""

    numerator: cp.Expression
    denominator: cp.Expression


def is_ratio(node: cp.Expression) -> bool:
    """Whether the node divides one DCP expression by another that holds a variable."""
    if not isinstance(node, atoms.Quotient) or node.args[1].is_constant():
        return False
    return all(side.is_dcp() for side in node.args)


def one_ratio(node: cp.Expression, context: Context) -> cp.Expression | None:
    """Rewrite an affine function of ratios over one denominator as a single ratio."""
    if node.is_dqcp() or is_ratio(node) or context.holds_level(node):
        return None
    if (fraction := _as_fraction(node)) is None:
        return None
    context.statement.note(f"{brief(node)} is one ratio.")
    return fraction.numerator / fraction.denominator


def size_of_ratio(node: cp.Expression, context: Context) -> cp.Expression | None:
    """Rewrite abs(a / b) as abs(a) / b, and likewise a norm over a common denominator."""
    argument = node.args[0]
    if node.is_dqcp() or context.holds_level(node):
        return None
    if isinstance(node, atoms.NormInf):
        return cp.max(cp.abs(argument), axis=node.axis, keepdims=node.keepdims)
    is_absolute = isinstance(node, atoms.Abs)
    if (fraction := _as_fraction(argument)) is None:
        is_quasilinear = argument.is_quasiconvex() and argument.is_quasiconcave()
        return cp.maximum(argument, -argument) if is_absolute and is_quasilinear else None
    a, b = fraction
    is_norm = not (isinstance(node, atoms.Pnorm) and node.p < 1)
    if not (is_absolute or (is_norm and b.size == 1)):
        return None
    context.statement.note(f"{brief(node)} is one ratio.")
    return node.copy([a]) / signed(b, known_sign(b))


def even_function(node: cp.Expression, context: Context) -> cp.Expression | None:
    """Rewrite a square or Huber's loss of a ratio as that function of the ratio's size."""
    argument = node.args[0]
    is_even = isinstance(node, atoms.Huber) or fixed_exponent(node) == 2
    if not is_even or node.is_dqcp() or known_sign(argument) or context.holds_level(node):
        return None
    return node.copy([cp.abs(argument)]) if _as_fraction(argument) else None


def _as_fraction(node: cp.Expression) -> _Fraction | None:
    """Return the node as one numerator over one denominator, or None."""
    if is_ratio(node):
        a, b = node.args
        return _Fraction(a, unpromoted(b)) if known_sign(b) else None
    if not _is_affine_map(node):
        return None
    found = {k: _as_fraction(node.args[k]) for k in varying(node)}
    fractions = {k: fraction for k, fraction in found.items() if fraction is not None}
    denominators = {fingerprint(part.denominator): part.denominator for part in fractions.values()}
    if len(fractions) < len(found) or len(denominators) != 1:
        return None
    (b,) = denominators.values()
    if b.size > 1 and not (isinstance(node, _ENTRY_BY_ENTRY) and b.shape == node.shape):
        return None
    has_constant_terms = isinstance(node, atoms.LINEAR) and len(found) < len(node.args)
    if has_constant_terms and not b.is_affine():
        return None

    def above(k: int, argument: cp.Expression) -> cp.Expression:
        if k in fractions:
            return fractions[k].numerator
        return cp.multiply(argument, b) if has_constant_terms else argument

    a = node.copy([above(k, argument) for k, argument in enumerate(node.args)])
    return _Fraction(a, b) if a.is_dcp() and a.shape == node.shape else None


def _is_affine_map(node: cp.Expression) -> bool:
    """Whether the node is affine in those of its arguments that hold variables."""
    if isinstance(node, atoms.Quotient):
        return varying(node) == [0]
    if isinstance(node, atoms.BILINEAR):
        return len(varying(node)) == 1
    return isinstance(node, atoms.LINEAR) and bool(varying(node))
