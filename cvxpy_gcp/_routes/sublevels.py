"""For an atom that has no rule here: our bisection, on the sublevel sets that CVXPY knows."""

import time
import warnings
from dataclasses import replace
from math import inf

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Inequality

from .._base import internals
from .._compile.instance import objective_value
from .._conic.solvers import convex_defaults, is_solver_failure
from .._lower.atoms import signed
from .._lower.lower import sign_of
from .._search.bracket import Bracket
from .._search.driver import search
from .._search.evidence import Evidence, Reason
from .._search.goal import Goal
from .._solution.result import Result, conclude
from .journal import Journal
from .options import Options


class SublevelRoute:
    """Its own oracle: theta is the least relaxation of the set's inequalities."""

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
                internals.store_value(variable, stored)
            value = objective_value(self._objective, self._sign)
        name = f"bisection on the sublevel sets of {self._atom}, which has no Newton rule"
        return conclude(reason, bracket, name, value)

    def probe(self, level: float, lower: float, upper: float) -> Evidence:
        objective, value = self._objective, self._sign * level
        # CVXPY's rules expect a parameter, and read its sign.
        limit = cp.Parameter(value=value, nonneg=value >= 0, nonpos=value < 0)
        bound = self._convex([objective <= limit if self._sign > 0 else objective >= limit])
        r = cp.Variable(bounds=[-1, None])
        relaxed = [c.expr <= r if isinstance(c, Inequality) else c for c in bound]
        # Until there is a point, the constraints are tried alone.
        constraints = self._convex(self._constraints) + (relaxed if self._has_point else [])
        evidence = self._solve(cp.Problem(cp.Minimize(r), constraints), level)
        if evidence.status == cp.INFEASIBLE:
            proof = None if self._has_point else Reason.INFEASIBLE
            return replace(evidence, theta=inf, lower=level, proof=proof)
        if evidence.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            return replace(evidence, failed=True)
        if evidence.status == cp.OPTIMAL and r.value > 2e-8:
            return replace(evidence, theta=float(r.value), lower=level)
        if not self._is_feasible():
            return replace(evidence, failed=True)
        evidence = replace(evidence, theta=float(r.value), aside=not self._has_point)
        self._has_point = True
        point = [internals.stored_value(variable) for variable in self._variables]
        return replace(evidence, upper=objective_value(objective, self._sign), point=point)

    def confirm(self, evidence: Evidence) -> float:
        return evidence.upper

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

    def _solve(self, problem: cp.Problem, level: float) -> Evidence:
        solver, settings = convex_defaults(self._options.solver, self._is_integer)
        start = time.perf_counter()
        try:
            with warnings.catch_warnings(action="ignore"):
                problem.solve(solver=solver, **settings | self._options.solver_opts)
        except BaseException as error:
            if not is_solver_failure(error):
                raise
        status, seconds = problem.status or cp.SOLVER_ERROR, time.perf_counter() - start
        return Evidence(level, status=status, solver=str(solver), seconds=seconds)

    def _is_feasible(self) -> bool:
        for variable in self._variables:
            if internals.stored_value(variable) is None:  # nothing depends on it
                variable.save_value(variable.project(np.zeros(variable.shape)))
        with np.errstate(all="ignore"):
            return all(np.max(c.violation()) <= 1e-7 for c in self._constraints)
