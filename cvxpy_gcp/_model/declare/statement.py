"""A problem as it is to be lowered, and the way back to the problem as it was written."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from ..._cvxpy import atoms
from ..._cvxpy.internals import dense_values, store_value, stored_value
from ..._cvxpy.printing import brief
from ..._cvxpy.trees import domains, fixed_exponent, nodes, own_domain, substituted, unmarked
from .membership import ConeConstraint, dense
from .residual import attribute_violation, objective_value, residual


class Replacement(NamedTuple):
    """Constraints that stand for one of the user's, and how their duals give its own."""

    source: cp.Constraint
    parts: list[cp.Constraint]
    dual: Callable[[list[Any]], Any]


class Alias(NamedTuple):
    """A variable that was replaced by `value`, to which the user's constraints tie it."""

    variable: cp.Variable
    value: cp.Expression
    equation: cp.Constraint | None  # that did so, if one did so alone
    bounds: list[cp.Constraint]  # from the variable's attributes


@dataclass
class Statement:
    """A problem's objective and constraints as they are rewritten, beside their originals."""

    written_objective: cp.Expression
    written: list[cp.Constraint]
    variables: list[cp.Variable]
    sign: int  # -1 for a maximization
    objective: cp.Expression
    constraints: list[cp.Constraint]
    level: cp.Expression | None = None  # in the cone form; it may be marked with its sign
    is_convex: bool = False
    replacements: list[Replacement] = field(default_factory=list)
    aliases: list[Alias] = field(default_factory=list)
    rewrites: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, problem: cp.Problem) -> "Statement":
        objective, constraints = problem.objective.expr, problem.constraints
        variables, sign = problem.variables(), sign_of(problem)
        statement = cls(objective, constraints, variables, sign, objective, constraints)
        statement.is_convex = problem.is_dcp()
        return statement

    def note(self, rewrite: str) -> None:
        if rewrite not in self.rewrites:
            self.rewrites.append(rewrite)

    def substitute(self, alias: Alias, ties: list[cp.Constraint]) -> None:
        """Replace the alias's variable everywhere, and drop the constraints that this meets."""

        def image(node: cp.Expression) -> cp.Expression | None:
            return alias.value if node is alias.variable else None

        dropped = {tie.id for tie in ties}
        kept = [c for c in [*self.constraints, *alias.bounds] if c.id not in dropped]
        self.objective = substituted(self.objective, image)
        self.constraints = [substituted(constraint, image) for constraint in kept]
        self.aliases.append(alias)
        self.note(f"{alias.variable} stands for {brief(alias.value)}.")

    def complete(self) -> None:
        """Give values to the variables that were replaced, or that no solver has seen."""
        for variable in self.variables:
            if stored_value(variable) is None:  # nothing depends on it
                variable.save_value(variable.project(np.zeros(variable.shape)))
        self._make_readable()
        for variable, value, *_ in reversed(self.aliases):
            with np.errstate(all="ignore"):
                variable.save_value(np.reshape(value.value, variable.shape))
        for constraint in self.constraints:
            if isinstance(constraint, ConeConstraint):
                constraint._complete()

    def _make_readable(self) -> None:
        """Give diagonal variables dense values if CVXPY cannot evaluate the problem otherwise."""
        diagonal = [variable for variable in self.variables if variable.attributes["diag"]]
        sides = [self.written_objective, *(side for c in self.written for side in c.args)]
        try:
            for side in sides if diagonal else ():
                side.value  # noqa: B018
        except (ValueError, TypeError, IndexError, NotImplementedError):
            for variable in diagonal:
                store_value(variable, dense(stored_value(variable)))

    def value(self) -> float:
        """Return sign times the objective as it was written; inf outside its domain."""
        with dense_values(self.variables):
            return objective_value(self.written_objective, self.sign)

    def residual(self, noise: float = 0.0) -> float:
        """Return the worst violation of the user's constraints, attributes and atoms' domains."""
        level = None if self.level is None else unmarked(self.level)
        with dense_values(self.variables):
            of_attributes = max(map(attribute_violation, self.variables), default=0.0)
            return max(residual([*self.written, *self._domains], level, noise), of_attributes)

    @cached_property
    def _domains(self) -> list[cp.Constraint]:
        """The domains that evaluation can miss, as when an index hides a NaN.

        In a convex part, CVXPY compiles each domain along with its atom.
        """
        parts = [part for part in (self.written_objective, *self.written) if not part.is_dcp()]
        indexed = [node for node in nodes(*parts) if isinstance(node, atoms.INDEXES)]
        powers = [node for node in nodes(*parts) if fixed_exponent(node) is not None]
        return [*(own for power in powers for own in own_domain(power)), *domains(*indexed)]


def sign_of(problem: cp.Problem) -> int:
    return 1 if isinstance(problem.objective, cp.Minimize) else -1
