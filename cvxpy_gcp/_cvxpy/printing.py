"""Expressions and constraints, as short as a message needs them."""

from typing import Any

import cvxpy as cp

from . import atoms
from .trees import Marked, is_atom, substituted, with_arguments

LONGEST = 200  # characters
LARGEST = 4  # entries of a constant that is printed


def brief(item: Any) -> str:
    """On one line of bounded length."""
    if isinstance(item, cp.Expression) or type(item).__module__.startswith("cvxpy.constraints"):
        item = substituted(item, _readable)
    text = " ".join(str(item).split()).replace("PowerApprox", "power")
    return text if len(text) <= LONGEST else f"{text[:120]} ... {text[-70:]}"


class _Named(Marked):
    def __init__(self, expression: cp.Expression, text: str) -> None:
        self._text = text
        super().__init__(expression)

    def name(self) -> str:
        return self._text

    # Atoms such as quad_form check these when they are copied.
    def is_symmetric(self) -> bool:
        return self.args[0].is_symmetric()

    def is_hermitian(self) -> bool:
        return self.args[0].is_hermitian()


def _readable(node: cp.Expression) -> cp.Expression | None:
    """CVXPY prints (a / b)[0] as a / b[0], a scalar as Promote(...), and a matrix in full."""
    if isinstance(node, cp.Constant) and node.size > LARGEST and not node.label:
        return _Named(node, f"<{' x '.join(map(str, node.shape))} constant>")
    if isinstance(node, atoms.Promote):
        return _Named(node, Marked(substituted(node.args[0], _readable)).name())
    if isinstance(node, atoms.INDEXES) and is_atom(node.args[0]):
        return with_arguments(node, [Marked(substituted(node.args[0], _readable))])
    return None
