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
MAX_MISSES_IN_A_ROW = 8  # solves that teach nothing, after which the search gives up
MAX_MISSES = 20  # likewise, in all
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
    """The state of one run of the loop."""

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
            if evidence is None or not evidence.is_auxiliary:
                level, kind = self.rule.propose(self.progress)
                level = min(max(level, bracket.floor), bracket.ceiling)
            evidence = self.oracle.probe(level, bracket.lower, bracket.upper)
            self._learn(evidence)
            own_kind = evidence.kind or ("certificate" if evidence.is_auxiliary else kind)
            stop = self.observe(evidence, own_kind, bracket)
            if reason := self._verdict(evidence) or self._users_limit(stop):
                return reason
            if reason := self._defeat(evidence):
                return reason

    def _learn(self, evidence: Evidence) -> None:
        """Move the bracket by the evidence, and count the solve if it taught nothing."""
        bracket, progress = self.bracket, self.progress
        lower, upper = bracket.believed, bracket.upper
        bracket.absorb(self.rule.read(evidence, bracket))
        is_decisive = bracket.is_closed or bracket.is_narrow or bracket.upper < -self._horizon
        if is_decisive or self._reached_target():
            bracket.confirm(self.oracle)
        self.solves += 1
        if not isfinite(bracket.upper - bracket.lower):
            self.open_solves += 1
        if bracket.lower == -inf and abs(self._value()) < ABSOLUTE:
            self.near_zero += 1
        if evidence.is_auxiliary or bracket.lower == inf:
            return
        if self._taught(evidence, lower, upper):
            progress.misses = 0
        else:
            progress.misses, self.misses = progress.misses + 1, self.misses + 1
        progress.history.append(evidence)

    def _taught(self, evidence: Evidence, lower: float, upper: float) -> bool:
        """Whether the solve moved the bracket as far as its level, or points clearly elsewhere."""
        bracket, level, history = self.bracket, evidence.level, self.progress.history
        is_repeat = any(seen.level == level for seen in history[-3:])
        if not self.rule.needs_closed_bracket:
            return not (isnan(evidence.theta) or is_repeat)
        width, believed = bracket.width(level), bracket.believed
        below = (seen.level for seen in history if seen.is_below and seen.level <= believed)
        is_new = all(seen < level - 1e-3 * width for seen in below)
        raised = believed > lower and believed >= level - width and is_new
        lowered = bracket.upper < upper - 0.01 * width and bracket.upper <= level + width
        points_down = bracket.lower + width < evidence.root < level - 2 * width
        points_up = level + 0.1 * abs(level) + width < evidence.root and not evidence.failed
        return raised or lowered or ((points_down or points_up) and not is_repeat)

    def _verdict(self, evidence: Evidence) -> Reason | None:
        """Return the reason to stop if the search has an answer, proved or not."""
        if reason := self._no_level(evidence):
            return reason
        if self._is_bottomless and self.bracket.upper == -inf:
            return Reason.UNBOUNDED
        if not evidence.is_auxiliary and self.rule.is_done(self.progress):
            return Reason.STEP_TEST
        if self._is_closed() and not self._takes_a_closer_look():
            return Reason.CONVERGED
        return self._beyond_horizon()

    def _no_level(self, evidence: Evidence) -> Reason | None:
        bracket = self.bracket
        is_exhausted = bracket.lower == inf or bracket.lower > bracket.ceiling
        if bracket.is_one_sided:
            return Reason.INFEASIBLE if is_exhausted and bracket.best is None else None
        points_back = evidence.is_below and evidence.slope > 0
        return Reason.ALL_INFEASIBLE if is_exhausted or points_back else None  # on this side

    def _is_closed(self) -> bool:
        """Whether the closed bracket ends the search. A rule with its own test may go on."""
        bracket = self.bracket
        return bracket.is_closed and (
            self.rule.needs_closed_bracket or bracket.upper == bracket.floor
        )

    def _takes_a_closer_look(self) -> bool:
        """Whether to go on for more digits, as the bracket is closed only for being near zero."""
        bracket = self.bracket
        may_be_zero = bracket.goal.value(bracket.lower) <= 0 <= self._value()
        if self.closer_looks >= (1 if may_be_zero else CLOSER_LOOKS):
            return False
        if not bracket.goal.may_hide_digits(bracket.lower, bracket.upper):
            return False
        self.closer_looks += 1
        return True

    def _beyond_horizon(self) -> Reason | None:
        """Return a reason if the search has left the data's scale, and no side solve remains."""
        bracket = self.bracket
        is_far_out = bracket.believed == -inf and bracket.upper < -FAR * bracket.goal.unit
        is_stuck = is_far_out and self.progress.misses > 0 and self.misses >= 3
        has_fallen = bracket.upper < -self._horizon or self._value() == -inf or is_stuck
        if self._is_bottomless and has_fallen:
            reason = Reason.ALL_FEASIBLE
        elif bracket.best is None and bracket.lower > self._horizon:
            reason = Reason.ALL_INFEASIBLE
        else:
            return None
        return None if self.oracle.has_question(bracket.lower, bracket.upper) else reason

    def _users_limit(self, stop: bool) -> Reason | None:
        """Return the reason if one of the user's limits ends the search."""
        bracket, limits = self.bracket, self.limits
        if self._reached_target():
            return Reason.TARGET
        if stop:
            return Reason.CALLBACK
        if time.monotonic() >= limits.deadline:
            return Reason.TIME_LIMIT
        gap = max(limits.absolute_gap, limits.relative_gap * abs(self._value()))
        if gap and self._value() - bracket.goal.value(bracket.lower) <= gap < inf:
            return Reason.STALLED
        if self.solves >= limits.max_iters:
            return Reason.CONVERGED if bracket.is_closed else Reason.MAX_ITERS
        if (
            not isfinite(bracket.upper - bracket.lower)
            and self.open_solves >= limits.max_open_iters
        ):
            return Reason.NO_INTERVAL
        return None

    def _defeat(self, evidence: Evidence) -> Reason | None:
        """Return a reason to give up if the solves teach nothing any more."""
        if evidence.is_last and self.bracket.is_closed:
            return Reason.CONVERGED
        if self.bracket.best is None and self.bracket.believed > HORIZON * self._horizon:
            return Reason.STALLED
        is_lost = self.progress.misses >= MAX_MISSES_IN_A_ROW or self.misses >= MAX_MISSES
        if evidence.is_last or is_lost or self.near_zero >= MAX_NEAR_ZERO:
            return Reason.SOLVER_FAILED if evidence.failed else Reason.STALLED
        return None

    def _value(self) -> float:
        return self.bracket.goal.value(self.bracket.upper) if self.bracket.best else inf

    def _reached_target(self) -> bool:
        return self.bracket.best is not None and self._value() <= self.limits.target > -inf

    @property
    def _is_bottomless(self) -> bool:
        return self.bracket.goal.value(self.bracket.floor) == -inf

    @property
    def _horizon(self) -> float:
        return HORIZON * self.bracket.goal.unit
