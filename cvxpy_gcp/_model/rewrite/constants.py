"""Keeps CVXPY from dropping the small real or imaginary part of a complex constant."""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from ..._cvxpy.trees import nodes, substituted
from ..declare.membership import is_opaque
from ..declare.statement import Statement


def keep_small_parts(statement: Statement) -> None:
    """CVXPY takes a part below 1e-5 for zero when it compiles, though not when it evaluates."""
    parts = nodes(statement.objective, *statement.constraints)
    if any(_in_parts(node) is not None for node in parts):
        statement.objective = substituted(statement.objective, _in_parts)
        statement.constraints = [
            c if is_opaque(c) else substituted(c, _in_parts) for c in statement.constraints
        ]


def _in_parts(node: cp.Expression) -> cp.Expression | None:
    if not (isinstance(node, cp.Constant) and np.iscomplexobj(value := node.value)):
        return None
    entries = value.data if sp.issparse(value) else value
    is_lost = entries.real.any() if node.is_imag() else node.is_real() and entries.imag.any()
    return cp.Constant(value.real) + 1j * cp.Constant(value.imag) if is_lost else None
