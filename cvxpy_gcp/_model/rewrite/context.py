"""What a rule may ask, and where it leaves its notes and the constraints that it needs."""

from dataclasses import dataclass, field
from typing import Protocol

import cvxpy as cp

from ..._cvxpy.printing import brief
from ..._cvxpy.trees import Negative, Positive, holds, known_sign, unmarked
from ..declare.statement import Statement


class Prover(Protocol):
    """Something that proves signs from the constraints."""

    def sign(self, expression: cp.Expression, may_solve: bool) -> tuple[int, str]:
        """Return the sign that the constraints give every entry, or 0, and how it was shown."""


@dataclass
class Context:
    """The statement and the prover, and the domain constraints that the rules have asked for."""

    statement: Statement
    prover: Prover
    domain: list[cp.Constraint] = field(default_factory=list)

    def signed(self, expression: cp.Expression, may_solve: bool = True) -> cp.Expression:
        """Return the expression, marked with its sign if that can be proved."""
        if known_sign(expression) or not expression.is_real():
            return expression
        sign, how = self.prover.sign(expression, may_solve)
        if not sign:
            return expression
        self.statement.note(
            f"{brief(expression)} {'>=' if sign > 0 else '<='} 0 follows from {how}."
        )
        return (Positive if sign > 0 else Negative)(expression)

    def in_domain(self, argument: cp.Expression) -> cp.Expression | None:
        """Return the argument marked nonnegative, or None if that cannot be imposed or proved."""
        if argument.is_concave() and not argument.is_nonneg():
            self.domain.append(argument >= 0)
            return Positive(argument)
        marked = self.signed(argument)
        return marked if marked.is_nonneg() else None

    def holds_level(self, node: cp.Expression) -> bool:
        level = self.statement.level
        return level is not None and holds(node, unmarked(level))
