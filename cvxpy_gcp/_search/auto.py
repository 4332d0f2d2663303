"""The default rule: Newton's method, aimed to close the bracket and safeguarded by bisection."""

from math import copysign, inf, isfinite, log2, nan, sqrt

from .bracket import Bracket
from .evidence import Evidence
from .rule import Hints, Progress, Rule

GRACE = 5  # Newton steps allowed before the bracket has to halve with every second solve


class Auto(Rule):
    """Follows the most trustworthy tangent, and bisects when there is none or it gains little."""

    name = "Newton"

    def __init__(self, hints: Hints) -> None:
        super().__init__(hints)
        self._strides: list[float] = []
        self._first_width = inf
        self._bracketed_steps = 0
        self._challenged = nan

    def step(self, progress: Progress) -> tuple[float, str]:
        bracket = progress.bracket
        if not self._is_behind_bisection(bracket):
            tangent = self._best_tangent(progress)
            if tangent is not None and self._is_contracting(tangent):
                return self._aim(tangent.root, bracket)
            if self._should_challenge(progress, tangent):
                self._challenged = bracket.upper
                return bracket.upper - 0.8 * bracket.goal.width(bracket.upper), "dinkelbach"
        return self._divide(progress)

    def _is_behind_bisection(self, bracket: Bracket) -> bool:
        width = bracket.upper - bracket.lower
        if not 0 < width < inf:
            return False
        self._bracketed_steps += 1
        if self._first_width == inf:
            self._first_width = width
        return self._bracketed_steps > GRACE + 2 * log2(self._first_width / width)

    def _best_tangent(self, progress: Progress) -> Evidence | None:
        """Of the recent tangents that point into the bracket, the one with the shortest stride."""
        bracket = progress.bracket

        def is_plausible(tangent: Evidence) -> bool:
            stride = abs(tangent.root - tangent.level)
            if not stride < 30 * self.reach(tangent.level, bracket.goal.unit):
                return False  # the slope of a flat stretch is noise
            is_last = tangent is progress.history[-1]
            margin = 0.5 * stride + bracket.goal.width(tangent.root) if is_last else 0.0
            return bracket.lower - margin < tangent.root < bracket.upper + margin

        tangents = filter(is_plausible, progress.history[-3:])
        return min(tangents, key=lambda tangent: abs(tangent.root - tangent.level), default=None)

    def _is_contracting(self, tangent: Evidence) -> bool:
        self._strides.append(abs(tangent.root - tangent.level))
        return len(self._strides) < 3 or self._strides[-1] <= 0.6 * self._strides[-3]

    def _aim(self, root: float, bracket: Bracket) -> tuple[float, str]:
        """Close the bracket if one end is at the root. Else land just short of the root.

        Below the root theta is finite, and one solve gives both a dual bound and a point.
        """
        lower, upper, width = bracket.lower, bracket.upper, bracket.goal.width(root)
        if upper - root < 0.5 * width:
            return max(upper - 0.8 * bracket.goal.width(upper), lower), "dinkelbach"
        if root - lower < 0.5 * width:
            return lower + 0.8 * bracket.goal.width(lower), "closing"
        stride = self._strides[-1]
        previous = self._strides[-2] if len(self._strides) > 1 else 0.0
        contraction = stride / previous if previous else 1.0
        error = stride * min(contraction**2, 0.02)
        return max(root - max(error, 0.4 * width), (lower + root) / 2), "newton"

    def _should_challenge(self, progress: Progress, tangent: Evidence | None) -> bool:
        """Dinkelbach's step: try to beat a new point that is better than its solve asked for."""
        best, bracket = progress.bracket.best, progress.bracket
        if best is None or best.upper == self._challenged or tangent is not None:
            return False
        return best.upper < best.level - bracket.goal.width(best.level) and bracket.lower > -inf

    def _divide(self, progress: Progress) -> tuple[float, str]:
        bracket = progress.bracket
        lower, upper = self.interval(bracket)
        if bracket.upper == inf and upper == bracket.ceiling < inf:
            return upper, "closing"  # only a solve at the limit itself can prove infeasibility
        near, far = sorted((abs(lower), abs(upper)))
        near = max(near, bracket.goal.unit)
        if 100 * near < far < inf:
            return copysign(sqrt(near * far), lower + upper), "bisection"
        if not isfinite(upper - lower):
            self._strides.clear()
        return self.divide(lower, upper, progress)
