"""Verifies an iterate, and computes its own level f(x) outside the solver."""

from enum import Enum, auto
from functools import cached_property
from math import inf
from typing import NamedTuple

import numpy as np

from .._base.types import Array
from .._data.pencil import cone_maxima, depths
from .programs import Setting

FEASIBILITY = 2e-8  # of a point, in the natural units of each constraint
_ROUNDING = 1e-15


class Flaw(Enum):
    """Why an iterate has no level."""

    OUTSIDE_X = auto()  # typically tau = 0: a direction, not a point
    OUTSIDE_DOMAIN = auto()  # b has left its cone
    SINGULAR = auto()  # b is on the cone's boundary, and no level makes up for it


class Verdict(NamedTuple):
    level: float
    flaw: Flaw | None = None
    noise: float = 0.0  # what the residuals may have gained, in units of theta


class Iterate:
    """A vector z = (x, tau) from the solver, in a setting's units."""

    def __init__(self, setting: Setting, z: Array, tolerance: float) -> None:
        self.setting, self.z, self._tolerance = setting, z, tolerance
        pencil, sizes = setting.pencil, setting.frame.sizes
        self.b = pencil.b.times(z, pencil.height) / sizes
        self.a = pencil.a.times(z, pencil.height) / sizes

    def verdict(self, x_dual: Array | None) -> Verdict:
        """The least level that the point meets, with room for what its residuals gained."""
        pencil = self.setting.pencil
        b_depth, b_size = depths(pencil.cones, self.b), cone_maxima(pencil.cones, np.abs(self.b))
        is_outside = b_depth < -max(1e-6, 10 * self._tolerance) * max(b_size.max(), 1e-3)
        if (is_outside & pencil.holds_b_exactly).any():
            return Verdict(inf, Flaw.OUTSIDE_DOMAIN)
        violations = self._violations()
        if violations is None:
            return Verdict(inf, Flaw.OUTSIDE_X)
        if pencil.is_strict and (b_depth <= 1e-12 * b_size).any():
            return Verdict(inf, Flaw.SINGULAR)
        residual = (violations * self.setting.x_weights).max()
        noise = residual + (0.0 if x_dual is None else 2 * np.abs(x_dual) @ violations)
        room = noise + _ROUNDING * np.abs(self.z / self.setting.frame.columns).max()
        level = self._least_level(self.b, room)
        if level == inf or not (pencil.is_strict or self._meets(level)):
            return Verdict(inf, Flaw.SINGULAR, noise)
        if residual > 0 and (b_depth[pencil.support] < 1e3 * residual).any():
            # The point is void if its b owes its size to the residual.
            wary = self._least_level(self.b - 3 * residual * pencil.axis * pencil.support, room)
            if not abs(wary - level) <= 0.01 * max(abs(level), pencil.units.max()):
                return Verdict(inf, Flaw.SINGULAR, noise)
        return Verdict(level, None, noise)

    @cached_property
    def is_nearly_singular(self) -> bool:
        pencil = self.setting.pencil
        if not pencil.holds_b_exactly.all():
            return False
        size = np.abs(self.b).max()
        return bool(
            depths(pencil.cones, self.b + size * pencil.axis * ~pencil.support).min() < 1e-5 * size
        )

    def shortfalls(self) -> Array | None:
        """By row, how far the point is from meeting the level tried; None if beyond tolerance.

        The tolerance is against the size of a, which a large level cannot inflate.
        """
        setting = self.setting
        rows = (setting.levels * self.b - self.a) * setting.is_live
        rounding = _ROUNDING * cone_maxima(setting.pencil.cones, np.abs(self.a))
        shortfalls = np.maximum(rounding - depths(setting.pencil.cones, rows), 0)
        allowed = self._tolerance * self.z[-1] * setting.pencil.units / setting.frame.sizes
        is_close = np.all(shortfalls <= cone_maxima(setting.pencil.cones, allowed))
        return shortfalls if is_close else None

    def _violations(self) -> Array | None:
        """By row of X. None if one is large against its terms, or against the constants."""
        pencil, tau = self.setting.pencil, self.z[-1]
        if not tau > 1e-14 * np.abs(self.z).max():
            return None
        x, height = pencil.x, pencil.x_height
        products = x.values * self.z[x.columns]
        terms = cone_maxima(pencil.constraints, np.bincount(x.rows, np.abs(products), height))
        depth = depths(pencil.constraints, np.bincount(x.rows, products, height))
        violations = np.maximum(_ROUNDING * terms - depth, 0)
        allowed = self._tolerance * np.minimum(tau + terms, 1e3 * tau)
        return violations if np.all(violations <= allowed) else None

    def _least_level(self, b: Array, noise: float) -> float:
        setting, pencil = self.setting, self.setting.pencil
        a = self.a + noise * setting.units * pencil.axis * pencil.support
        levels = np.empty(pencil.height)
        for block in pencil.cones:
            start = block.of(setting.levels)[:, 0]
            least = block.geometry.least_level(block.of(b), block.of(a), start)
            is_moving = block.of(pencil.support).any(1)
            levels[block.rows] = np.repeat(np.where(is_moving, least, -inf), block.geometry.dim)
        for rows, chain in pencil.bends:
            levels[rows] = chain.value(levels[rows])
        level = float(levels.max())
        return setting.level if level == -inf else level

    def _meets(self, level: float) -> bool:
        """With b on or past the boundary, the levels that a cone allows may have an upper end."""
        pencil = self.setting.pencil
        depth = depths(pencil.cones, level * self.b - self.a)
        rounding = 1e-13 * cone_maxima(pencil.cones, np.abs(level * self.b) + np.abs(self.a))
        is_fixed = cone_maxima(pencil.cones, pencil.support * pencil.axis) == 0  # as good as in X
        slack = self._tolerance * self.z[-1] * pencil.units / self.setting.frame.sizes
        return bool(np.all(depth >= -rounding - is_fixed * slack))
