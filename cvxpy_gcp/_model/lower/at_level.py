"""A statement whose constraints are convex at each fixed level, whatever else they do with it."""

from collections.abc import Callable
from dataclasses import replace

import cvxpy as cp
import numpy as np

from ..._cvxpy.internals import store_value, values_kept
from ..._cvxpy.trees import (
    holds,
    is_atom,
    known_sign,
    nodes,
    only_holds,
    own_domain,
    substituted,
    unmarked,
    with_arguments,
)
from ..declare import native
from ..declare.membership import ConeConstraint, InCone, dense
from ..declare.statement import Statement
from .dqcp import UnknownAtomError
from .lower import lower

Image = Callable[[cp.Expression], cp.Expression]  # of a function of the level


class Slices:
    """Raises a DQCPError if the statement is not of that kind.

    `model` holds the objective, and the constraints that only bound the level.
    """

    def __init__(self, statement: Statement) -> None:
        self.statement = statement
        self._level = level = unmarked(statement.level)
        functions = [
            n for n in nodes(*statement.constraints) if is_atom(n) and only_holds(n, level)
        ]
        constraints = [*statement.constraints, *(c for f in functions for c in own_domain(f))]
        limits = [c for c in constraints if only_holds(c, level) and self._is_limit(c)]
        self.model = lower(replace(statement, constraints=limits))
        self._fixed = [c for c in constraints if not holds(c, level)]
        self._holders = [
            c for c in constraints if holds(c, level) and not any(c is own for own in limits)
        ]
        self._check_convexity()

    def at(self, level: float, r: cp.Expression | None = None) -> list[cp.Constraint]:
        """The constraints at a level; relaxed by `r`, if it is given.

        An equation cannot be relaxed. If one holds the level, all inequalities are, in its place.
        Raises FloatingPointError at a pole.
        """
        variable = self._level
        with values_kept([variable]):
            store_value(variable, np.full(variable.shape, self.model.orientation * level))
            return self._sliced(_number, r)

    def _sliced(self, image: Image, r: cp.Expression | None) -> list[cp.Constraint]:
        def at_level(expression: cp.Expression) -> cp.Expression:
            return substituted(
                expression, lambda n: image(n) if only_holds(n, self._level) else None
            )

        has_equation = any(native.memberships(c) is None for c in self._holders)
        found = [part for c in self._holders for part in _relaxed(c, at_level, r)]
        if has_equation and r is not None:
            return found + [part for c in self._fixed for part in _relaxed(c, at_level, r)]
        return found + self._fixed

    def _is_limit(self, constraint: cp.Constraint) -> bool:
        try:
            return not lower(replace(self.statement, constraints=[constraint])).has_pencils
        except cp.error.DQCPError:
            return False

    def _check_convexity(self) -> None:
        """A function of the level that has no sign is tried with each."""
        for side in (1, -1):

            def unknown(function: cp.Expression, side: int = side) -> cp.Expression:
                sign = known_sign(function) or side
                return cp.Parameter(function.shape, nonneg=sign > 0, nonpos=sign < 0)

            try:
                lower(Statement.of(cp.Problem(cp.Minimize(0), self._sliced(unknown, None))))
                return
            except (cp.error.DQCPError, UnknownAtomError) as error:
                refusal = error
        raise cp.error.DQCPError(str(refusal))


def _number(function: cp.Expression) -> cp.Expression:
    with np.errstate(all="ignore"):
        value = dense(function.value)
    if not np.isfinite(value).all():
        raise FloatingPointError
    return cp.Constant(value.reshape(function.shape))


def _relaxed(
    constraint: cp.Constraint, at_level: Image, r: cp.Expression | None
) -> list[cp.Constraint]:
    members = native.memberships(constraint)
    if not isinstance(constraint, ConeConstraint):
        plain = with_arguments(constraint, [at_level(side) for side in constraint.args])
        if members is None or r is None or not plain.is_dcp():
            return [plain]
    parts = []
    for member in members or []:
        expression = at_level(member.expression)
        if r is not None:
            expression = expression + r * member.cone._default_xi(expression.shape)
        parts.append(InCone(expression, member.cone, None))
    return parts
