"""Rules for entrywise operations on a vector of ratios. DQCP composes scalars only."""

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression
from cvxpy.atoms.affine.hstack import Hstack
from cvxpy.atoms.affine.index import index, special_index
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.sum import Sum
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.affine.vstack import Vstack
from cvxpy.atoms.elementwise.elementwise import Elementwise

from .._base.trees import Marked, fingerprint, holds, known_sign, signed, trend, unmarked, varying
from .._base.types import Array
from .._declare.membership import dense
from .._display.brief import brief
from .context import Context

ENTRYWISE = (Elementwise, AddExpression, NegExpression, cp.multiply, DivExpression, Marked)
MOVES = (index, special_index, Hstack, Vstack, Promote, cp.reshape, cp.transpose)


def selection(node: cp.Expression, context: Context) -> cp.Expression | None:
    """An entry of an entrywise operation is that operation on entries."""
    if _holds_level(node, context) or (found := entries(node, np.arange(node.size))) is None:
        return None
    context.statement.note(f"{brief(node)} is taken entry by entry.")
    return (
        cp.reshape(found, node.shape, order="F")
        if node.size == 1 and node.ndim
        else found
        if found.shape == node.shape
        else None
    )


def entries(node: cp.Expression, places: Array) -> cp.Expression | None:
    """Those at `places`, in column-major order, with the picking moved to the convex leaves."""
    if node.size == len(places) == 1 and not node.ndim and not isinstance(node, MOVES):
        return node
    if node.is_dcp():
        flat = node if node.ndim == 1 else cp.vec(node, order="F")
        if node.is_constant() and not node.parameters():
            flat = dense(flat.value)  # so that each entry has its own sign
            return cp.Constant(flat[places[0] if len(places) == 1 else places])
        return flat[int(places[0])] if len(places) == 1 else flat[places]
    starts = np.cumsum([0, *(argument.size for argument in node.args)])
    labels = [np.arange(a.size).reshape(a.shape, order="F") for a in node.args]
    if isinstance(node, MOVES):
        moved = np.ravel(node.numeric([k + 0.0 + s for k, s in zip(labels, starts)]), "F")[places]
        (owner, *others) = set(np.searchsorted(starts, moved, "right") - 1)
        return None if others else entries(node.args[owner], moved.astype(int) - starts[owner])
    if not isinstance(node, ENTRYWISE):
        return None
    spread = (np.broadcast_to(k, node.shape).ravel("F")[places] for k in labels)
    parts = [entries(argument, own) for argument, own in zip(node.args, spread)]
    return None if any(part is None for part in parts) else node.copy(parts)


def one_ratio(node: cp.Expression, context: Context) -> cp.Expression | None:
    """Constants, and other ratios over the same denominator, go into the numerator."""
    parts = [node.args[k] for k in varying(node)]
    if node.is_dqcp() or _holds_level(node, context) or not all(map(_is_ratio, parts)):
        return None
    b = parts[0].args[1]
    if any(
        part.shape != node.shape or fingerprint(part.args[1]) != fingerprint(b) for part in parts
    ):
        return None
    if isinstance(node, AddExpression):
        terms = [cp.multiply(a, b) if a.is_constant() else a.args[0] for a in node.args]
        a = AddExpression(terms)
    elif len(parts) == 1 and not (isinstance(node, DivExpression) and varying(node) == [1]):
        a = node.copy([arg if arg.is_constant() else arg.args[0] for arg in node.args])
    else:
        return None
    if not a.is_dcp() or not (
        b.is_affine() or not isinstance(node, AddExpression) or len(parts) == len(node.args)
    ):
        return None
    context.statement.note(f"{brief(node)} is one ratio.")
    return a / b


def size_of_ratio(node: cp.Expression, context: Context) -> cp.Expression | None:
    """abs(a / b) is abs(a) / b. A norm or a sum goes inside too, if the denominator is common."""
    ratio = node.args[0]
    if node.is_dqcp() or _holds_level(node, context):
        return None
    if isinstance(node, cp.norm_inf):
        return cp.max(cp.abs(ratio), axis=node.axis, keepdims=node.keepdims)
    if not _is_ratio(ratio):
        is_affine_image = (
            isinstance(node, cp.abs) and ratio.is_quasiconvex() and ratio.is_quasiconcave()
        )
        return cp.maximum(ratio, -ratio) if is_affine_image else None
    a, b = ratio.args
    size = signed(b, known_sign(b))
    if isinstance(node, cp.Power):
        return node.copy([cp.abs(ratio)]) if node.p.value == 2 and not known_sign(ratio) else None
    if not isinstance(node, cp.abs):
        if not isinstance(b, Promote) or (isinstance(node, cp.Pnorm) and node.p < 1):
            return None
        size = b.args[0] if isinstance(node, Sum) else signed(b.args[0], known_sign(b))
    context.statement.note(f"{brief(node)} is one ratio.")
    return node.copy([a]) / size


def extreme(node: cp.Expression, context: Context) -> cp.Expression | None:
    """A maximum goes through stacks, and through functions that treat all entries alike."""
    inner, sign = node.args[0], 1 if isinstance(node, cp.max) else -1
    is_fine = node.is_quasiconvex() if sign > 0 else node.is_quasiconcave()
    if is_fine or node.size > 1 or _is_ratio(inner, is_signed=False) or _holds_level(node, context):
        return None
    largest = cp.maximum if sign > 0 else cp.minimum
    if isinstance(inner, (Hstack, Vstack, cp.reshape, cp.transpose, largest)):
        parts = [
            type(node)(part) if part.size > 1 else entries(part, np.zeros(1, int))
            for part in inner.args
        ]
    elif (outside := _through(inner, sign)) is not None:
        parts = [outside]
    else:
        parts = [entries(inner, np.array([k])) for k in range(inner.size)]
    if any(part is None for part in parts):
        return None
    context.statement.note(f"{brief(node)} is the {largest.__name__} of its parts.")
    return largest(*parts) if len(parts) > 1 else parts[0]


def _through(node: cp.Expression, sign: int) -> cp.Expression | None:
    """The extreme of a monotone function of a vector, as that function of the vector's extreme."""
    if not isinstance(node, ENTRYWISE) or len(indices := varying(node)) != 1:
        return None
    (k,), first = indices, np.zeros(1, int)
    direction = trend(node, k)
    if not direction or not all(_is_uniform(a) for j, a in enumerate(node.args) if j != k):
        return None
    inner = (cp.max if sign * direction > 0 else cp.min)(node.args[k])
    # The extreme would hide the other entries from a domain that they must lie in too.
    has_domain = len(node.domain) > len(node.args[k].domain) and not node.args[k].is_nonneg()
    if has_domain and sign * direction > 0:
        return None
    return node.copy([inner if j == k else entries(a, first) for j, a in enumerate(node.args)])


def _is_uniform(constant: cp.Expression) -> bool:
    if constant.size == 1 or isinstance(constant, Promote):
        return True
    return not constant.parameters() and len(np.unique(dense(constant.value))) == 1


def _is_ratio(node: cp.Expression, is_signed: bool = True) -> bool:
    if not isinstance(node, DivExpression) or node.args[1].is_constant():
        return False
    return all(side.is_dcp() for side in node.args) and bool(
        known_sign(node.args[1]) or not is_signed
    )


def _holds_level(node: cp.Expression, context: Context) -> bool:
    level = context.statement.level
    return level is not None and holds(node, unmarked(level))
