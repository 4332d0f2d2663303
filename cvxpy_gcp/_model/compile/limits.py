"""The range of levels that signs, wrappers and the user's bounds allow."""

from math import inf

import numpy as np

from ..._linalg.types import Array
from ...cones import Nonnegative
from ..declare.membership import dense
from ..lower.model import Branch, Model
from ..lower.wrappers import Chain, keys_of, mirrored


def level_range(model: Model) -> tuple[float, float]:
    """Return the least and the greatest level to search."""
    (floor, ceiling), (low, high) = feasible_range(model), covered_range(model)
    return max(floor, low), min(ceiling, high)


def feasible_range(model: Model) -> tuple[float, float]:
    """Return a range of levels outside of which no point lies."""
    floors = [np.max(Chain(b.wrappers).value(b.lowest)) for b in _unlike(model.branches)]
    if model.level is None:  # a level's own domain is among its limits, and it may go on falling
        floors.append(Chain(model.outer).domain_start())
    ceilings = [inf]
    for limit in model.limits:
        lows, highs = interval(limit.branch)
        floors.append(lows.max())
        ceilings.append(highs.min())
    floor, ceiling = float(max(floors)), float(min(ceilings))
    return (inf, -inf) if floor == inf or ceiling == -inf else (floor, ceiling)


def _unlike(branches: list[Branch]) -> list[Branch]:
    """Return one branch of each run that has the same wrappers and the same least value."""
    kept: list[Branch] = []
    last = None
    for branch in branches:
        keys = keys_of(branch.wrappers)
        if keys is None or (keys, branch.lowest) != last:
            kept.append(branch)
        last = keys, branch.lowest
    return kept


def interval(limit: Branch) -> tuple[Array, Array]:
    """Return the least and the greatest feasible level of each cone of a constant pencil."""
    assert limit.b is not None
    geometry = limit.cone._geometry(limit.a.shape)
    b, a = (limit.cone._pack(dense(part.value)) for part in (limit.b, limit.a))
    start = np.zeros(len(b))
    lows, highs = geometry.least_level(b, a, start), -geometry.least_level(-b, a, start)
    if isinstance(limit.cone, Nonnegative):
        lows, highs = np.where(b[:, 0] < 0, -inf, lows), np.where(b[:, 0] > 0, inf, highs)
    return Chain(limit.wrappers).value(lows), -Chain(mirrored(limit.wrappers)).value(-highs)


def covered_range(model: Model) -> tuple[float, float]:
    """Return the range of levels at which every branch is convex."""
    low, high = -inf, inf
    for branch in model.branches:
        if branch.covered != (-inf, inf):
            covered = np.array(branch.covered)
            ends = np.where(np.isfinite(covered), Chain(branch.wrappers).value(covered), covered)
            low, high = max(low, float(ends[0])), min(high, float(ends[1]))
    return low, high
