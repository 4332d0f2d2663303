"""Chooses where to evaluate a function of one number next, to find its minimum in an interval.

The function may be infinite on stretches, may have kinks, and may come without its slope.
"""

from math import inf
from typing import NamedTuple

from .goal import Goal

FIRST_GRID, FINEST_GRID = 8, 32  # intervals: at first, and while no value is finite
RESOLUTION = 1e-7  # share of the whole interval
GOLDEN = 0.382  # the shorter part of a golden section
NEARER = 0.05  # share of the interval, at which a far tangent is checked by a nearer one
MARGIN = 1e-3  # share of the interval that an interpolated step keeps from its ends
SMOOTH = 0.1  # a parabola's end tangents cross in the middle. So near it, one is assumed


class Sample(NamedTuple):
    """The function's value at an argument, and its slope if that is known."""

    argument: float
    value: float
    slope: float | None


def next_argument(samples: list[Sample], low: float, high: float, goal: Goal) -> float | None:
    """Return the next argument to try, or None once the least value is known closely enough."""
    ordered = sorted(samples, key=lambda sample: sample.argument)
    place = min(range(len(ordered)), key=lambda k: ordered[k].value, default=None)
    has_value = place is not None and ordered[place].value < inf
    if len(samples) <= (FIRST_GRID if has_value else FINEST_GRID):
        share = _grid_share(len(samples))
        return (1 - share) * low + share * high
    if place is None or abs((best := ordered[place]).value) == inf:
        return None

    left, right = ordered[max(place - 1, 0)], ordered[min(place + 1, len(ordered) - 1)]
    tolerance = goal.tolerance(best.value, best.value)
    if best.slope is None:  # a golden section of the longer side
        other = max(left, right, key=lambda sample: abs(sample.argument - best.argument))
        share, gain = GOLDEN, max(left.value, right.value) - best.value
    else:
        other = right if best.slope < 0 else left
        fall = abs(best.slope * (other.argument - best.argument))
        share, gain = _interpolated(best, other) or (0.5, fall)
        if gain <= tolerance:  # but a far tangent misleads if the function is not convex
            share, gain = NEARER, fall * abs(other.argument - best.argument) / (high - low)
        elif len(samples) % 3 == 0 and best not in samples[-2:]:  # interpolation has stalled
            share = 0.5
    width = other.argument - best.argument
    is_settled = gain <= tolerance or abs(width) <= RESOLUTION * (high - low)
    return None if is_settled else best.argument + share * width


def _grid_share(count: int) -> float:
    """Return the ends, then the middle, then the quarters, and so on."""
    if count < 2:
        return float(count)
    parts = 2 ** (count - 1).bit_length()
    return (2 * (count - 1 - parts // 2) + 1) / parts


def _interpolated(best: Sample, other: Sample) -> tuple[float, float] | None:
    """Return where the minimum lies, as a share of the way to `other`, and the most it may gain.

    At a kink it is where the two tangents cross, and else where the slope's secant is zero.
    """
    width = other.argument - best.argument
    if best.slope is None or other.slope is None or not other.slope * width > 0:
        return None
    near, far = best.slope * width, other.slope * width
    crossing = (far - (other.value - best.value)) / (far - near)
    if not 0 <= crossing <= 1:
        return None
    share = near / (near - far) if abs(crossing - 0.5) < SMOOTH else crossing
    return min(max(share, MARGIN), 1 - MARGIN), -near * crossing
