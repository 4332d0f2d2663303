"""Grows a region of attraction, by turns in the level and in the Lyapunov function."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from math import comb, inf
from numbers import Integral
from typing import Any

import cvxpy as cp

from .._polynomials.construct import polynomial
from .._polynomials.polynomial import Polynomial
from .arguments import in_terms_of, read_system
from .decrease import MARGIN, Decrease, positivity
from .growth import Growth, Proved
from .level_sets import AFFORDABLE, confirmed, first_region, given_decrease, symmetric_monomials
from .region import Region
from .settings import Settings, even
from .system import largest, shifted

PATIENCE = 4  # failed rounds in a row, each with a shorter step than the last
STILL_GROWING = 0.02  # a last round that gains more than this share calls for more rounds
NOISE = 1e-9  # of the largest coefficient: a solver's figure for one that must be zero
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
    on: Any = None,
    within: Any = None,
    **options: Any,
) -> Region:
    """Return an inner estimate of an equilibrium's region of attraction, for dx/dt = f(x).

    Each round finds the largest level set of a Lyapunov function V, and then proposes a V with a
    larger one, by a convex program. The result is a local optimum at best. First, a V of this
    degree is sought that falls everywhere.

    Parameters
    ----------
    f, x : sequences of Polynomial
        The vector field and the states.
    degree : int
        Of V; even, and usually 2, 4 or 6.
    rounds : int
        The most level sets to find. It warns if the region is still growing after the last.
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
    on : sequence, optional
        What always holds: equations between states, which f must preserve, and bounds on uncertain
        parameters. Those are the indeterminates of f that are not in x, and may vary in time.
    within : sequence, optional
        Inequalities that must hold all over the region, such as the limits of an input.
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
    >>> region = sos.region_of_attraction([-x2, x1 + (x1**2 - 1) * x2], x, rounds=10)
    >>> region.volume > 1.2 * region.history[0].volume
    True
    """
    if not (isinstance(rounds, Integral) and rounds >= 1):
        raise ValueError(f"rounds={rounds!r} must be a positive whole number.")
    degree, settings = even(degree, "degree"), Settings(options, region_of_attraction)
    system = read_system(f, x, equilibrium, discrete, on, within)
    decrease = given_decrease(V, system, multiplier_degree, settings)
    if shape is not None:
        shape = shifted(in_terms_of(shape, x, "shape"), x, system.centre)
        if not shape.degree or shape.degree % 2:
            raise ValueError(f"shape = {shape} has no bounded sublevel sets. Try x @ x.")
    region, multipliers = first_region(decrease, settings)
    if multipliers:
        region = _whole_space(decrease, degree, settings) or region
    if region.level == inf:
        region = replace(region, size=None if shape is None else inf)
        return replace(region, history=(region,))
    half = decrease.half if multiplier_degree else _half_degree(decrease, degree)
    growth, failures = Growth(Proved(region, multipliers), degree, shape, half, settings), 0
    regions = [growth.best.region]
    while len(regions) < rounds and failures < PATIENCE and not settings.is_stopped:
        found = growth.advance()
        regions, failures = ([*regions, found], 0) if found else (regions, failures + 1)
    if failures == PATIENCE:
        message = f"The scheme stopped after {len(regions)} rounds, at the solver's accuracy."
        warnings.warn(message, UserWarning, stacklevel=2)
    elif len(regions) == rounds and growth.last_gain > STILL_GROWING:
        message = (
            f"The region still grew by {growth.last_gain:.0%} in round {rounds}. Raise rounds."
        )
        warnings.warn(message, UserWarning, stacklevel=2)
    return replace(confirmed(growth.best.region), history=tuple(regions))


def _whole_space(first: Decrease, degree: int, settings: Settings) -> Region | None:
    """Return the whole space if some V of this degree is proved exactly to be positive and fall."""
    system, states = first.system, len(first.system.x)
    order = max(map(system.assumptions.state_degree, system.f))
    highest = degree * order if system.is_discrete else degree + order - 1
    is_affordable = comb(states + highest // 2, states) <= AFFORDABLE
    if system.limits or not (is_affordable and system.manifold.is_whole_space):
        return None
    V = polynomial(symmetric_monomials(system, degree, first.V))
    claims = V - system.gauge(first.V), -system.rate(V) - first.margin / MARGIN
    constraints = [system.assumptions.nonnegative(p, vanishes=True).constraint for p in claims]
    if not settings.solve(cp.Problem(cp.Minimize(0), constraints), max_iters=3) or V.value is None:
        return None
    with suppress(ValueError):
        decrease = Decrease.of(V.value.truncated(below=NOISE * largest(V.value)), system, None)
        positivity(decrease.V, system, settings).exact()
        if report := decrease.is_global(settings):
            return Region(inf, report, decrease)
    return None


def _half_degree(decrease: Decrease, degree: int) -> int:
    """Return half the multiplier's degree: the least that can work, or one more if it is cheap."""
    system = decrease.system
    order = max(map(system.assumptions.state_degree, system.f))
    least = max(degree * (order - 1) // 2 if system.is_discrete else 0, decrease.half)
    monomials = comb(len(system.x) + degree // 2 + least + 1, len(system.x))
    return least + 1 if monomials * (1 + len(system.parameters)) <= CHEAP else least
