"""The route for constraints that are convex at each fixed level, and no more."""

from math import inf
from typing import Any

import numpy as np

from .._linalg.threads import blas_threads_for
from .._model.compile.instance import Compilation, Instance, goal_for
from .._model.compile.limits import level_range
from .._model.declare.statement import Statement
from .._model.lower.at_level import Slices
from .._model.lower.wrappers import Chain
from .._options import Options
from .._oracles.base import Findings
from .._oracles.fixed_levels import FixedLevelOracle, SlicePoint
from .._oracles.refinement import Refinement
from .._report.duals import as_written, dual_values
from .._report.journal import Journal
from .._report.optimum import Multipliers, Optimum
from .._report.result import Radius, Result, conclude
from .._search.bracket import Bracket
from .._search.driver import search
from .._search.evidence import Oracle
from .._solvers.solvers import Solvers
from .._verify import TOLERANCE, Bound, Point
from .interval import TRIES, IntervalSearch
from .stages import AFFORDABLE, Memory, make_oracle, make_solvers, refinement_cost

NAME = "one convex problem for each level"
NEAR = 1e3  # closed widths: the dual of a level this near the optimum gives the dual values


class FixedLevelRoute:
    """The route, which keeps the compilation, the simplex bases and the last optimal level."""

    def __init__(self, statement: Statement) -> None:
        self.slices = Slices(statement)
        self.model = self.slices.model
        self.memory = Memory({})
        self.last_level: float | None = None
        self._compilations: dict[int, Compilation] = {}  # one for each pattern of signs

    def solve(self, options: Options, journal: Journal) -> Result:
        with blas_threads_for(sum(variable.size for variable in self.model.statement.variables)):
            return _FixedLevelSearch(self, options, journal).solve()

    def search_name(self, options: Options) -> str:
        return NAME

    def rows_at(self, level: float, options: Options) -> Instance:
        model = self.slices.at(level)
        known = self._compilations.get(id(model))
        if known is None or known.options != options.compile_opts:
            known = self._compilations[id(model)] = Compilation(model, options.compile_opts)
        instance = known.instance(None)
        instance.is_checked_later = True
        return instance


class _FixedLevelSearch(IntervalSearch):
    """One solve on the fixed-level route."""

    def __init__(self, route: FixedLevelRoute, options: Options, journal: Journal) -> None:
        super().__init__(options, journal)
        self._route, self._model, self._statement = route, route.model, route.slices.statement
        self._goal = goal_for(Chain(self._model.outer), options.eps, unit=1.0)

    def bracket(self) -> Bracket:
        return Bracket(self._goal, *level_range(self._model), is_monotone=False)

    def oracle(self) -> FixedLevelOracle:
        def rows_at(level: float) -> Instance:
            return self._route.rows_at(level, self.options)

        def solvers_for(instance: Instance) -> Solvers:
            return make_solvers(instance, self.options, self._route.memory, prefers_simplex=True)

        return FixedLevelOracle(rows_at, solvers_for, self._settle, self._assign, self._goal)

    def search(self, first: float | None) -> Result:
        """Search from the level `first`, and give the variables the best point."""
        options, sign, bracket = self.remaining_options(), self._model.sign, self.bracket()
        if first is None and options.warm_start and options.t0 is None:
            first = self._route.last_level
        oracle, rule = self.oracle(), options.rule(self._goal, sign, first)
        reason = search(oracle, rule, bracket, options.limits(sign), self.journal)
        if (best := bracket.best) is None:
            return conclude(reason, bracket, NAME, None)
        self._assign(best.point, best.level)
        result = conclude(reason, bracket, NAME, self._statement.value())
        result.residual, self._route.last_level = self._statement.residual(), best.level
        z, proof = best.point.point.z, bracket.proof
        if (
            proof
            and proof.bound.radius
            and len(proof.bound.certificate.w) == best.point.instance.pencil.x_height
        ):
            result.radius = Radius(proof.bound.radius(z), float(np.abs(z[:-1]).max(initial=0)))
        result.duals = self._duals(oracle, best.point, best.level)
        return result

    def _settle(self, instance: Instance) -> Point | Bound | None:
        """Look for a point of the constraints, or for proof that there is none, in a few steps."""
        options, findings = self.options.for_side_solve(), Findings(instance)
        oracle: Oracle = make_oracle(findings, options, Memory({}), needs_bound=False)
        if refinement_cost(instance) <= AFFORDABLE:
            oracle = Refinement(findings, options.deadline)
        for _ in range(TRIES):
            evidence = oracle.probe(1.0, -inf, inf)
            if evidence.point or evidence.lower == inf or evidence.is_last:
                break
        return evidence.point or (evidence.bound if evidence.lower == inf else None)

    def _assign(self, found: SlicePoint, level: float) -> bool:
        """Put the point into the user's variables. Return whether it meets their constraints."""
        model, statement = self._model, self._statement
        assert model.level is not None
        found.instance.store(found.point.z, statement.variables)
        model.level.save_value(np.full(model.level.shape, model.orientation * level))
        statement.complete()
        return statement.value() < inf and statement.residual(found.point.noise) <= TOLERANCE

    def _duals(self, oracle: FixedLevelOracle, found: SlicePoint, level: float) -> dict[int, Any]:
        """Divide the nearest dual by theta's slope, as for a pencil. No limit is then active."""
        dual = min(oracle.duals, key=lambda own: abs(own.level - level), default=None)
        is_near = dual is not None and abs(dual.level - level) <= NEAR * self._goal.width(level)
        if dual is None or not is_near or len(dual.w) != found.instance.pencil.x_height:
            return {}
        rate = float(np.asarray(Chain(self._model.outer).slope(np.float64(level)))) / dual.rate
        multipliers = Multipliers(np.zeros(1), rate * dual.w, np.zeros(1))
        duals = {limit.source.id: np.zeros(limit.source.shape) for limit in self._model.limits}
        self._route.slices.at(level)
        duals |= dual_values(Optimum(found.instance, 0.0, found.point.z, multipliers))
        return as_written(duals, self._statement)
