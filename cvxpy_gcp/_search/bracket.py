"""The interval that is known to hold the optimal level."""

from dataclasses import replace
from math import inf

from .evidence import Evidence, Oracle
from .goal import ABSOLUTE, ZERO, Goal


class Bracket:
    """Bounds that move only on evidence, within the hard limits `floor` and `ceiling`.

    Superseded evidence is kept, because a later check may void the evidence that replaced it.
    """

    def __init__(self, goal: Goal, floor: float = -inf, ceiling: float = inf) -> None:
        self.goal, self.floor, self.ceiling = goal, floor, ceiling
        self._proofs: list[float] = []
        self._points: list[Evidence] = []
        self._confirmed: Evidence | None = None

    @property
    def best(self) -> Evidence | None:
        """The evidence with the best point."""
        return min(reversed(self._points), key=lambda point: point.upper, default=None)

    @property
    def lower(self) -> float:
        return max([self.floor, *self._proofs])

    @property
    def upper(self) -> float:
        return min((point.upper for point in self._points), default=inf)

    @property
    def is_closed(self) -> bool:
        return self.goal.is_met(min(self.lower, self.upper), self.upper)

    @property
    def is_narrow(self) -> bool:
        """As narrow as a solver can make it, which an infinitely steep objective finds too wide."""
        return self.upper - self.lower <= ZERO * self.goal.unit

    def width(self, level: float) -> float:
        """How far apart the ends may be at `level`, for the bracket to be closed."""
        goal = self.goal
        is_tiny = abs(goal.value(level)) < ABSOLUTE
        return goal.width(level, is_tiny and goal.value(self.lower) <= 0 <= goal.value(self.upper))

    def absorb(self, evidence: Evidence) -> None:
        if evidence.lower > -inf:
            self._proofs.append(evidence.lower)
        self._offer(evidence, evidence.upper)
        self._drop_contradictions()

    def confirm(self, oracle: Oracle) -> None:
        """Put the best point through the final check, until one is left that has passed it."""
        while (best := self.best) is not None and best is not self._confirmed:
            level = oracle.confirm(best)
            self._points = [point for point in self._points if point is not best]
            self._confirmed = self._offer(best, level)

    def _offer(self, evidence: Evidence, level: float) -> Evidence | None:
        if not level < inf or self._contradict(level, self.ceiling):
            return None
        self._points.append(replace(evidence, upper=min(max(level, self.floor), self.ceiling)))
        return self._points[-1]

    def _drop_contradictions(self) -> None:
        """A point outranks a dual bound, unless the point itself leans on a tolerance."""
        while (best := self.best) is not None and self._contradict(self.lower, best.upper):
            if best.provisional:
                self._points = [point for point in self._points if point is not best]
            else:
                self._proofs.remove(self.lower)

    def _contradict(self, lower: float, upper: float) -> bool:
        return lower > upper and lower - upper > 0.1 * self.goal.width(lower)
