"""The proof that V falls on a sublevel set: problem (14) of Cunis (2025).

For a sum of squares s and a positive definite margin, (V - level) * s - dV/dt - margin is a sum of
squares. With s = 0 the level is infinite. Each limit g >= 0 is proved alike, from
(V - level) * s + g.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from math import inf
from typing import Any

import cvxpy as cp

from ..._api.problem import GeneralizedConeProblem, Level
from ..._report.report import Report
from .._constraints.basis import reduced_basis
from .._constraints.certificate import Certificate, one
from .._constraints.multipliers import Multiplier
from .._polynomials.polynomial import Polynomial
from .._polynomials.rational import Terms, combination, exact_terms
from .assumptions import SignClaim, Weighted
from .settings import Settings
from .system import System

MARGIN = 1e-6  # by which V must fall, as a share of its rate near the equilibrium
HUGE = 1e6  # a level to settle for, if every level tried has a proof but infinity has none


@dataclass(frozen=True)
class Decrease:
    """The claim that V falls. A V with parameters stands for all that are as flat as it."""

    V: Polynomial
    system: System
    margin: Polynomial
    half: int  # of the multiplier's degree

    @classmethod
    def of(cls, V: Polynomial, system: System, multiplier_degree: int | None) -> "Decrease":
        """Return the claim for V. By default, V * s just reaches the degree of V's rate."""
        rate = system.rate(V)
        if (fall := system.gauge(-rate)) is None:
            raise ValueError(
                f"V = {V} does not decrease near the equilibrium. Take its quadratic part from the "
                "Lyapunov equation of the linearization, or use sos.region_of_attraction."
            )
        least = max((system.assumptions.state_degree(rate) - V.degree + 1) // 2, fall.degree // 2)
        return cls(V, system, MARGIN * fall, multiplier_degree // 2 if multiplier_degree else least)

    def multipliers(self) -> list[Multiplier]:
        """Return new multipliers: one for the fall of V, and then one for each limit."""
        return [self._of_fall(), *map(self._of_limit, self.system.limits)]

    def claims(self, products: list[Any], V: Polynomial | None = None) -> list[SignClaim]:
        """Return the claims, with `products` for each (V - level) * s. `V` replaces its own."""
        system, (of_fall, *of_limits) = self.system, products
        fall = of_fall - system.rate(self.V if V is None else V) - self.margin
        nonnegative = system.assumptions.nonnegative
        limits = (nonnegative(p + g, vanishes=False) for p, g in zip(of_limits, system.limits))
        return [nonnegative(fall, vanishes=True), *limits]

    def is_global(self, settings: Settings) -> Report | None:
        """Return a report if V falls everywhere. That needs an exact proof, as x is unbounded."""
        system = self.system
        is_odd = system.assumptions.state_degree(system.rate(self.V)) % 2
        if system.limits or (is_odd and system.manifold.is_whole_space):
            return None
        (claim,) = self.claims([0])
        if report := settings.solve(cp.Problem(cp.Minimize(0), [claim.constraint])):
            with suppress(ValueError):
                claim.certificate(self._targets()[0]).exact()
                return replace(report, lower=-inf, upper=-inf, value=-inf)
        return None

    def certificate(self, level: float, number: int, settings: Settings) -> Certificate:
        """Return the certificate of V's fall, which is number 0, or of a limit."""
        names, weighted = self.system.names, []
        if level == inf:
            claim = self.claims([0])[number]
        else:
            multipliers = self.multipliers()
            claim = self.claims([(self.V - level) * s.polynomial for s in multipliers])[number]
            room = combination((Fraction(level), one(names)), (-1, exact_terms(self.V, names)))
            weighted = [Weighted(multipliers[number], room)]
        if not settings.solve(cp.Problem(cp.Minimize(0), [claim.constraint])):
            raise cp.SolverError(f"No certificate was found for the level {level}.")
        return claim.certificate(self._targets()[number], *weighted)

    def _targets(self) -> list[Terms]:
        """Return the polynomials to be proved, formed again in exact arithmetic."""
        system, names = self.system, self.system.names
        fall = combination((-1, system.exact_rate(self.V)), (-1, exact_terms(self.margin, names)))
        return [fall, *(exact_terms(g, names) for g in system.limits)]

    def _of_fall(self) -> Multiplier:
        """Return the multiplier for V's fall, without monomials that are flatter than the rate."""
        system, assumptions = self.system, self.system.assumptions
        of_parameters = (max(map(assumptions.parameter_degree, system.f)) + 1) // 2
        basis = assumptions.independent(assumptions.monomials(1, self.half, of_parameters), 1)
        lowest = reduced_basis(self.margin._in(system.names))
        is_flat_enough = (basis[:, None] - lowest).min(2).max(1) >= 0
        return assumptions.sum_of_squares(basis[is_flat_enough], [self.V])

    def _of_limit(self, g: Polynomial) -> Multiplier:
        """Return a limit's multiplier. A constant serves for quadratics without equations."""
        assumptions = self.system.assumptions
        half = max((assumptions.state_degree(g) - self.V.degree + 1) // 2, 0)
        is_quadratic = max(self.V.degree, g.degree) <= 2 and self.system.manifold.is_whole_space
        basis = assumptions.monomials(0, half if is_quadratic else half + 1)
        return assumptions.sum_of_squares(assumptions.independent(basis, 0), [self.V])


class LevelSearch:
    """The search for V's largest level, compiled once for all values of V's parameters."""

    def __init__(self, decrease: Decrease) -> None:
        t, self.multipliers = Level(), decrease.multipliers()
        claims = decrease.claims([(decrease.V + t) * s.polynomial for s in self.multipliers])
        self._problem = GeneralizedConeProblem(cp.Minimize(t), [c.constraint for c in claims])

    def solve(self, settings: Settings, **own: Any) -> Report | None:
        """Return the report of a verified, positive and finite level, which is minus its value."""
        report = settings.solve(self._problem, is_level=True, b_in_cone=True, **own)
        if self._problem.status in (cp.UNBOUNDED, cp.UNBOUNDED_INACCURATE):
            best = self._problem.solver_stats.extra_stats.upper
            report = settings.solve(self._problem, target=max(best / 2, -HUGE), warm_start=False)
        return report if report and report.value < 0 else None


def check_positivity(V: Polynomial, system: System, settings: Settings) -> None:
    """Raise a ValueError unless V is plainly positive definite, or is proved to be."""
    gauge = system.gauge(V)
    if gauge is None or exact_terms(gauge, system.names) != exact_terms(V, system.names):
        positivity(V, system, settings)


def positivity(V: Polynomial, system: System, settings: Settings) -> Certificate:
    """Return the certificate that V exceeds a definite form, so that its level sets are bounded."""
    if (least := system.gauge(V)) is not None:
        claim = system.assumptions.nonnegative(V - (floor := MARGIN * least), vanishes=True)
        if settings.solve(cp.Problem(cp.Minimize(0), [claim.constraint])):
            own, below = (exact_terms(p, system.names) for p in (V, floor))
            return claim.certificate(combination((1, own), (-1, below)))
    raise ValueError(
        f"V = {V} is not certifiably positive definite. It must vanish at the equilibrium, and "
        "exceed a small multiple of its lowest terms by a sum of squares."
    )
