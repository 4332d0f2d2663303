"""The main route: a search over the levels of a compiled model."""

from dataclasses import replace
from math import inf, isfinite

import cvxpy as cp

from .._compile.instance import Compilation, Instance
from .._lower.explain import brief
from .._lower.model import Model
from .._search.bracket import Bracket
from .._search.driver import search
from .._search.evidence import Evidence, Reason
from .._search.rule import Rule
from .._solution.duals import dual_values
from .._solution.optimum import Optimum
from .._solution.result import Result, conclude
from .._theta.oracle import ConicOracle
from .journal import Journal
from .options import Options


class PencilRoute:
    """Keeps a problem's compilation, and its last optimum for a warm start."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._compilation: Compilation | None = None
        self._last: Optimum | None = None

    def instance(self, options: Options) -> Instance:
        if self._compilation is None or self._compilation.options != options.compile_opts:
            self._compilation = Compilation(self.model, options.compile_opts)
        return self._compilation.instance(options.eps)

    def solve(self, options: Options, journal: Journal) -> Result:
        instance, sign = self.instance(options), self.model.sign
        oracle = instance.oracle(options.solver, options.solver_opts, options.algorithm == "paper")
        is_warm = options.warm_start and options.t0 is None
        first = self._last.warm_start(instance, oracle) if is_warm and self._last else None
        rule = options.rule(instance.goal, sign, first)
        bracket = Bracket(instance.goal, instance.floor, instance.ceiling)
        reason = search(oracle, rule, bracket, options.limits(sign), journal)
        result, best = _finish(instance, oracle, bracket, reason, _describe(instance, rule))
        result.warnings = _warnings(self.model, oracle, result)
        if best is not None and result.status in cp.settings.SOLUTION_PRESENT:
            self._last = optimum = Optimum.find(instance, oracle, best)
            if result.status == cp.OPTIMAL and optimum.multipliers is not None:
                result.duals, result.prediction = dual_values(optimum), optimum
        return result


def _finish(
    instance: Instance, oracle: ConicOracle, bracket: Bracket, reason: Reason, name: str
) -> tuple[Result, Evidence | None]:
    """Put the answer into the variables."""
    if reason is Reason.STEP_TEST and _ends_at_root(last := oracle.last, instance):
        lower, upper = instance.goal.value(bracket.lower), Journal.upper_value(bracket)
        result = Result(cp.OPTIMAL, reason, name, instance.assign(last, last.level), lower, upper)
        return result, replace(last, upper=last.level)
    best = bracket.best
    value = instance.assign(best, best.upper) if best and isfinite(best.upper) else None
    if (
        reason is Reason.STALLED
        and bracket.is_narrow
        and instance.goal.value(bracket.lower) == -inf
    ):
        reason = Reason.ALL_FEASIBLE  # as with log(x - 1) on x >= 1
    return conclude(reason, bracket, name, value), best


def _ends_at_root(last: Evidence, instance: Instance) -> bool:
    """The paper's tests also hold where theta is flat at zero, far from the optimum."""
    reach = 10 * instance.goal.width(last.level)
    if last.point is None or not abs(last.theta) + last.error <= -last.slope * reach:
        return False
    return not instance.model.is_strict or abs(last.upper - last.level) <= reach


def _describe(instance: Instance, rule: Rule) -> str:
    if rule.name != "Newton":
        return rule.name
    if instance.is_stepwise:
        return "discrete"
    return "Dinkelbach" if len(instance.pencil.integers) else rule.name


def _warnings(model: Model, oracle: ConicOracle, result: Result) -> list[str]:
    found = []
    b = [branch.b for branch in model.branches if branch.b is not None]
    if not model.is_strict and oracle.strategy.left_domain and all(e.is_affine() for e in b):
        found.append(
            "The problem as written is not quasiconvex: the constraints let b(x), the level's "
            f"coefficient, leave its cone. It was solved with b(x) in K added, for b(x) = "
            f"{brief(', '.join(map(brief, b[:3])))}. Add that constraint, or check the "
            "objective's sense."
        )
    if (
        oracle.extremes.every_level_is_met
        and model.branches[0].membership
        and result.status == cp.UNBOUNDED
    ):
        found.append(
            "A point with b(x) = 0 meets every level, so the problem is unbounded. Rule it out "
            "with a normalization, such as P >> I or sum(x) == 1."
        )
    return found
