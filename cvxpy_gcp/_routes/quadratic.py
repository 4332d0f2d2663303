"""A quadratic program, for a named solver that knows no cones. CVXPY solves it whole."""

import time
from dataclasses import replace
from math import inf, nan
from typing import Any

import cvxpy as cp

from .._cvxpy.internals import takes_cones
from .._cvxpy.trees import signed
from .._model.declare.statement import Statement, sign_of
from .._model.lower.lower import lower
from .._options import Options
from .._report.journal import Journal
from .._report.report import Step
from .._report.result import Result, conclude
from .._search.bracket import Bracket
from .._search.evidence import Evidence, Reason
from .._search.goal import Goal
from .._solvers.settings import settings_for
from .._solvers.whole import solve_whole
from .._verify import TOLERANCE, on_trust
from .pencils import PencilRoute


class QuadraticRoute:
    """One solve by a named QP solver. Its point is verified, and its bound is an assumption."""

    def __init__(self, problem: cp.Problem) -> None:
        self._problem, self._sign = problem, sign_of(problem)

    @staticmethod
    def is_needed(problem: cp.Problem, solver: Any) -> bool:
        if solver is None or takes_cones(solver):
            return False
        return problem.is_qp() and not problem.objective.expr.is_pwl()

    def solve(self, options: Options, journal: Journal) -> Result:
        """Solve once through CVXPY, then correct and verify the point."""
        objective, constraints = self._problem.objective.expr, self._problem.constraints
        twin, start = (
            cp.Problem(cp.Minimize(signed(objective, self._sign)), constraints),
            time.monotonic(),
        )
        name = options.solver if isinstance(options.solver, str) else options.solver.name()
        settings = settings_for(name, TOLERANCE / 10, options.deadline - start, options.solver_opts)
        status, claim = solve_whole(twin, options.solver, settings)
        seconds, bracket = time.monotonic() - start, Bracket(Goal(options.eps))
        value = violation = None
        if status in cp.settings.SOLUTION_PRESENT:
            statement = Statement.of(self._problem)
            if self._is_corrected(statement, options):
                value, violation = statement.value(), statement.residual()
                bound = on_trust(min(claim, value), name)
                bracket.absorb(Evidence(value, lower=bound.level, upper=value, bound=bound))
        ends = journal.bounds(bracket.lower, bracket.upper)
        journal.add(
            Step(
                nan if value is None else self._sign * value,
                nan,
                nan,
                "start",
                *ends,
                status,
                name,
                seconds,
            )
        )
        if (
            value is None
        ):  # the constraints are linear, so the search can settle if they have a point
            found = PencilRoute.to_find_a_point(constraints).solve_aside(options, journal)
            if found.status == cp.INFEASIBLE:
                return found
            if found.status == cp.OPTIMAL and status in (
                cp.UNBOUNDED,
                cp.settings.INFEASIBLE_OR_UNBOUNDED,
            ):
                bracket.absorb(Evidence(0.0, upper=-inf, point=on_trust(-inf, name)))
                return conclude(Reason.UNBOUNDED, bracket, "convex", None)
        result = conclude(
            Reason.STALLED if value is not None else Reason.SOLVER_FAILED, bracket, "convex", value
        )
        if result.status in cp.settings.SOLUTION_PRESENT:
            result.residual = violation or 0.0
            result.duals = (twin.solution.dual_vars or {}) if result.status == cp.OPTIMAL else {}
        return result

    def _is_corrected(self, statement: Statement, options: Options) -> bool:
        """Move the variables to the nearest point that the verifier accepts, if there is one."""
        if statement.residual() == 0:
            return True
        moves = [cp.abs(variable - variable.value) for variable in statement.variables]
        distance = cp.Minimize(sum(map(cp.sum, moves)))
        route = PencilRoute(lower(Statement.of(cp.Problem(distance, statement.written))))
        ours = replace(options.for_side_solve(), solver=cp.HIGHS, solver_opts={}, target=inf)
        with Journal(ours, sign=1) as own:
            result = route.solve(ours, own)
        result.raise_if_interrupted()
        return result.upper < inf and statement.residual() <= TOLERANCE
