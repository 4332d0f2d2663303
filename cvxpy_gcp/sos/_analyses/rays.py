"""Polynomials along rays from the origin: cheap to evaluate, and so good for sampling.

On a manifold, a ray is the geodesic that sets out along it.
"""

from collections.abc import Callable
from math import inf, pi

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.optimize import minimize

from ..._linalg.types import Array
from .._polynomials.evaluation import monomials_at
from .._polynomials.polynomial import Polynomial
from .system import System, curvature

RADII = np.geomspace(1e-4, 1e4, 200)  # that are scanned, in units of a direction
HALVINGS = 50  # bring a scanned step down to rounding
SAMPLES, STARTS = 400, 4  # directions that are tried, and those that are then improved


def directions(states: int, count: int) -> Array:
    """Return evenly spread unit vectors. In two dimensions they are in order."""
    if states == 2:
        angles = np.linspace(0, 2 * pi, count, endpoint=False)
        return np.column_stack([np.cos(angles), np.sin(angles)])
    half = np.random.default_rng(0).normal(size=((count + 1) // 2, states))
    half /= np.linalg.norm(half, axis=1, keepdims=True)
    return np.vstack([half, -half])[:count]


def axes(V: Polynomial, system: System, level: float) -> Array:
    """Return the axes of an ellipsoid of about the size and shape of {V <= level}."""
    tangent = system.manifold.tangent
    spectrum, basis = np.linalg.eigh(tangent.T @ curvature(V, system.x) @ tangent)
    basis = tangent @ basis * np.sqrt(level / spectrum) if spectrum[0] > 0 else tangent
    reach = first_rise(V - level, system, basis.T)
    return basis * np.where(reach < inf, reach, 1)


def first_rise(p: Polynomial, system: System, rays: Array) -> Array:
    """Return, for each ray, the last radius before p is seen to be positive, or inf."""
    if not system.manifold.is_whole_space:
        return system.manifold.exits(system.in_states(p).value, rays)[0]
    powers, numbers = system.in_states(p)
    terms = monomials_at(rays, powers) * numbers
    along = (powers.sum(1) == np.arange(p.degree + 1)[:, None]) @ terms.T
    is_above = polyval(RADII[:, None], along, tensor=False) > 0
    first = is_above.argmax(0)
    inside, outside = np.where(first, RADII[first - 1], 0), RADII[first]
    for _ in range(HALVINGS):
        has_risen = polyval(middle := (inside + outside) / 2, along, tensor=False) > 0
        inside, outside = np.where(has_risen, [inside, middle], [middle, outside])
    return np.where(is_above.any(0), inside, inf)


def exits(p: Polynomial, system: System, rays: Array) -> Array:
    """Return the points at the radii of `first_rise`."""
    if not system.manifold.is_whole_space:
        return system.manifold.exits(system.in_states(p).value, rays)[1]
    return rays * first_rise(p, system, rays)[:, None]


def least_level_of_growth(V: Polynomial, system: System, level: float) -> float:
    """Return the least V that a local search finds where V does not fall. It limits any proof."""
    if system.conditions:  # the search knows only of free states
        return inf
    rate, frame = system.rate(V), axes(V, system, level)
    rays = directions(len(frame), SAMPLES)
    radii = first_rise(rate, system, rays @ frame.T)
    points = rays[radii < inf] * radii[radii < inf, None]
    value, growth = (_in_frame(p, system, frame) for p in (V, rate))
    least = float(value(points).min(initial=inf))
    for start in points[np.argsort(value(points))[:STARTS]]:
        unit = abs(growth(start / 2)) / value(start / 2)
        rises = {"type": "ineq", "fun": lambda y, unit=unit: growth(y) / value(y) / unit}
        found = minimize(lambda y: value(y) / level, start, constraints=rises, tol=1e-9)
        least = min(least, float(value(found.x))) if found.success else least
    return least


def _in_frame(p: Polynomial, system: System, frame: Array) -> Callable[[Array], Array]:
    return lambda points: system.values(p, points @ frame.T)
