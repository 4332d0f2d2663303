"""A problem as it is to be lowered, and the way back to the problem as it was written."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import cvxpy as cp


class Replacement(NamedTuple):
    """Constraints that stand for one of the user's, and how their duals give its own."""

    source: cp.Constraint
    parts: list[cp.Constraint]
    dual: Callable[[list[Any]], Any]


class Alias(NamedTuple):
    """A variable that an equation of the user's ties to the level."""

    variable: cp.Variable
    value: cp.Expression
    source: cp.Constraint


@dataclass
class Statement:
    """It refers to the user's expressions, and never to the problem."""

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


def sign_of(problem: cp.Problem) -> int:
    return 1 if isinstance(problem.objective, cp.Minimize) else -1
