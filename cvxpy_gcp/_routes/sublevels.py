"""For an atom that has no rule here: our bisection, on the sublevel sets that CVXPY knows."""

from dataclasses import replace
from math import inf
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Inequality

from .._cvxpy import internals
from .._cvxpy.trees import signed
from .._model.declare.residual import objective_value
from .._model.declare.statement import Statement, sign_of
from .._model.lower.lower import lower as lowered
from .._options import Options
from .._report.journal import Journal
from .._report.result import Result, conclude
from .._search.bracket import Bracket
from .._search.driver import search
from .._search.evidence import Evidence, Oracle
from .._search.goal import Goal
from .._verify import TOLERANCE
from .pencils import PencilRoute


class _Values(NamedTuple):
    """The variables' values at a verified point of a side problem."""

    values: list[tuple[cp.Expression, Any]]
    level: float
    assumptions: tuple[str, ...] = ()


class SublevelRoute(Oracle):
    """The route and its oracle. Theta is the least relaxation of the sublevel set's rows."""

    def __init__(self, problem: cp.Problem, atom: str) -> None:
        self._objective, self._sign = problem.objective.expr, sign_of(problem)
        self._constraints, self._variables = problem.constraints, problem.variables()
        self._statement = Statement.of(problem)
        self._atom, self._options, self._has_point = atom, Options(), False

    def search_name(self, options: Options) -> str:
        return f"bisection on the sublevel sets of {self._atom}, which has no Newton rule"

    def solve(self, options: Options, journal: Journal) -> Result:
        self._options, self._has_point = options, False
        is_nonneg = signed(self._objective, self._sign).is_nonneg()
        bracket = Bracket(Goal(options.eps), floor=0.0 if is_nonneg else -inf)
        rule = replace(options, algorithm="bisection").rule(bracket.goal, self._sign)
        reason = search(self, rule, bracket, options.limits(self._sign), journal)
        name = self.search_name(options)
        if bracket.best is None:
            return conclude(reason, bracket, name, None)
        internals.restore(bracket.best.point.values)
        result = conclude(reason, bracket, name, objective_value(self._objective, self._sign))
        return replace(result, residual=self._statement.residual())

    def probe(self, level: float, lower: float, upper: float) -> Evidence:
        """Look for a point of the sublevel set at `level`, or for a proof that it has none."""
        objective, value = self._objective, self._sign * level
        # CVXPY's rules expect a parameter, and read its sign.
        limit = cp.Parameter(value=value, nonneg=value >= 0, nonpos=value < 0)
        bound = self._convex([objective <= limit if self._sign > 0 else objective >= limit])
        r = cp.Variable(bounds=[-1, None])
        relaxed = [c.expr <= r if isinstance(c, Inequality) else c for c in bound]
        # Until there is a point, the constraints are tried alone.
        constraints = self._convex(self._constraints) + (relaxed if self._has_point else [])
        route = PencilRoute(lowered(Statement.of(cp.Problem(cp.Minimize(r), constraints))))
        found, steps = route.solve_quietly(self._options)
        seconds, solver = sum(step.seconds for step in steps), steps[-1].solver
        evidence = Evidence(level, found.value, status=found.status, solver=solver, seconds=seconds)
        if found.lower > 0:
            proof = found.as_bound(level if self._has_point else inf)
            return evidence._replace(lower=proof.level, bound=proof)
        if found.status not in cp.settings.SOLUTION_PRESENT or not self._is_feasible():
            return evidence._replace(failed=True)
        evidence, self._has_point = evidence._replace(is_auxiliary=not self._has_point), True
        point = _Values(internals.snapshot(self._variables), objective_value(objective, self._sign))
        return evidence._replace(upper=point.level, point=point)

    def _convex(self, constraints: list[cp.Constraint]) -> list[cp.Constraint]:
        for variable in self._variables:
            variable.save_value(None)  # CVXPY's rules would look at it
        try:
            return internals.sublevel_constraints(constraints)
        except (RuntimeError, AssertionError) as error:
            raise cp.error.DQCPError(
                f"Neither CVXPY nor cvxpy_gcp knows the sublevel sets of {self._atom} as it is "
                "used here. Write it with other atoms, or as a gcp.GeneralizedConeProblem."
            ) from error

    def _is_feasible(self) -> bool:
        for variable in self._variables:
            if internals.stored_value(variable) is None:  # nothing depends on it
                variable.save_value(variable.project(np.zeros(variable.shape)))
        return self._statement.residual() <= TOLERANCE
