"""Proves the signs that the rules ask for: from bounds and stated inequalities, then by solving."""

from collections.abc import Hashable
from math import inf

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.unary_operators import NegExpression

from .._base.internals import parameter_value, store_value, stored_value
from .._base.trees import fingerprint, is_atom, nodes, trend, unmarked
from .._base.types import Array
from .._compile.ranges import AffineRanges
from .._declare.checks import MissingValueError
from .._declare.membership import dense
from .._declare.statement import Statement
from .._display.brief import brief
from .._lower.dqcp import UnknownAtomError
from .._lower.lower import lower
from .._lower.model import Model
from .._search.goal import ZERO
from .journal import Journal
from .options import Options
from .pencils import PencilRoute


class SignProver:
    """It reasons from the constraints that need no rewriting, which admit more points than all."""

    def __init__(self, statement: Statement, options: Options, journal: Journal | None) -> None:
        self._statement = statement
        self._constraints = [c for c in statement.constraints if _is_usable(c)]
        self._parameters = [p for c in self._constraints for p in c.parameters()]
        self._asked: dict[int, tuple[cp.Expression, bool, int]] = {}
        self._ranges: AffineRanges | None = None
        self._routes: dict[Hashable, tuple[PencilRoute, cp.Parameter]] = {}
        self._start(options, journal)

    def _start(self, options: Options, journal: Journal | None) -> None:
        self._options, self._journal = options, journal
        self.assumptions: list[str] = []
        self.points: dict[Hashable, dict[int, str]] = {}  # where an expression has either sign
        self._stated: dict[Hashable, list[tuple[int, cp.Expression]]] = {}
        for constraint in self._constraints:
            for side, expression, bound in _inequalities(constraint):
                self._stated.setdefault(fingerprint(expression), []).append((side, bound))

    def sign(self, expression: cp.Expression, may_solve: bool) -> tuple[int, str]:
        if any(parameter_value(p) is None for p in [*expression.parameters(), *self._parameters]):
            raise MissingValueError(
                f"The sign of {brief(expression)} needs the parameters' values."
            )
        found = self._sign(expression, may_solve)
        if found[0]:
            self._asked[id(expression)] = expression, may_solve, found[0]
        return found

    def still_holds(self, options: Options, journal: Journal | None) -> bool:
        """Do the parameters' present values give the same signs?"""
        self._start(options, journal)
        if self._ranges is not None:
            self._ranges.forget()
        return all(
            self._sign(e, may_solve)[0] == sign for e, may_solve, sign in self._asked.values()
        )

    def _sign(self, expression: cp.Expression, may_solve: bool) -> tuple[int, str]:
        efforts = ("a stated inequality", "the constraints' bounds", "a convex solve")
        for effort, how in enumerate(efforts[: 2 + may_solve]):
            for side in (1, -1):
                if np.all(self._least(expression, side, effort) >= 0):
                    return side, how
        return 0, ""

    def _least(self, expression: cp.Expression, side: int, effort: int) -> Array:
        """A lower bound on side * expression, by entry."""
        if expression.is_constant():
            return side * np.real(dense(expression.value))
        is_signed = expression.is_nonneg() if side > 0 else expression.is_nonpos()
        least = np.full(expression.shape, 0.0 if is_signed else -inf)
        for own, bound in self._stated.get(fingerprint(expression), ()):
            if own == side and np.size(bound.value) in (1, expression.size):
                least = np.maximum(
                    least, side * dense(bound.value).reshape(least.shape if bound.size > 1 else ())
                )
        if not effort or not expression.is_real():
            return least
        if expression.is_affine():
            least = np.maximum(least, self._affine().least(expression, side))
        elif is_atom(expression):
            least = np.maximum(least, self._by_monotonicity(expression, side, 1))
        is_convex = expression.is_convex() if side > 0 else expression.is_concave()
        if effort < 2 or np.all(least >= 0):
            return least
        if is_convex:
            return self._by_solving(expression, side, least)
        return np.maximum(least, self._by_monotonicity(expression, side, 2))

    def _by_monotonicity(self, atom: cp.Expression, side: int, effort: int) -> Array:
        if isinstance(atom, cp.lambda_max) and side < 0 and atom.args[0].is_affine():
            matrix = atom.args[0]  # lambda_min(M) is -lambda_max(-M)
            matrix = matrix.args[0] if isinstance(matrix, NegExpression) else -matrix
            return np.array(self._affine().least_eigenvalue(matrix))
        corners = []
        for k, argument in enumerate(atom.args):
            direction = side * trend(atom, k)
            if argument.is_constant():
                corners.append(dense(argument.value))
            elif direction:
                corners.append(direction * self._least(argument, direction, effort))
            elif isinstance(atom, cp.abs | cp.Power) and side < 0:  # even, so largest at an end
                corners.append(-np.minimum(*(self._least(argument, s, 1) for s in (1, -1))))
            else:
                return np.full(atom.shape, -inf)
        with np.errstate(all="ignore"):
            return np.nan_to_num(
                side * dense(atom.numeric(corners)), nan=-inf, neginf=-inf, posinf=-inf
            )

    def _by_solving(self, expression: cp.Expression, side: int, least: Array) -> Array:
        """One solve for each entry that the earlier ones have not settled."""
        route, weights = self._route(expression, side)
        least, variables = least.ravel("F").copy(), route.model.statement.variables
        before = [stored_value(variable) for variable in variables]
        try:
            while (open_entries := np.flatnonzero(least < 0)).size:
                k = open_entries[least[open_entries].argmin()]
                weights.value = np.eye(1, expression.size, k)[0]
                result = route.solve_aside(self._options, self._journal)
                is_touching = result.upper >= 0 and -ZERO * max(result.upper, 1) <= result.lower < 0
                if result.lower < 0 and not is_touching:
                    if result.upper < 0:
                        self.points.setdefault(fingerprint(expression), {})[side] = _place(
                            expression, result.upper
                        )
                    break
                self.assumptions += result.assumptions
                self.assumptions += [_TOUCHES.format(brief(expression), result.lower)] * is_touching
                least[k] = max(result.lower, 0)
                if expression.is_affine() and expression.size > 1 and result.lower < inf:
                    self._affine().learn(expression, side, k, result.lower)
                    least = np.maximum(least, self._affine().least(expression, side).ravel("F"))
        finally:
            for variable, value in zip(variables, before):
                store_value(variable, value)
        return least.reshape(expression.shape, order="F")

    def _route(self, expression: cp.Expression, side: int) -> tuple[PencilRoute, cp.Parameter]:
        if (key := (fingerprint(expression), side)) not in self._routes:
            weights = cp.Parameter(expression.size, nonneg=True)
            objective = weights @ cp.vec(side * expression, order="F")
            if expression.size == 1:  # which keeps the problem DPP
                objective = cp.sum(side * expression)
            problem = cp.Problem(cp.Minimize(objective), self._constraints)
            self._routes[key] = PencilRoute(lower(Statement.of(problem))), weights
        return self._routes[key]

    def _affine(self) -> AffineRanges:
        if self._ranges is None:
            statement = self._statement
            parts = [statement.objective, *(c for c in statement.constraints if not c.is_dcp())]
            curved = [node for node in nodes(*parts) if not node.is_affine()]
            wanted = [
                a
                for node in curved
                for a in node.args
                if a.is_affine() and a.is_real() and a.variables()
            ]
            self._ranges = AffineRanges(self._constraints, wanted)
        return self._ranges


def _is_usable(constraint: cp.Constraint) -> bool:
    if constraint.is_dcp():
        return True
    try:
        return isinstance(lower(Statement.of(cp.Problem(cp.Minimize(0), [constraint]))), Model)
    except (cp.error.DQCPError, UnknownAtomError):
        return False


def _inequalities(constraint: cp.Constraint) -> list[tuple[int, cp.Expression, cp.Expression]]:
    """What it states, each as side * expression >= side * bound for a constant bound."""
    if type(constraint) is cp.NonNeg:
        return [(1, constraint.args[0], cp.Constant(0.0))]
    if type(constraint) not in (cp.constraints.Inequality, cp.constraints.Equality):
        return []
    left, right = map(unmarked, constraint.args)
    facts = [(1, right, left), (-1, left, right)]
    facts += [
        (-side, e, bound)
        for side, e, bound in facts
        if isinstance(constraint, cp.constraints.Equality)
    ]
    return [fact for fact in facts if fact[2].is_constant() and fact[2].is_real()]


def _place(expression: cp.Expression, value: float) -> str:
    if value == -inf:
        return "far out, where the constraints set it no bound"
    with np.printoptions(precision=4, threshold=12, suppress=False):
        return "at " + ", ".join(
            f"{v.name()} = {np.asarray(v.value)}" for v in expression.variables()
        )


_TOUCHES = "{} touches zero, and does not cross it: it was shown to keep its sign to within {:.0e}."
