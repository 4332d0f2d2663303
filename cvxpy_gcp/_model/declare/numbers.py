"""A function of parameters alone is a number, which is computed anew at each solve."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.wraps import hermitian_wrap

from ..._cvxpy import atoms
from ..._cvxpy.printing import brief
from ..._cvxpy.trees import is_atom, substituted
from ..._linalg.types import Array
from .membership import dense


def computed(
    compute: Callable[[], Array], shape: tuple[int, ...], source: cp.Expression, sign: int = 0
) -> cp.Expression:
    """Return a constant, or a callback parameter if `source` holds parameters."""
    if not source.parameters():
        return cp.Constant(compute())

    def part(pick: Callable[[Any], Array], **attributes: bool) -> cp.Expression:
        return cp.CallbackParam(
            lambda: pick(_in_domain(compute, source, sign)), shape, **attributes
        )

    if source.is_complex():  # CVXPY would drop the imaginary part of a callback's value
        return part(np.real) + 1j * part(np.imag)
    return part(np.real, nonneg=sign > 0, nonpos=sign < 0)


def with_numbers(item: Any) -> Any:
    """Return the item with a callback parameter for each nonlinear function of parameters.

    CVXPY would give such a function a variable of its own, bounded on one side only.
    """
    return substituted(item, _as_number) if item.parameters() else item


def _as_number(node: cp.Expression) -> cp.Expression | None:
    if isinstance(node, cp.Parameter) and node.is_complex() and not node.is_psd():
        parts = computed(lambda: dense(node.value), node.shape, node)  # CVXPY may drop a small one
        return hermitian_wrap(parts) if node.attributes["hermitian"] else parts
    if not is_atom(node) or node.variables() or not node.parameters() or _is_linear(node):
        return None
    sign = 1 if node.is_nonneg() else -1 if node.is_nonpos() else 0
    return computed(lambda: dense(node.value).reshape(node.shape), node.shape, node, sign)


def _is_linear(atom: cp.Expression) -> bool:
    """Whether the atom is linear in the parameters of its arguments."""
    has_parameters = [bool(argument.parameters()) for argument in atom.args]
    if isinstance(atom, atoms.Quotient):
        return not has_parameters[1]
    if isinstance(atom, atoms.BILINEAR):
        return not all(has_parameters)
    return isinstance(atom, (*atoms.LINEAR, atoms.Wrap))


def _in_domain(compute: Callable[[], Array], source: cp.Expression, sign: int) -> Array:
    with np.errstate(all="ignore"):
        value = compute()
    if np.isnan(value).any() or (sign and np.any(sign * value < 0)):  # as p**3 is for p < 0
        raise ValueError(
            f"{brief(source)} is undefined at the parameters' values. Keep them in its domain, "
            "or write an odd power as a product."
        )
    return value
