"""Proves the signs that the rules ask for: from bounds and stated inequalities, then by solving."""

import time
from collections import defaultdict
from collections.abc import Hashable
from contextlib import suppress
from functools import cached_property
from math import inf

import cvxpy as cp
import numpy as np

from .._cvxpy import atoms
from .._cvxpy.internals import stored_value, values_kept
from .._cvxpy.printing import brief
from .._cvxpy.trees import (
    fingerprint,
    fixed_exponent,
    is_atom,
    nodes,
    own_domain,
    signed,
    trend,
    unmarked,
    varying,
)
from .._linalg.types import Array
from .._model.compile.ranges import AffineRanges
from .._model.declare.checks import MissingValueError
from .._model.declare.membership import Membership, dense
from .._model.declare.statement import Statement
from .._model.lower.dqcp import UnknownAtomError
from .._model.lower.lower import lower
from .._model.lower.model import Model
from .._options import Options
from .._report.journal import Journal
from .._report.result import Radius, Result
from .._search.goal import ZERO
from ..cones import Semidefinite
from .pencils import PencilRoute


class SignProver:
    """Proves signs from the constraints that need no rewriting, which admit a larger set."""

    def __init__(self, statement: Statement, options: Options, journal: Journal | None) -> None:
        self._statement = statement
        self._asked: dict[int, tuple[cp.Expression, bool, int]] = {}
        self._ranges: AffineRanges | None = None
        self._routes: dict[Hashable, tuple[PencilRoute, cp.Parameter]] = {}
        self.restart(options, journal)

    def restart(self, options: Options, journal: Journal | None) -> None:
        """Forget all that rests on the parameters' values."""
        if self._ranges is not None:
            self._ranges.forget()
        self._options, self._journal, self._solves_left = options, journal, inf
        self.assumptions: list[str] = []
        self.radii: list[Radius] = []
        self._unsigned: set[tuple[Hashable, bool]] = set()  # whose proofs have failed
        self.points: dict[Hashable, dict[int, str]] = {}  # where an expression has either sign

    def anew(self) -> "SignProver":
        """Return the prover, ready for another reading of the problem with the same data."""
        self._asked.clear()
        if self.assumptions or self.radii:  # which the next reading may not need
            self.restart(self._options, self._journal)
        return self

    @cached_property
    def _constraints(self) -> list[cp.Constraint]:
        return [c for c in self._statement.constraints if _is_usable(c)]

    @cached_property
    def _parameters(self) -> list[cp.Parameter]:
        return [parameter for c in self._constraints for parameter in c.parameters()]

    @cached_property
    def _stated(self) -> dict[Hashable, list[tuple[int, cp.Expression]]]:
        found = defaultdict(list)
        for constraint in self._constraints:
            for side, expression, bound in _inequalities(constraint):
                found[fingerprint(expression)].append((side, bound))
        return found

    def sign(self, expression: cp.Expression, may_solve: bool) -> tuple[int, str]:
        """Return the sign of every entry, or 0 if it is not proved, and how it was shown."""
        if not _are_set([*expression.parameters(), *self._parameters]):
            raise MissingValueError(
                f"The sign of {brief(expression)} needs the parameters' values."
            )
        key = fingerprint(expression), may_solve
        found = (0, "") if key in self._unsigned else self._sign(expression, may_solve)
        if not found[0] and time.monotonic() >= self._options.deadline:
            raise cp.SolverError(
                f"time_limit was reached while the sign of {brief(expression)} was being proved. "
                "Raise it, or state that sign as a constraint."
            )
        if found[0]:
            self._asked[id(expression)] = expression, may_solve, found[0]
        else:
            self._unsigned.add(key)
        return found

    def is_nonneg(self, expression: cp.Expression, most_solves: int) -> bool:
        """Whether it is proved nonnegative. If a solve shows otherwise, `points` says where."""
        self._solves_left = most_solves
        return any(np.all(self._least(expression, 1, effort) >= 0) for effort in range(3))

    def still_holds(self, options: Options, journal: Journal | None) -> bool:
        """Whether the parameters' present values give the same signs."""
        self.restart(options, journal)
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
        """Return a lower bound on each entry of side * expression."""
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
            least = np.maximum(least, self._from_arguments(expression, side, 1))
        if effort < 2 or np.all(least >= 0):
            return least
        if signed(expression, side).is_convex():
            return self._by_solving(expression, side, least)
        if is_atom(expression):
            least = np.maximum(least, self._from_arguments(expression, side, 2))
        if expression.size == 1 and least < 0 and signed(expression, side).is_quasiconvex():
            with suppress(cp.error.DQCPError, UnknownAtomError):
                return self._by_solving(expression, side, least)
        return least

    def _from_arguments(self, atom: cp.Expression, side: int, effort: int) -> Array:
        if isinstance(atom, atoms.LambdaMax) and side < 0 and atom.args[0].is_affine():
            matrix = -atom.args[0]  # lambda_min(M) is -lambda_max(-M)
            real = Membership(matrix, Semidefinite()).real(matrix)
            return np.array(self._affine().least_eigenvalue(real))
        least = self._at_worst_corner(atom, side, effort)
        is_product = isinstance(atom, atoms.Multiply | atoms.Quotient) and 1 in varying(atom)
        if is_product and not np.all(least >= 0):
            first, second = (self._sign(factor, may_solve=effort > 1)[0] for factor in atom.args)
            least = np.maximum(least, 0.0 if first * second == side else -inf)
        return least

    def _at_worst_corner(self, atom: cp.Expression, side: int, effort: int) -> Array:
        """Return a bound on a monotone atom, from bounds on its arguments within its domain."""
        unknown, corners = np.full(atom.shape, -inf), []
        is_even = isinstance(atom, atoms.Abs) or fixed_exponent(atom) in (2, 4)
        for k, argument in enumerate(atom.args):
            if argument.is_constant():
                corners.append(dense(argument.value))
            elif direction := side * trend(atom, k):
                corners.append(direction * self._least(argument, direction, effort))
            elif is_even and side < 0:  # it is largest at an end
                corners.append(-np.minimum(*(self._least(argument, s, 1) for s in (1, -1))))
            else:
                return unknown
        with np.errstate(all="ignore"):
            value = side * dense(atom.numeric(corners))
        if own_domain(atom) and not _is_in_domain(atom, corners):
            return unknown
        return np.where(np.isfinite(value), value, -inf)

    def _by_solving(self, expression: cp.Expression, side: int, least: Array) -> Array:
        """Raise the negative bounds in `least`, by one solve for each entry that is still open."""
        if side in self.points.get(fingerprint(expression), ()):
            return least
        route, weights = self._route(expression, side)
        least = least.ravel("F").copy()
        with values_kept(route.model.statement.variables):
            while (open_entries := np.flatnonzero(least < 0)).size and self._solves_left > 0:
                if time.monotonic() >= self._options.deadline:
                    break
                k = open_entries[least[open_entries].argmin()]
                weights.value = np.eye(1, expression.size, k)[0]
                self._solves_left -= 1
                result = route.solve_aside(self._options, self._journal)
                if not self._accepts(result, expression, side):
                    break
                least[k] = max(result.lower, 0)
                if expression.is_affine() and expression.size > 1 and result.lower < inf:
                    self._affine().learn(expression, side, k, result.lower)
                    least = np.maximum(least, self._affine().least(expression, side).ravel("F"))
        return least.reshape(expression.shape, order="F")

    def _accepts(self, result: Result, expression: cp.Expression, side: int) -> bool:
        """Whether minimizing side * expression has proved its sign. Records the assumptions."""
        is_touching = result.upper >= 0 and -ZERO * max(result.upper, 1) <= result.lower < 0
        if result.lower >= 0 or is_touching:
            self.assumptions += result.assumptions
            self.radii += result.radii
            if is_touching:
                self.assumptions.append(_TOUCHES.format(brief(expression), result.lower))
            return True
        if result.upper < 0:
            places = self.points.setdefault(fingerprint(expression), {})
            places[side] = _place(expression, result.upper)
        return False

    @property
    def uses_all_constraints(self) -> bool:
        return len(self._constraints) == len(self._statement.constraints)

    def _route(self, expression: cp.Expression, side: int) -> tuple[PencilRoute, cp.Parameter]:
        if (key := (fingerprint(expression), side)) not in self._routes:
            weights = cp.Parameter(expression.size, nonneg=True)
            objective = weights @ cp.vec(side * expression, order="F")
            if expression.size == 1:  # which keeps the problem DPP
                objective = signed(expression, side)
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
                if a.is_affine() and a.is_real() and a.variables() and _are_set(a.parameters())
            ]
            self._ranges = AffineRanges(self._constraints, wanted)
        return self._ranges


def _are_set(parameters: list[cp.Parameter]) -> bool:
    """Whether all the parameters have values. Callbacks follow others, and are skipped."""
    return all(isinstance(p, cp.CallbackParam) or stored_value(p) is not None for p in parameters)


def _is_usable(constraint: cp.Constraint) -> bool:
    if constraint.is_dcp():
        return True
    try:
        return isinstance(lower(Statement.of(cp.Problem(cp.Minimize(0), [constraint]))), Model)
    except (cp.error.DQCPError, UnknownAtomError):
        return False


def _is_in_domain(atom: cp.Expression, values: list[Array]) -> bool:
    huge = np.finfo(float).max
    there = atom.copy([cp.Constant(np.clip(value, -huge, huge)) for value in values])
    return all(np.max(constraint.violation()) <= 0 for constraint in own_domain(there))


def _inequalities(constraint: cp.Constraint) -> list[tuple[int, cp.Expression, cp.Expression]]:
    """Return what the constraint states, each as side * expression >= side * constant bound."""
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
