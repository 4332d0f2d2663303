"""Expressions and constraints, as short as a message needs them."""

from typing import Any

import cvxpy as cp

from . import atoms
from .trees import Marked, fixed_exponent, is_atom, substituted, with_arguments

LONGEST = 200  # characters
LARGEST = 4  # entries of a constant that is printed
_FUNCTIONS = (  # whose classes print under other names than users call them by
    (atoms.Pnorm, "norm"),
    (atoms.QuadForm, "quad_form"),
    (atoms.Sum, "sum"),
    (atoms.Max, "max"),
    (atoms.Min, "min"),
    *zip(atoms.STACKS, ("hstack", "vstack")),
)


def brief(item: Any) -> str:
    """Return an expression or a constraint as one line of bounded length."""
    if isinstance(item, cp.Expression) or type(item).__module__.startswith("cvxpy.constraints"):
        item = substituted(item, _readable)
    text = " ".join(str(item).split()).replace("PowerApprox", "power")
    return text if len(text) <= LONGEST else f"{text[:120]} ... {text[-70:]}"


def printed_as(new: cp.Expression, written: cp.Expression) -> cp.Expression:
    """Return `new`, an expression of our own making, marked to print as what the user wrote."""
    new._as_written = written
    return new


def _text(node: cp.Expression) -> str:
    return substituted(node, _readable).name()


class _Named(Marked):
    """An expression that prints as the given text."""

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
    """Return a stand-in that prints as the user wrote the node, or None.

    CVXPY prints (a / b)[0] as a / b[0], a scalar as Promote(...), and a matrix in full.
    """
    if (written := vars(node).get("_as_written")) is not None:
        return _Named(node, _text(written))
    if fixed_exponent(node) == 0.5 and is_atom(node):
        return _Named(node, f"sqrt({_text(node.args[0])})")
    if isinstance(node, atoms.Reshape) and node.ndim <= 1 and node.args[0].ndim <= 1:
        return _Named(node, Marked(substituted(node.args[0], _readable)).name())
    if name := next((name for kind, name in _FUNCTIONS if isinstance(node, kind)), None):
        arguments = [*map(_text, node.args)]
        if isinstance(node, atoms.Pnorm) and node.p != 2:
            arguments.append(str(node.p))
        if getattr(node, "axis", None) is not None:
            arguments.append(f"axis={node.axis}")
        listed = ", ".join(arguments)
        return _Named(
            node, f"{name}([{listed}])" if isinstance(node, atoms.STACKS) else f"{name}({listed})"
        )
    if isinstance(node, cp.Constant) and node.size > LARGEST and not node.label:
        return _Named(node, f"<{' x '.join(map(str, node.shape))} constant>")
    if isinstance(node, atoms.Promote):
        return _Named(node, Marked(substituted(node.args[0], _readable)).name())
    if isinstance(node, atoms.INDEXES) and is_atom(node.args[0]):
        return with_arguments(node, [Marked(substituted(node.args[0], _readable))])
    return None
