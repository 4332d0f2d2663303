"""A certified part of a region of attraction."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from math import gamma, inf, pi
from typing import Any

import numpy as np

from ..._linalg.types import Array
from ..._report.plots import pyplot
from ..._report.report import Report
from .._constraints.certificate import Certificate
from .._polynomials.polynomial import Polynomial
from . import rays as _rays
from .decrease import Decrease
from .settings import Settings
from .statement import region_as_data
from .system import shifted

INSIDE = 1e-4  # of the level: the room that an exact proof needs
QUADRATURE = 2000  # rays, above two dimensions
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
        """Whether each point is in the region, and on the equations of on=. The last axis is x."""
        system = self._decrease.system
        moved = np.asarray(points, float) - system.centre
        is_low = np.less_equal(system.values(self._decrease.V, moved), self.level)
        return is_low & system.manifold.contains(moved)

    def boundary(self, count: int = OUTLINE) -> Array:
        """Return where rays from the equilibrium leave the region; in two dimensions, in order.

        With equations in on=, the rays are geodesics, and the points meet the equations.
        """
        system, rays = self._decrease.system, self._spread(count)
        return system.centre + _rays.exits(self._decrease.V - self.level, system, rays)

    @cached_property
    def volume(self) -> float:
        """The volume of the part that those rays reach, by quadrature: rougher above 2D.

        An angle that is written as sine and versine, or cosine, counts in radians.
        """
        if self.level == inf:
            return inf
        n, axes = self._decrease.system.manifold.dimension, self._axes
        ball, radii = (
            pi ** (n / 2) / gamma(n / 2 + 1),
            self._radii(self._spread(OUTLINE if n <= 2 else QUADRATURE)),
        )
        return float(ball * np.linalg.svdvals(axes).prod() * np.mean(radii**n))

    def certificate(self) -> Certificate:
        """Return the proof that V falls on 99.99% of the region's level, by one more solve.

        It is in the coordinates x - equilibrium. Its polynomial is minus the rate of V, less a
        small positive definite margin, and its domain is the sublevel set and what on= states.
        ``certificate().exact().to_json()`` adds the system, and the proofs that V is positive and
        that the limits hold.

        Examples
        --------
        >>> (y,) = x = sos.indeterminates("x", 1)
        >>> proof = sos.largest_level_set(y**2, [y**3 - y], x).certificate().exact()
        >>> list(proof.basis), list(proof.multipliers[0].basis)
        ([x1, x1**2], [x1])
        """
        level, settings = (1 - INSIDE) * self.level, Settings({}, self.certificate)
        describe = partial(region_as_data, self._decrease, level, settings)
        return replace(self._decrease.certificate(level, 0, settings), _describe=describe)

    def plot(self, ax: Any = None, **style: Any) -> Any:
        """Draw the boundary. `style` goes to `Axes.plot`. Returns the axes.

        With more than two states, it is the slice along the first two, through the equilibrium.
        An angle that is written as two states takes one axis, in radians from the equilibrium.
        """
        system, tangent = self._decrease.system, self._decrease.system.manifold.tangent
        if tangent.shape[1] < 2:
            raise ValueError("A plot needs two states. With one, the region is boundary(2).")
        plane = np.linalg.inv(np.linalg.qr(np.linalg.inv(tangent.T @ self._axes)[:, :2], "r"))
        rays = _rays.directions(2, OUTLINE) @ plane.T
        points = rays * self._radii(rays @ tangent[:, :2].T)[:, None]
        labels = []
        for column, direction in zip(points.T, tangent.T):
            label = self.x[np.abs(direction).argmax()]._repr_latex_()
            if system.manifold.is_curved_along(direction):
                label = f"angle from the equilibrium, along {label}"
            else:
                column += direction @ system.centre
            labels.append(label)
        ax = pyplot().subplots(layout="constrained")[1] if ax is None else ax
        ax.plot(*np.vstack([points, points[:1]]).T, **style)
        ax.set(xlabel=labels[0], ylabel=labels[1])
        return ax

    def __repr__(self) -> str:
        return f"Region({self.V} <= {self.level:.6g})"

    @cached_property
    def _axes(self) -> Array:
        if self.level == inf:
            raise ValueError("The region is the whole space, and has no boundary.")
        return _rays.axes(self._decrease.V, self._decrease.system, self.level)

    def _radii(self, rays: Array) -> Array:
        return _rays.first_rise(self._decrease.V - self.level, self._decrease.system, rays)

    def _spread(self, count: int) -> Array:
        """Return rays that meet the boundary about evenly."""
        return _rays.directions(self._axes.shape[1], count) @ self._axes.T
