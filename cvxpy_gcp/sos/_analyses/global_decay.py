"""The exact proof behind a global decay rate.

A tolerance grows with x without bound, so one as small as rounding can hide a leading term of the
wrong sign. A rate is therefore returned only if it is proved in rational arithmetic.
"""

from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction

import cvxpy as cp
import numpy as np

from .._polynomials.coefficients import Coefficients
from .._polynomials.polynomial import Polynomial
from .._polynomials.rational import combination, exact_terms
from .decrease import positivity
from .settings import Settings
from .system import System, largest

ROOM = 1e-4  # share of the level that the exact proof gives up, so that it has an interior
DIGITS = (12, 9, 6)  # of V's largest coefficient, to which V is rounded in turn


def proved_decay(V: Polynomial, level: float, system: System, settings: Settings) -> Polynomial:
    """Return V, or a rounding of it, whose rate is at most level * V but for ROOM.

    In discrete time, the level is the factor by which V shrinks. Raises ValueError without a proof.
    """
    change = (1 - ROOM) * (level - 1 if system.is_discrete else level)
    for candidate in _roundings(V):
        claim = system.assumptions.nonnegative(change * candidate - system.rate(candidate), True)
        if settings.solve(cp.Problem(cp.Minimize(0), [claim.constraint])):
            own = exact_terms(candidate, system.names)
            target = combination((Fraction(change), own), (-1, system.exact_rate(candidate)))
            with suppress(ValueError):
                claim.certificate(target).exact()
                positivity(candidate, system, settings).exact()
                return candidate
    raise ValueError(
        f"A Lyapunov function was found in floats, but no exact proof that it falls everywhere. "
        f"Its highest terms may fail far from the equilibrium: V = {V}. Raise the degree, or use "
        "sos.region_of_attraction for a local result."
    )


def _roundings(V: Polynomial) -> Iterator[Polynomial]:
    """Yield V, and then with fewer digits, which restores equations between its coefficients."""
    yield V
    exponents, numbers = V._numeric(V._names)
    for digits in DIGITS:
        unit = 2.0 ** np.floor(np.log2(largest(V) / 10**digits))
        yield Polynomial(V._names, exponents, Coefficients.of(np.round(numbers / unit) * unit))
