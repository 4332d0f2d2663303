"""Grows a region of attraction, by turns in the level and in the Lyapunov function."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from math import inf
from numbers import Integral
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.linalg

from .._base.types import Array
from ._analyses import MARGIN, LevelSearch, even
from ._constraint import SOS
from ._construct import monomials, polynomial, sos_polynomial
from ._polynomial import Polynomial
from ._region import Region
from ._system import System

BACK_OFF = 0.99  # the share of its level that V's update must keep, so that it has room to move


def region_of_attraction(
    f: Sequence[Any],
    x: Sequence[Polynomial],
    degree: int = 4,
    rounds: int = 20,
    multiplier_degree: int | None = None,
    **options: Any,
) -> Region:
    """An inner estimate of the origin's region of attraction, for dx/dt = f(x).

    It starts from the linearization's Lyapunov function V. Each round finds V's largest level set,
    and then a new V, by a convex program, whose set holds that one. Both are compiled once.

    Parameters
    ----------
    f, x : sequences of Polynomial
        The vector field and the states.
    degree : int
        Of V; even, and usually 2, 4 or 6.
    rounds : int
        The number of level sets to find.
    multiplier_degree : int, optional
        As in `largest_level_set`.
    **options
        For each level's search, as for ``solve(method="decomposed")``. Each V is scaled so that
        its level is a little over 1, and the search is for minus that.

    Returns
    -------
    The largest region found, as from `largest_level_set`. Its `history` has that of each round.

    Examples
    --------
    >>> x1, x2 = x = sos.indeterminates("x", 2)
    >>> region = sos.region_of_attraction([-x2, x1 + (x1**2 - 1) * x2], x, rounds=5)
    >>> region.volume > 1.2 * region.history[0].volume
    True
    """
    if not (isinstance(rounds, Integral) and rounds >= 1):
        raise ValueError(f"rounds={rounds!r} must be a positive whole number.")
    basis = monomials(x, 2, even(degree, "degree"))
    system, T = _normalized(System.checked(f, x), multiplier_degree)
    V = _Unknown(basis)
    search = LevelSearch(V.polynomial, system, multiplier_degree, MARGIN)
    update = _Update(system, V, search.multiplier.degree)
    V.set(system.norm_squared)
    regions = [search.solve(options)]
    while len(regions) < rounds and regions[-1].level < inf:
        if not update.improve(regions[-1].level, search.multiplier):
            break
        try:
            regions.append(search.solve(options))
        except cp.SolverError:
            break
    if len(regions) < rounds and regions[-1].level < inf:
        message = f"The scheme stopped after {len(regions)} rounds, at the solver's accuracy."
        warnings.warn(message, UserWarning, stacklevel=2)
    back = np.linalg.inv(T) @ np.array(system.x)
    history = tuple(replace(region, V=region.V.subs(system.x, back)) for region in regions)
    return replace(max(history, key=lambda region: region.volume), history=history)


def _normalized(system: System, multiplier_degree: int | None) -> tuple[System, Array]:
    """The system for y, where x = T y, such that the first region is the unit ball."""
    A = system.jacobian
    units = scipy.linalg.matrix_balance(A, permute=False)[1]
    balanced = np.linalg.solve(units, A @ units)
    P = scipy.linalg.solve_continuous_lyapunov(balanced.T, -np.eye(len(A)))
    spectrum, basis = np.linalg.eigh(P)
    T, speed = units @ basis / np.sqrt(spectrum), 1 / spectrum[-1]
    round_system = system.transformed(T, speed)
    search = LevelSearch(round_system.norm_squared, round_system, multiplier_degree, MARGIN)
    if (level := search.solve({}).level) < inf:
        T = T * np.sqrt(level)
    return system.transformed(T, speed), T


class _Unknown:
    """A polynomial whose coefficients are a parameter."""

    def __init__(self, basis: Any) -> None:
        self.basis, self._parameter = basis, cp.Parameter(len(basis))
        self.polynomial = polynomial(basis, self._parameter)

    def set(self, p: Polynomial | None, factor: float = 1.0) -> None:
        assert p is not None
        names = self.polynomial._names
        known = dict(zip(map(tuple, p._in(names)), p._coefficients.entries.values))
        values = [known.get(tuple(monomial._in(names)[0]), 0.0) for monomial in self.basis]
        self._parameter.value = factor * np.array(values)


class _Update:
    """For a fixed multiplier: a V that decreases on {V <= 1}, a set that holds the old one.

    There is no objective. An interior-point method then returns a well-centred V, which leaves the
    next level room to grow.
    """

    def __init__(self, system: System, V: _Unknown, multiplier_degree: int) -> None:
        x, l = system.x, system.norm_squared  # noqa: E741
        self._old, self._new = V, polynomial(V.basis)
        self._s = _Unknown(monomials(x, 2, multiplier_degree))
        new, containment = self._new, sos_polynomial(monomials(x, 0, 1))
        self._positivity = SOS(new - 1e-3 * l)
        constraints = [
            self._positivity,
            SOS((new - 1) * self._s.polynomial - system.rate(new) - MARGIN * l),
            SOS(1 - new - containment * (1 - V.polynomial)),
        ]
        self._problem = cp.Problem(cp.Minimize(0), constraints)

    def improve(self, level: float, multiplier: Polynomial) -> bool:
        """Replace V, if a new one is found. The next level's search is what certifies it."""
        self._old.set(self._old.polynomial.value, 1 / (BACK_OFF * level))
        self._s.set(multiplier.value)  # dividing V by its level leaves the multiplier as it is
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                self._problem.solve(method="decomposed", warm_start=False)
        except cp.SolverError:
            return False
        if self._new.value is None or not self._positivity.certificate().residual < 1e-7:
            return False
        self._old.set(self._new.value)
        return True
