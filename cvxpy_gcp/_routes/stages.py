"""The methods of one solve, in order. Each takes over the bracket if the one before gave up.

1. The Newton search, with a conic solver or, for a large linear problem, the simplex method. It
   gives way at its first trouble if there is a better method for what is left.
2. For a small linear problem the simplex method, and for any other path following.
3. The Newton search again, with its fallbacks: a face, a projection and a thorough polish.
4. The same in the user's own units, since the natural ones can be misled.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from math import inf, nan
from typing import Any, NamedTuple

import cvxpy as cp

from .._model.compile.instance import Instance
from .._options import Options
from .._oracles.base import Findings
from .._oracles.conic import ConicOracle, OracleConfig
from .._oracles.refinement import Refinement, refinement_seconds
from .._report.journal import Journal
from .._report.optimum import Optimum
from .._search.auto import Auto
from .._search.bracket import Bracket
from .._search.driver import search
from .._search.evidence import Oracle, Reason
from .._search.rule import Hints, Rule
from .._solvers.choice import Shape, choose, suits_simplex
from .._solvers.simplex import Bases
from .._solvers.solvers import Solvers
from .guess import guessed_level

HUGE = 1e12  # a level this far out shows that the problem is to blame, and not its units
SECOND_CHANCE = 15  # solves in the user's units: where those help, they do so at once
PATIENCE = 4  # troubles, after the simplex method or path following: more seldom help
SOLVES_AHEAD = 3  # that a Newton search needs after its first, as a rule
AFFORDABLE = 30.0  # solves that a search with its fallbacks takes: a dearer refinement is not tried
_STUCK = (Reason.STALLED, Reason.SOLVER_FAILED)
_GAVE_UP = (*_STUCK, Reason.ALL_FEASIBLE, Reason.ALL_INFEASIBLE)


class Ending(NamedTuple):
    """How a solve has ended."""

    findings: Findings
    oracle: ConicOracle | None  # the last one, unless path following ran alone
    bracket: Bracket
    reason: Reason
    rule: str


@dataclass
class Memory:
    """What outlasts a solve, to start the next from."""

    bases: Bases
    optimum: Optimum | None = None


def make_oracle(
    findings: Findings,
    options: Options,
    memory: Memory,
    solver: Any = None,
    needs_bound: bool = True,
) -> ConicOracle:
    """Return an oracle for `solver`, or else for the solver that suits the problem."""
    instance = findings.instance
    last = memory.optimum if options.warm_start else None
    config = OracleConfig(
        xi=instance.given_xi() if options.algorithm == "paper" else None,
        start=last.warm_start(instance) if last and options.t0 is None else None,
        starts_near=options.t0 is not None or last is not None,
        needs_bound=needs_bound and options.limits(instance.model.sign).target < inf,
        needs_only_sign=options.is_side_solve,
        proves_every_level=options.algorithm != "auto",
        may_drop_b=options.b_in_cone is None,
    )
    solvers = make_solvers(instance, replace(options, solver=solver or options.solver), memory)
    return ConicOracle(findings, config, solvers)


def make_solvers(
    instance: Instance, options: Options, memory: Memory, prefers_simplex: bool = False
) -> Solvers:
    """Return the solvers that the options name, or else those that suit the problem."""
    shape, is_ours = _shape(instance), options.solver is None and not options.solver_opts
    solver = cp.HIGHS if prefers_simplex and is_ours and shape.is_linear else options.solver
    request = solver, bool(options.solver_opts), shape
    names = [cp.HIGHS] if suits_simplex(*request) else choose(*request)
    bases = memory.bases if options.warm_start else {}
    return Solvers(names, options.solver_opts, options.deadline, bases)


class Stages:
    """One solve of an instance. `first` is a level to start from, whatever the options say."""

    def __init__(
        self,
        instance: Instance,
        options: Options,
        journal: Journal,
        memory: Memory,
        first: float | None,
    ) -> None:
        self._options, self._journal, self._memory, self._first = options, journal, memory, first
        self._findings, self._shape = Findings(instance), _shape(instance)
        self._last_step = len(journal.steps) + options.max_iters
        self._oracle: ConicOracle | None = None
        self._has_refined = False
        self._rule, self._reason = Auto.name, Reason.STALLED

    def run(self, is_monotone: bool) -> Ending:
        """Run the methods in turn until one ends the search, and return how it ended."""
        instance = self._findings.instance
        self._bracket = Bracket(instance.goal, instance.floor, instance.ceiling, is_monotone)
        for stage in self._stages():
            stage()
            if self._reason not in _GAVE_UP or len(self._journal.steps) >= self._last_step:
                break
            if self._oracle and self._oracle.is_cut_short:
                break
        return Ending(self._findings, self._oracle, self._bracket, self._reason, self._rule)

    def _stages(self) -> Iterator[Callable[[], None]]:
        """Yield the methods of the module's list that apply, each once the last has run."""
        options, shape = self._options, self._shape
        is_ours = options.solver is None and not options.solver_opts
        is_linear = is_ours and shape.is_linear and not shape.has_integers
        is_auto = is_ours and options.algorithm == "auto" and not is_linear
        refining = refinement_cost(self._findings.instance)
        may_refine = options.algorithm != "paper" and refining <= AFFORDABLE

        oracle = None
        if not (suits_simplex(None, False, shape) if is_linear else is_auto and refining < 1):
            oracle = self._new_oracle()
            most_solves = refining - SOLVES_AHEAD if is_auto and may_refine else inf
            yield partial(self._newton, oracle, 1 if may_refine or is_linear else inf, most_solves)
        if is_linear and self._reason in _STUCK:
            yield partial(self._newton, self._new_oracle(cp.HIGHS), PATIENCE)
        has_start = is_ours or bool(oracle and oracle.evaluations)  # a named solver is not replaced
        if may_refine and has_start and self._reason in _STUCK:
            yield self._refine
        if (may_refine or is_linear) and (self._reason in _STUCK or self._has_refined):
            oracle = oracle or self._new_oracle(cp.CLARABEL if is_linear else None)
            patience = 2 * PATIENCE if self._has_refined and self._bracket.best else inf
            yield partial(self._newton, oracle, patience)
        has_face = self._findings.points.no_interior.level > -inf
        if self._has_refined and self._reason in _STUCK and has_face:
            yield self._refine  # the points come from a face, but a certificate needs whole cones
        if self._may_be_misled():
            yield self._in_plain_units

    def _in_plain_units(self) -> None:
        reason, before = self._reason, self._bracket
        self._findings = Findings(plain := self._findings.instance.in_plain_units())
        self._bracket = before.with_goal(plain.goal)
        last_step = self._last_step
        self._last_step = min(last_step, len(self._journal.steps) + SECOND_CHANCE)
        self._newton(self._new_oracle())
        is_over = self._reason is Reason.MAX_ITERS and self._last_step < last_step
        is_no_better = self._bracket.lower == -inf and self._bracket.upper >= before.upper
        if is_over or (self._reason in _GAVE_UP and is_no_better):
            self._reason = reason

    def _may_be_misled(self) -> bool:
        bracket = self._bracket
        if (
            self._options.algorithm == "paper"
            or self._shape.has_integers
            or not bracket.is_one_sided
        ):
            return False
        if self._has_refined and bracket.upper - bracket.lower < abs(bracket.upper) / 2:
            return False  # path following has got somewhere, which it does not in wrong units
        return not bracket.upper < -HUGE * max(bracket.goal.unit, 1)

    def _new_oracle(self, solver: Any = None) -> ConicOracle:
        options = replace(self._options, warm_start=False) if self._oracle else self._options
        return make_oracle(self._findings, options, self._memory, solver)

    def _newton(self, oracle: ConicOracle, patience: float = inf, most_solves: float = inf) -> None:
        instance = self._findings.instance
        oracle.give_way_after(patience, most_solves)
        rule = self._options.rule(instance.goal, instance.model.sign, self._first_level(oracle))
        self._oracle, self._rule = oracle, rule.name
        self._search(oracle, rule)

    def _refine(self) -> None:
        self._has_refined = True
        self._search(Refinement(self._findings, self._options.deadline), Auto(Hints()))

    def _search(self, oracle: Oracle, rule: Rule) -> None:
        options = replace(self._options, max_iters=self._last_step - len(self._journal.steps))
        limits = options.limits(self._findings.instance.model.sign)
        self._bracket = self._bracket.with_goal(self._bracket.goal)
        self._reason = search(oracle, rule, self._bracket, limits, self._journal)

    def _first_level(self, oracle: ConicOracle) -> float | None:
        """Return a stage's first level: from the bracket, a warm start or the data. Else None."""
        instance, options, upper = self._findings.instance, self._options, self._bracket.upper
        root = self._oracle.root if self._oracle and not self._has_refined else nan
        if -inf < self._bracket.lower <= root < upper:
            return min(root + instance.goal.width(root) / 2, (root + upper) / 2)
        if abs(upper - self._bracket.lower) < inf:
            return (self._bracket.lower + upper) / 2
        if abs(upper) < inf:
            return (
                upper - max(abs(upper), instance.goal.unit) / 2
            )  # for a bound, or a far better point
        if self._first is not None or options.t0 is not None:
            return self._first
        if options.warm_start and self._memory.optimum and self._oracle is None:
            return self._memory.optimum.predicted_level(instance)
        start = max(instance.floor, 0.0)
        least = instance.pencil.levels(start).min()
        if least == -inf:  # nothing meets it, as with exp(a / b) at zero
            return start + 1
        if least == inf:  # everything does, as with 1 / t at zero
            return start - 1
        has_hints = options.low is not None or options.high is not None
        may_guess = options.algorithm == "auto" and oracle.is_normalized and not has_hints
        return guessed_level(instance.scaled.pencil) if may_guess else None


def refinement_cost(instance: Instance) -> float:
    """Return the expected cost of path following, in conic solves; inf if it does not apply."""
    return refinement_seconds(instance.pencil) / _shape(instance).seconds


def _shape(instance: Instance) -> Shape:
    pencil = instance.pencil
    return Shape(pencil.cones + pencil.constraints, pencil.width, len(pencil.integers) > 0)
