"""The one loop: propose a level, solve, move the bracket, and decide whether to stop."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from math import inf, isfinite, isnan

from .bracket import Bracket
from .evidence import Evidence, Oracle, Reason
from .goal import ABSOLUTE
from .rule import Progress, Rule

HORIZON = 1e15  # in units of the data's own scale: beyond it, floats no longer see the data
FAR = 1e3  # a divergence as slow as that of sqrt(x) exhausts the solver soon after this
CLOSER_LOOKS = 6  # solves spent on the digits of a tiny optimum that is known not to be zero
MAX_MISSES_IN_A_ROW = 8
MAX_MISSES = 20
MAX_NEAR_ZERO = 40  # solves that chase the noise around an optimum of zero, without a bound

Observer = Callable[[Evidence, str, Bracket], bool]


@dataclass(frozen=True)
class Limits:
    """Reasons to stop before the bracket has closed."""

    max_iters: int = 100
    max_open_iters: int = 100
    target: float = -inf  # a value of the objective
    deadline: float = inf  # on the clock of `time.monotonic`
    relative_gap: float = 0.0  # at which the user lets a mixed-integer solver stop
    absolute_gap: float = 0.0


def search(
    oracle: Oracle, rule: Rule, bracket: Bracket, limits: Limits, observe: Observer
) -> Reason:
    """Narrow `bracket` in place. `observe` sees each solve, and returns True to stop."""
    if bracket.floor > bracket.ceiling:
        return Reason.INFEASIBLE
    try:
        reason = _Search(oracle, rule, bracket, limits, observe).run()
    except KeyboardInterrupt:
        reason = Reason.INTERRUPTED
    bracket.confirm(oracle)
    return reason


class _Search:
    def __init__(
        self, oracle: Oracle, rule: Rule, bracket: Bracket, limits: Limits, observe: Observer
    ) -> None:
        self.oracle, self.rule, self.bracket = oracle, rule, bracket
        self.limits, self.observe = limits, observe
        self.progress = Progress(bracket)
        self.solves = self.open_solves = self.misses = 0
        self.closer_looks = self.near_zero = 0

    def run(self) -> Reason:
        bracket, evidence = self.bracket, None
        while True:
            if evidence is None or not evidence.aside:
                level, kind = self.rule.propose(self.progress)
                level = min(max(level, bracket.floor), bracket.ceiling)
            evidence = self.oracle.probe(level, bracket.lower, bracket.upper)
            self._learn(evidence)
            stop = self.observe(evidence, "certificate" if evidence.aside else kind, bracket)
            if reason := self._verdict(evidence) or self._limit(evidence, stop):
                return reason

    def _learn(self, evidence: Evidence) -> None:
        bracket, progress = self.bracket, self.progress
        lower, upper = bracket.believed, bracket.upper
        bracket.absorb(self.rule.read(evidence, bracket))
        is_decisive = bracket.is_closed or bracket.is_narrow or bracket.upper < self._horizon(-1)
        if is_decisive or self._reached_target():
            bracket.confirm(self.oracle)
        self.solves += 1
        self.open_solves += not isfinite(bracket.upper - bracket.lower)
        self.near_zero += bracket.lower == -inf and abs(self._value()) < ABSOLUTE
        if not evidence.aside and bracket.lower < inf:
            missed = not self._taught(evidence, lower, upper)
            progress.history.append(evidence)
            progress.misses = progress.misses + 1 if missed else 0
            self.misses += missed

    def _taught(self, evidence: Evidence, lower: float, upper: float) -> bool:
        """Did the solve move the bracket as far as its level, or point clearly somewhere else?"""
        bracket, level = self.bracket, evidence.level
        if not self.rule.needs_closed_bracket:
            is_repeat = any(seen.level == level for seen in self.progress.history[-3:])
            return not (isnan(evidence.theta) or is_repeat)
        width = bracket.width(level)
        is_new = all(seen.level < level - 1e-3 * width for seen in self._below_optimum())
        raised = bracket.believed > lower and bracket.believed >= level - width and is_new
        lowered = bracket.upper < upper - 0.01 * width and bracket.upper <= level + width
        points_down = evidence.root < level - 2 * width and evidence.root > bracket.lower + width
        points_up = level + 0.1 * abs(level) + width < evidence.root
        return raised or lowered or points_down or (points_up and not evidence.failed)

    def _verdict(self, evidence: Evidence) -> Reason | None:
        """An answer: optimal, infeasible or unbounded."""
        bracket = self.bracket
        bottomless = bracket.goal.value(bracket.floor) == -inf
        is_exhausted = bracket.lower == inf or bracket.lower > bracket.ceiling
        if not bracket.is_one_sided and (
            is_exhausted or (evidence.is_below and evidence.slope > 0)
        ):
            return Reason.ALL_INFEASIBLE  # on this side
        if is_exhausted:
            return Reason.INFEASIBLE if bracket.best is None else None
        if bottomless and bracket.upper == -inf:
            return Reason.UNBOUNDED
        if not evidence.aside and self.rule.is_done(self.progress):
            return Reason.STEP_TEST
        if bracket.is_closed and (self.rule.needs_closed_bracket or bracket.upper == bracket.floor):
            looks = 1 if bracket.goal.value(bracket.lower) <= 0 <= self._value() else CLOSER_LOOKS
            may_hide_digits = bracket.goal.may_hide_digits(bracket.lower, bracket.upper)
            if self.closer_looks >= looks or not may_hide_digits:
                return Reason.CONVERGED
            self.closer_looks += 1
        is_far_out = bracket.believed == -inf and bracket.upper < -FAR * bracket.goal.unit
        is_stuck = is_far_out and self.progress.misses and self.misses >= 3
        if bottomless and (bracket.upper < self._horizon(-1) or self._value() == -inf or is_stuck):
            has_question = self.oracle.has_question(bracket.lower, bracket.upper)
            return None if has_question else Reason.ALL_FEASIBLE
        if bracket.best is None and bracket.lower > self._horizon(+1):
            return None if self.oracle.has_question(bracket.lower, inf) else Reason.ALL_INFEASIBLE
        return None

    def _limit(self, evidence: Evidence, stop: bool) -> Reason | None:
        """A reason to give up without an answer."""
        if self._reached_target():
            return Reason.TARGET
        if stop:
            return Reason.CALLBACK
        if time.monotonic() >= self.limits.deadline:
            return Reason.TIME_LIMIT
        gap = max(self.limits.absolute_gap, self.limits.relative_gap * abs(self._value()))
        if gap and self._value() - self.bracket.goal.value(self.bracket.lower) <= gap < inf:
            return Reason.STALLED
        if self.bracket.best is None and self.bracket.believed > HORIZON * self._horizon(+1):
            return Reason.STALLED
        is_lost = self.progress.misses >= MAX_MISSES_IN_A_ROW or self.misses >= MAX_MISSES
        if evidence.is_last or is_lost or self.near_zero >= MAX_NEAR_ZERO:
            return Reason.SOLVER_FAILED if evidence.failed else Reason.STALLED
        if self.solves >= self.limits.max_iters:
            return Reason.CONVERGED if self.bracket.is_closed else Reason.MAX_ITERS
        is_open = not isfinite(self.bracket.upper - self.bracket.lower)
        if is_open and self.open_solves >= self.limits.max_open_iters:
            return Reason.NO_INTERVAL
        return None

    def _below_optimum(self) -> list[Evidence]:
        return [
            seen
            for seen in self.progress.history
            if seen.is_below and seen.level <= self.bracket.believed
        ]

    def _value(self) -> float:
        return self.bracket.goal.value(self.bracket.upper) if self.bracket.best else inf

    def _reached_target(self) -> bool:
        return self.bracket.best is not None and self._value() <= self.limits.target > -inf

    def _horizon(self, side: float) -> float:
        return side * HORIZON * self.bracket.goal.unit
