"""For constraints that are convex at each fixed level, and no more: one convex problem a level.

Theta is the least r by which the inequalities must be relaxed. Its slope is that of the Lagrangian.
"""

from dataclasses import replace
from math import inf, nan

import cvxpy as cp
import numpy as np

from .._cvxpy.internals import restore, snapshot
from .._model.compile.instance import goal_for
from .._model.compile.limits import level_range
from .._model.declare.native import lagrangian_term
from .._model.declare.residual import objective_value
from .._model.declare.statement import Statement
from .._model.lower.at_level import Slices
from .._model.lower.dqcp import UnknownAtomError
from .._model.lower.lower import lower
from .._model.lower.wrappers import Chain
from .._options import Options
from .._report.journal import Journal
from .._report.result import Result, SideBound, conclude
from .._search.bracket import Bracket
from .._search.driver import search
from .._search.evidence import Evidence, Oracle
from .._verify import TOLERANCE, Point
from .interval import IntervalSearch
from .pencils import PencilRoute

STEP = 1e-6  # of the level's size, for the central difference that gives the slope
DEPTH = 1.0  # the floor under r, on which theta is flat. Without it, r could be unbounded
NAME = "one convex problem for each level"


class FixedLevelRoute:
    def __init__(self, statement: Statement) -> None:
        self.slices = Slices(statement)
        self.model = self.slices.model

    def solve(self, options: Options, journal: Journal) -> Result:
        return _Search(self.slices, options, journal).solve()


class _Search(IntervalSearch, Oracle):
    """Its own oracle. A point is the list of the variables' values."""

    def __init__(self, slices: Slices, options: Options, journal: Journal) -> None:
        super().__init__(options, journal)
        self._slices, self._model, self._statement = slices, slices.model, slices.statement
        self._goal = goal_for(Chain(self._model.outer), options.eps, unit=1.0)

    def bracket(self) -> Bracket:
        return Bracket(self._goal, *level_range(self._model), is_monotone=False)

    def oracle(self) -> Oracle:
        return self

    def search(self, first: float | None) -> Result:
        options, sign, bracket = self.remaining_options(), self._model.sign, self.bracket()
        rule = options.rule(self._goal, sign, first)
        reason = search(self, rule, bracket, options.limits(sign), self.journal)
        if bracket.best is None:
            return conclude(reason, bracket, NAME, None)
        restore(bracket.best.point.z)
        value = objective_value(self._statement.written_objective, sign)
        return replace(conclude(reason, bracket, NAME, value), residual=self._statement.residual())

    def probe(self, level: float, lower: float, upper: float) -> Evidence:
        try:
            evidence = self._theta(level)
            is_decided = evidence.bound is not None or evidence.point is not None
            return evidence if is_decided else self._feasibility(evidence)
        except FloatingPointError:
            return Evidence(level, inf, lower=level, bound=SideBound(level), status="undefined")
        except (cp.error.DQCPError, UnknownAtomError):
            return Evidence(level, failed=True, status="not convex")

    def _theta(self, level: float) -> Evidence:
        r = cp.Variable(bounds=[-DEPTH, None])
        constraints = self._slices.at(level, r)
        found, evidence = self._solved(Evidence(level), r, constraints)
        if found.status in cp.settings.SOLUTION_PRESENT:
            duals = [found.duals.get(c.id) for c in constraints]
            slope = self._slope(level, r, duals) if found.value > -DEPTH / 2 else nan
            error = found.upper - found.lower if found.lower > -inf else 0.0
            evidence = evidence._replace(theta=found.value, slope=slope, error=error)
        if found.lower > 0:
            return _ruled_out(evidence, found)
        return self._with_point(evidence) if found.upper <= 0 else evidence

    def _feasibility(self, evidence: Evidence) -> Evidence:
        """Where the inequalities have no interior, theta is zero at every feasible level."""
        found, evidence = self._solved(evidence, 0, self._slices.at(evidence.level))
        if found.lower > 0:
            return _ruled_out(evidence, found)
        evidence = self._with_point(evidence) if found.upper <= 0 else evidence
        return evidence._replace(slope=nan, failed=evidence.point is None)

    def _solved(
        self, evidence: Evidence, objective: cp.Expression | int, constraints: list[cp.Constraint]
    ) -> tuple[Result, Evidence]:
        route = PencilRoute(lower(Statement.of(cp.Problem(cp.Minimize(objective), constraints))))
        found, steps = route.solve_quietly(self.options)
        seconds = evidence.seconds + sum(step.seconds for step in steps)
        solver = steps[-1].solver if steps else ""
        return found, evidence._replace(status=found.status, solver=solver, seconds=seconds)

    def _slope(self, level: float, r: cp.Expression, duals: list) -> float:
        """At the solution that the variables hold."""
        step, values = STEP * max(abs(level), STEP), []
        for moved in (level + step, level - step):
            try:
                terms = [*map(lagrangian_term, self._slices.at(moved, r), duals)]
            except FloatingPointError:
                return nan
            values.append(sum(term for term in terms if term is not None))
        return (values[0] - values[1]) / (2 * step) or nan

    def _with_point(self, evidence: Evidence) -> Evidence:
        statement, model = self._statement, self._model
        assert model.level is not None
        model.level.save_value(np.full(model.level.shape, model.orientation * evidence.level))
        statement.complete()
        is_defined = objective_value(statement.written_objective, model.sign) < inf
        if not (is_defined and statement.residual() <= TOLERANCE):
            return evidence
        point = Point(snapshot(statement.variables), evidence.level)
        return evidence._replace(upper=evidence.level, point=point)


def _ruled_out(evidence: Evidence, found: Result) -> Evidence:
    theta = inf if found.lower == inf else evidence.theta
    return evidence._replace(
        theta=theta, lower=evidence.level, bound=found.as_bound(evidence.level)
    )
