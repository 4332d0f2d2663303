"""What every step rule shares. A rule only proposes levels; the driver owns the loop."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from math import copysign, inf, isfinite, sqrt

from .bracket import Bracket
from .evidence import Evidence

LEAP = 100.0  # growth of the stride into an open end, after each solve that taught nothing
LOST = 1e4  # closed widths: with no sign of a root this near, small moves are wasted


@dataclass(frozen=True)
class Hints:
    """Guesses, as levels. They steer the search and prove nothing."""

    first: float | None = None
    low: float = -inf
    high: float = inf


@dataclass
class Progress:
    """The search so far."""

    bracket: Bracket
    history: list[Evidence] = field(default_factory=list)
    misses: int = 0  # the latest run of solves that taught nothing


class Rule(ABC):
    """Chooses the next level."""

    name: str
    needs_closed_bracket = True

    def __init__(self, hints: Hints) -> None:
        self.hints = hints
        self._expansions = 0

    def propose(self, progress: Progress) -> tuple[float, str]:
        """Return the next level, and the kind of step that leads to it."""
        if not progress.history:
            return self.first_level(), "start"
        if progress.misses:
            return _nearby(progress), "retry"
        return self.step(progress)

    @abstractmethod
    def step(self, progress: Progress) -> tuple[float, str]:
        """Return the next level and its kind, after a solve that taught something."""

    def first_level(self) -> float:
        hints = self.hints
        if hints.first is not None:
            return hints.first
        if isfinite(hints.high - hints.low):
            return (hints.low + hints.high) / 2
        return min(max(0.0, hints.low), hints.high)

    def read(self, evidence: Evidence, bracket: Bracket) -> Evidence:
        """Return the part of the evidence that this rule uses."""
        return evidence

    def is_done(self, progress: Progress) -> bool:
        """Whether the rule's own stopping test holds."""
        return False

    def interval(self, bracket: Bracket) -> tuple[float, float]:
        """Return the bracket, cut by the hints that the evidence has not contradicted."""
        lower, upper = bracket.believed, min(bracket.upper, bracket.ceiling)
        low, high, width = self.hints.low, self.hints.high, bracket.width
        return (
            low if lower < low and low + width(low) < upper else lower,
            high if high < upper and high - width(high) > lower else upper,
        )

    def reach(self, level: float, unit: float) -> float:
        """Return how far to go into an open end. The growth crosses 15 decades in six steps."""
        return max(abs(level), unit) * 2.0 ** min(2**self._expansions // 2, 32)

    def divide(self, lower: float, upper: float, progress: Progress) -> tuple[float, str]:
        """Return a step that needs no slope: the midpoint, or a stride into the open end."""
        if isfinite(upper - lower):
            return (lower + upper) / 2, "bisection"
        last = progress.history[-1]
        if isfinite(lower) or isfinite(upper):
            start, side = (lower, 1.0) if isfinite(lower) else (upper, -1.0)
        else:
            start, side = last.level, copysign(1.0, last.theta)
        if side * last.theta > 0:
            start = side * max(side * start, side * last.level)
        level = start + side * self.reach(start, progress.bracket.goal.unit)
        self._expansions += 1
        return level, "expansion"


def _nearby(progress: Progress) -> float:
    """Return a level beside the one that taught nothing, and farther off each time."""
    bracket, last = progress.bracket, progress.history[-1]
    lower, upper = bracket.believed, min(bracket.upper, bracket.ceiling)
    if last.is_below and last.root + LOST * bracket.width(last.root) < upper < inf:
        return last.root + last.stride / 100  # a nearer point first, which a proof can aim at
    level = min(max(last.level, lower), upper)
    side, room = (1.0, upper - level) if upper - level > level - lower else (-1.0, level - lower)
    width, size = (
        bracket.width(level),
        max(abs(level), bracket.goal.unit, room if room < inf else 0),
    )
    strides = (0.1 * width, 0.5 * width, 5 * width, sqrt(width * size), 0.1 * size, size)
    if last.failed and upper == inf and progress.misses > 1:  # higher levels are easier to meet
        return level + size * LEAP ** (progress.misses - 2)
    is_lost = progress.misses > 1 and room > LOST * width and not last.stride < LOST * width
    count = progress.misses + (2 if is_lost else 0)
    stride = strides[count - 1] if count <= len(strides) else 10 * size
    return level + side * min(stride, room / 2)
