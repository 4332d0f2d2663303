"""The main route: a search over the levels of a compiled model."""

from dataclasses import replace
from math import inf, isfinite, nan

import cvxpy as cp

from .._base.internals import restore, snapshot
from .._compile.instance import Compilation, Instance
from .._compile.limits import covered_range
from .._conic.choice import Shape
from .._conic.solvers import Solvers
from .._declare.statement import Statement
from .._lower.lower import lower
from .._lower.model import Model
from .._search.bracket import Bracket
from .._search.driver import search
from .._search.evidence import Reason
from .._search.rule import Rule
from .._solution.duals import dual_values
from .._solution.optimum import Optimum
from .._solution.report import Step
from .._solution.result import Result, conclude
from .._theta.oracle import ConicOracle
from . import caveats, closure
from .interval import STOPPED
from .journal import Journal
from .options import Options

PAPERS_REACH = 10.0  # closed widths within which the paper's last tangent must have its root
NO_LEVEL = (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE)


class PencilRoute:
    """Keeps a problem's compilation, and its last optimum for a warm start."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._compilation: Compilation | None = None
        self._last: Optimum | None = None

    @classmethod
    def to_find_a_point(cls, constraints: list[cp.Constraint]) -> "PencilRoute":
        return cls(lower(Statement.of(cp.Problem(cp.Minimize(0), constraints))))

    def instance(self, options: Options) -> Instance:
        if self._compilation is None or self._compilation.options != options.compile_opts:
            self._compilation = Compilation(self.model, options.compile_opts)
        return self._compilation.instance(options.eps)

    def oracle(self, instance: Instance, options: Options) -> ConicOracle:
        pencil = instance.pencil
        shape = Shape(pencil.cones + pencil.constraints, pencil.width, len(pencil.integers) > 0)
        solvers = Solvers(options.solver, options.solver_opts, shape, options.deadline)
        xi = instance.given_xi() if options.algorithm == "paper" else None
        return ConicOracle(
            pencil,
            instance.scaled,
            solvers,
            instance.goal,
            (instance.floor, instance.ceiling),
            instance.check,
            xi,
        )

    def solve(self, options: Options, journal: Journal) -> Result:
        instance = self.instance(options)
        result = self._solve(instance, options, journal)
        (low, high), rewrites = covered_range(self.model), self.model.statement.rewrites
        if high < inf and result.status in NO_LEVEL and self._has_points(options, journal):
            raise cp.error.DQCPError(_UNCOVERED.format("none of them is feasible", rewrites[-1]))
        if low > -inf and result.lower <= instance.outer.value(low):
            if result.upper < inf:
                raise cp.error.DQCPError(
                    _UNCOVERED.format("the best of them is feasible", rewrites[-1])
                )
            result.lower = -inf  # nothing is known of the levels that were not searched
        result.assumptions += tuple(self.model.assumptions)
        if result.status in cp.settings.SOLUTION_PRESENT:
            self._leave_zero_denominators(result, options, journal)
        return result

    def _leave_zero_denominators(self, result: Result, options: Options, journal: Journal) -> None:
        if options.is_side_solve or not (
            denominators := closure.vanishing_denominators(self.model)
        ):
            return
        solution = snapshot(self.model.statement.variables)
        route = PencilRoute(lower(Statement.of(closure.widest(self.model, denominators))))
        if (
            not (found := route.solve_aside(options, journal)).upper < 0
            and found.reason not in STOPPED
        ):
            raise closure.refusal(denominators)
        if found.upper < 0:
            closure.step_inside(self.model, solution, result)
        else:
            restore(solution)

    def _has_points(self, options: Options, journal: Journal) -> bool:
        """Do the convex constraints alone, as far as can be shown?"""
        convex = [c for c in self.model.statement.constraints if c.is_dcp()]
        return (
            PencilRoute.to_find_a_point(convex).solve_aside(options, journal).status
            != cp.INFEASIBLE
        )

    def solve_quietly(self, options: Options) -> tuple[Result, list[Step]]:
        """For a convex problem of our own, until the sign of its optimum is known."""
        options = replace(
            options.for_side_solve(), callback=lambda step: step.lower > 0 or step.upper < 0
        )
        with Journal(options, sign=1) as own:
            result = self.solve(options, own)
        result.raise_if_interrupted()
        return result, own.steps

    def solve_aside(self, options: Options, journal: Journal | None) -> Result:
        """Likewise, but its solves count in the journal, as side solves."""
        result, steps = self.solve_quietly(options)
        if journal is not None:
            for step in steps:
                solve = step.status, step.solver, step.seconds
                journal.add(Step(nan, nan, nan, "certificate", -inf, inf, *solve))
        return result

    def _solve(self, instance: Instance, options: Options, journal: Journal) -> Result:
        return self.search(instance, options, journal)[0]

    def search(
        self,
        instance: Instance,
        options: Options,
        journal: Journal,
        is_monotone: bool = True,
        first: float | None = None,
    ) -> tuple[Result, ConicOracle]:
        """`first` is a level to start from, whatever the options say."""
        oracle, sign = self.oracle(instance, options), self.model.sign
        limits = options.limits(sign)
        oracle.may_give_up, oracle.needs_no_bound = options.b_in_cone is None, limits.target == inf
        oracle.proofs.may_skip = options.algorithm == "auto"
        if options.t0 is not None or (options.warm_start and self._last):
            oracle.precision.end_rough_solves()  # the start is near the optimum
        if first is None and options.t0 is None:
            first = self._first_level(instance, oracle, options)
        rule = options.rule(instance.goal, sign, first)
        bracket = Bracket(instance.goal, instance.floor, instance.ceiling, is_monotone)
        reason = search(oracle, rule, bracket, limits, journal)
        return self._conclude(instance, oracle, bracket, reason, _describe(instance, rule)), oracle

    def _conclude(
        self, instance: Instance, oracle: ConicOracle, bracket: Bracket, reason: Reason, name: str
    ) -> Result:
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
            if oracle.extremes.has_vanishing_b and self.model.has_pencils:
                result.warnings.append(caveats.NO_NORMALIZATION)
        if result.status in cp.settings.SOLUTION_PRESENT:
            assert z is not None
            self._last = optimum = Optimum.find(instance, oracle, z, level)
            result.residual = residual
            if optimum.multipliers is not None:
                result.duals, result.prediction = dual_values(optimum), optimum
        return result

    def _first_level(
        self, instance: Instance, oracle: ConicOracle, options: Options
    ) -> float | None:
        if options.warm_start and self._last:
            return self._last.warm_start(instance, oracle)
        start = max(instance.floor, 0.0)
        is_unreachable = instance.pencil.bends and instance.pencil.levels(start).min() == -inf
        return start + 1 if is_unreachable else None  # as exp(a / b) is at zero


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
_BY_THE_PAPER = "The value rests on the paper's two stopping tests, and not on the bracket."
