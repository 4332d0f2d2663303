"""Decay rates and invariant level sets: problems (13) and (14) of Cunis (2025)."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import comb, inf, log
from typing import Any

import cvxpy as cp
import numpy as np

from ..._api.problem import GeneralizedConeProblem, Level
from ..._report.report import Report
from ..._verify.points import NO_INTERIOR
from .._constraints.basis import invariant
from .._polynomials.construct import from_exponents, polynomial
from .._polynomials.polynomial import Polynomial
from .arguments import in_terms_of, read_system
from .decrease import Decrease, LevelSearch, check_positivity
from .global_decay import proved_decay
from .rays import least_level_of_growth
from .region import Region
from .settings import Settings, even
from .system import System, shifted

TIGHT = 3e-5  # a level this near a point where V grows has nothing to gain, but for the margin
GAIN = 1e-3  # a multiplier of higher degree that gains less is the last to be tried
AFFORDABLE = 170  # monomials of a Gram basis, whose search takes about a minute
RAISES = 2  # of that degree, by two each


@dataclass(frozen=True)
class DecayRate:
    """dV/dt <= -2 * rate * V everywhere and V >= |x|^2, so |x| decays as exp(-rate * time).

    In discrete time V(f(x)) <= exp(-2 * rate) * V(x), and the search is for that factor.
    """

    rate: float
    V: Polynomial
    report: Report  # of the search for t = -2 * rate


def decay_rate(
    f: Sequence[Any],
    x: Sequence[Polynomial],
    degree: int = 2,
    *,
    equilibrium: Any = None,
    discrete: bool = False,
    on: Any = None,
    **options: Any,
) -> DecayRate:
    """Return the fastest global decay of dx/dt = f(x) that a polynomial V certifies.

    Parameters
    ----------
    f, x : sequences of Polynomial
        The vector field and the states.
    degree : int
        Of the Lyapunov function; even.
    equilibrium : array_like, optional
        A point near the equilibrium, which Newton's method refines. The default is the origin.
    discrete : bool
        The system is x+ = f(x).
    on : sequence, optional
        What always holds: equations between states, which f must preserve, and bounds on uncertain
        parameters. Those are the indeterminates of f that are not in x, and may vary in time.
    **options
        As for ``solve(method="decomposed")``. The level is t = -2 * rate.

    Returns
    -------
    An object with `rate`, `V` and `report`. A rate of zero or less certifies no decay.

    Examples
    --------
    >>> x1, x2 = x = sos.indeterminates("x", 2)
    >>> round(sos.decay_rate([-x1 - x1**3, -2 * x2], x).rate, 4)
    1.0
    """
    settings, system = Settings(options, decay_rate), read_system(f, x, equilibrium, discrete, on)
    system.check_stability(may_be_marginal=False)
    t, V = Level(), polynomial(symmetric_monomials(system, even(degree, "degree")))
    change = system.rate(V) + V if discrete else system.rate(V)
    claims = t * V - change, V - sum(xi**2 for xi in system.x)
    constraints = [system.assumptions.nonnegative(p, vanishes=True).constraint for p in claims]
    problem = GeneralizedConeProblem(cp.Minimize(t), constraints)
    if not (report := settings.solve(problem, is_level=True, b_in_cone=True)) or V.value is None:
        raise ValueError(
            f"No Lyapunov function of degree {degree} bounds the growth everywhere (the problem is "
            f"{problem.status}). Raise the degree, or use sos.region_of_attraction "
            "for a local result."
        )
    _repeat(settings.warnings)
    growth = report.value
    if discrete:
        growth = log(growth) if growth > 0 else -inf
    proved = proved_decay(V.value, report.value, system, settings) if growth < 0 else V.value
    return DecayRate(-growth / 2, shifted(proved, x, -system.centre), report)


def largest_level_set(
    V: Polynomial,
    f: Sequence[Any],
    x: Sequence[Polynomial],
    multiplier_degree: int | None = None,
    *,
    equilibrium: Any = None,
    discrete: bool = False,
    on: Any = None,
    within: Any = None,
    **options: Any,
) -> Region:
    """Return the largest sublevel set on which `V` is certified to fall along dx/dt = f(x).

    Parameters
    ----------
    V : Polynomial
        Positive definite about the equilibrium, and falling near it.
    f, x : sequences of Polynomial
        The vector field and the states.
    multiplier_degree : int, optional
        Even. Left out, it starts at the lowest that can work, and rises while the level gains.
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
        As for ``solve(method="decomposed")``. As in the paper, the search is for t = -level.

    Returns
    -------
    A region, with `V`, `level`, `report`, `volume`, `contains(points)`, `boundary(count)`,
    `plot(ax)` and `certificate()`. The level is infinite if `V` is proved to fall everywhere.

    Examples
    --------
    >>> (y,) = x = sos.indeterminates("x", 1)
    >>> round(sos.largest_level_set(y**2, [y**3 - y], x).level, 4)
    1.0
    """
    settings = Settings(options, largest_level_set)
    system = read_system(f, x, equilibrium, discrete, on, within)
    decrease = given_decrease(V, system, multiplier_degree, settings)
    region = first_region(decrease, settings)[0]
    caveats = settings.warnings
    if multiplier_degree is None and region.level < inf:
        ceiling = (1 - TIGHT) * least_level_of_growth(decrease.V, system, region.level)
        for half in range(decrease.half + 1, decrease.half + 1 + RAISES):
            if (level := region.level) >= ceiling or settings.is_stopped:
                break
            if not (higher := _with_multiplier(replace(decrease, half=half), settings, level)):
                break
            region, caveats = higher, settings.warnings
            if region.level < (1 + GAIN) * level:
                break
    _repeat(caveats)
    return confirmed(_for_given_function(region, in_terms_of(V, system.x, "V")))


def _for_given_function(region: Region, V: Polynomial) -> Region:
    """Lower the level, if V was moved from the guess to the equilibrium, so that it fits both."""
    system, moved = region._decrease.system, region._decrease.V
    offset = float(system.values(moved, system.centred(V)[1] - system.centre))
    if region.level == inf or offset <= np.finfo(float).eps ** 2 * region.level:
        return region
    if moved.degree > 2 or offset >= region.level:
        raise ValueError(
            f"V = {V} is least at {system.guess}, but the equilibrium is {system.centre.tolist()}. "
            "Write V about that point."
        )
    return replace(region, level=(region.level**0.5 - offset**0.5) ** 2)


def confirmed(region: Region) -> Region:
    """Return the region, after an exact proof if its search has used a tolerance."""
    if NO_INTERIOR in region.report.assumptions and region.level < inf:
        try:
            region.certificate().exact()
        except ValueError as error:
            raise cp.SolverError(
                "The region holds only up to a tolerance, and no exact proof was found. Change "
                "multiplier_degree, or scale the states to sizes near one."
            ) from error
    return region


def given_decrease(V: Any, system: System, degree: int | None, settings: Settings) -> Decrease:
    """Return the claim that V falls, for the user's V or that of the linearization."""
    system.check_stability(may_be_marginal=V is not None)
    V = (
        _first_guess(system, settings)
        if V is None
        else system.centred(in_terms_of(V, system.x, "V"))[0]
    )
    check_positivity(V, system, settings)
    return Decrease.of(V, system, None if degree is None else even(degree, "multiplier_degree"))


def first_region(decrease: Decrease, settings: Settings) -> tuple[Region, list[Polynomial]]:
    """Return the largest region for this V, and its multipliers unless it is the whole space."""
    if report := decrease.is_global(settings):
        return Region(inf, report, decrease), []
    search = LevelSearch(decrease)
    if not (report := search.solve(settings)):
        remedy = "It was stopped too early." if settings.is_stopped else "Raise multiplier_degree."
        raise cp.SolverError(f"No sublevel set of V was certified. {remedy}")
    return Region(-report.value, report, decrease), [s.value for s in search.multipliers]


def symmetric_monomials(system: System, degree: int, *kept: Polynomial) -> Any:
    """Return the monomials for a V that keep the symmetries of the system and of `kept`."""
    names = system.names
    exponents = system.assumptions.independent(system.assumptions.monomials(2, degree), 2)
    support = np.vstack([system.support, *(p._in(names) for p in kept)])
    return from_exponents(names, invariant(exponents, support))


def _first_guess(system: System, settings: Settings) -> Polynomial:
    """Return a quadratic Lyapunov function of the linearization."""
    is_uncertain = any(map(system.assumptions.parameter_degree, system.linearized))
    V = _common_function(system, settings) if is_uncertain else system.lyapunov_function()
    return system.gauge(V) or V  # which gives it a fitting curvature across a manifold


def _common_function(system: System, settings: Settings) -> Polynomial:
    """Return the least quadratic that falls in the linearization, whatever the parameters."""
    bounds = [c._replace(g=system.at_origin(c.g)) for c in system.conditions]
    linear = replace(system, f=system.linearized, conditions=[c for c in bounds if c.g.degree])
    V = polynomial(symmetric_monomials(linear, 2))
    units = list(zip(system.x, system.balancing_units))
    fall = -linear.rate(V) - sum((xi / unit) ** 2 for xi, unit in units)
    trace = sum(V.coefficient(xi**2) * unit**2 for xi, unit in units)
    claims = [linear.assumptions.nonnegative(p, vanishes=True).constraint for p in (fall, V)]
    if not settings.solve(cp.Problem(cp.Minimize(trace), claims)) or V.value is None:
        raise ValueError(
            "No quadratic V falls near the equilibrium for all values of the parameters, which may "
            "vary in time. Narrow their bounds in on=."
        )
    return V.value


def _with_multiplier(decrease: Decrease, settings: Settings, level: float) -> Region | None:
    """Return the region for this multiplier, if it is affordable and exceeds `level`."""
    states = len(decrease.system.x)
    if comb(states + decrease.V.degree // 2 + decrease.half, states) > AFFORDABLE:
        return None
    report = LevelSearch(decrease).solve(settings, t0=-level)
    return Region(-report.value, report, decrease) if report and -report.value > level else None


def _repeat(caveats: list[warnings.WarningMessage]) -> None:
    for caveat in caveats:
        warnings.warn(caveat.message, stacklevel=3)
