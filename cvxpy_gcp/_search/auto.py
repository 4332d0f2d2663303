"""The default rule: Newton's method, aimed to close the bracket and safeguarded by bisection."""

from math import copysign, inf, isnan, log2, nan, sqrt

from .bracket import Bracket
from .evidence import Evidence
from .rule import Hints, Progress, Rule

GRACE = 5  # Newton steps allowed before the bracket has to halve with every second solve
CRAWL = 8  # steps in a row that were each to close the bracket, and only lowered its upper end
FAR = 1e4  # closed widths: a tangent from so far cannot place the root within one
AGREEMENT = 3.0  # times the distance between a tangent's root and its point: the root's error


class Auto(Rule):
    """Follows the latest tangent, and bisects when there is none or it gains too little."""

    name = "Newton"

    def __init__(self, hints: Hints) -> None:
        super().__init__(hints)
        self._strides: list[float] = []
        self._first_width = inf
        self._bracketed_steps = self._closing_steps = 0
        self._challenged = nan

    def step(self, progress: Progress) -> tuple[float, str]:
        """Return Newton's step if its tangent is plausible, and else a safeguard's step."""
        bracket = progress.bracket
        tangents = [evidence for evidence in progress.history if not isnan(evidence.root)]
        self._closing_steps = self._closing_steps + 1 if _is_closing(progress) else 0
        is_behind = self._is_behind_bisection(bracket) and not self._closing_steps
        if is_behind or self._closing_steps > CRAWL:
            return self._divide(progress)
        if (
            tangents
            and self._is_plausible(tangents, bracket)
            and self._is_contracting(tangents[-1])
        ):
            return _aim(tangents, progress)
        if self._should_challenge(progress):
            self._challenged = bracket.upper
            return _just_below(bracket)
        return self._divide(progress)

    def _is_behind_bisection(self, bracket: Bracket) -> bool:
        width = bracket.upper - bracket.believed
        if not 0 < width < inf:
            return False
        self._bracketed_steps += 1
        if self._first_width == inf:
            self._first_width = width
        return self._bracketed_steps > GRACE + 2 * log2(self._first_width / width)

    def _is_plausible(self, tangents: list[Evidence], bracket: Bracket) -> bool:
        """Whether the tangent points at the bracket. To overrule a hint, two must agree."""
        last = tangents[-1]
        if not last.is_linear and not last.stride < 100 * self.reach(last.level, bracket.goal.unit):
            return False  # the slope of a flat stretch is noise
        width = bracket.width(last.root)
        is_from_far_above = not (last.is_linear or last.is_below) and last.stride > FAR * width
        if is_from_far_above and bracket.believed >= last.root - width:
            return False  # a later solve has passed its root
        margin = 0.3 * last.stride + width
        low, high = self.interval(bracket)
        is_seconded = len(tangents) > 1 and abs(tangents[-2].root - last.root) < margin
        is_within_hints = low <= min(max(last.root, bracket.believed), bracket.upper) <= high
        is_near = bracket.believed - margin < last.root < bracket.upper + margin
        is_near |= last.is_below and last.level > bracket.upper  # it shows a rough solve's error
        return is_near and (is_within_hints or is_seconded or last.root > bracket.ceiling)

    def _is_contracting(self, tangent: Evidence) -> bool:
        self._strides.append(tangent.stride)
        return len(self._strides) < 4 or self._strides[-1] <= 0.3 * self._strides[-4]

    def _should_challenge(self, progress: Progress) -> bool:
        """Whether Dinkelbach's step, to just below the best point, is the likeliest to gain."""
        bracket, best, last = progress.bracket, progress.bracket.best, progress.history[-1]
        if best is None or best.upper == self._challenged or bracket.believed == -inf:
            return False
        # At a jump of theta, a point that beats the level it was asked for is often optimal.
        is_at_a_jump = best.next_step < best.level - bracket.width(best.level)
        # A concave theta's tangent from below leads to its own point, which may be the worse.
        leads_to_own_point = abs(last.root - last.upper) < bracket.width(last.root)
        is_concave = leads_to_own_point and last.root > best.upper
        return is_at_a_jump or is_concave or _is_closing(progress)

    def _divide(self, progress: Progress) -> tuple[float, str]:
        bracket = progress.bracket
        lower, upper = self.interval(bracket)
        if bracket.upper == inf and upper == bracket.ceiling < inf:
            return upper, "closing"  # only a solve at the limit itself can prove infeasibility
        self._strides.clear()
        near, far = sorted((abs(lower), abs(upper)))
        near = max(near, bracket.goal.unit)
        if not isnan(progress.history[-1].next_step) and lower >= 1 and 2 * near < far:
            return max(2 * lower - 2, lower), "expansion"  # a short length is found as quickly
        if 10 * near < far < inf and (lower, upper) != (self.hints.low, self.hints.high):
            return copysign(sqrt(near * far), lower + upper), "bisection"
        return self.divide(lower, upper, progress)


def _is_closing(progress: Progress) -> bool:
    """Whether the last solve found the best point, with its tangent's root next to it."""
    bracket, last = progress.bracket, progress.history[-1]
    width = bracket.width(bracket.upper)
    return abs(last.upper - bracket.upper) < width and abs(last.root - bracket.upper) < width


def _aim(tangents: list[Evidence], progress: Progress) -> tuple[float, str]:
    """Return a level that closes the bracket if one end is at the root, or else just short of it.

    Below the root theta is finite, and one solve gives both a dual bound and a point.
    """
    bracket, last = progress.bracket, tangents[-1]
    lower, upper, root = bracket.believed, bracket.upper, last.root
    width = bracket.width(root)
    overshoots = next(k for k, seen in enumerate(reversed(progress.history)) if seen is last)
    if abs(upper - root) < 0.5 * width and not overshoots:
        return _just_below(bracket)
    if root - lower < 0.5 * width:
        return lower + 0.8 * bracket.width(lower), "closing"
    shortfall = _expected_overshoot(tangents)
    if last.theta < 0 and last.upper == upper:  # point and root agree where theta is straight
        shortfall = min(shortfall, AGREEMENT * abs(root - upper))
    if overshoots or root > upper:  # the root was too high, by at least this much
        shortfall = max(
            shortfall, 2 * (root - upper), 0.02 * 5**overshoots * last.stride * overshoots
        )
    level = min(root - shortfall - 0.4 * width, upper - 0.8 * width)
    return max(level, (lower + min(root, upper)) / 2), "newton"


def _expected_overshoot(tangents: list[Evidence]) -> float:
    """Return the expected error of Newton's step, from the last two roots. It is quadratic."""
    last = tangents[-1]
    if len(tangents) < 2 or not (before := abs(last.root - tangents[-2].level)) > 2 * last.stride:
        return 0.02 * last.stride if last.theta > 0 else 0.0
    error = (tangents[-2].root - last.root) * last.stride**2 / (before**2 - last.stride**2)
    return min(2 * abs(error), 0.3 * last.stride) if error > 0 else 0.0


def _just_below(bracket: Bracket) -> tuple[float, str]:
    return max(bracket.upper - 0.8 * bracket.width(bracket.upper), bracket.lower), "dinkelbach"
