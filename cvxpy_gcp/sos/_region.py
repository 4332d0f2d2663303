"""A certified part of a region of attraction."""

from dataclasses import dataclass
from math import gamma, inf, pi
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyfit, polyval

from .._base.types import Array
from .._display.plots import pyplot
from .._solution.report import Report
from ._polynomial import Polynomial, name_of
from ._system import curvature


@dataclass(frozen=True, repr=False)
class Region:
    """Every trajectory that starts in {x : V(x) <= level} stays in it and tends to the origin."""

    V: Polynomial
    level: float
    x: tuple[Polynomial, ...]
    report: Report  # of the search for the level
    history: tuple["Region", ...] = ()  # of an alternating scheme: the region after each round

    def contains(self, points: Any) -> Any:
        """For points along the last axis, in the order of x."""
        return self._values(np.asarray(points, float)) <= self.level

    def boundary(self, count: int = 400) -> Array:
        """Where rays from the origin first leave the region; in two dimensions, in order."""
        if self.level == inf:
            raise ValueError("The region is the whole space, and has no boundary.")
        directions = self._directions(count) @ self._axes.T
        return directions * self._radii(directions)[:, None]

    @property
    def volume(self) -> float:
        """Of the part that rays from the origin reach; a quadrature, rougher above two states."""
        if self.level == inf:
            return inf
        n, axes = len(self.x), self._axes
        radii = self._radii(self._directions(2000) @ axes.T)
        return float(
            pi ** (n / 2) / gamma(n / 2 + 1) * abs(np.linalg.det(axes)) * np.mean(radii**n)
        )

    def plot(self, ax: Any = None, **style: Any) -> Any:
        """Draw the boundary, for two states. `style` goes to `Axes.plot`. Returns the axes."""
        if len(self.x) != 2:
            raise ValueError(
                f"Only a region in two states can be plotted, and this has {len(self.x)}."
            )
        points = self.boundary()
        ax = pyplot().subplots(layout="constrained")[1] if ax is None else ax
        ax.plot(*np.vstack([points, points[:1]]).T, **style)
        ax.set(xlabel=self.x[0]._repr_latex_(), ylabel=self.x[1]._repr_latex_())
        return ax

    def __repr__(self) -> str:
        return f"Region({self.V} <= {self.level:.6g})"

    def _values(self, points: Array) -> Array:
        states = dict(zip(map(name_of, self.x), np.moveaxis(points, -1, 0)))
        columns = [states.get(name, 0 * points[..., 0]) for name in self.V._names]
        return self.V(np.stack(columns, -1).reshape(-1, len(columns))).reshape(points.shape[:-1])

    @property
    def _axes(self) -> Array:
        """Those of the ellipsoid that V's quadratic part gives, so that the rays spread evenly."""
        spectrum, basis = np.linalg.eigh(curvature(self.V, self.x))
        return basis * np.sqrt(self.level / spectrum)

    def _directions(self, count: int) -> Array:
        if len(self.x) == 2:
            angles = np.linspace(0, 2 * pi, count, endpoint=False)
            return np.column_stack([np.cos(angles), np.sin(angles)])
        half = np.random.default_rng(0).normal(size=((count + 1) // 2, len(self.x)))
        return (np.vstack([half, -half]) / np.tile(np.linalg.norm(half, axis=1), 2)[:, None])[
            :count
        ]

    def _radii(self, directions: Array) -> Array:
        # Along a ray V is a polynomial in the radius, which is much quicker to evaluate.
        nodes = np.cos(np.linspace(0, pi, self.V.degree + 1))
        along = polyfit(nodes, self._values(nodes[:, None, None] * directions), self.V.degree)

        def holds(radii: Array) -> Array:
            return polyval(radii, along, tensor=False) <= self.level

        inside, outside = np.zeros(len(directions)), np.full(len(directions), 1e-3)
        while (is_inside := holds(outside)).any():
            inside, outside = np.where(is_inside, outside, inside), outside * (1 + 0.1 * is_inside)
        for _ in range(40):
            is_inside = holds(middle := (inside + outside) / 2)
            inside, outside = (
                np.where(is_inside, middle, inside),
                np.where(is_inside, outside, middle),
            )
        return inside
