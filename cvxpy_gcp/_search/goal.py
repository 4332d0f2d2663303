"""When a bracket counts as closed."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import inf, isfinite

ABSOLUTE = 1e-6  # the default width of a closed bracket, as in CVXPY
RELATIVE = 1e-7
FIVE_DIGITS = 5e-6
HIDDEN = 1e-4  # of the tolerance at zero: how closely a bracket around it is searched for digits
SUBNORMAL = 1e-307  # below this, floats lose digits
ZERO = 1e-8  # of the data's own scale: an optimum this small has no digits to get right


@dataclass(frozen=True)
class Goal:
    """The accuracy asked for. It applies to the objective, an increasing function of the level."""

    eps: float | None = None
    unit: float = 1.0  # the size of a level that the data suggests
    value: Callable[[float], float] = float
    level: Callable[[float], float] = float  # the inverse of `value`
    stepwise: bool = False

    def tolerance(self, low: float, high: float) -> float:
        """Return the widest closed bracket around the objective values from `low` to `high`."""
        size = min(abs(low), abs(high))
        if self.eps is not None:
            return max(self.eps, 1e-15 * size)
        digits = min(max(ABSOLUTE, RELATIVE * size), FIVE_DIGITS * size)
        is_zero = low <= 0 <= high or (size < self._zero_tolerance and low != high)
        return self._zero_tolerance if is_zero else digits

    def is_met(self, lower: float, upper: float) -> bool:
        low, high = self.value(lower), self.value(upper)
        return upper < inf and isfinite(high - low) and high - low <= self.tolerance(low, high)

    def may_hide_digits(self, lower: float, upper: float) -> bool:
        """Whether the bracket is closed only for being near zero, where more digits may exist."""
        low, high = self.value(lower), self.value(upper)
        if self.eps is not None or not high - low > FIVE_DIGITS * min(abs(low), abs(high)):
            return False
        return max(low, -high) > SUBNORMAL or high - low > HIDDEN * self._zero_tolerance

    @lru_cache(maxsize=16)  # noqa: B019 (a few entries, and each step asks several times)
    def width(self, level: float, may_be_zero: bool = True) -> float:
        """Return how far apart the ends of a closed bracket at `level` may be."""
        value, size = self.value(level), max(abs(level), self.unit)
        if self.stepwise or not isfinite(value):
            return RELATIVE * size
        tolerance = self.tolerance(value, value)
        if self.eps is None and may_be_zero and abs(value) < self._zero_tolerance:
            tolerance = self._zero_tolerance
        width = min(level - self.level(value - tolerance), self.level(value + tolerance) - level)
        return min(max(width, 1e-15 * abs(level), 1e-18 * self.unit), size)

    @cached_property
    def _zero_tolerance(self) -> float:
        swings = [abs(self.value(level)) for level in (-self.unit, 0.0, self.unit)]
        scale = max((swing for swing in swings if 0 < swing < inf), default=1.0)
        return min(ABSOLUTE, ZERO * scale)
