"""The main route: a search over the levels of a compiled model."""

from dataclasses import replace
from math import inf, isfinite, nan

import cvxpy as cp

from .._compile.instance import Compilation, Instance
from .._compile.limits import covered_range
from .._conic.choice import Shape
from .._conic.solvers import Solvers
from .._declare.statement import Statement
from .._display.brief import brief
from .._lower.lower import lower
from .._lower.model import Model
from .._lower.wrappers import Chain
from .._search.bracket import Bracket
from .._search.driver import search
from .._search.evidence import Reason
from .._search.rule import Rule
from .._solution.duals import dual_values
from .._solution.optimum import Optimum
from .._solution.report import Step
from .._solution.result import Result, conclude
from .._theta.oracle import ConicOracle
from .journal import Journal
from .options import Options

PAPERS_REACH = 10.0  # closed widths within which the paper's last tangent must have its root
_NO_LEVEL = (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE)
_BY_USER = (Reason.INTERRUPTED, Reason.CALLBACK, Reason.TIME_LIMIT, Reason.MAX_ITERS)


class PencilRoute:
    """Keeps a problem's compilation, and its last optimum for a warm start."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._compilation: Compilation | None = None
        self._last: Optimum | None = None

    def instance(self, options: Options) -> Instance:
        if self._compilation is None or self._compilation.options != options.compile_opts:
            self._compilation = Compilation(self.model, options.compile_opts)
        imposes_b = self.model.is_strict or options.b_in_cone is not False
        return self._compilation.instance(options.eps, imposes_b)

    def oracle(self, instance: Instance, options: Options) -> ConicOracle:
        pencil = instance.pencil
        shape = Shape(pencil.cones + pencil.constraints, pencil.width, len(pencil.integers) > 0)
        solvers = Solvers(options.solver, options.solver_opts, shape, options.deadline)
        xi = instance.given_xi() if options.algorithm == "paper" else None
        return ConicOracle(
            pencil, instance.scaled, solvers, instance.goal, instance.floor, instance.check, xi
        )

    def solve(self, options: Options, journal: Journal) -> Result:
        result = self._solve(options, journal)
        low, high = covered_range(self.model)
        if high < inf and result.status in _NO_LEVEL and self._has_points(options, journal):
            raise cp.error.DQCPError(
                _UNCOVERED.format("none of them is feasible", *self.model.statement.rewrites[-1:])
            )
        if low > -inf and result.upper < inf and result.lower <= Chain(self.model.outer).value(low):
            raise cp.error.DQCPError(
                _UNCOVERED.format(
                    "the best of them is feasible", *self.model.statement.rewrites[-1:]
                )
            )
        return result

    def _has_points(self, options: Options, journal: Journal) -> bool:
        """Do the convex constraints alone, as far as can be shown?"""
        convex = [
            constraint for constraint in self.model.statement.constraints if constraint.is_dcp()
        ]
        return (
            solve_aside(cp.Problem(cp.Minimize(0), convex), options, journal).status
            != cp.INFEASIBLE
        )

    def _solve(self, options: Options, journal: Journal) -> Result:
        result, oracle = self._search(options, journal)
        if options.b_in_cone is not None or self.model.is_strict:
            return result
        if result.upper < inf or result.reason in _BY_USER or not oracle.may_need_free_b:
            result.warnings += [_IMPOSED.format(self._holders(oracle))] * bool(oracle.left_cone)
            return result
        left = max(options.max_iters - len(journal.steps), 1)
        written, _ = self._search(replace(options, b_in_cone=False, max_iters=left), journal)
        if written.upper == inf and written.reason not in _BY_USER:
            return result
        written.warnings.append(_AS_WRITTEN.format(self._holders(oracle)))
        return written

    def _search(self, options: Options, journal: Journal) -> tuple[Result, ConicOracle]:
        instance, sign = self.instance(options), self.model.sign
        oracle = self.oracle(instance, options)
        oracle.may_give_up = options.b_in_cone is None
        oracle.needs_no_bound = options.limits(sign).target == inf
        if options.t0 is not None or (options.warm_start and self._last):
            oracle.precision.end_rough_solves()  # the start is near the optimum
        rule = options.rule(instance.goal, sign, self._first_level(instance, oracle, options))
        bracket = Bracket(instance.goal, instance.floor, instance.ceiling)
        reason, name = (
            search(oracle, rule, bracket, options.limits(sign), journal),
            _describe(instance, rule),
        )
        if reason is Reason.STEP_TEST and (z := oracle.papers_point(PAPERS_REACH)) is not None:
            level = oracle.readings[-1].setting.level
            value, residual = instance.assign(z, level)
            result = replace(conclude(reason, bracket, name, value), value=value, reason=reason)
            result.status, result.upper = cp.OPTIMAL, Journal.upper_value(bracket)
            result.lower = instance.goal.value(bracket.lower)
            result.assumptions += (_BY_THE_PAPER,)
        elif bracket.best and isfinite(level := bracket.upper):
            value, residual = instance.assign(z := bracket.best.point.z, level)
            is_steep = bracket.is_narrow and instance.goal.value(bracket.lower) == -inf
            if is_steep and (reason is Reason.STALLED or value == -inf):
                reason = Reason.ALL_FEASIBLE  # as with log(x - 1) on x >= 1
            result = conclude(reason, bracket, name, value)
        else:
            result = conclude(reason, bracket, name, None)
            result.warnings += [_NO_NORMALIZATION] * (
                oracle.extremes.has_vanishing_b and self.model.has_pencils
            )
        if result.status in cp.settings.SOLUTION_PRESENT:
            assert z is not None
            self._last = optimum = Optimum.find(instance, oracle, z, level)
            result.residual = residual
            if result.status == cp.OPTIMAL and optimum.multipliers is not None:
                result.duals, result.prediction = dual_values(optimum), optimum
        return result, oracle

    def _first_level(
        self, instance: Instance, oracle: ConicOracle, options: Options
    ) -> float | None:
        if options.warm_start and options.t0 is None and self._last:
            return self._last.warm_start(instance, oracle)
        start = max(instance.floor, 0.0)
        is_unreachable = instance.pencil.bends and instance.pencil.levels(start).min() == -inf
        return start + 1 if is_unreachable else None  # as exp(a / b) is at zero

    def _holders(self, oracle: ConicOracle) -> str:
        """The constraints whose b left its cone, or else all that hold the level."""
        assert self._compilation is not None
        placed = self._compilation.assembler.branches
        left = [
            p.branch
            for p in placed
            if not oracle.left_cone or oracle.left_cone & set(range(p.rows.start, p.rows.stop))
        ]
        found = [c for c, own in self.model.sources if any(b is o for b in left for o in own)]
        return " and in ".join(map(brief, found[:2]))


def solve_aside(
    problem: cp.Problem | PencilRoute, options: Options, journal: Journal | None = None
) -> Result:
    """A convex problem of our own. Its solves count in the journal, as side solves."""
    route = (
        problem if isinstance(problem, PencilRoute) else PencilRoute(lower(Statement.of(problem)))
    )
    with Journal(options := options.for_side_solve(), sign=1) as own:
        result = route.solve(options, own)
    result.raise_if_interrupted()
    for step in own.steps if journal else ():
        journal.add(
            Step(nan, nan, nan, "certificate", -inf, inf, step.status, step.solver, step.seconds)
        )  # type: ignore[union-attr]
    return result


def _describe(instance: Instance, rule: Rule) -> str:
    if rule.name != "Newton":
        return rule.name
    if instance.model.statement.is_convex:
        return "convex"
    if instance.is_stepwise:
        return "discrete"
    return "Dinkelbach" if len(instance.pencil.integers) else rule.name


_UNCOVERED = (
    "The problem is convex only at some levels, and {}, so the optimum lies beyond them, where the "
    "problem is not quasiconvex. {} If a level of zero will do, state that bound on it."
)
_IMPOSED = (
    "The problem as written is not quasiconvex: a feasible point takes b(x), the level's "
    "coefficient, out of its cone in {}. It was solved with b(x) in K added. Check the objective's "
    "sense; then state that constraint, or pass b_in_cone=False to solve the problem as written."
)
_AS_WRITTEN = (
    "With b(x), the level's coefficient, kept in its cone in {}, no level was feasible. So the "
    "problem was solved as written, which is right if its feasible levels are an interval. Pass "
    "b_in_cone=False to confirm that they are, or check the objective's sense."
)
_NO_NORMALIZATION = (
    "A point with b(x) = 0 meets every level, so the problem is unbounded. Rule it out with a "
    "normalization, such as P >> I or sum(x) == 1."
)
_BY_THE_PAPER = "The value rests on the paper's two stopping tests, and not on the bracket."
