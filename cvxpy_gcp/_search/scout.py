"""Looks for one feasible level, where those may lie on either side of any other."""

from collections.abc import Generator, Iterator
from math import isfinite

from .evidence import Evidence

NEWTON_STEPS = 5  # from each starting level
OVERSHOOT = 0.1  # of Newton's step, to land inside the interval and not on its end
SPLITS = 4  # of a finite range into halves: 15 levels
DECADES = (0, 1, -1, 2, -2, 3, -3, 5, 8, 12)  # around the level's unit, the likeliest first


def scout(floor: float, ceiling: float, unit: float) -> Generator[float, Evidence, None]:
    """Yield levels to try, and receive their evidence. Tangents are followed in both directions."""
    tried: list[float] = []
    for level in _starts(floor, ceiling, unit):
        near = 0.0
        for _ in range(1 + NEWTON_STEPS):
            if not floor <= level <= ceiling or any(abs(level - old) <= near for old in tried):
                break
            tried.append(level)
            evidence = yield level
            if not (evidence.is_below and evidence.slope):
                break
            step = -evidence.theta / evidence.slope
            level, near = level + (1 + OVERSHOOT) * step, abs(step) / 2
            if not isfinite(level):
                break


def _starts(floor: float, ceiling: float, unit: float) -> Iterator[float]:
    centre = min(max(0.0, floor), ceiling)
    yield from (end for end in (centre, floor, ceiling) if isfinite(end))
    if isfinite(ceiling - floor):
        for count in (2**k for k in range(1, SPLITS + 1)):
            yield from (floor + (ceiling - floor) * k / count for k in range(1, count, 2))
    for decade in DECADES:
        yield from (centre + side * unit * 10.0**decade for side in (-1, 1))
