"""The table of rules, and the walk that applies it from the leaves up."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
from cvxpy.constraints import Inequality

from ..._cvxpy import atoms
from ..._cvxpy.trees import holds, is_atom, only_holds, unmarked, with_arguments
from ..declare.membership import InCone, is_opaque
from ..declare.statement import Replacement, Statement
from . import constraints, disguises, entrywise, quotients, roots, signs, ties
from .context import Context, Prover

Rule = Callable[[cp.Expression, Context], cp.Expression | None]

# A rule returns an equal expression that is nearer to the DQCP grammar, or None. The first wins.
RULES: tuple[tuple[Any, Rule], ...] = (
    (atoms.Power, roots.root_of_quadratic),
    (atoms.Multiply, disguises.reciprocal_factor),
    (atoms.Multiply, disguises.equal_factors),
    (atoms.Multiply, disguises.power_of_level),
    (atoms.Add, disguises.difference_of_logs),
    (atoms.Quotient | atoms.QuadOverLin, disguises.squared_ratio),
    (atoms.Quotient, disguises.nested_quotient),
    (atoms.Quotient, signs.of_quotient),
    (atoms.INDEXES, entrywise.selection),
    ((*atoms.LINEAR, *atoms.BILINEAR, atoms.Quotient), quotients.one_ratio),
    (atoms.Multiply, signs.of_product),
    (atoms.Abs | atoms.NormInf | atoms.Norm1 | atoms.Pnorm, quotients.size_of_ratio),
    (atoms.Power | atoms.Huber, quotients.even_function),
    (atoms.Abs | atoms.Power | atoms.Huber, signs.of_argument),
    (atoms.Max | atoms.Min, entrywise.extreme),
)


def rewrite(statement: Statement, prover: Prover) -> None:
    """Restate, in place, all that is not convex."""
    rewriter = _Rewriter(statement, prover)
    if statement.level is not None:
        ties.eliminate_aliases(statement)
        statement.level = rewriter.signed_level(statement.level)
    objective = rewriter.expression(statement.objective)
    statement.objective = signs.cover(objective, statement.sign, rewriter.context)
    statement.constraints = [
        part for whole in statement.constraints for part in rewriter.constraint(whole)
    ]
    statement.constraints += rewriter.context.domain


class _Rewriter:
    """Applies the rules to a statement's expressions and constraints."""

    def __init__(self, statement: Statement, prover: Prover) -> None:
        self.context, self._statement = Context(statement, prover), statement
        self._level = None if statement.level is None else unmarked(statement.level)
        self._done: dict[int, tuple[cp.Expression, cp.Expression]] = {}  # which keeps ids unique

    def signed_level(self, level: cp.Expression) -> cp.Expression:
        """Return the level marked with its sign, without a note until a rule uses that."""
        notes, marked = list(self._statement.rewrites), self.context.signed(level, may_solve=False)
        self._statement.rewrites[:] = notes
        return marked

    def expression(self, node: cp.Expression) -> cp.Expression:
        if id(node) not in self._done:
            self._done[id(node)] = node, self._rewritten(node)
        return self._done[id(node)][1]

    def _rewritten(self, node: cp.Expression) -> cp.Expression:
        is_function = only_holds(node, self._level) and not node.is_affine()  # must be monotone
        if not is_atom(node) or (node.is_dcp() and not is_function):
            return node
        node = with_arguments(node, [self.expression(argument) for argument in node.args])
        if node.is_dcp() and not is_function:
            return node
        for kinds, rule in RULES:
            found = rule(node, self.context) if isinstance(node, kinds) else None
            if found is not None and found is not node:
                return self.expression(found)
        return node

    def constraint(self, constraint: cp.Constraint) -> list[cp.Constraint]:
        """Return the constraints that replace this one."""
        statement, level = self._statement, self._level
        if is_opaque(constraint) or (constraint.is_dcp() and not holds(constraint, level)):
            return [constraint]
        is_entrywise = isinstance(constraint, Inequality | cp.NonNeg | cp.NonPos | InCone)
        if not (is_entrywise or holds(constraint, level)):
            return [constraint]  # it must be affine, and no rule makes it so
        if replacement := constraints.level_inside_an_extreme(constraint, statement):
            return self._replaced(replacement)
        constraint = constraints.level_to_one_side(constraint, statement)
        sides = [self.expression(side) for side in constraint.args]
        if not isinstance(constraint, Inequality):
            return [with_arguments(constraint, sides)]
        for k, sign in enumerate((1, -1)):
            is_bound = sides[1 - k].is_constant() or only_holds(sides[1 - k], level)
            if is_bound and not holds(sides[k], level):
                plain, sides[k] = sides[k], signs.cover(sides[k], sign, self.context)
                is_fine = sides[k].is_quasiconvex() if sign > 0 else sides[k].is_quasiconcave()
                is_fine &= sides[1 - k].is_constant() or sides[1 - k].size == 1 or plain.is_dcp()
                whole = with_arguments(
                    constraint, [plain, sides[1]] if k == 0 else [sides[0], plain]
                )
                if not is_fine and (replacement := constraints.by_entry(whole, statement)):
                    return self._replaced(replacement)
        return [with_arguments(constraint, sides)]

    def _replaced(self, replacement: Replacement) -> list[cp.Constraint]:
        self._statement.replacements.append(replacement)
        return [part for whole in replacement.parts for part in self.constraint(whole)]
