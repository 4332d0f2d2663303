"""Monotone wrappers, turned by signs so that each is increasing, and chains of them."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, replace
from math import inf
from typing import Any

import numpy as np

from .curves import Curve


@dataclass(frozen=True)
class Wrapper:
    """The increasing function v -> outer * curve(inner * v). Equal keys mean equal functions."""

    curve: Callable[[], Curve]  # read anew at each solve, because parameters change
    outer: int
    inner: int
    key: Hashable  # None if it differs from entry to entry


def keys_of(wrappers: Iterable[Wrapper]) -> list[Hashable] | None:
    """Return a key that is equal for chains of the same function, or None if there is none."""
    keys = [(w.key, w.outer, w.inner) for w in wrappers]
    return None if any(key is None for key, _, _ in keys) else list(keys)


def mirrored(wrappers: Iterable[Wrapper]) -> list[Wrapper]:
    """Return the wrappers of v -> -f(-v), given those of f."""
    return [replace(w, outer=-w.outer, inner=-w.inner) for w in wrappers]


class _Link:
    """A wrapper at the parameters' present values, extended to the whole line."""

    def __init__(self, wrapper: Wrapper) -> None:
        self.curve, self.outer, self.inner = wrapper.curve(), wrapper.outer, wrapper.inner
        if self.outer < 0:
            self.curve = self.curve.from_above or self.curve
        self.low, self.high = sorted(self.inner * end for end in (self.curve.low, self.curve.high))
        self.least, self.most = self.value(np.float64(self.low)), self.value(np.float64(self.high))

    def value(self, v: Any) -> Any:
        return self.outer * self.curve.value(self.inner * self._inside(v))

    def slope(self, v: Any) -> Any:
        v = self.inner * self._inside(v)
        return self.outer * self.inner * self.curve.slope(v)

    def inverse(self, level: Any) -> Any:
        """Return the largest argument whose value is at most `level`."""
        if self.curve.has_exact_inverse:
            return self.inner * self.curve.inverse(self.outer * level)
        v = self.inner * self.curve.inverse(
            self.outer * np.minimum(np.maximum(level, self.least), self.most)
        )
        return np.where(level < self.least, -inf, np.where(level >= self.most, self.high, v))

    def _inside(self, v: Any) -> Any:
        return np.minimum(np.maximum(v, self.low), self.high)  # several times quicker than np.clip


class Chain:
    """A composition of wrappers, outermost first. It acts on floats and on arrays."""

    @np.errstate(all="ignore")
    def __init__(self, wrappers: Iterable[Wrapper]) -> None:
        self._links = [_Link(wrapper) for wrapper in wrappers]
        self.is_identity = not self._links
        self.is_stepwise = any(link.curve.is_step for link in self._links)
        self.is_affine = all(link.curve.is_affine for link in self._links)

    @np.errstate(all="ignore")
    def value(self, v: Any) -> Any:
        for link in reversed(self._links):
            v = link.value(v)
        return v

    @np.errstate(all="ignore")
    def inverse(self, level: Any) -> Any:
        for link in self._links:
            level = np.where(level == -inf, -inf, link.inverse(level))
        return level

    @np.errstate(all="ignore")
    def slope(self, v: Any) -> Any:
        """Return the derivative at `v`. Across a step it is that of the envelope."""
        slope = np.ones_like(v, float)
        for link in reversed(self._links):
            slope, v = slope * link.slope(v), link.value(v)
        return slope

    @np.errstate(all="ignore")
    def domain_start(self) -> float:
        """Return the argument below which the chain is undefined, or no smaller."""
        start = -inf
        for link in self._links:
            start = max(link.low, link.inverse(np.float64(start)).item() if start > -inf else start)
        return start

    @np.errstate(all="ignore")
    def next_value(self, level: float) -> float:
        """Return the chain's least value above `level`, or `level` itself if it is smooth."""
        v: Any = np.float64(level)
        for depth, link in enumerate(self._links):
            v = link.inverse(v)
            if link.curve.is_step:
                is_reachable, v = v < link.high, v + 1e-3
                for outer in reversed(self._links[: depth + 1]):
                    v = outer.value(v)
                return float(np.min(np.where(is_reachable, v, inf)))
        return level
