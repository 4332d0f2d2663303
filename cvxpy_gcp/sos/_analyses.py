"""Decay rates and invariant level sets: problems (13) and (14) of Cunis (2025)."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import cvxpy as cp
import numpy as np

from .._api.problem import GeneralizedConeProblem, Level
from .._solution.report import Report
from ._constraint import SOS
from ._construct import monomials, polynomial, sos_polynomial
from ._polynomial import Polynomial
from ._region import Region
from ._system import System, at_origin, curvature, in_states

MARGIN = 1e-6  # by which V must decrease, as a share of its rate near the origin


@dataclass(frozen=True)
class DecayRate:
    """dV/dt <= -2 * rate * V everywhere and V >= |x|^2, so |x| decays as exp(-rate * time)."""

    rate: float
    V: Polynomial
    report: Report  # of the search for t = -2 * rate


def decay_rate(
    f: Sequence[Any], x: Sequence[Polynomial], degree: int = 2, **options: Any
) -> DecayRate:
    """The fastest global decay of dx/dt = f(x) that a polynomial Lyapunov function certifies.

    Parameters
    ----------
    f, x : sequences of Polynomial
        The vector field and the states.
    degree : int
        Of the Lyapunov function; even.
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
    system = System.checked(f, x)
    t, V = Level(), polynomial(monomials(x, 2, even(degree, "degree")))
    constraints = [SOS(t * V - system.rate(V)), SOS(V - system.norm_squared)]
    problem = GeneralizedConeProblem(cp.Minimize(t), constraints)
    level = problem.solve(**options)
    if (found := V.value) is None:
        raise ValueError(
            f"No Lyapunov function of degree {degree} bounds the growth everywhere (the problem is "
            f"{problem.status}). Raise the degree, or use sos.region_of_attraction "
            "for a local result."
        )
    return DecayRate(-level / 2, found, problem.solver_stats.extra_stats)


def largest_level_set(
    V: Polynomial,
    f: Sequence[Any],
    x: Sequence[Polynomial],
    multiplier_degree: int | None = None,
    **options: Any,
) -> Region:
    """The largest sublevel set of `V` on which `V` is certified to decrease along dx/dt = f(x).

    Parameters
    ----------
    V : Polynomial
        Positive definite, and a Lyapunov function of the linearization.
    f, x : sequences of Polynomial
        The vector field and the states.
    multiplier_degree : int, optional
        Even. A higher one may certify more. The default is the degree of `f`, plus one or two.
    **options
        As for ``solve(method="decomposed")``. As in the paper, the search is for t = -level.

    Returns
    -------
    A region, with `V`, `level`, `report`, `volume`, `contains(points)`, `boundary(count)` and
    `plot(ax)`. The level is infinite if `V` decreases everywhere.

    Examples
    --------
    >>> (y,) = x = sos.indeterminates("x", 1)
    >>> round(sos.largest_level_set(y**2, [y**3 - y], x).level, 4)
    1.0
    """
    system, V = System.checked(f, x), in_states(V, x, "V")
    _check_lyapunov(V, system)
    slowest = np.linalg.eigvalsh(-curvature(system.rate(V), x))[0]
    return LevelSearch(V, system, multiplier_degree, MARGIN * slowest).solve(options)


class LevelSearch:
    """Problem (14). If V has parameters as coefficients, it is compiled once for all of them."""

    def __init__(self, V: Polynomial, system: System, degree: int | None, margin: float) -> None:
        half = system.degree // 2 + 1 if degree is None else even(degree, "multiplier_degree") // 2
        self._V, self._x = V, tuple(system.x)
        t, self.multiplier = Level(), sos_polynomial(monomials(system.x, 1, half))
        decrease = (t + V) * self.multiplier - system.rate(V) - margin * system.norm_squared
        self._problem = GeneralizedConeProblem(cp.Minimize(t), [SOS(decrease)])

    def solve(self, options: dict[str, Any]) -> Region:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "A point with b")  # V decreases everywhere
            level = -self._problem.solve(**options)
        report, V = self._problem.solver_stats.extra_stats, self._V.value
        if self._problem.status == cp.UNBOUNDED_INACCURATE:
            level = -report.upper
        if V is None or not level > 0:
            raise cp.SolverError(
                f"No sublevel set of V was certified (the problem is {self._problem.status}). "
                "Raise multiplier_degree."
            )
        return Region(V, level, self._x, report)


def even(degree: Any, name: str) -> int:
    if not (isinstance(degree, Integral) and int(degree) >= 2 and degree % 2 == 0):
        raise ValueError(f"{name}={degree!r} must be an even number, 2 or more.")
    return int(degree)


def _check_lyapunov(V: Polynomial, system: System) -> None:
    least = np.linalg.eigvalsh(curvature(V, system.x))[0]
    is_definite = least > 0 and not any(map(at_origin, [V, *map(V.diff, system.x)]))
    if is_definite and V.degree > 2:
        proof = cp.Problem(cp.Minimize(0), [SOS(V / least - MARGIN * system.norm_squared)])
        is_definite = proof.solve(method="decomposed") == 0
    if not is_definite:
        raise ValueError(
            f"V = {V} is not certifiably positive definite. It must vanish at the origin, and "
            "exceed a multiple of |x|^2 by a sum of squares."
        )
    if np.linalg.eigvalsh(curvature(system.rate(V), system.x))[-1] >= 0:
        raise ValueError(
            f"V = {V} does not decrease near the origin. Take its quadratic part from the Lyapunov "
            "equation of the linearization, or use sos.region_of_attraction."
        )
