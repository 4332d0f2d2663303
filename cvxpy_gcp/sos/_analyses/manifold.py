"""The set on which equations between the states hold, as seen from the origin.

Its geodesics take the place of rays. For an angle written as sine and versine they are the straight
lines in angle and speed, so lengths and volumes along them are those of the machine's own states.
"""

from collections.abc import Callable
from functools import cached_property
from math import inf

import numpy as np
import scipy.linalg

from ..._linalg.types import Array
from .._polynomials.evaluation import Numeric

STEPS = 24  # along a geodesic, for each unit of its direction
REACH = 30  # such units, after which a geodesic is given up
CORRECTIONS = 2  # of Newton's, that take a step back onto the set
HALVINGS = 20  # of the last step, to find where a function turns positive
NECK = 0.01  # of the depth: a function that turns back this near zero may have touched it unseen
ON_THE_SET = 1e-6  # of an equation's terms, near a point: a miss that a simulation would leave


class Manifold:
    """The equations vanish at the origin, and are in the order of the states."""

    def __init__(self, equations: list[Numeric], states: int) -> None:
        self._equations, self._states = equations, states

    @property
    def is_whole_space(self) -> bool:
        return not self._equations

    @cached_property
    def normals(self) -> Array:
        """The equations' gradients at the origin, one in each row."""
        return self._jacobians(np.zeros((1, self._states)))[0]

    @cached_property
    def tangent(self) -> Array:
        """An orthonormal basis of the tangent space, along the states' axes where possible."""
        if self.is_whole_space:
            return np.eye(self._states)
        basis = scipy.linalg.null_space(self.normals)
        pivots = scipy.linalg.qr(basis.T, pivoting=True)[2][: basis.shape[1]]
        q, r = np.linalg.qr((basis @ basis.T)[:, np.sort(pivots)])
        return q * np.sign(r.diagonal())

    @property
    def dimension(self) -> int:
        return self.tangent.shape[1]

    def is_curved_along(self, direction: Array) -> bool:
        return not all(self.contains(np.outer([0.5, 1], direction)))

    def contains(self, points: Array) -> Array:
        sizes, found = np.abs(points) + 1, np.ones(points.shape[:-1], bool)
        for h in self._equations:
            found &= np.abs(h.value(points)) <= ON_THE_SET * h.terms(sizes)
        return found

    def follow(self, directions: Array) -> tuple[Array, Array]:
        """Return the points and velocities of the geodesics from the origin after unit time."""
        if self.is_whole_space:
            return directions, directions
        points, velocities = np.zeros_like(directions), directions
        for _ in range(STEPS):
            points, velocities = self._step(points, velocities)
        return points, velocities

    def exits(self, function: Callable[[Array], Array], directions: Array) -> tuple[Array, Array]:
        """Return the last time and point on each geodesic before the function turns positive.

        The time is inf if it never is.
        """
        points, velocities = np.zeros_like(directions), directions.copy()
        steps, is_open = np.zeros(len(points)), np.ones(len(points), bool)
        values = function(points)
        neck = NECK * values[0]
        while is_open.any() and steps.max() < REACH * STEPS:
            ahead, faster = self._step(points[is_open], velocities[is_open])
            last, values[is_open] = values[is_open], (new := function(ahead))
            is_past_a_neck = (last > neck) & (new < last)
            is_inside = (new <= 0) & ~is_past_a_neck
            is_open[is_open] = is_inside
            points[is_open], velocities[is_open] = ahead[is_inside], faster[is_inside]
            steps[is_open] += 1
        inside, outside = np.zeros(len(points)), np.ones(len(points))
        for _ in range(HALVINGS):
            middle = (inside + outside) / 2
            has_risen = function(self.nearest(points + velocities * middle[:, None] / STEPS)) > 0
            inside, outside = np.where(has_risen, [inside, middle], [middle, outside])
        ends = self.nearest(points + velocities * inside[:, None] / STEPS)
        return np.where(is_open, inf, (steps + inside) / STEPS), ends

    def nearest(self, points: Array) -> Array:
        """Return the nearest points of the set, for points that are close to it."""
        for _ in range(CORRECTIONS):
            points = points - _least_norm(self._jacobians(points), self._misses(points))
        return points

    def _step(self, points: Array, velocities: Array) -> tuple[Array, Array]:
        """Take one step of Andersen's RATTLE method, which stays on the set and keeps speeds."""
        ahead, normals = points + velocities / STEPS, self._jacobians(points)
        for _ in range(CORRECTIONS):
            ahead = ahead - _least_norm(normals, self._misses(ahead))
        ahead = self.nearest(ahead)
        normals, chords = self._jacobians(ahead), STEPS * (ahead - points)
        return ahead, chords - _least_norm(normals, np.einsum("kij,kj->ki", normals, chords))

    def _misses(self, points: Array) -> Array:
        return np.stack([h.value(points) for h in self._equations], -1)

    def _jacobians(self, points: Array) -> Array:
        if self.is_whole_space:
            return np.zeros((len(points), 0, self._states))
        return np.stack([h.gradient(points).T for h in self._equations], 1)


def _least_norm(jacobians: Array, targets: Array) -> Array:
    grams = jacobians @ jacobians.mT
    grams += np.eye(grams.shape[1]) * (1e-14 * grams.max((1, 2), keepdims=True) + 1e-300)
    return (jacobians.mT @ np.linalg.solve(grams, targets[..., None]))[..., 0]
