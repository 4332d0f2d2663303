"""The rule that the root of a nonnegative convex quadratic is a norm."""

from collections.abc import Callable
from functools import partial

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.atoms.affine.sum import Sum

from .._base.trees import fingerprint, substituted, unmarked, varying
from .._base.types import Array
from .._declare.membership import dense
from .._display.brief import brief
from .context import Context

ROUNDING = 1e-10  # of a matrix's diagonal: a negative eigenvalue this small is zero


class IndefiniteError(cp.error.DQCPError):
    """A quadratic under a root can be negative, or is not convex."""


def root_of_quadratic(node: cp.Expression, context: Context) -> cp.Expression | None:
    is_root = isinstance(node, cp.Power) and not node.p.parameters() and node.p.value == 0.5
    if not is_root or node.args[0].is_concave() or (norm := as_norm(node.args[0])) is None:
        return None
    context.statement.note(f"{brief(node)} is a norm.")
    return cp.reshape(norm, node.shape, order="F") if norm.shape != node.shape else norm


def as_norm(quadratic: cp.Expression) -> cp.Expression | None:
    """Its root, if it is a scalar sum of squares of affine expressions, or can be made one."""
    if quadratic.size != 1 or (parts := _parts(quadratic)) is None or not parts[0]:
        return None
    try:
        squares, rest = cp.hstack(parts[0]), sum(parts[1], cp.Constant(0.0))
        if rest.is_zero():
            return cp.norm(squares)
        if rest.is_constant() and rest.is_nonneg():
            root = _computed(lambda: np.sqrt(dense(rest.value)).reshape(1), (1,), rest)
            return cp.norm(cp.hstack([squares, root]))
        return _completed(squares, rest, quadratic) if squares.is_real() else None
    except IndefiniteError:
        return None


def _parts(node: cp.Expression) -> tuple[list[cp.Expression], list[cp.Expression]] | None:
    """Vectors and affine terms: the sum of the node's entries is their squares, plus the terms."""
    node, flat = unmarked(node), partial(cp.vec, order="F")
    if node.is_affine():
        return [], [cp.sum(node)]
    if isinstance(node, Sum | cp.reshape):
        return _parts(node.args[0])
    if isinstance(node, AddExpression):
        found = [own for part in node.args if part.size == node.size and (own := _parts(part))]
        if len(found) < len(node.args):
            return None
        return [v for own in found for v in own[0]], [term for own in found for term in own[1]]
    first = node.args[0]
    if isinstance(node, cp.Power) and node.p.value == 2 and _is_rooted(first):
        return [flat(first)], []
    if isinstance(node, cp.quad_over_lin) and node.args[1].is_constant() and _is_rooted(first):
        return _scaled(([flat(first)], []), 1 / node.args[1])
    if isinstance(node, cp.QuadForm) and first.is_affine() and node.args[1].is_constant():
        return [_factor(node.args[1], node) @ flat(first)], []
    if isinstance(node, MulExpression) and (form := _as_quad_form(node)) is not None:
        return [_factor(form[1], node) @ form[0]], []
    if isinstance(node, cp.multiply | DivExpression) and len(indices := varying(node)) == 1:
        weight, is_quotient = node.args[1 - indices[0]], isinstance(node, DivExpression)
        if weight.size == 1 and weight.is_nonneg() and not (is_quotient and indices == [1]):
            return _scaled(_parts(node.args[indices[0]]), 1 / weight if is_quotient else weight)
    return None


def _is_rooted(expression: cp.Expression) -> bool:
    """May it stand inside a norm?"""
    return expression.is_affine() or (expression.is_convex() and expression.is_nonneg())


def _as_quad_form(node: cp.Expression) -> tuple[cp.Expression, cp.Expression] | None:
    """The w and S of w @ S @ w, however it is bracketed."""
    for pair, w in (node.args, node.args[::-1]):
        if type(node) is type(pair) is MulExpression and w.ndim == 1 and w.is_affine():
            (k,) = varying(pair) if len(varying(pair)) == 1 else (None,)
            if k is not None and fingerprint(pair.args[k]) == fingerprint(w) and w.is_real():
                return w, pair.args[1 - k]
    return None


def _scaled(parts: tuple[list, list] | None, weight: cp.Expression) -> tuple[list, list] | None:
    if parts is None:
        return None
    root = _computed(lambda: np.sqrt(dense(weight.value).item()), (), weight, nonneg=True)
    return [root * vector for vector in parts[0]], [cp.sum(weight) * term for term in parts[1]]


def _factor(matrix: cp.Expression, source: cp.Expression) -> cp.Expression:
    def root() -> Array:
        return _root(dense(matrix.value).reshape(matrix.shape or (1, 1)), source)

    return _computed(root, matrix.shape or (1, 1), matrix, complex=matrix.is_complex())


def _completed(squares: cp.Expression, rest: cp.Expression, source: cp.Expression) -> cp.Expression:
    """Completes the square: the quadratic is z' H z, for z = (variables, 1)."""
    variables = source.variables()
    z = cp.hstack([*(cp.vec(variable, order="F") for variable in variables), np.ones(1)])
    probe, starts = cp.Variable(z.size - 1), np.cumsum([0, *(v.size for v in variables)])
    probe.value = np.zeros(probe.size)
    images = {
        v.id: cp.reshape(probe[k : k + v.size], v.shape, order="F")
        for v, k in zip(variables, starts)
    }
    rows = cp.hstack([squares, cp.reshape(rest, 1, order="F")])
    rows = substituted(rows, lambda n: images[n.id] if isinstance(n, cp.Variable) else None)
    if not (rows.is_affine() and z.is_real()):
        raise IndefiniteError

    def root() -> Array:
        matrix = np.column_stack([dense(rows.grad[probe]).reshape(probe.size, -1).T, rows.value])
        H = matrix[:-1].T @ matrix[:-1]
        H[-1] += matrix[-1] / 2
        H[:, -1] += matrix[-1] / 2
        return _root(H, source)

    return cp.norm(_computed(root, (z.size, z.size), source) @ z)


def _root(matrix: Array, source: cp.Expression) -> Array:
    """F with F' F equal to the matrix. It is continuous in the matrix, which may be singular."""
    sizes = np.sqrt(np.abs(matrix.diagonal()))
    divisors = np.where(sizes > 0, sizes, 1)
    spectrum, basis = np.linalg.eigh((matrix + matrix.conj().T) / 2 / np.outer(divisors, divisors))
    if spectrum[0] < -ROUNDING * max(spectrum[-1], 1):
        raise IndefiniteError(
            f"The quadratic {brief(source)} can be negative, so its root is no norm. Give it a "
            "positive semidefinite matrix."
        )
    spectrum *= spectrum > np.finfo(float).eps * len(spectrum) * spectrum[-1]
    return (basis * np.sqrt(spectrum)) @ basis.conj().T * sizes


def _computed(
    compute: Callable[[], Array], shape: tuple[int, ...], source: cp.Expression, **attributes: bool
) -> cp.Expression:
    """A constant; or a parameter that follows those of `source`."""
    if source.parameters():
        return cp.CallbackParam(compute, shape, **attributes)
    return cp.Constant(compute())
