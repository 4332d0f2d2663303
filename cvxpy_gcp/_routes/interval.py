"""The search where the feasible levels are only assumed to be an interval."""

import time
from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import replace
from math import inf

import cvxpy as cp

from .._options import Options
from .._report.journal import Journal
from .._report.result import Result, conclude
from .._search.bracket import Bracket
from .._search.evidence import Evidence, Oracle, Reason
from .._search.scout import scout

TRIES = 3  # solves at one level, as the first may only show how to pose the next
STOPPED = (Reason.INTERRUPTED, Reason.CALLBACK, Reason.TIME_LIMIT, Reason.MAX_ITERS)
INTERVAL = "The feasible levels are an interval, which was not checked."


class StoppedError(Exception):
    """One of the user's limits, the first argument, ended a run of side solves."""


class IntervalSearch(ABC):
    """Searches upward as if the problem were monotone, and then on both sides."""

    def __init__(self, options: Options, journal: Journal) -> None:
        self.options, self.journal = options, journal
        self._last_step = len(journal.steps) + options.max_iters  # signs are proved on top

    @abstractmethod
    def bracket(self) -> Bracket:
        """Return a new, empty bracket."""

    @abstractmethod
    def oracle(self) -> Oracle:
        """Return a new oracle, to look for a point."""

    @abstractmethod
    def search(self, first: float | None) -> Result:
        """Search the levels, from one that is known to be feasible if it is given."""

    def solve(self, first: float | None = None) -> Result:
        """Search, and if no level was feasible, look for one on both sides and search again."""
        result = self.search(first)
        is_open = result.upper == inf and result.status != cp.INFEASIBLE
        if is_open and result.reason not in STOPPED:
            try:
                level = self._feasible_level()
            except StoppedError as stop:
                is_exhausted = (
                    stop.args[0] is Reason.MAX_ITERS and result.reason is Reason.ALL_INFEASIBLE
                )
                return (
                    result
                    if is_exhausted
                    else conclude(stop.args[0], self.bracket(), result.search, None)
                )
            result = result if level is None else self.search(level)
        if result.rests_on_a_level:
            result.assumptions = (INTERVAL, *result.assumptions)
        return result

    def remaining_options(self) -> Options:
        solves_left = max(self._last_step - len(self.journal.steps), 1)
        return replace(self.options, b_in_cone=False, max_iters=solves_left)

    def try_level(self, level: float) -> Evidence:
        """Return the evidence at one level. Its `upper` is finite only for a verified point."""
        oracle = self.oracle()
        for _ in range(TRIES):
            try:
                evidence = oracle.probe(level, -inf, inf)
                bracket = self.bracket()
                bracket.absorb(evidence)
                bracket.confirm(oracle)
            except KeyboardInterrupt:
                raise StoppedError(Reason.INTERRUPTED) from None
            self._note(evidence)
            if bracket.upper <= level + bracket.width(level) or evidence.is_below:
                break
        return evidence._replace(upper=bracket.upper)

    def _feasible_level(self) -> float | None:
        empty = self.bracket()
        levels = scout(empty.floor, empty.ceiling, empty.goal.unit)
        with suppress(StopIteration):
            level = next(levels)
            while (evidence := self.try_level(level)).upper == inf:
                level = levels.send(evidence)
            return max(level, evidence.upper)
        return None

    def _note(self, evidence: Evidence) -> None:
        if self.journal(evidence, "certificate", self.bracket()):
            raise StoppedError(Reason.CALLBACK)
        if time.monotonic() >= self.options.deadline:
            raise StoppedError(Reason.TIME_LIMIT)
        if len(self.journal.steps) >= self._last_step:
            raise StoppedError(Reason.MAX_ITERS)
