"""The proof that V falls on a sublevel set: problem (14) of Cunis (2025).

For a sum of squares s and a positive definite margin, (V - level) * s - dV/dt - margin is a sum of
squares. With s = 0 the level is infinite.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from math import inf
from typing import Any

import cvxpy as cp
import numpy as np

from ..._api.problem import GeneralizedConeProblem, Level
from ..._solution.report import Report
from .._constraints.basis import check_size, reduced_basis, symmetry_blocks
from .._constraints.certificate import Certificate, one
from .._constraints.constraint import SOS
from .._constraints.domain import Multiplier
from .._polynomials import exponents as _exponents
from .._polynomials.polynomial import Polynomial, as_polynomial
from .._polynomials.rational import combination, exact_terms
from .settings import Settings
from .system import System, gauge

MARGIN = 1e-6  # by which V must fall, as a share of its rate near the equilibrium
INSIDE = 1e-4  # of the level: the room that an exact proof needs
HUGE = 1e6  # a level to settle for, if every level tried has a proof but infinity has none


@dataclass(frozen=True)
class Decrease:
    """V may have parameters as coefficients, and then stands for all that are as flat as it."""

    V: Polynomial
    system: System
    margin: Polynomial
    half: int  # of the multiplier's degree

    @classmethod
    def of(cls, V: Polynomial, system: System, multiplier_degree: int | None) -> "Decrease":
        """Left out, the degree is the least at which V * s reaches that of V's rate."""
        rate = system.rate(V)
        if (fall := gauge(-rate, system.x)) is None:
            raise ValueError(
                f"V = {V} does not decrease near the equilibrium. Take its quadratic part from the "
                "Lyapunov equation of the linearization, or use sos.region_of_attraction."
            )
        least = max((rate.degree - V.degree + 1) // 2, fall.degree // 2)
        return cls(V, system, MARGIN * fall, multiplier_degree // 2 if multiplier_degree else least)

    def multiplier(self) -> Multiplier:
        """Without the monomials that are flatter than the rate, or that break a symmetry."""
        names, count = self.system.names, len(self.system.names)
        basis = _exponents.within(np.zeros(count, int), np.full(count, self.half), 1, self.half)
        lowest = reduced_basis(self.margin._in(names))
        check_size(len(basis := basis[(basis[:, None] - lowest).min(2).max(1) >= 0]))
        support = np.vstack([self.system.support, self.V._in(names)])
        return Multiplier(names, symmetry_blocks(basis, support))

    def constraint(self, level: Any, multiplier: Polynomial | int) -> SOS:
        return SOS((self.V - level) * multiplier - self.system.rate(self.V) - self.margin)

    def is_global(self, settings: Settings) -> Report | None:
        """So much is claimed only with an exact proof: a tolerance grows with x, without bound."""
        if self.system.rate(self.V).degree % 2:
            return None
        constraint = self.constraint(0, 0)
        if report := settings.solve(cp.Problem(cp.Minimize(0), [constraint])):
            with suppress(ValueError):
                self._restated(constraint, inf, None).exact()
                return replace(report, lower=-inf, upper=-inf, value=-inf)
        return None

    def certificate(self, level: float, settings: Settings) -> Certificate:
        """For the level (1 - INSIDE) * level."""
        multiplier, level = self.multiplier() if level < inf else None, (1 - INSIDE) * level
        constraint = self.constraint(*((level, multiplier.polynomial) if multiplier else (0, 0)))
        if not settings.solve(cp.Problem(cp.Minimize(0), [constraint])):
            raise cp.SolverError(f"No certificate was found for the level {level}.")
        return self._restated(constraint, level, multiplier)

    def _restated(
        self, constraint: SOS, level: float, multiplier: Multiplier | None
    ) -> Certificate:
        """With the rate of V, which floats have rounded, formed again in exact arithmetic."""
        found, names = constraint.certificate(), constraint._names
        parts, values = found._claim[2], []
        if multiplier:
            room = combination((Fraction(level), one(names)), (-1, exact_terms(self.V, names)))
            parts, values = (
                [*parts, multiplier.part(room)],
                [as_polynomial(multiplier.polynomial.value)],
            )
        rate = self.system.exact_rate(self.V, names)
        target = combination((-1, rate), (-1, exact_terms(self.margin, names)))
        return replace(found, multipliers=values, _claim=(names, target, parts))


class LevelSearch:
    """Compiled once, for all values of V's parameters."""

    def __init__(self, decrease: Decrease) -> None:
        t, self.multiplier = Level(), decrease.multiplier().polynomial
        constraint = decrease.constraint(-t, self.multiplier)
        self._problem = GeneralizedConeProblem(cp.Minimize(t), [constraint])

    def solve(self, settings: Settings, **own: Any) -> Report | None:
        """Minus its value is a positive, finite level whose Gram matrix has passed the judge."""
        report = settings.solve(self._problem, is_level=True, b_in_cone=True, **own)
        if self._problem.status in (cp.UNBOUNDED, cp.UNBOUNDED_INACCURATE):
            best = self._problem.solver_stats.extra_stats.upper
            report = settings.solve(self._problem, target=max(best / 2, -HUGE), warm_start=False)
        return report if report and report.value < 0 else None


def check_positivity(V: Polynomial, system: System, settings: Settings) -> None:
    """V must also grow without bound, so that its sublevel sets are bounded."""
    if (least := gauge(V, system.x)) is not None:
        proof = cp.Problem(cp.Minimize(0), [SOS(V - MARGIN * least)])
        if least == V or settings.solve(proof):
            return
    raise ValueError(
        f"V = {V} is not certifiably positive definite. It must vanish at the equilibrium, and "
        "exceed a small multiple of its lowest terms by a sum of squares."
    )
