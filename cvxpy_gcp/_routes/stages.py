"""The searches of one solve. Each takes over the bracket of the one before, if that gave up.

The simplex method goes first where it suits. Last come the user's own units, as the natural ones
can be misled, and a plain solve might then do better than we.
"""

from dataclasses import dataclass, replace
from math import inf
from typing import NamedTuple

import cvxpy as cp

from .._model.compile.instance import Instance
from .._options import Options
from .._report.journal import Journal
from .._report.optimum import Optimum
from .._search.bracket import Bracket
from .._search.driver import search
from .._search.evidence import Reason
from .._solvers.choice import Lineup, Shape, choose, suits_simplex
from .._solvers.simplex import Bases
from .._solvers.solvers import Solvers
from .._theta.oracle import ConicOracle
from .._theta.posing.brief import Brief
from .._theta.posing.programs import Form
from .guess import guessed_level

HUGE = 1e12  # a level this far out shows that the problem is to blame
SECOND_CHANCE = 15  # solves in the user's units: where those help, they do so at once
_GAVE_UP = (Reason.STALLED, Reason.SOLVER_FAILED, Reason.ALL_FEASIBLE, Reason.ALL_INFEASIBLE)


class Ending(NamedTuple):
    """How the last search that counts has ended."""

    instance: Instance
    oracle: ConicOracle
    bracket: Bracket
    reason: Reason
    rule: str


@dataclass
class Memory:
    """What outlasts a solve, to start the next from."""

    bases: Bases
    optimum: Optimum | None = None


def make_oracle(
    instance: Instance,
    options: Options,
    memory: Memory,
    may_use_simplex: bool = True,
    needs_bound: bool = True,
) -> ConicOracle:
    pencil = instance.pencil
    shape = Shape(pencil.cones + pencil.constraints, pencil.width, len(pencil.integers) > 0)
    route_options = options.solver, bool(options.solver_opts), shape
    is_simplex = may_use_simplex and suits_simplex(*route_options)
    lineup = Lineup([cp.HIGHS]) if is_simplex else choose(*route_options)
    last = memory.optimum if options.warm_start else None
    brief = Brief(
        pencil,
        instance.implications,
        instance.scaled,
        instance.goal,
        instance.floor,
        instance.ceiling,
        instance.check,
        xi=instance.given_xi() if options.algorithm == "paper" else None,
        start=last.warm_start(instance) if last and options.t0 is None else None,
        starts_near=options.t0 is not None or last is not None,
        needs_bound=needs_bound and options.limits(instance.model.sign).target < inf,
        proves_every_level=options.algorithm != "auto",
        may_drop_b=options.b_in_cone is None,
        has_freed_b=instance.has_freed_b,
        has_successor=is_simplex and options.solver is None,
    )
    bases = memory.bases if options.warm_start else {}
    return ConicOracle(brief, Solvers(lineup, options.solver_opts, options.deadline, bases))


class Stages:
    """`first` is a level to start from, whatever the options say."""

    def __init__(
        self, options: Options, journal: Journal, memory: Memory, first: float | None
    ) -> None:
        self._options, self._journal, self._memory, self._first = options, journal, memory, first
        self._last_step = len(journal.steps) + options.max_iters

    def run(self, instance: Instance, is_monotone: bool) -> Ending:
        bracket = Bracket(instance.goal, instance.floor, instance.ceiling, is_monotone)
        ending = self._search(instance, bracket, self._options, may_use_simplex=True)
        cold = replace(self._options, warm_start=False)
        if ending.oracle.has_successor and self._has_given_up(ending):
            ending = self._search(instance, bracket.with_goal(instance.goal), cold)
        if self._has_given_up(ending) and self._may_be_misled(ending):
            plain = instance.in_plain_units()
            self._last_step = min(self._last_step, len(self._journal.steps) + SECOND_CHANCE)
            last = self._search(plain, ending.bracket.with_goal(plain.goal), cold)
            if (
                last.reason is Reason.MAX_ITERS
                and len(self._journal.steps) < self._options.max_iters
            ):
                last = last._replace(reason=ending.reason)
            is_no_better = last.reason in _GAVE_UP and last.bracket.lower == -inf
            ending = (
                last._replace(reason=ending.reason)
                if is_no_better and last.bracket.upper >= ending.bracket.upper
                else last
            )
        return ending

    def _search(
        self, instance: Instance, bracket: Bracket, options: Options, may_use_simplex: bool = False
    ) -> Ending:
        sign = instance.model.sign
        options = replace(options, max_iters=self._last_step - len(self._journal.steps))
        oracle = make_oracle(instance, options, self._memory, may_use_simplex)
        first = self._first_level(instance, options, oracle)
        first = first if first is None else min(first, bracket.upper)
        rule = options.rule(instance.goal, sign, first)
        reason = search(oracle, rule, bracket, options.limits(sign), self._journal)
        return Ending(instance, oracle, bracket, reason, rule.name)

    def _first_level(
        self, instance: Instance, options: Options, oracle: ConicOracle
    ) -> float | None:
        if self._first is not None or options.t0 is not None:
            return self._first
        if options.warm_start and self._memory.optimum:
            return self._memory.optimum.predicted_level(instance)
        start = max(instance.floor, 0.0)
        least = instance.pencil.levels(start).min()
        if least == -inf:  # nothing meets it, as with exp(a / b) at zero
            return start + 1
        if least == inf:  # everything does, as with 1 / t at zero
            return start - 1
        has_hints = options.low is not None or options.high is not None
        may_guess = options.algorithm == "auto" and oracle.form is Form.MEAN and not has_hints
        return guessed_level(instance.scaled.pencil) if may_guess else None

    def _has_given_up(self, ending: Ending) -> bool:
        """With solves to spare, and with no other way of going on, as without b in K."""
        has_solves = len(self._journal.steps) < self._last_step
        is_cut_short = ending.oracle.has_seen_b_outside and ending.bracket.best is None
        return (
            ending.reason in _GAVE_UP
            and has_solves
            and ending.bracket.is_one_sided
            and not is_cut_short
        )

    def _may_be_misled(self, ending: Ending) -> bool:
        bracket, options = ending.bracket, self._options
        if options.algorithm == "paper" or len(ending.instance.pencil.integers):
            return False
        return not bracket.upper < -HUGE * max(bracket.goal.unit, 1)  # a point, in any units
