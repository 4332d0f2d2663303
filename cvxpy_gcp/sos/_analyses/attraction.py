"""Grows a region of attraction, by turns in the level and in the Lyapunov function."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from math import comb, inf
from numbers import Integral
from typing import Any

from .._polynomials.polynomial import Polynomial
from .decrease import Decrease
from .growth import Growth, Proved
from .level_sets import first_region, given_decrease
from .region import Region
from .settings import Settings, even
from .system import System, in_states, shifted

PATIENCE = 4  # failed rounds in a row, each with a shorter step than the last
CHEAP = 60  # monomials of a Gram basis, up to which a round takes under a second


def region_of_attraction(
    f: Sequence[Any],
    x: Sequence[Polynomial],
    degree: int = 4,
    rounds: int = 20,
    multiplier_degree: int | None = None,
    *,
    V: Polynomial | None = None,
    shape: Polynomial | None = None,
    equilibrium: Any = None,
    discrete: bool = False,
    **options: Any,
) -> Region:
    """An inner estimate of an equilibrium's region of attraction, for dx/dt = f(x).

    Each round finds the largest level set of a Lyapunov function V, and then proposes a V with a
    larger one, by a convex program. The result is a local optimum at best.

    Parameters
    ----------
    f, x : sequences of Polynomial
        The vector field and the states.
    degree : int
        Of V; even, and usually 2, 4 or 6.
    rounds : int
        The number of level sets to find.
    multiplier_degree : int, optional
        Even. The default is the lowest that can work, or for a small system the next.
    V : Polynomial, optional
        To start from. The default is the Lyapunov function of the linearization.
    shape : Polynomial, optional
        Grow its sublevel set inside the region, and not the region's volume.
    equilibrium : array_like, optional
        A point near the equilibrium, which Newton's method refines. The default is the origin.
    discrete : bool
        The system is x+ = f(x).
    **options
        For every solve, as for ``solve(method="decomposed")``; `time_limit` is for all together.
        Each new V is scaled so that its level is a little over 1, and the search is for minus that.

    Returns
    -------
    The largest region found, as from `largest_level_set`. Its `history` has that of each round.
    With a shape, {shape <= region.size} lies inside it.

    Examples
    --------
    >>> x1, x2 = x = sos.indeterminates("x", 2)
    >>> region = sos.region_of_attraction([-x2, x1 + (x1**2 - 1) * x2], x, rounds=5)
    >>> region.volume > 1.2 * region.history[0].volume
    True
    """
    if not (isinstance(rounds, Integral) and rounds >= 1):
        raise ValueError(f"rounds={rounds!r} must be a positive whole number.")
    degree, settings = even(degree, "degree"), Settings(options, region_of_attraction)
    system = System.checked(f, x, equilibrium, discrete)
    decrease = given_decrease(V, system, multiplier_degree, settings)
    if shape is not None:
        shape = shifted(in_states(shape, x, "shape"), x, system.centre)
        if not shape.degree or shape.degree % 2:
            raise ValueError(f"shape = {shape} has no bounded sublevel sets. Try x @ x.")
    region, multiplier = first_region(decrease, settings)
    if multiplier is None:
        region = replace(region, size=None if shape is None else inf)
        return replace(region, history=(region,))
    half = decrease.half if multiplier_degree else _half_degree(decrease, degree)
    growth, failures = Growth(Proved(region, multiplier), degree, shape, half, settings), 0
    regions = [growth.best.region]
    while len(regions) < rounds and failures < PATIENCE and not settings.is_stopped:
        found = growth.advance()
        regions, failures = ([*regions, found], 0) if found else (regions, failures + 1)
    if failures == PATIENCE:
        message = f"The scheme stopped after {len(regions)} rounds, at the solver's accuracy."
        warnings.warn(message, UserWarning, stacklevel=2)
    return replace(growth.best.region, history=tuple(regions))


def _half_degree(decrease: Decrease, degree: int) -> int:
    """Of the multiplier for a V of that degree: the least that can work, or one more if cheap."""
    system = decrease.system
    order = max(fi.degree for fi in system.f)
    least = max(degree * (order - 1) // 2 if system.is_discrete else 0, decrease.half)
    return least + (comb(len(system.x) + degree // 2 + least + 1, len(system.x)) <= CHEAP)
