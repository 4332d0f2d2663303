"""Keeps CVXPY from taking small constants for zero: a part of a complex one, or a whole matrix."""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from ..._cvxpy import atoms
from ..._cvxpy.printing import printed_as
from ..._cvxpy.trees import nodes, substituted
from ..declare.membership import is_opaque
from ..declare.statement import Statement

SMALL_MATRIX = 1e-6  # only below this can all eigenvalues be within CVXPY's tolerance of zero


def keep_small_parts(statement: Statement) -> None:
    """Rewrite the constants that CVXPY's compiler would take for zero.

    CVXPY takes a part below 1e-5 for zero when it compiles, though not when it evaluates.
    """
    parts = nodes(statement.objective, *statement.constraints)
    if any(_in_parts(node) is not None for node in parts):
        statement.objective = substituted(statement.objective, _in_parts)
        statement.constraints = [
            c if is_opaque(c) else substituted(c, _in_parts) for c in statement.constraints
        ]


def _in_parts(node: cp.Expression) -> cp.Expression | None:
    if isinstance(node, atoms.QuadForm) and isinstance(matrix := node.args[1], cp.Constant):
        size = abs(matrix.value).max()  # a tiny matrix passes for semidefinite of either sign
        if 0 < size < SMALL_MATRIX:
            unit = 2.0 ** np.round(np.log2(size))
            scaled = unit * atoms.QuadForm(
                substituted(node.args[0], _in_parts), matrix.value / unit
            )
            return printed_as(scaled, node) if node.is_affine() else None
    if not (isinstance(node, cp.Constant) and np.iscomplexobj(value := node.value)):
        return None
    entries = value.data if sp.issparse(value) else value
    is_lost = entries.real.any() if node.is_imag() else node.is_real() and entries.imag.any()
    return cp.Constant(value.real) + 1j * cp.Constant(value.imag) if is_lost else None
