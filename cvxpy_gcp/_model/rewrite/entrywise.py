"""Rules for entrywise operations on a vector of ratios. DQCP composes scalars only."""

import cvxpy as cp
import numpy as np

from ..._cvxpy import atoms
from ..._cvxpy.printing import brief
from ..._cvxpy.trees import Marked, domains, own_domain, trend, varying
from ..._linalg.types import Array
from ..declare.membership import dense
from .context import Context
from .quotients import is_ratio

ENTRYWISE = (atoms.Elementwise, atoms.Add, atoms.Negation, atoms.Multiply, atoms.Quotient, Marked)


def selection(node: cp.Expression, context: Context) -> cp.Expression | None:
    """Rewrite entries of an entrywise operation as that operation on entries."""
    if context.holds_level(node) or (found := entries(node, np.arange(node.size))) is None:
        return None
    context.statement.note(f"{brief(node)} is taken entry by entry.")
    context.domain += [own for own in domains(node) if own.is_dcp()]  # of the other entries too
    if node.size == 1 and node.ndim:
        return cp.reshape(found, node.shape, order="F")
    return found if found.shape == node.shape else None


def entries(node: cp.Expression, places: Array) -> cp.Expression | None:
    """Return the entries at `places`, in column-major order, by indexing the convex leaves."""
    if node.size == len(places) == 1 and not node.ndim and not isinstance(node, atoms.MOVES):
        return node
    if node.is_dcp():
        flat = node if node.ndim == 1 else cp.vec(node, order="F")
        if node.is_constant() and not node.parameters():
            flat = dense(flat.value)  # so that each entry has its own sign
            return cp.Constant(flat[places[0] if len(places) == 1 else places])
        return flat[int(places[0])] if len(places) == 1 else flat[places]
    starts = np.cumsum([0, *(argument.size for argument in node.args)])
    labels = [np.arange(a.size).reshape(a.shape, order="F") for a in node.args]
    if isinstance(node, atoms.MOVES):
        moved = np.ravel(node.numeric([k + 0.0 + s for k, s in zip(labels, starts)]), "F")[places]
        (owner, *others) = set(np.searchsorted(starts, moved, "right") - 1)
        return None if others else entries(node.args[owner], moved.astype(int) - starts[owner])
    if not isinstance(node, ENTRYWISE):
        return None
    spread = (np.broadcast_to(k, node.shape).ravel("F")[places] for k in labels)
    parts = [entries(argument, own) for argument, own in zip(node.args, spread)]
    return None if any(part is None for part in parts) else node.copy(parts)


def extreme(node: cp.Expression, context: Context) -> cp.Expression | None:
    """Move a maximum or minimum inside stacks, and inside entrywise monotone functions."""
    inner, sign = node.args[0], 1 if isinstance(node, atoms.Max) else -1
    is_fine = node.is_quasiconvex() if sign > 0 else node.is_quasiconcave()
    if is_fine or node.size > 1 or is_ratio(inner) or context.holds_level(node):
        return None
    largest = atoms.Maximum if sign > 0 else atoms.Minimum
    if isinstance(inner, (*atoms.STACKS, atoms.Reshape, atoms.Transpose, largest)):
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
    """Rewrite the extreme of a monotone function of a vector as that function of its extreme."""
    if not isinstance(node, ENTRYWISE) or len(indices := varying(node)) != 1:
        return None
    (k,), first = indices, np.zeros(1, int)
    direction = trend(node, k)
    if not direction or not all(_is_uniform(a) for j, a in enumerate(node.args) if j != k):
        return None
    inner = (atoms.Max if sign * direction > 0 else atoms.Min)(node.args[k])
    # The extreme would hide the other entries from a domain that they must lie in too.
    has_domain = bool(own_domain(node))
    if has_domain and sign * direction > 0:
        return None
    return node.copy([inner if j == k else entries(a, first) for j, a in enumerate(node.args)])


def _is_uniform(constant: cp.Expression) -> bool:
    if constant.size == 1 or isinstance(constant, atoms.Promote):
        return True
    return not constant.parameters() and len(np.unique(dense(constant.value))) == 1
