"""A certified part of a region of attraction."""

from dataclasses import dataclass, field
from functools import cached_property
from math import gamma, inf, pi
from typing import Any

import numpy as np

from ..._base.types import Array
from ..._display.plots import pyplot
from ..._solution.report import Report
from .._constraints.certificate import Certificate
from .._polynomials.polynomial import Polynomial
from . import rays as _rays
from .decrease import Decrease
from .settings import Settings
from .system import shifted

QUADRATURE = 2000  # rays
OUTLINE = 400  # points


@dataclass(frozen=True, repr=False)
class Region:
    """A trajectory that starts in {x : V(x) <= level} stays in it, and tends to the equilibrium."""

    level: float
    report: Report  # of the search for the level
    _decrease: Decrease = field(compare=False)
    history: tuple["Region", ...] = ()  # of an alternating scheme: the region after each round
    size: float | None = None  # if a shape was given: {shape <= size} lies in the region

    @property
    def x(self) -> tuple[Polynomial, ...]:
        return tuple(self._decrease.system.x)

    @cached_property
    def V(self) -> Polynomial:
        return shifted(self._decrease.V, self.x, -self._decrease.system.centre)

    def contains(self, points: Any) -> Any:
        """For points along the last axis, in the order of x."""
        system = self._decrease.system
        moved = np.asarray(points, float) - system.centre
        return np.less_equal(system.values(self._decrease.V, moved), self.level)

    def boundary(self, count: int = OUTLINE) -> Array:
        """Where rays from the equilibrium first leave the region; in two dimensions, in order."""
        return self._exits(_rays.directions(len(self.x), count) @ self._axes.T)

    @cached_property
    def volume(self) -> float:
        """Of the part that those rays reach; a quadrature, rougher above two states."""
        if self.level == inf:
            return inf
        n, axes = len(self.x), self._axes
        radii = self._radii(_rays.directions(n, QUADRATURE) @ axes.T)
        ball = pi ** (n / 2) / gamma(n / 2 + 1)
        return float(ball * abs(np.linalg.det(axes)) * np.mean(radii**n))

    def certificate(self) -> Certificate:
        """The proof that V falls on the region, for 99.99% of its level. It takes one more solve.

        It is in the coordinates x - equilibrium. Its polynomial is minus the rate of V, less a
        small positive definite margin, and its domain is the sublevel set.

        Examples
        --------
        >>> (y,) = x = sos.indeterminates("x", 1)
        >>> proof = sos.largest_level_set(y**2, [y**3 - y], x).certificate().exact()
        >>> list(proof.basis), list(proof.multipliers[0].basis)
        ([x1, x1**2], [x1])
        """
        return self._decrease.certificate(self.level, Settings({}, self.certificate))

    def plot(self, ax: Any = None, **style: Any) -> Any:
        """Draw the boundary. `style` goes to `Axes.plot`. Returns the axes.

        With more than two states, it is the slice along the first two, through the equilibrium.
        """
        if len(self.x) < 2:
            raise ValueError("A plot needs two states. With one, the region is boundary(2).")
        plane = np.linalg.inv(np.linalg.qr(np.linalg.inv(self._axes)[:, :2], "r"))
        rays = _rays.directions(2, OUTLINE) @ plane.T @ np.eye(2, len(self.x))
        points = self._exits(rays)[:, :2]
        ax = pyplot().subplots(layout="constrained")[1] if ax is None else ax
        ax.plot(*np.vstack([points, points[:1]]).T, **style)
        ax.set(xlabel=self.x[0]._repr_latex_(), ylabel=self.x[1]._repr_latex_())
        return ax

    def __repr__(self) -> str:
        return f"Region({self.V} <= {self.level:.6g})"

    @property
    def _axes(self) -> Array:
        if self.level == inf:
            raise ValueError("The region is the whole space, and has no boundary.")
        return _rays.axes(self._decrease.V, self._decrease.system, self.level)

    def _radii(self, rays: Array) -> Array:
        return _rays.first_rise(self._decrease.V - self.level, self._decrease.system, rays)

    def _exits(self, rays: Array) -> Array:
        return self._decrease.system.centre + rays * self._radii(rays)[:, None]
