"""For an atom that has no rule here: our bisection, on the sublevel sets that CVXPY knows."""

import time
import warnings
from dataclasses import replace
from math import inf, nan

import cvxpy as cp
import numpy as np

from .. import _internals
from .._conic.solvers import convex_defaults, is_solver_failure
from .._journal import Journal
from .._lowering.atoms import signed
from .._lowering.lower import sign_of
from .._options import Options
from .._search.bracket import Bracket
from .._search.driver import search
from .._search.evidence import Evidence, Reason
from .._search.goal import Goal
from .._subproblem.instance import objective_value
from .result import Result, conclude


class SublevelRoute:
    """It is its own oracle. A solve tests one level for feasibility, and there is no theta."""

    def __init__(self, problem: cp.Problem, atom: str) -> None:
        self._objective, self._sign = problem.objective.expr, sign_of(problem)
        self._constraints, self._variables = problem.constraints, problem.variables()
        self._atom, self._is_integer = atom, problem.is_mixed_integer()
        self._options, self._has_point = Options(), False

    def solve(self, options: Options, journal: Journal) -> Result:
        self._options, self._has_point = replace(options, algorithm="bisection"), False
        is_nonneg = signed(self._objective, self._sign).is_nonneg()
        bracket = Bracket(Goal(options.eps), floor=0.0 if is_nonneg else -inf)
        rule = self._options.rule(bracket.goal, self._sign)
        reason = search(self, rule, bracket, options.limits(self._sign), journal)
        value = None
        if bracket.best is not None:
            for variable, stored in zip(self._variables, bracket.best.point):
                _internals.store_value(variable, stored)
            value = objective_value(self._objective, self._sign)
        name = f"bisection on the sublevel sets of {self._atom}, which has no Newton rule"
        return conclude(reason, bracket, name, value)

    def probe(self, level: float, lower: float, upper: float) -> Evidence:
        """Until there is a point, the constraints are tried alone."""
        objective = self._objective
        # CVXPY's rules expect a parameter, and read its sign.
        value = self._sign * level
        limit = cp.Parameter(value=value, nonneg=value >= 0, nonpos=value < 0)
        bound = objective <= limit if self._sign > 0 else objective >= limit
        evidence = self._solve([bound] if self._has_point else [], level)
        if evidence.status == cp.INFEASIBLE:
            if self._has_point:
                return replace(evidence, theta=inf, lower=level)
            return replace(evidence, theta=inf, proof=Reason.INFEASIBLE)
        if evidence.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE) or not self._is_feasible():
            return replace(evidence, failed=True)
        evidence = replace(evidence, aside=not self._has_point)
        self._has_point = True
        point = [_internals.stored_value(variable) for variable in self._variables]
        return replace(evidence, upper=objective_value(objective, self._sign), point=point)

    def confirm(self, evidence: Evidence) -> float:
        return evidence.upper

    def _solve(self, extra: list[cp.Constraint], level: float) -> Evidence:
        try:
            constraints = _internals.sublevel_constraints([*self._constraints, *extra])
        except (RuntimeError, AssertionError) as error:
            raise cp.error.DQCPError(
                f"Neither CVXPY nor cvxpy_gcp knows the sublevel sets of {self._atom} as it is "
                "used here. Write it with other atoms, or as a gcp.GeneralizedConeProblem."
            ) from error
        solver, _ = convex_defaults(self._options.solver, self._is_integer)
        for variable in self._variables:
            variable.save_value(variable.project(np.zeros(variable.shape)))
        problem, start = cp.Problem(cp.Minimize(0), constraints), time.perf_counter()
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                problem.solve(solver=solver, **self._options.solver_opts)
        except BaseException as error:
            if not is_solver_failure(error):
                raise
        status, seconds = problem.status or cp.SOLVER_ERROR, time.perf_counter() - start
        return Evidence(level, nan, status=status, solver=str(solver), seconds=seconds)

    def _is_feasible(self) -> bool:
        with np.errstate(all="ignore"):
            return all(np.max(c.violation()) <= 1e-7 for c in self._constraints)
