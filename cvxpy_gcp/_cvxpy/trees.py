"""Reading and copying CVXPY's expression trees."""

from collections.abc import Callable, Hashable, Iterator
from math import log2
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.atom import Atom

from . import atoms


class Marked(atoms.Wrap):
    """An expression with a fact attached. It prints as the expression alone."""

    def name(self) -> str:
        inner = self.args[0]
        is_compound = hasattr(inner, "OP_NAME") or type(inner).__name__ == "AddExpression"
        return f"({inner.name()})" if is_compound else inner.name()

    def is_atom_quasiconvex(self) -> bool:
        return True

    is_atom_quasiconcave = is_atom_quasiconvex


class Positive(Marked):
    """An expression marked as nonnegative wherever the constraints hold."""

    def sign_from_args(self) -> tuple[bool, bool]:
        return True, False


class Negative(Marked):
    """An expression marked as nonpositive wherever the constraints hold."""

    def sign_from_args(self) -> tuple[bool, bool]:
        return False, True


class Gain(Positive):
    """The numerator of a `CoveredRatio`, which is not negative at the levels that are searched."""


class Loss(Negative):
    """The numerator of a `CoveredRatio`, which is not positive at the levels that are searched."""


class CoveredRatio(atoms.Quotient):
    """A ratio of a `Gain` or a `Loss`. That sign is provisional, so no outer atom may use it."""

    def sign_from_args(self) -> tuple[bool, bool]:
        return False, False


class OddPower(atoms.Elementwise):
    """An odd power such as t * t * t, which rises on the whole line. cp.power demands t >= 0."""

    def __init__(self, base: cp.Expression, exponent: int) -> None:
        self.exponent = exponent
        super().__init__(base)

    def get_data(self) -> list[int]:
        return [self.exponent]

    def name(self) -> str:
        return f"{Marked(self.args[0]).name()}**{self.exponent}"

    def numeric(self, values: list[Any]) -> Any:
        return np.power(values[0], self.exponent)

    def sign_from_args(self) -> tuple[bool, bool]:
        return self.args[0].is_nonneg(), self.args[0].is_nonpos()

    def is_incr(self, index: int) -> bool:
        return True

    def is_decr(self, index: int) -> bool:
        return False

    def is_atom_convex(self) -> bool:
        return False

    is_atom_concave = is_atom_convex

    def _grad(self, values: list[Any]) -> list[None]:
        return [None]


def known_sign(expression: cp.Expression) -> int:
    return 1 if expression.is_nonneg() else -1 if expression.is_nonpos() else 0


def trend(atom: cp.Expression, index: int) -> int:
    """Return 1 if the atom rises with that argument, -1 if it falls, and else 0."""
    is_denominator = isinstance(atom, atoms.Quotient) and index == 1
    if is_denominator and not known_sign(atom.args[1]):
        return 0  # CVXPY overlooks the pole
    if atom.is_incr(index):
        return 1
    return -1 if atom.is_decr(index) else 0


def fixed_exponent(node: cp.Expression) -> float | None:
    """Return a power's exponent. None for other nodes, and for an exponent that may change."""
    if isinstance(node, atoms.Power) and not node.p.parameters():
        return float(node.p.value)
    return None


def own_domain(atom: cp.Expression) -> list[cp.Constraint]:
    """Return the atom's demands on its arguments, unless their signs already meet them."""
    if atom.args[0].is_nonneg() and isinstance(atom, atoms.Elementwise) and len(atom.args) == 1:
        return []
    if (power := fixed_exponent(atom)) and power >= 1 and log2(power).is_integer():
        return []  # CVXPY compiles x**2.0 as it does x**2, though it lists a domain for it
    return atom._domain()


def signed(expression: cp.Expression, sign: int) -> cp.Expression:
    return expression if sign > 0 else -expression


def unmarked(expression: cp.Expression) -> cp.Expression:
    while isinstance(expression, atoms.Wrap):
        expression = expression.args[0]
    return expression


def unpromoted(expression: cp.Expression) -> cp.Expression:
    """Return the scalar that was broadcast to a shape, or else the expression itself."""
    return expression.args[0] if isinstance(expression, atoms.Promote) else expression


def is_atom(node: Any) -> bool:
    """Whether the node can be taken apart. A perspective cannot, as it holds a function."""
    return isinstance(node, Atom) and not isinstance(node, atoms.Perspective)


def holds(item: Any, variable: cp.Variable | None) -> bool:
    return variable is not None and any(v.id == variable.id for v in item.variables())


def only_holds(item: Any, variable: cp.Variable | None) -> bool:
    return holds(item, variable) and len(item.variables()) == 1


def varying(atom: cp.Expression) -> list[int]:
    """Return the indices of the arguments that hold a variable."""
    return [k for k, argument in enumerate(atom.args) if not argument.is_constant()]


def nodes(*roots: Any) -> Iterator[cp.Expression]:
    """Yield every subexpression of the expressions or constraints, once."""
    seen, pending = set(), list(roots)
    while pending:
        if id(node := pending.pop()) not in seen:
            seen.add(id(node))
            pending += getattr(node, "args", [])
            if cp.Expression in type(node).__mro__:  # far quicker than isinstance, for an ABC
                yield node


def with_arguments(item: Any, arguments: list[cp.Expression]) -> Any:
    """Return a copy of the atom or constraint on other arguments. A constraint keeps its id."""
    is_same = all(new is old for new, old in zip(arguments, item.args))
    return item if is_same else item.copy(arguments)


def substituted(item: Any, image: Callable[[cp.Expression], cp.Expression | None]) -> Any:
    """Return a copy in which each outermost node that has an image is replaced by it."""
    done: dict[int, cp.Expression] = {}

    def visit(node: cp.Expression) -> cp.Expression:
        if id(node) not in done:
            if (found := image(node)) is None:
                found = with_arguments(node, [*map(visit, node.args)]) if is_atom(node) else node
            done[id(node)] = found
        return done[id(node)]

    if isinstance(item, cp.Expression):
        return visit(item)
    return with_arguments(item, [*map(visit, item.args)])


def fingerprint(item: Any) -> Hashable:
    """Return a key that is equal for expressions that are written alike."""
    if isinstance(item, atoms.Wrap):
        return fingerprint(item.args[0])
    if isinstance(item, cp.Variable | cp.Parameter):
        return item.id
    if isinstance(item, cp.Constant):
        item = item.value
    if sp.issparse(item):
        return item.shape, *(fingerprint(part) for part in sp.find(item))
    if isinstance(item, np.ndarray | np.generic):
        return item.shape, item.tobytes()
    if isinstance(item, list | tuple):
        return tuple(map(fingerprint, item))
    if is_atom(item):
        return item.__class__, fingerprint(item.args), fingerprint(item.get_data() or [])
    return id(item) if isinstance(item, cp.Expression) else repr(item)


def domains(*roots: cp.Expression | cp.Constraint) -> list[cp.Constraint]:
    """Return what all the atoms in the expressions or constraints demand of their arguments."""
    curved = (node for node in nodes(*roots) if is_atom(node) and node.variables())
    return [constraint for atom in curved for constraint in own_domain(atom)]


def declared_attributes(variable: cp.Variable) -> list[str]:
    """Return the names of the attributes that the variable was declared with, such as nonneg."""
    return [name for name, v in variable.attributes.items() if not (v is None or v is False)]


def is_discrete(leaf: cp.Variable | cp.Parameter) -> bool:
    """Whether any entry of the variable or parameter is declared integer or boolean."""
    return bool(leaf.attributes["integer"] or leaf.attributes["boolean"])
