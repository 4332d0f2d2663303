"""Algorithm 1 of Cunis (2025), as printed.

The paper has no midpoint for an unbounded interval. There we take Newton's step if it stays in
the interval, and else grow geometrically. A zero slope is answered by a bisection, and a flat
theta within the solver's error of zero counts as zero.
"""

from math import inf, isfinite, isnan, nan

from .evidence import Evidence
from .rule import Hints, Progress, Rule


class Paper(Rule):
    """Newton steps with a saturated slope, restricted to half of the confidence interval."""

    name = "Algorithm 1"
    needs_closed_bracket = False

    def __init__(self, hints: Hints, theta_tol: float, max_slope: float) -> None:
        super().__init__(hints)
        self._theta_tol, self._max_slope = theta_tol, max_slope
        self._a, self._b = hints.low, hints.high
        self._next = (nan, "")

    def step(self, progress: Progress) -> tuple[float, str]:
        return self._next

    def is_done(self, progress: Progress) -> bool:
        last = progress.history[-1]
        if isnan(last.theta):
            return False
        eps = progress.bracket.goal.width(last.level)
        self._update_interval(progress, eps)
        self._next = self._restricted_step(progress)
        return abs(self._next[0] - last.level) < eps and abs(last.theta) < self._theta_tol

    def _update_interval(self, progress: Progress, eps: float) -> None:
        last, bracket = progress.history[-1], progress.bracket
        is_below = _is_positive(last)
        if is_below:
            self._a = last.level
        else:
            self._b = last.level
        # An interval that shrinks onto one of the user's ends, with theta far from zero, was wrong.
        if self._b - self._a < eps and not last.stride < eps:
            if is_below and self._b == self.hints.high:
                self._b = inf
            if not is_below and self._a == self.hints.low:
                self._a = -inf
        self._a, self._b = max(self._a, bracket.floor), min(self._b, bracket.ceiling)

    def _restricted_step(self, progress: Progress) -> tuple[float, str]:
        last, a, b = progress.history[-1], self._a, self._b
        slope = min(max(last.slope, -self._max_slope), self._max_slope)
        newton = last.level - last.theta / slope if slope and isfinite(last.theta) else nan
        bracket = progress.bracket
        if newton > b == bracket.ceiling and bracket.upper == inf:
            return b, "newton"
        if not a <= newton <= b:
            return self.divide(a, b, progress)
        if not isfinite(b - a):
            return newton, "newton"
        level = min(newton, (a + b) / 2) if _is_positive(last) else max(newton, (a + b) / 2)
        return level, "newton" if level == newton else "bisection"


def _is_positive(evidence: Evidence) -> bool:
    return evidence.theta > (evidence.error if evidence.slope == 0 else 0)
