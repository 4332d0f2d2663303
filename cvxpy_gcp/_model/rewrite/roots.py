"""The rule that the root of a nonnegative convex quadratic is a norm."""

from typing import NamedTuple

import cvxpy as cp
import numpy as np

from ..._cvxpy import atoms
from ..._cvxpy.printing import brief, printed_as
from ..._cvxpy.trees import fingerprint, fixed_exponent, substituted, unmarked, unpromoted, varying
from ..._linalg.types import Array
from ..declare.membership import dense
from ..declare.numbers import computed
from .context import Context

ROUNDING = 1e-10  # of a matrix's diagonal: CVXPY takes a negative eigenvalue this small for zero
SINGLE = float(np.finfo(np.float32).eps)  # likewise, for a matrix that was stored as float32
COMPLETED = 1e-14  # likewise, for a matrix that we summed, where only rounding is an excuse


class IndefiniteError(cp.error.DQCPError):
    """A quadratic under a root can be negative, or is not convex."""


class _Squares(NamedTuple):
    """The sum of the squares of the vectors' entries, and of the affine scalars in `rest`."""

    vectors: list[cp.Expression]
    rest: list[cp.Expression]


def root_of_quadratic(node: cp.Expression, context: Context) -> cp.Expression | None:
    is_of_level = context.holds_level(node)  # which must stay monotone, as a norm is not
    if fixed_exponent(node) != 0.5 or node.args[0].is_concave() or is_of_level:
        return None
    if (norm := _norm(node.args[0])) is None:
        return None
    context.statement.note(f"{brief(node)} is a norm.")
    norm = cp.reshape(norm, node.shape, order="F") if norm.shape != node.shape else norm
    return printed_as(norm, node)


def as_norm(quadratic: cp.Expression) -> cp.Expression | None:
    """Return the square root of a quadratic as a norm, or None if it is not a sum of squares."""
    try:
        return _norm(quadratic)
    except IndefiniteError:
        return None


def _norm(quadratic: cp.Expression) -> cp.Expression | None:
    """Return what `as_norm` does, but raise if a quadratic form's matrix is indefinite."""
    if quadratic.size != 1 or (found := _total(quadratic)) is None or not found.vectors:
        return None
    squares, rest = cp.hstack(found.vectors), sum(found.rest, cp.Constant(0.0))
    if rest.is_zero():
        return cp.norm(squares)
    if rest.is_constant() and rest.is_nonneg():
        return cp.norm(cp.hstack([squares, _flat(_square_root(rest))]))
    try:
        return _completed(squares, rest, quadratic) if squares.is_real() else None
    except IndefiniteError:
        return None


def _total(node: cp.Expression) -> _Squares | None:
    """Return the sum of the node's entries as squares and affine terms, or None."""
    node = unmarked(node)
    if node.is_affine():
        return _Squares([], [cp.sum(node)])
    if isinstance(node, atoms.Sum | atoms.Reshape):
        return _total(node.args[0])
    if isinstance(node, atoms.Add):
        return _of_terms(node)
    if (vector := _squared_vector(node)) is not None:
        return _Squares([vector], [])
    return _of_weighted(node)


def _of_terms(total: cp.Expression) -> _Squares | None:
    found = _Squares([], [])
    for term in total.args:
        if term.size != total.size or (own := _total(term)) is None:
            return None
        found.vectors.extend(own.vectors)
        found.rest.extend(own.rest)
    return found


def _squared_vector(node: cp.Expression) -> cp.Expression | None:
    """Return the vector whose squares add up to the entries of a single atom, or None."""
    if fixed_exponent(node) == 2:
        return _size_of(node.args[0])
    if isinstance(node, atoms.QuadOverLin):
        size, divisor = _size_of(node.args[0]), node.args[1]
        is_plain = size is not None and divisor.is_constant()
        return _square_root(1 / divisor) * size if is_plain else None
    if isinstance(node, atoms.QuadForm) and node.args[0].is_affine() and node.args[1].is_constant():
        return _factor(node.args[1], node) @ _flat(node.args[0])
    if isinstance(node, atoms.Product) and (form := _as_quad_form(node)) is not None:
        return _factor(form[1], node) @ form[0]
    return None


def _of_weighted(node: cp.Expression) -> _Squares | None:
    """Return `_total` of a node with nonnegative weights: one for all, or one for each square."""
    if not isinstance(node, atoms.Product | atoms.Quotient) or len(varying(node)) != 1:
        return None
    (k,) = varying(node)
    inner, weight = node.args[k], unpromoted(node.args[1 - k])
    if not weight.is_nonneg() or (isinstance(node, atoms.Quotient) and k == 1):
        return None
    weight = 1 / weight if isinstance(node, atoms.Quotient) else weight
    if weight.size == 1 and inner.size == node.size and (found := _total(inner)) is not None:
        root, weight = cp.sum(_square_root(weight)), cp.sum(weight)
        return _Squares([root * v for v in found.vectors], [weight * term for term in found.rest])
    is_paired = weight.shape == inner.shape and (inner.ndim == 1 or type(node) is not atoms.Product)
    if is_paired and fixed_exponent(inner) == 2 and (size := _size_of(inner.args[0])) is not None:
        return _Squares([cp.multiply(_flat(_square_root(weight)), size)], [])
    return None


def _size_of(base: cp.Expression) -> cp.Expression | None:
    """Return a vector with the same squares that DCP allows inside a norm, or None."""
    if base.is_affine() or (base.is_convex() and base.is_nonneg()):
        return _flat(base)
    return _flat(-base) if base.is_concave() and base.is_nonpos() else None


def _flat(expression: cp.Expression) -> cp.Expression:
    return cp.vec(expression, order="F")


def _square_root(constant: cp.Expression) -> cp.Expression:
    return computed(lambda: np.sqrt(dense(constant.value)), constant.shape, constant, sign=1)


def _as_quad_form(node: cp.Expression) -> tuple[cp.Expression, cp.Expression] | None:
    """Return the w and S of w @ S @ w, however it is bracketed, or None."""
    for pair, w in (node.args, node.args[::-1]):
        if type(node) is type(pair) is atoms.Product and w.ndim == 1 and w.is_affine():
            (k,) = varying(pair) if len(varying(pair)) == 1 else (None,)
            if k is not None and fingerprint(pair.args[k]) == fingerprint(w) and w.is_real():
                return w, pair.args[1 - k]
    return None


def _factor(matrix: cp.Expression, source: cp.Expression) -> cp.Expression:
    """Return F with F' F equal to `matrix`, as a constant or as a function of parameters."""

    def root() -> Array:
        value = dense(matrix.value).reshape(matrix.shape or (1, 1))
        is_single = np.array_equal(value, value.astype(np.complex64))
        return _root(value, source, SINGLE if is_single else ROUNDING)

    return computed(root, matrix.shape or (1, 1), matrix)


def _completed(squares: cp.Expression, rest: cp.Expression, source: cp.Expression) -> cp.Expression:
    """Return the norm that completes the square: the quadratic is z' H z, z = (variables, 1)."""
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
        return _root(H, source, COMPLETED)

    return cp.norm(computed(root, (z.size, z.size), source) @ z)


def _root(matrix: Array, source: cp.Expression, rounding: float) -> Array:
    """Return F with F' F equal to the matrix. F is continuous in it, even if it is singular."""
    matrix = (matrix + matrix.conj().T) / 2
    sizes = np.sqrt(np.abs(matrix.diagonal()))
    divisors = np.where(sizes > 0, sizes, 1)
    spectrum, basis = np.linalg.eigh(matrix / np.outer(divisors, divisors))
    has_bare_row = matrix[sizes == 0].any()  # which no scaling makes small
    if has_bare_row or spectrum[0] < -rounding * max(spectrum[-1], 1):
        raise IndefiniteError(
            f"The quadratic {brief(source)} can be negative, so its square root is not a norm. "
            f"Its matrix has the least eigenvalue {np.linalg.eigvalsh(matrix)[0]:.3g}. Make the "
            "matrix positive semidefinite, for example by setting its negative eigenvalues to zero."
        )
    spectrum *= spectrum > np.finfo(float).eps * len(spectrum) * spectrum[-1]
    return (basis * np.sqrt(spectrum)) @ basis.conj().T * sizes
